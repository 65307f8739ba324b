"""The variables over one step of the integrator: a polynomial in time for each.

A lane that reads its variables from the arc makes them just more functions of `t`. So the search for events, passages
and peaks, and the bounds on rates, work on them unchanged.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import add

import numpy as np

from jumpchain.engine.codegen.functions import Array, Function
from jumpchain.engine.codegen.intervals import Bounded, Interval
from jumpchain.engine.codegen.lanes import INFINITY, is_finite, where
from jumpchain.engine.codegen.scope import Scope, slots_read
from jumpchain.engine.codegen.values import SCALAR, Operand, Shape, Value
from jumpchain.engine.model.faults import Failure
from jumpchain.engine.model.program import Assignments, Program
from jumpchain.engine.simulate.kernel import recording
from jumpchain.engine.simulate.kernel.control import TrajectoryControl
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane
from jumpchain.engine.simulate.methods.pdmp import zeno

_TERMS = 5
_ORIGIN, _LENGTH, _END = range(3)


def memory(program: Program) -> Arrays:
    variables = len(program.flows)
    return {
        "arc": np.zeros(_TERMS * variables),
        "arc_span": np.zeros(3),
        "anchor": np.zeros(variables),  # where noise reads the variables: see `noise`
        "probe": np.zeros(program.slots),
    }


def tolerance(f: Function, size: Value) -> Value:
    allowed: Value = f.real("atol") + f.real("rtol") * size
    return allowed


def is_straight(program: Program) -> bool:
    """Whether every drift is constant between jumps."""
    return not program.reads_time(*(flow.drift for flow in program.flows))


def end(f: Function) -> Value:
    return f.array("arc_span")[_END]


def set_end(f: Function, time: Operand) -> None:
    f.array("arc_span")[_END] = time


def abandon(f: Function) -> None:
    set_end(f, -INFINITY)


def set_span(f: Function, start: Value, stop: Operand) -> None:
    span = f.array("arc_span")
    span[_ORIGIN], span[_LENGTH], span[_END] = start, stop - start, stop


def put(
    f: Function, variable: Operand, start: Value, rise: Operand, bends: Sequence[Operand] = (0.0, 0.0, 0.0)
) -> None:
    """Sets an arc to start + θ·rise + θ(1 − θ)(a + θ(b + (1 − θ)c)), θ from 0 to 1: the form that integrators give."""
    (a, b, c), terms = bends, f.array("arc").at(variable * _TERMS)
    for power, term in enumerate((start, rise + a, (b + c) - a, -b - 2.0 * c, c)):
        terms[power] = term


def at_share(f: Function, variable: Operand, share: float) -> Value:
    return _weighted(f, variable, [share**power for power in range(_TERMS)])


def rise_at(f: Function, variable: Operand, share: float) -> Value:
    """The derivative by the share."""
    return _weighted(f, variable, [power * share ** (power - 1) for power in range(_TERMS)])


def _weighted(f: Function, variable: Operand, weights: list[float]) -> Value:
    terms = f.array("arc").at(variable * _TERMS)
    total: Value = reduce(add, [weight * terms[power] for power, weight in enumerate(weights) if weight])
    return total


class PdmpLane(Lane):
    """A lane whose state holds the variables at its own time. At any other they are read from the arc."""

    def set_time(self, time: Operand) -> None:
        self._write_variables(self.f.array("state"), time)
        super().set_time(time)

    def scope(self, time: Bounded, slot: Callable[[int], Bounded] | None = None) -> Scope:
        def read(index: int) -> Bounded:
            if index not in self.program.variables:
                return self.get("state", index)
            variable = index - self.program.species
            return self._range(variable, time) if isinstance(time, Interval) else self._value(variable, time)

        return super().scope(time, slot or read)

    def state_at(self, time: Value) -> Array:
        """The slots at a time on the arc. Only those that are recorded are sure to be right."""
        probe, read = self.f.array("probe"), slots_read(self.program.recorded, self.program.definitions)
        if any(slot not in self.program.variables for slot in read):
            for slot in self.f.each(self.program.slots):
                probe[slot] = self.get("state", slot)
        self._write_variables(probe, time)
        return probe

    def _write_variables(self, slots: Array, time: Value) -> None:
        for variable in self.f.each(len(self.program.flows)):
            slots[self.program.species + variable] = self._value(variable, time)

    def _terms(self, variable: Operand) -> list[Value]:
        terms = self.f.array("arc").at(variable * _TERMS)
        return [terms[power] for power in range(2 if is_straight(self.program) else _TERMS)]

    def _share(self, time: Value) -> Value:
        span = self.f.array("arc_span")
        share: Value = (time - span[_ORIGIN]) / span[_LENGTH]
        return share

    def _value(self, variable: Operand, time: Value) -> Value:
        *lower, total = self._terms(variable)
        share = self._share(time)
        for term in reversed(lower):
            total = term + share * total
        value: Value = where(time == self.time, self.get("state", self.program.species + variable), total)
        return value

    def _range(self, variable: Operand, times: Interval) -> Interval:
        """Horner's rule on intervals, which encloses every value that `_value` can compute, rounding and all."""
        *lower, low = self._terms(variable)
        high, first, last = low, self._share(times.low), self._share(times.high)
        for term in reversed(lower):
            low, high = term + where(low < 0.0, last, first) * low, term + where(high < 0.0, first, last) * high
        return Interval(low, high)


class PdmpControl(TrajectoryControl):
    """A method must not `wait` beyond the arc's end, unless the lane has reached the pause."""

    def lane(self, f: Function, index: Operand = 0, shape: Shape = SCALAR) -> PdmpLane:
        return PdmpLane(f, self.program, self.lanes, index, shape)

    def record_before(self, lane: Lane, until: Operand) -> None:
        with lane.f.when(lane.next_grid_time < until):
            self.call(self._record_before, lane, until)

    def _record_before(self, lane: PdmpLane, until: Value) -> None:
        recording.record_before(lane, until, lane.state_at)

    def assign(self, lane: Lane, assignments: Assignments, failure: Failure, culprit: Operand) -> None:
        program, anchor = self.program, lane.f.array("anchor")
        if failure == Failure.EVENT and culprit in program.noisy_events:
            with lane.f.when(zeno.note_firing(lane, culprit)):
                lane.f.finish(self.fail(lane, Failure.ZENO, culprit))
        noisy = any(flow.noise for flow in program.flows)
        scope = anchored(lane, lane.time)
        moved = {slot: scope.value(it) for slot, it in assignments if noisy and slot in program.variables}
        super().assign(lane, assignments, failure, culprit)
        for slot, value in moved.items():
            anchor[slot - program.species] = where(is_finite(value), value, lane.get("state", slot))
        abandon(lane.f)

    def _finish(self, lane: Lane, status: Value, clock: Value) -> int:
        """A trajectory that is stopped early keeps its variables as they are."""
        for variable in lane.f.each(len(self.program.flows)):
            put(lane.f, variable, lane.get("state", self.program.species + variable), 0.0)
        set_span(lane.f, lane.time, INFINITY)
        return super()._finish(lane, status, clock)


def anchored(lane: Lane, time: Value) -> Scope:
    variables, anchor = lane.program.variables, lane.f.array("anchor")
    return lane.scope(
        time, lambda slot: anchor[slot - variables.start] if slot in variables else lane.get("state", slot)
    )
