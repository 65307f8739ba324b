"""The direct method (Gillespie, 1977) as straight-line code for one model, with one trajectory in each SIMD lane.

All lanes step together until one of them needs attention. That step is then dropped, random numbers and all, and is
taken again once the lane has been seen to. States go to a journal, from which the grid is filled in afterwards, so that
crossing a grid time does not interrupt the lanes either.
"""

from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.intervals import Interval
from jumpchain.engine.codegen.jit import aligned_zeros, vector_width
from jumpchain.engine.codegen.lanes import INFINITY, Lanes, at_most, is_nan, next_up, real, where
from jumpchain.engine.codegen.scope import slots_read
from jumpchain.engine.codegen.values import Operand, Shape, Value
from jumpchain.engine.model.faults import Failure
from jumpchain.engine.simulate import thinning
from jumpchain.engine.simulate.kernel import conditions, pending
from jumpchain.engine.simulate.kernel.control import CHANGED, ENDED, PROCEED, TrajectoryControl
from jumpchain.engine.simulate.kernel.driver import Stepper
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane, skip_step
from jumpchain.engine.simulate.methods.direct import journal, speculative_steps
from jumpchain.engine.simulate.methods.direct.delays import Delays
from jumpchain.engine.simulate.methods.direct.draws import BatchedDraws, PipelinedDraws
from jumpchain.engine.simulate.methods.direct.memos import Memos
from jumpchain.engine.simulate.methods.direct.packing import change_table
from jumpchain.engine.simulate.methods.direct.step import Reactions, Reader, Step
from jumpchain.engine.simulate.methods.direct.tally import MOST_STEPS, Tally
from jumpchain.engine.simulate.setup import Setup
from jumpchain.schemas.base import LARGEST_COUNT

_SHORT_JOURNAL, _LONG_JOURNAL = 64, 128


class _Notes(NamedTuple):
    """What the lanes leave about the step that was dropped."""

    attention: Lanes
    until: Lanes
    failure: Lanes
    reaction: Lanes


