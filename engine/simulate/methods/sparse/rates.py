"""Emits the propensity of a family: in the present state, or at most, while each slot stays within its range."""

from collections.abc import Callable
from functools import partial, reduce
from operator import and_
from typing import NamedTuple

from jumpchain.engine.codegen.functions import INT32, Array, Function
from jumpchain.engine.codegen.intervals import Bounded, Interval
from jumpchain.engine.codegen.lanes import INFINITY, NAN, from_bits, is_nan, where
from jumpchain.engine.codegen.values import FLAG, INT, REAL, Operand, Value
from jumpchain.engine.model.program import Program
from jumpchain.engine.simulate.methods.sparse.dots import DotScope
from jumpchain.engine.simulate.methods.sparse.layout import (
    LARGEST_PLAIN_CONSTANT,
    Extra,
    Family,
    General,
    Layout,
    family_constant,
    family_record,
    general_record,
)
from jumpchain.schemas.language.expression import Expression


class Enclosure(NamedTuple):
    low: Value
    """Only its sign is tight."""
    high: Value
    defined: Value
    """Whether the law is sure to be a number throughout."""


def is_valid(rate: Value) -> Value:
    valid: Value = (rate >= 0.0) & (rate < INFINITY)
    return valid


class Rates:
    """Each form is a function of its own, so compiling takes a time linear in their size."""

    def __init__(self, program: Program, layout: Layout, ranged: bool) -> None:
        """Unless `ranged`, enclosures are over time alone, in the present state."""
        self._program, self._layout, self._forms, self._ranged = program, layout, layout.forms, ranged
        self._values = [partial(self._value, form) for form in layout.forms]
        self._ranges = [partial(self._range, form) for form in layout.forms]

    def mass_action(self, f: Function, family: Operand, counts: Array, general: Callable[[], Value] | None) -> Value:
        """A family's propensity at these counts, which may be −0. What needs more is left to `general`, or NaN."""
        record, constant = family_record(f, family), family_constant(f, family)
        if self._forms:
            constant = constant * counts[record[Family.COEFFICIENT]]
        second = counts[record[Family.SECOND]] - record[Family.PAIRED].to_real()
        rate = f.variable(constant * counts[record[Family.FIRST]] * second)
        if self._forms and general:
            with f.when(is_nan(rate), rare=not self._layout.general):
                rate.set(general())
        return rate.get()

    def general(self, f: Function, family: Value, time: Operand) -> Value:
        """A propensity by its law in the present state, rounded as in the straight-line code of the direct method."""
        return f.call(self._general, family, time, returns=REAL)

    def propensity(self, f: Function, family: Value, time: Operand) -> Value:
        return self.mass_action(f, family, f.array("state"), lambda: self.general(f, family, time))

    def enclose(self, f: Function, family: Value, times: Interval) -> Enclosure:
        defined, ends = f.call(self._enclose, family, times.low, times.high, returns=FLAG), f.array("enclosure")
        return Enclosure(ends[0], ends[1], defined)

    def refresh(self, f: Function, changed: Value | None = None) -> None:
        """Works out the coefficients that read a slot, or all of them."""
        if self._layout.coefficients and changed is None:
            with f.range(0, f.integer("coefficient_count")) as coefficient:
                f.call(self._refresh, coefficient)
        elif self._layout.coefficients:
            starts = f.array("dependent_starts", INT32)
            with f.range(starts[changed], starts.at(1)[changed]) as at:
                f.call(self._refresh, f.array("dependents", INT32)[at])

    def _refresh(self, f: Function, coefficient: Value) -> None:
        """One that might need a check becomes NaN. Its bound is that of its law, which can lie a little above it."""
        record = general_record(f, f.array("coefficient_families", INT32)[coefficient])
        slot, now = coefficient + (self._program.slots + Extra.COUNT), f.literal(0.0)
        value = self._law(f, record, now)
        law = self._law_range(f, record, now, now) if self._ranged else Enclosure(value, value, value >= 0.0)
        harmless = law.defined & (law.low >= 0.0) & (value >= 0.0) & (law.high < LARGEST_PLAIN_CONSTANT)
        f.array("state")[slot] = where(harmless, value, NAN)
        if self._ranged:
            f.array("highs")[slot] = where(harmless, law.high, NAN)

    def _law(self, f: Function, record: Array, time: Value) -> Value:
        law = f.variable(0.0)
        for form in f.cases(record[General.FORM], len(self._forms)):
            law.set(f.call(self._values[form], record[General.OPERANDS], time, returns=REAL))
        return law.get()

    def _law_range(self, f: Function, record: Array, start: Value, end: Value) -> Enclosure:
        ends, defined = f.array("enclosure"), f.variable(False)
        for form in f.cases(record[General.FORM], len(self._forms)):
            defined.set(f.call(self._ranges[form], record[General.OPERANDS], start, end, returns=FLAG))
        return Enclosure(ends[0], ends[1], defined.get())

    def _general(self, f: Function, family: Value, time: Value) -> Value:
        rate, enough = self._times_reactants(f, family, self._law(f, general_record(f, family), time), f.array("state"))
        result: Value = where(enough, rate, 0.0)
        return result

    def _enclose(self, f: Function, family: Value, start: Value, end: Value) -> Value:
        record, ends = general_record(f, family), f.array("enclosure")
        defined = self._law_range(f, record, start, end).defined
        # The same order of operations as for the rate itself, so that rounding cannot lift the rate above its bound.
        for side in range(2):
            rate, enough = self._times_reactants(f, family, ends[side], f.array("highs" if self._ranged else "state"))
            ends[side] = where(enough, rate, 0.0)
        result: Value = defined | ~enough
        return result

    @staticmethod
    def _times_reactants(f: Function, family: Value, law: Value, counts: Array) -> tuple[Value, Value]:
        record, reactants = general_record(f, family), f.array("reactants", INT)
        rate, enough = f.variable(family_constant(f, family) * law), f.variable(True)
        with f.range(record[General.REACTANTS], record[General.REACTANTS_END], 3) as at:
            count = counts[reactants[at]]
            enough.set(enough & (count >= reactants[at + 1].to_real()))
            with f.range(0, reactants[at + 2]) as taken:
                rate.set(rate * (count - taken.to_real()))
        return rate * from_bits(record[General.SCALE] << 52), enough.get()

    def _scope(self, f: Function, operands: Value, ranged: bool, time: Bounded) -> DotScope:
        return DotScope(f, self._program.definitions, f.array("operands", INT32).at(operands), ranged, time)

    def _value(self, form: Expression, f: Function, operands: Value, time: Value) -> Operand:
        return self._scope(f, operands, False, time).value(form)

    def _range(self, form: Expression, f: Function, operands: Value, start: Value, end: Value) -> Operand:
        scope = self._scope(f, operands, self._ranged, Interval(start, end))
        law, ends = scope.bounds(form), f.array("enclosure")
        ends[0], ends[1] = law.low, law.high
        return reduce(and_, scope.provisos, f.literal(True))
