"""Events in rate equations: firing them at one instant, and finding that instant within a step of the solver."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache, reduce
from operator import or_

import numpy as np

from jumpchain.engine.codegen import jit
from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.intervals import Interval
from jumpchain.engine.codegen.lanes import at_least, at_most, where
from jumpchain.engine.codegen.scope import Definitions, Scope
from jumpchain.engine.codegen.values import INT, Value
from jumpchain.engine.linear.rates import Floats
from jumpchain.engine.model.cascade import FALSE, LONGEST_CASCADE, NONE_DUE, PENDING, RETIRED, TRUE, look, next_firing
from jumpchain.engine.model.discontinuities import Discontinuities
from jumpchain.engine.model.faults import Failure, Snapshot
from jumpchain.engine.model.firing import assigned
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.schemas.language.expression import Expression
from jumpchain.schemas.language.timing import equalities

_UNSURE, _CHANGED = 1, 2
_CELLS = 16
_SHARES = np.linspace(0, 1, _CELLS + 1)
_BLIND_LOOKS = 48
_EPSILON = 2.0**-52


class Events:
    def __init__(self, model: LoweredModel) -> None:
        self._model, self._events = model, model.program.events
        self.conditions = [event.when for event in self._events]

    def settle(
        self, time: float, slots: Floats, truth: list[int], touched: Collection[int], muted: set[int]
    ) -> list[int]:
        """Fires events until none is due, and lists them. `touched` conditions held for just an instant.

        A `muted` event is set off only by another event.
        """
        fired: list[int] = []
        for index in (*touched, *(it for it in muted if truth[it] == FALSE)):
            truth[index] = TRUE + PENDING * (index in touched)
        while True:
            scope = self._model.scope(slots, np.float64(time))
            due, after = next_firing(self._events, scope, look(self._events, scope, truth)[0])
            due, truth[:] = int(due), map(int, after)
            if due == NONE_DUE:
                return fired
            fired.append(due)
            event = self._events[due]
            values, possible = assigned(scope, event.assignments, 0) if event.assignments else ({}, True)
            if len(fired) > LONGEST_CASCADE or not possible:
                state = Snapshot(self._model, time, slots, counting=False)
                raise state.error(*state.diagnosis(Failure.CASCADE if possible else Failure.EVENT, due))
            slots[list(values)] = list(values.values())
            if due in touched and not event.once:
                truth[due] = TRUE  # So that putting the state on the very threshold does not fire it again.


@dataclass(frozen=True)
class _Lookout:
    conditions: tuple[Expression, ...]
    definitions: Definitions
    rows: tuple[tuple[int, int], ...]
    """For each moving slot, its row of samples."""

    def emit(self, f: Function) -> Value:
        """Gives each cell between two samples a verdict, and returns whether any is not steady."""
        times, known, alarm = f.array("times"), f.array("known", INT), f.variable(0)
        with f.when(f.integer("whole_step") == 1):
            first, last = (self._holds(f, f.literal(point)) for point in (0, _CELLS))
            for index in range(len(self.conditions)):
                # A gate that ends the step otherwise than it began has been seen by the solver itself.
                gate = where(first[index] ^ last[index], RETIRED, first[index].to_int())
                known[index] = where(f.integer("events") > index, known[index], gate)
        with f.range(0, _CELLS) as cell:
            over = self._scope(f, lambda row: self._enclosure(f, row, cell), Interval(times[cell], times[cell + 1]))
            unsure, changed = [], []
            for index, holds in enumerate(self._holds(f, cell + 1)):
                may = over.certainty(self.conditions[index])
                rises, falls = may.high & (known[index] == FALSE), ~may.low & (known[index] == TRUE)
                f.array("rises", INT)[cell * len(self.conditions) + index] = rises.to_int()
                unsure.append(rises | falls)
                changed.append((holds.to_int() ^ known[index]) == 1)
            verdict = where(reduce(or_, changed), _CHANGED, reduce(or_, unsure).to_int())
            f.array("verdicts", INT)[cell] = verdict
            alarm.set(alarm | verdict)
        return alarm.get()

    def _scope(self, f: Function, sampled: Callable[[int], Value | Interval], time: Value | Interval) -> Scope:
        rows = dict(self.rows)

        def slot(index: int) -> Value | Interval:
            return sampled(rows[index]) if index in rows else f.array("slots")[index]

        return Scope(self.definitions, slot, f.array("constants").load, time)

    def _holds(self, f: Function, point: Value) -> list[Value]:
        scope = self._scope(f, lambda row: f.array("samples")[point + row * (_CELLS + 1)], f.array("times")[point])
        return [scope.holds(condition) for condition in self.conditions]

    @staticmethod
    def _enclosure(f: Function, row: int, cell: Value) -> Interval:
        """The values at the ends of a cell, widened where the curve bends enough to turn within it."""
        samples = f.array("samples").at(row * (_CELLS + 1))
        left, right, centre = samples[cell], samples[cell + 1], where(cell > 0, cell, 1)
        bend = abs((samples[centre + 1] - samples[centre]) - (samples[centre] - samples[centre - 1]))
        margin = where(abs(right - left) <= bend, 0.5 * bend, 0.0)
        return Interval(at_most(left, right) - margin, at_least(left, right) + margin)


@dataclass(frozen=True)
class Crossing:
    clock: float
    values: Floats
    touched: list[int]
    """The events whose equations held in passing."""


class Watch:
    """Looks inside each step for changes in the conditions that read moving slots, however brief."""

    def __init__(
        self, model: LoweredModel, events: Events, discontinuities: Discontinuities, moving: list[int]
    ) -> None:
        self._events = [index for index, condition in enumerate(events.conditions) if discontinuities.moves(condition)]
        conditions = (*(events.conditions[index] for index in self._events), *discontinuities.gates)
        self.needed = bool(conditions)
        if not self.needed:
            return
        definitions = model.program.definitions
        self._equations = [k for k in range(len(self._events)) if equalities(conditions[k], definitions)]
        self._known, self._verdicts = np.zeros(len(conditions), np.int64), np.zeros(_CELLS, np.int64)
        self._rises = np.zeros((_CELLS, len(conditions)), np.int64)
        self._samples, self._times = np.zeros((len(moving), _CELLS + 1)), np.zeros(_CELLS + 1)
        program = _Lookout(conditions, definitions, tuple((slot, row) for row, slot in enumerate(moving)))
        arrays = {name: getattr(self, f"_{name}") for name in ("known", "verdicts", "rises", "samples", "times")}
        arguments = arrays | {"constants": model.constants, "events": len(self._events)}
        self._call = jit.Call(jit.compiled(program, program.emit), arguments)

    def first_crossing(
        self,
        curve: Callable[[Floats], Floats],
        ends: tuple[Crossing, Crossing],
        time_at: Callable[[Floats], Floats],
        slots: Floats,
        truth: list[int],
        muted: Callable[[float], set[int]],
        elapsed: float,
    ) -> Crossing | None:
        """`curve` gives the moving slots on the solver's clock between its `ends`; `elapsed` is the run's age."""
        self._known[: len(self._events)] = [truth[index] for index in self._events]
        length = ends[1].clock - ends[0].clock
        finest = _EPSILON * max(length, ends[1].clock)
        # Finer than this, a curve that has just crossed a threshold could seem to cross it again by rounding.
        finest_blind, blind_looks = max(length * 2.0**-30, elapsed * 2.0**-36), _BLIND_LOOKS

        def look(left: Crossing, right: Crossing) -> Crossing | None:
            nonlocal blind_looks
            clocks = left.clock + (right.clock - left.clock) * _SHARES
            clocks[-1] = right.clock
            self._samples[:], self._times[:] = curve(clocks), time_at(clocks)
            self._samples[:, 0], self._samples[:, -1] = left.values, right.values
            if not self._call(slots=slots, whole_step=left is ends[0] and right is ends[1]):
                return None
            samples, verdicts, rises = self._samples.T.copy(), self._verdicts.copy(), self._rises.copy()
            point = cache(lambda index: Crossing(float(clocks[index]), samples[index], []))
            width = (right.clock - left.clock) / _CELLS
            for cell in np.flatnonzero(verdicts).tolist():
                if verdicts[cell] == _CHANGED:
                    return (width > finest and look(point(cell), point(cell + 1))) or point(cell + 1)
                if width <= finest_blind:
                    silent = muted(float(time_at(clocks[cell])))
                    if not (touched := {self._events[it] for it in self._equations if rises[cell, it]} - silent):
                        continue
                    if width <= finest or blind_looks <= 0:
                        return Crossing(float(clocks[cell + 1]), samples[cell + 1], sorted(touched))
                if (blind_looks := blind_looks - 1) >= 0 and (found := look(point(cell), point(cell + 1))):
                    return found
            return None

        return look(*ends)
