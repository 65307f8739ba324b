"""Comparisons of moving slots that need more care than the search for events gives them.

A *gate* is a condition within a rate: one that opens and closes within a step would go unseen by the solver. A *touch*
is an equality in a condition, which holds for just an instant. A step is cut short at either.
"""

from functools import reduce
from operator import or_

import numpy as np

from jumpchain.engine.codegen.intervals import Bounded, Interval
from jumpchain.engine.codegen.lanes import INFINITY, Lanes, where
from jumpchain.engine.codegen.scope import slots_read
from jumpchain.engine.codegen.values import Value
from jumpchain.engine.model.crossings import a_moment_after
from jumpchain.engine.model.program import Assignments
from jumpchain.engine.model.rate_equations import RateProgram
from jumpchain.engine.simulate.kernel import conditions
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane
from jumpchain.schemas.language.expression import Call, Expression, call
from jumpchain.schemas.language.timing import equalities


class Thresholds:
    """`sides` holds −1 or 1 for the side of each touch that the state is on, or 0 just after it has held."""

    def __init__(self, program: RateProgram, gates: tuple[Expression, ...]) -> None:
        found = [node for condition in program.conditions for node in equalities(condition, program.definitions)]
        self.touches = {it: index for index, it in enumerate(filter(program.reads_variables, dict.fromkeys(found)))}
        self._program, self._gates = program, gates
        self._sides = [call("+", Call(">", it.args), call("neg", Call("<", it.args))) for it in self.touches]
        self.needed = bool(gates or self.touches)

    def memory(self) -> Arrays:
        return {"sides": np.zeros(len(self.touches)), "touched": np.zeros(len(self.touches))}

    def start(self, lane: Lane) -> None:
        for index in range(len(self.touches)):
            lane.put("sides", index, 0.0)
            lane.put("touched", index, -INFINITY)

    def note_touches(self, lane: Lane, assignments: Assignments | None = None) -> None:
        """Before a restart; or before assignments, after which the touches that they affect hold only if exact."""
        scope, assigned = lane.scope(lane.time), {slot for slot, _ in assignments or ()}
        for index, side in enumerate(self._sides):
            if assignments is None or not assigned.isdisjoint(slots_read([side], self._program.definitions)):
                crossed = (lane.get("sides", index) != 0.0) & (lane.get("sides", index) != scope.value(side))
                lane.put("touched", index, where(crossed, lane.time, lane.get("touched", index)))
                lane.put("sides", index, 0.0)

    def take_sides(self, lane: Lane) -> None:
        """Rounding or a rebound may meet an equality again within a moment, which is no news."""
        scope = lane.scope(lane.time)
        for index, side in enumerate(self._sides):
            waiting = lane.time <= a_moment_after(lane.get("touched", index))
            known = lane.get("sides", index)
            lane.put("sides", index, where((known != 0.0) | waiting, known, scope.value(side)))

    def first_cut(self, lane: Lane, end: Value) -> Value:
        """A function's body: infinity if there is none by `end`. A gate that ends the step otherwise has been seen."""
        now, then = lane.scope(lane.time), lane.scope(end)
        watched = [(gate, now.value(gate), now.value(gate) == then.value(gate)) for gate in self._gates]
        watched += [(it, lane.get("sides", at), lane.get("sides", at) != 0.0) for at, it in enumerate(self._sides)]

        def differs(time: Bounded) -> Lanes:
            scope = lane.scope(time)
            changes = [(_leaves(scope.bounds(it), was) & counts) for it, was, counts in watched]
            if self._gates and not isinstance(time, Interval):  # A gate that flickers by rounding lets nothing pass.
                soon = lane.scope(a_moment_after(time))
                for at, (gate, was, _) in enumerate(watched[: len(self._gates)]):
                    changes[at] = changes[at] & (soon.value(gate) != was)
            return reduce(or_, changes)

        return conditions.search(lane, lane.time, end, [it for it, _, _ in watched], differs)


def _leaves(span: Interval, value: Value) -> Lanes:
    return (span.low < value) | (span.high > value)
