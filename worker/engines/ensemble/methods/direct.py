"""The direct method (Gillespie, 1977) as straight-line code for one model, with one trajectory in each SIMD lane.

All lanes step together, without a branch, until one of them needs attention. That step is then dropped, random numbers
and all, and is taken again once the lane has been seen to. States go to a journal, from which the grid is filled in
afterwards, so that crossing a grid time does not interrupt the lanes either.
"""

import os
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from operator import add, or_

import numpy as np

from jumpchain.schemas.base import LARGEST_COUNT
from jumpchain.schemas.language.expression import Number
from jumpchain.worker.engines.codegen.functions import Array, Function, Variable
from jumpchain.worker.engines.codegen.intervals import Interval
from jumpchain.worker.engines.codegen.jit import aligned_zeros, vector_width
from jumpchain.worker.engines.codegen.lanes import INFINITY, Lanes, at_most, real, where
from jumpchain.worker.engines.codegen.lowering import Scope, slots_read
from jumpchain.worker.engines.codegen.streams import Stream
from jumpchain.worker.engines.codegen.values import Shape, Value
from jumpchain.worker.engines.ensemble import thinning
from jumpchain.worker.engines.ensemble.failures import Failure, assigned
from jumpchain.worker.engines.ensemble.kernel import recording, watching
from jumpchain.worker.engines.ensemble.kernel.course import CHANGED, PROCEED, Course
from jumpchain.worker.engines.ensemble.kernel.driver import Stepper
from jumpchain.worker.engines.ensemble.kernel.memory import Arrays, Lane
from jumpchain.worker.engines.ensemble.program import Jump
from jumpchain.worker.engines.ensemble.setup import Setup

_JOURNAL_ROWS = int(os.environ.get("ROWS", 64))
_NO_JUMP = Jump(propensity=Number(0.0), fallible=False, changes=(), assignments=())

_Reader = Callable[[int], Value]


@dataclass(frozen=True, eq=False)
class _Step:
    """One step of all lanes, worked out but not yet taken."""

    time: Value
    chosen: list[Value]
    """For each reaction, 1 in the lanes where it fires and 0 elsewhere."""
    state: dict[int, Value]
    window: Value | None
    bad_rate: Lanes
    bad_jump: Lanes


