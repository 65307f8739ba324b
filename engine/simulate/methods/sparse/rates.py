"""Emits the propensity of a family: in the present state, or at most, while each slot stays within its range."""

from collections.abc import Callable
from functools import partial, reduce
from operator import and_
from typing import NamedTuple

from jumpchain.engine.codegen.functions import INT32, Array, Function
from jumpchain.engine.codegen.intervals import Bounded, Interval
from jumpchain.engine.codegen.lanes import INFINITY, from_bits, where
from jumpchain.engine.codegen.values import FLAG, INT, REAL, Operand, Value
from jumpchain.engine.model.program import Program
from jumpchain.engine.simulate.methods.sparse.dots import DotScope
from jumpchain.engine.simulate.methods.sparse.tables import Family, General, Layout
from jumpchain.schemas.language.expression import Expression


class Enclosure(NamedTuple):
    low: Value
    """Only its sign is tight."""
    high: Value
    defined: Value
    """Whether the law is sure to be a number throughout."""


def family_record(f: Function, family: Operand) -> Array:
    return f.array("families", INT32).at(family * int(Family.COLUMNS))


def general_record(f: Function, general: Operand) -> Array:
    return f.array("generals", INT32).at(general * int(General.COLUMNS))


def mass_action(f: Function, family: Operand, counts: Array) -> Value:
    """The propensity of a family that is not general. It may be −0."""
    record, constant = family_record(f, family), f.array("family_constants")[family * (Family.COLUMNS // 2)]
    second = counts[record[Family.SECOND]] - record[Family.PAIRED].to_real()
    rate: Value = constant * counts[record[Family.FIRST]] * second
    return rate


def is_valid(rate: Value) -> Value:
    valid: Value = (rate >= 0.0) & (rate < INFINITY)
    return valid


class Rates:
    """Each form is a function of its own, so compiling takes a time linear in their size."""

    def __init__(self, program: Program, layout: Layout, ranged: bool) -> None:
        """Unless `ranged`, enclosures are over time alone, in the present state."""
        self._program, self._forms, self._ranged = program, layout.forms, ranged
        self._values = [partial(self._value, form) for form in layout.forms]
        self._ranges = [partial(self._range, form) for form in layout.forms]

    def propensity(self, f: Function, family: Value, time: Callable[[], Operand]) -> Value:
        """A family's propensity in the present state, rounded as in the straight-line code of the direct method."""
        rate = f.variable(mass_action(f, family, f.array("state")))
        if self._forms:
            general = family_record(f, family)[Family.GENERAL]
            with f.when(general >= 0):
                rate.set(f.call(self._general, general, time(), returns=REAL))
        return rate.get()

    def enclose(self, f: Function, general: Value, times: Interval) -> Enclosure:
        defined, ends = f.call(self._enclose, general, times.low, times.high, returns=FLAG), f.array("enclosure")
        return Enclosure(ends[0], ends[1], defined)

    def _general(self, f: Function, general: Value, time: Value) -> Value:
        record, law = general_record(f, general), f.variable(0.0)
        for form in f.cases(record[General.FORM], len(self._forms)):
            law.set(f.call(self._values[form], record[General.OPERANDS], time, returns=REAL))
        rate, enough = self._times_reactants(f, record, law, f.array("state"))
        result: Value = where(enough, rate, 0.0)
        return result

    def _enclose(self, f: Function, general: Value, start: Value, end: Value) -> Value:
        record, ends, defined = general_record(f, general), f.array("enclosure"), f.variable(False)
        for form in f.cases(record[General.FORM], len(self._forms)):
            defined.set(f.call(self._ranges[form], record[General.OPERANDS], start, end, returns=FLAG))
        # The same order of operations as for the rate itself, so that rounding cannot lift the rate above its bound.
        for side in range(2):
            rate, enough = self._times_reactants(f, record, ends[side], f.array("highs" if self._ranged else "state"))
            ends[side] = where(enough, rate, 0.0)
        result: Value = defined | ~enough
        return result

    @staticmethod
    def _times_reactants(f: Function, record: Array, law: Value, counts: Array) -> tuple[Value, Value]:
        rate, enough, terms = f.variable(law), f.variable(True), f.array("terms", INT)
        with f.range(record[General.TERMS], record[General.TERMS_END], 3) as term:
            count = counts[terms[term]]
            enough.set(enough & (count >= terms[term + 1].to_real()))
            with f.range(0, terms[term + 2]) as taken:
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
