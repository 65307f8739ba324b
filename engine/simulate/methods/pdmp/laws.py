"""The parts of rates that change during a run: their values, and bounds on them."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from jumpchain.engine.codegen.functions import MOST_UNROLLED
from jumpchain.engine.codegen.intervals import Bounded, Interval
from jumpchain.engine.codegen.lanes import at_least, where
from jumpchain.engine.codegen.scope import Constant, Scope
from jumpchain.engine.codegen.values import INT, Operand, Value
from jumpchain.engine.model.forms import Forms, FormScope
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane
from jumpchain.engine.simulate.methods.pdmp.dense_output import tolerance
from jumpchain.engine.simulate.methods.pdmp.tables import Workspace
from jumpchain.schemas.language.expression import Expression

Reader = Callable[[Operand], Bounded]
"""Gives any slot but a variable's."""

_OVERSHOOT = 10.0
"""By how many tolerances a variable may stray from the values that its equation allows."""


class Laws:
    """Many laws of one form share a loop. The others, and those that read variables, are written out."""

    def __init__(self, model: LoweredModel) -> None:
        self.program, forms = model.program, Forms(model.program.definitions)
        alike: dict[int, dict[int, tuple[Expression, list[int]]]] = defaultdict(dict)
        written: dict[int, Expression] = {}
        self.slots_read: set[int] = set()
        self.moving: list[Expression] = []
        """Those that change between jumps."""
        for lowered in {id(reaction.law): reaction.law for reaction in model.reactions}.values():
            if not isinstance(lowered, Constant):
                law = forms.law(lowered)
                self.slots_read.update(law.slots)
                flowing = any(slot in self.program.variables for slot in law.slots)
                if flowing or law.timed:
                    self.moving.append(lowered)
                if flowing:
                    written[id(lowered)] = lowered
                else:
                    alike[law.form][id(lowered)] = lowered, law.operands
        for form in [form for form, members in alike.items() if len(members) <= MOST_UNROLLED]:
            written |= {key: lowered for key, (lowered, _) in alike.pop(form).items()}
        looped = {key: member for members in alike.values() for key, member in members.items()}
        self.index = {key: index for index, key in enumerate([*written, *looped])}
        """By the identity of a reaction's law."""
        self.tables = {"law_operands": np.array([it for _, operands in looped.values() for it in operands], np.int64)}
        shapes = list(forms.indices)
        self._written = tuple(written.values())
        self._loops = tuple((shapes[form], len(it), len(next(iter(it.values()))[1])) for form, it in alike.items())
        self.structure = self._written, self._loops

    def memory(self) -> Arrays:
        return {"laws": np.zeros(len(self.index)), "law_bounds": np.zeros(2 * len(self.index))}

    def evaluate(self, lane: Lane, time: Value) -> Workspace:
        values = Workspace(lane, "laws")
        for index, law, scope in self._each(lane, time, partial(lane.get, "state")):
            values[index] = scope.value(law)
        for index, law in enumerate(self._written):
            if self.program.reads_variables(law):
                with lane.f.when(values[index] < 0.0):
                    values[index] = where(self._blurred(lane, time).bounds(law).high >= 0.0, 0.0, values[index])
        return values

    def enclose(self, lane: Lane, time: Bounded, read: Reader | None = None) -> Workspace:
        """Each law's lower bound, then its upper one."""
        ends = Workspace(lane, "law_bounds")
        for index, law, scope in self._each(lane, time, read or partial(lane.get, "state")):
            bounds = scope.bounds(law)
            ends[2 * index], ends[2 * index + 1] = bounds.low, bounds.high
        return ends

    def _each(self, lane: Lane, time: Bounded, read: Reader) -> Iterator[tuple[Operand, Expression, Scope]]:
        f, plain, variables = lane.f, lane.scope(time), self.program.variables
        scope = lane.scope(time, lambda it: _snapped(lane, plain.slot(it)) if it in variables else read(it))
        yield from ((index, law, scope) for index, law in enumerate(self._written))
        first, offset = len(self._written), 0
        for form, count, width in self._loops:
            with f.range(0, count) as member:
                operands = f.array("law_operands", INT).at(offset + member * width)
                yield (
                    first + member,
                    form,
                    FormScope(self.program.definitions, operands, read, f.array("constants"), time),
                )
            first, offset = first + count, offset + count * width

    def _blurred(self, lane: Lane, time: Value) -> Scope:
        """A scope with each variable known only to its tolerance. A rate such as 1 − u may dip below 0 by no more."""
        plain = lane.scope(time)

        def read(slot: int) -> Bounded:
            value: Bounded = plain.slot(slot)
            if slot not in self.program.variables or isinstance(value, Interval):
                return value
            doubt = _OVERSHOOT * tolerance(lane.f, abs(value))
            return Interval(value - doubt, value + doubt)

        return lane.scope(time, read)


def _snapped(lane: Lane, variable: Bounded) -> Bounded:
    """A variable that has overshot 0 is read as 0, since its root or power would be undefined."""
    if isinstance(variable, Interval):
        return Interval(_snapped(lane, variable.low), _snapped(lane, variable.high))
    return where(variable > -_OVERSHOOT * lane.f.real("atol"), at_least(variable, 0.0), variable)