class Direct(Stepper):
    def __init__(self, setup: Setup, lanes: int) -> None:
        super().__init__(setup, lanes)
        width = min(vector_width(), lanes)
        self.shape = Shape(width, lanes // width)
        self.jumps = setup.jumps or (_NO_JUMP,)
        self.counted = bool(setup.jumps)
        self.timed = setup.network.time_dependent
        self.may_overflow = _may_overflow(setup)
        self.structure = (self.shape, self.jumps, self.counted, self.timed, self.may_overflow)
        self.rows = 1 if self.program.tracing else _JOURNAL_ROWS

    @classmethod
    def most_lanes(cls, setup: Setup) -> int:
        return vector_width() * int(os.environ.get("COPIES", 2))

    def memory(self) -> Arrays:
        return {
            "window": aligned_zeros(self.lanes),
            "excused": aligned_zeros(self.lanes, dtype=np.int64),  # the next step's alarm has been looked into
            "journal": aligned_zeros(self.rows, 1 + self.program.slots, self.lanes),
        }

    def start(self, course: Course, lane: Lane) -> None:
        lane.put("window", 0, thinning.FIRST_WINDOW)
        lane.put_integer("excused", 0, 0)

    def advance(self, course: Course, f: Function) -> None:
        taken, notes = f.variable(0), f.scratch(4 * self.lanes)
        self._step_together(course.lane(f, 0, self.shape), taken, notes)
        journal, row_length = f.array("journal"), (1 + self.program.slots) * self.lanes
        with f.range(taken.get(), self.rows) as row:
            journal.store(row * row_length, INFINITY, self.shape)
        with f.range(0, self.lanes) as index:
            lane = course.lane(f, index)
            with f.when(lane.busy):
                recording.record_before(lane, lane.time, lambda time: self._state_at(journal.at(index), time))
                f.finish_if(course.count_steps(lane, taken))
                until, failure, culprit, attention = (notes[index + note * self.lanes] for note in range(4))
                if self.program.tracing:
                    with f.when((taken > 0) & (culprit >= 0.0)):
                        f.finish_if(course.trace(lane, culprit.to_int()))
                with f.when(attention > 0.0):
                    self._attend(course, lane, until, failure.to_int(), culprit.to_int())

    def _step_together(self, lanes: Lane, taken: Variable, notes: Array) -> None:
        f, program = lanes.f, self.program
        steps = lanes.integer("steps")
        most_steps = reduce(lambda a, b: where(a > b, a, b), map(where(lanes.busy, steps, 0).lane, range(self.lanes)))
        rows = at_most(f.integer("max_events") + 1 - most_steps, self.rows)
        busy, horizon = lanes.busy, where(lanes.busy, f.real("end_time"), INFINITY)
        time, window = f.variable(lanes.time), f.variable(lanes.get("window"))
        unexcused = f.variable(lanes.integer("excused") == 0)
        words = [f.variable(word) for word in lanes.stream().words]
        moving = {slot for jump in self.jumps for slot, _ in (*jump.changes, *jump.assignments)}
        state = {slot: f.variable(lanes.get("state", slot)) for slot in sorted(moving)}
        journaled = slots_read(program.recorded, program.definitions)
        notes.store(3 * self.lanes, 0.0, self.shape)
        with f.loop() as loop:
            now = {slot: variable.get() for slot, variable in state.items()}

            def read(slot: int) -> Value:
                return now[slot] if slot in now else lanes.get("state", slot)

            stream = Stream([word.get() for word in words])
            step = self._next_step(lanes, read, time.get(), window.get(), stream)
            until = step.time if self.timed else where(step.bad_rate, time.get(), step.time)
            alarms = [
                step.bad_rate,
                step.bad_jump,
                watching.alarm(lanes, lanes.scope(Interval(time.get(), until), read)),
            ]
            if alarms[-1] is not False and (watching.timed_conditions(program) or watching.timed_extremes(program)):
                alarms[-1] = alarms[-1] & unexcused
            raised = [alarm for alarm in alarms if alarm is not False]
            attention = (step.time > horizon) | (reduce(or_, raised) & busy if raised else False)
            with f.when(attention.any()):
                failure = where(
                    step.bad_rate, float(Failure.PROPENSITY), where(step.bad_jump, float(Failure.JUMP), 0.0)
                )
                culprit = self._index_of(step) if step.bad_jump is not False else 0.0
                for note, value in enumerate((until, failure if raised[:2] else 0.0, culprit, real(attention))):
                    notes.store(note * self.lanes, value, self.shape)
                loop.leave()
            entry = f.array("journal").at(taken * ((1 + program.slots) * self.lanes))
            entry[0] = step.time
            for slot in journaled:
                entry[(1 + slot) * self.lanes] = read(slot)
            if program.tracing:
                notes[2] = self._index_of(step)
            watching.note_peaks(lanes, lanes.scope(time.get(), read))
            for reaction, chosen in enumerate(step.chosen if self.counted else ()):
                lanes.put("fired", reaction, lanes.get("fired", reaction) + chosen)
            for variable, value in (
                *zip(words, stream.words, strict=True),
                *((state[s], step.state[s]) for s in state),
            ):
                variable.set(value)
            if step.window is not None:
                window.set(step.window)
            time.set(step.time)
            unexcused.set(True)
            taken.set(taken + 1)
            loop.leave_if(taken >= rows)
        lanes.set_time(time)
        lanes.put("window", 0, window)
        lanes.put_integer("excused", 0, (~unexcused).to_int())
        lanes.put_stream(Stream(words))
        for slot, variable in state.items():
            lanes.put("state", slot, variable)

    def _next_step(self, lanes: Lane, read: _Reader, time: Value, window: Value, stream: Stream) -> _Step:
        exponential, uniform = stream.exponential(), stream.uniform()
        if self.timed:
            over = lanes.scope(Interval(time, time + window), read)
            proposal = thinning.propose(time, window, [over.bounds(it.propensity) for it in self.jumps], exponential)
            time = proposal.time
        scope = lanes.scope(time, read)
        rates = [scope.value(jump.propensity) for jump in self.jumps]
        rates = [(it if isinstance(it, Value) else lanes.f.literal(it)).spread(self.shape) for it in rates]
        sums = list(accumulate(rates, add))
        if self.timed:
            target = where(proposal.is_candidate, uniform * proposal.ceiling, INFINITY)
            beyond = [real(partial <= target) for partial in sums]
            next_window = proposal.next_window(window, target < sums[-1])
        else:
            time, target, next_window = time + exponential / abs(sums[-1]), uniform * sums[-1], None
            beyond = [*(real(partial <= target) for partial in sums[:-1]), time.constant(0.0)]
        chosen = [before - after for before, after in zip([1.0, *beyond], beyond, strict=False)]
        negative = [rate < 0.0 for rate, jump in zip(rates, self.jumps, strict=True) if jump.fallible]
        bad_rate = reduce(or_, negative, ~(sums[-1] < INFINITY)) if negative else False
        state, bad_jump = self._state_after(lanes.scope(time, read), read, chosen)
        return _Step(time, chosen, state, next_window, bad_rate, bad_jump)

    def _state_after(self, scope: Scope, read: _Reader, chosen: list[Value]) -> tuple[dict[int, Value], Lanes]:
        gains: dict[int, list[Value]] = defaultdict(list)
        for jump, fires in zip(self.jumps, chosen, strict=True):
            for slot, change in jump.changes:
                gains[slot].append(fires * float(change))
        net = {slot: reduce(add, terms) for slot, terms in gains.items()}
        state = {slot: read(slot) + gain for slot, gain in net.items()}
        faults = [read(slot) > float(LARGEST_COUNT) - gain for slot, gain in net.items() if self.may_overflow]
        for jump, fires in zip(self.jumps, chosen, strict=True):
            for slot, expression in jump.assignments:
                value, possible = assigned(scope.value(expression), slot < self.program.species)
                state[slot] = where(fires > 0.0, value, state[slot] if slot in state else read(slot))
                faults.append((fires > 0.0) & ~possible)
        return state, reduce(or_, faults) if faults else False

    @staticmethod
    def _index_of(step: _Step) -> Lanes:
        """Of the reaction that fires, or −1."""
        return reduce(add, [fires * float(place) for place, fires in enumerate(step.chosen, 1)]) - 1.0

    def _state_at(self, journal: Array, time: Value) -> Array:
        """Each row holds a state and the time at which it was left: a binary search without branches."""
        row_length = (1 + self.program.slots) * self.lanes
        place: Lanes = 0
        for level in reversed(range(self.rows.bit_length() - 1)):
            stride = row_length << level
            place = place + (journal[place + (stride - row_length)] <= time).to_int() * stride
        return journal.at(place + self.lanes)

    def _attend(self, course: Course, lane: Lane, until: Value, failure: Value, culprit: Value) -> None:
        f = lane.f
        lane.put_integer("excused", 0, 0)
        with f.when(course.settle(lane) == PROCEED):
            outcome = course.wait(lane, until)
            with f.when(outcome == CHANGED):
                stream = lane.stream()
                stream.integer(), stream.integer()
                lane.put_stream(stream)
            with f.when(outcome == PROCEED):
                lane.put_integer("excused", 0, 1)
                with f.when(failure != Failure.NONE):
                    lane.set_time(until)
                    f.finish(course.fail(lane, failure, culprit))


def _may_overflow(setup: Setup) -> bool:
    """Whether a count could pass 2^53 within `max_events` jumps."""
    network = setup.network
    if network.drawn or not network.assigned.isdisjoint(network.species):
        return True
    largest_gain = max((change for jump in setup.jumps for _, change in jump.changes), default=0)
    largest_start = int(setup.fixed_start[: setup.program.species].max(initial=0)) + 1
    return largest_start + (setup.request.max_events + 1) * largest_gain > LARGEST_COUNT