class Direct(Stepper):
    def __init__(self, setup: Setup, lanes: int) -> None:
        super().__init__(setup, lanes)
        program, self.width = self.program, vector_width()
        self.shape = Shape(min(self.width, lanes), max(lanes // self.width, 1))
        self._memos = Memos(program, setup.model.jumps)
        delays = Delays.of(setup.model) if program.delays else None
        self.reactions = Reactions(self._memos.jumps, setup.model.network.time_dependent, _may_overflow(setup), delays)
        self._points, self._merges = len(setup.grid), journal.suits_merging(setup.grid)
        # A longer journal is left less often, but crowds a dense grid's output out of the cache.
        self._journal_rows = _SHORT_JOURNAL if lanes == 1 or self._merges else _LONG_JOURNAL
        self.rows = 1 if program.tracing else min(self._journal_rows, MOST_STEPS)
        self.structure = (self.width, self.reactions, self._merges)
        # A condition that no reaction can change is foreseen, and costs nothing at each step.
        reads = [set(slots_read([condition], program.definitions)) for condition in program.conditions]
        self.watched = [index for index, slots in enumerate(reads) if not slots.isdisjoint(self.reactions.moving)]
        self.foreseen = tuple(index for index in conditions.timed_conditions(program) if index not in self.watched)
        self.speculates = lanes == 1 and speculative_steps.suits(program, self.reactions, self.watched, self.width)

    @classmethod
    def most_lanes(cls, setup: Setup) -> int:
        """Two vectors hide latency. With AVX2's few registers, that outweighs the spills only under thinning."""
        if setup.program.delays:
            return 1
        return vector_width() * (1 if vector_width() == 4 and not setup.model.network.time_dependent else 2)

    def tables(self) -> Arrays:
        rows = {"changes": [jump.changes for jump in self.reactions.jumps]} if self.lanes == 1 else {}
        rows |= {"arrival_changes": list(self.reactions.delays.arrivals)} if self.reactions.delays else {}
        return {name: change_table(changes, self.reactions.moving) for name, changes in rows.items()}

    def memory(self) -> Arrays:
        return {
            "window": aligned_zeros(self.lanes),
            "horizon": aligned_zeros(self.lanes),  # a step beyond it needs attention
            "excused": aligned_zeros(self.lanes, dtype=np.int64),  # the next step's alarm has been looked into
        }

    def scratch(self) -> Arrays:
        return (
            journal.memory(self.program, self.lanes, self._journal_rows, self._points)
            | speculative_steps.memory()
            | self._memos.scratch()
        )

    def start(self, control: TrajectoryControl, lane: Lane) -> None:
        lane.put("window", 0, thinning.FIRST_WINDOW)
        lane.put_integer("excused", 0, 0)
        self._look_ahead(control, lane, lane.time)

    def advance(self, control: TrajectoryControl, f: Function) -> None:
        if self.speculates:
            f.finish_if(speculative_steps.attempt(control.lane(f), self.reactions, self.watched, self.width))
        notes, lanes = _Notes(*(f.scratch(self.lanes) for _ in _Notes._fields)), control.lane(f, 0, self.shape)
        taken = self._step_together(control, lanes, notes)
        with f.range(0, self.lanes) as index:
            lane, note = control.lane(f, index), _Notes(*(array[index] for array in notes))
            with f.when(lane.busy):
                journal.record(lane, self._journal_rows, self._merges)
                with f.when(~control.count_steps(lane, taken)):
                    if self.program.tracing:
                        with f.when((taken > 0) & (note.reaction >= 0.0)):
                            f.finish_if(control.trace(lane, note.reaction.to_int()))
                    with f.when(note.attention > 0.0):
                        self._attend(control, lane, note)

    def _step_together(self, control: TrajectoryControl, lanes: Lane, notes: _Notes) -> Value:
        """Returns how many steps were taken."""
        f, busy, alone = lanes.f, lanes.busy, self.lanes == 1
        rows = self._steps_allowed(control, lanes)
        horizon = where(busy, at_most(lanes.get("horizon"), f.real("pause_time")), INFINITY)
        time, window, excused = map(f.variable, (lanes.time, lanes.get("window"), lanes.integer("excused")))
        draws = BatchedDraws(lanes, self.rows, Shape(min(self.width, self.rows))) if alone else PipelinedDraws(lanes)
        delays, failure = self.reactions.delays, f.variable(Failure.NONE)
        states, tally = (
            journal.Journal(lanes, self.reactions.moving, self._journal_rows),
            Tally(f, self.reactions, self.shape),
        )
        taken = states.taken
        notes.attention.store(0, 0.0, self.shape)
        # A second exit makes vectors be held both as they are and as they will be, but spares a step that is dropped.
        has_one_exit = not (alone or self.reactions.timed)
        with f.loop() as loop:
            now, read = time.get(), lanes.reader(states.state())
            step = Step(self.reactions, lanes, read, now, window.get(), draws.peek(taken))
            attention = (step.time > horizon) | step.overdue if delays else step.time > horizon
            if alarms := step.faults + self._alarms(lanes, read, Interval(now, step.until), excused):
                attention = attention | (reduce(or_, alarms) & lanes.busy)
            with f.when(attention.any() | (taken >= rows) if has_one_exit else attention.any(), rare=True):
                for array, note in zip(
                    notes, (real(attention), step.until, step.failure(), step.culprit()), strict=True
                ):
                    array.store(0, note, self.shape)
                loop.leave()
            conditions.note_peaks(lanes, lanes.scope(now, read))
            if self.program.tracing:
                notes.reaction[0] = step.reaction()
            states.add(step.time, step.state)
            tally.add(step)
            draws.take()
            time.set(step.time)
            window.set(step.window)
            excused.set(0)
            if delays:
                with f.when(step.arrives):
                    pending.remove(lanes, f.literal(0))
                delays.schedule(control, lanes, step.chosen, step.time, failure)
                with f.when(failure != Failure.NONE, rare=True):
                    notes.reaction[0] = step.reaction()
                    loop.leave()
            if not has_one_exit:
                loop.leave_if(taken >= rows)
        states.close()
        for reaction, count in enumerate(tally.counts()):
            lanes.put("fired", reaction, lanes.get("fired", reaction) + count)
        draws.close(taken)
        lanes.set_time(time)
        lanes.put("window", 0, window)
        lanes.put_integer("excused", 0, where(taken > 0, 0, lanes.integer("excused")))
        if delays:
            with f.when(failure != Failure.NONE):
                control.fail(lanes, failure.get(), notes.reaction[0].to_int())
        return taken.get()

    def _steps_allowed(self, control: TrajectoryControl, lanes: Lane) -> Value:
        """As many as the journal holds, unless some lane would pass `max_events` sooner."""
        f, allowed = lanes.f, lanes.f.variable(self.rows)
        limit = f.integer("max_events") + 1
        with (
            f.when((lanes.integer("lane_steps") > limit - self.rows).any(), rare=True),
            f.range(0, self.lanes) as index,
        ):
            lane = control.lane(f, index)
            allowed.set(where(lane.busy, at_most(limit - lane.integer("lane_steps"), allowed), allowed))
        return allowed.get()

    def _alarms(self, lanes: Lane, read: Reader, over: Interval, excused: Value) -> list[Value]:
        alarm = conditions.alarm(lanes, lanes.scope(over, read), self.watched)
        if alarm is False:
            return []
        # An alarm over an interval may be a false one, which would ring again for ever.
        timed = set(conditions.timed_conditions(self.program))
        cautious = conditions.timed_extremes(self.program) or not timed.isdisjoint(self.watched)
        return [alarm & (excused == 0) if cautious else alarm]

    def _attend(self, control: TrajectoryControl, lane: Lane, note: _Notes) -> None:
        f = lane.f
        outcome, cleared = f.variable(control.settle(lane)), f.variable(lane.time)
        with f.when(outcome == PROCEED):
            outcome.set(control.wait(lane, note.until))
            cleared.set(where(outcome == PROCEED, note.until, lane.time))
            with f.when(outcome == CHANGED):
                lane.put_stream(skip_step(lane.stream()))
            with f.when((outcome == PROCEED) & (note.failure != float(Failure.NONE))):
                lane.set_time(note.until)
                outcome.set(control.fail(lane, note.failure.to_int(), note.reaction.to_int()))
        with f.when(outcome != ENDED):
            lane.put_integer("excused", 0, (outcome == PROCEED).to_int())
            self._look_ahead(control, lane, cleared)

    def _look_ahead(self, control: TrajectoryControl, lane: Lane, cleared: Operand) -> None:
        """Puts the horizon just before the next foreseen change after `cleared`, up to which all has been seen to."""
        end = lane.f.real("end_time")
        if self.foreseen:
            change = control.first_change(lane, cleared, end, self.foreseen)
            end = where(is_nan(change), cleared, where(change <= end, -next_up(-change), end))
        lane.put("horizon", 0, end)


def _may_overflow(setup: Setup) -> bool:
    """Whether a count could pass 2^53 within `max_events` jumps."""
    model, network = setup.model, setup.model.network
    if network.drawn or model.varying or not network.assigned.isdisjoint(network.species):
        return True
    largest_gain = max(
        (change for it in model.reactions for _, change in (*it.changes, *(it.delay.arrivals if it.delay else ()))),
        default=0,
    )
    largest_start = int(max(model.starting_slots()[: setup.program.species], default=0)) + 1
    return largest_start + (setup.max_events + 1) * largest_gain > LARGEST_COUNT
