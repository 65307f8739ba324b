"""The loop of the table-driven methods: draw a family by its weight, and fire it by its propensity's share of that.

Trials come at the rate of the total weight, so this is thinning (Lewis and Shedler, 1979), and exact whatever the
weights are, as long as they are bounds. A rejected trial fires a row that changes nothing. So the usual trial has no
branch that could be mispredicted, and the processor overlaps several.
"""

from typing import Any, ClassVar

import numpy as np

from jumpchain.engine.codegen.functions import Array, Function, Loop
from jumpchain.engine.codegen.intervals import Interval
from jumpchain.engine.codegen.lanes import at_least, at_most, is_nan, next_up, real, where
from jumpchain.engine.codegen.values import INT, REAL, Value
from jumpchain.engine.model.faults import Failure
from jumpchain.engine.simulate.kernel import conditions
from jumpchain.engine.simulate.kernel.control import CHANGED, ENDED, TrajectoryControl
from jumpchain.engine.simulate.kernel.driver import Stepper
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane, each_change
from jumpchain.engine.simulate.methods.sparse import candidates, clock
from jumpchain.engine.simulate.methods.sparse.bounds import Bounds
from jumpchain.engine.simulate.methods.sparse.rates import is_valid
from jumpchain.engine.simulate.methods.sparse.sampler import Sampler
from jumpchain.engine.simulate.methods.sparse.tables import Tables
from jumpchain.engine.simulate.setup import Setup

_TRIALS_PER_ROUND = 4096


class TrialStepper(Stepper):
    sampler_class: ClassVar[type[Sampler]]
    loose: ClassVar[bool]
    """Whether weights are bounds over ranges of counts, and not the propensities themselves."""

    def __init__(self, setup: Setup, lanes: int) -> None:
        super().__init__(setup, lanes)
        tables = Tables(setup.model, bundle=True)
        self.layout, self.sampler = tables.layout, self.sampler_class(tables.families)
        self.bounds = Bounds(setup.program, tables, self.sampler, self.loose)
        self.structure = (self.layout, self.sampler.structure)
        self.firing, self._tables = tables.firing, tables

    def tables(self) -> dict[str, Any]:
        return self._tables.arrays | self.bounds.tables()

    def memory(self) -> Arrays:
        own = {"clock": np.zeros(clock.WORDS)} | candidates.memory()
        return self._tables.memory() | self.bounds.memory() | self.sampler.memory() | own

    def start(self, control: TrajectoryControl, lane: Lane) -> None:
        total, timer = lane.f.call(self.bounds.start, returns=REAL), clock.Clock(lane.f)
        timer.restart(lane.time, total)
        timer.save()
        candidates.start(lane)
        with lane.f.when(is_nan(total)):
            control.fail(lane, Failure.PROPENSITY)

    def advance(self, control: TrajectoryControl, f: Function) -> None:
        _Round(self, control, f).emit()


class _Round:
    """Emits a round of trials. The lane's time is brought up to date only where something reads it."""

    def __init__(self, method: TrialStepper, control: TrajectoryControl, f: Function) -> None:
        self.f, self.control, self.lane = f, control, control.lane(f)
        self.layout, self.bounds, self.sampler, self.loose = method.layout, method.bounds, method.sampler, method.loose
        self.clock, self.firing = clock.Clock(f), method.firing
        self.cursor = f.variable(f.array("cursor", INT)[0])
        self.taken, self.listed = f.variable(0.0), f.variable(0)
        self.trials = f.variable(0)
        self.quiet_until = f.variable(0.0)

    def emit(self) -> None:
        f, lane = self.f, self.lane
        # A trial takes one step at most, so a round cannot run past the first step that is one too many.
        self.trials.set(at_most(f.integer("max_events") - lane.integer("lane_steps"), _TRIALS_PER_ROUND - 1) + 1)
        self._look_ahead()
        self._set_alarm()
        ahead = f.variable(1)
        with f.loop() as blocks:
            blocks.leave_if(self.trials <= 0)
            first, end = self._draw(ahead)
            with f.loop() as unchanged:
                trial = self.cursor.get()
                with f.when(trial >= end, rare=True):
                    ahead.set(at_most(2 * ahead, self.sampler.most_ahead))
                    blocks.repeat()
                self.cursor.set(trial + 1)
                self._tick(trial, unchanged)
                self._try(candidates.candidate(f, trial), unchanged)
            ahead.set(at_least((ahead + (self.cursor - first)) >> 1, 1))
            self._reweigh()
        lane.set_time(self.clock.time)
        f.array("cursor", INT)[0] = self.cursor
        self.clock.save()
        self._count_steps()

    def _draw(self, ahead: Value) -> tuple[Value, Value]:
        with self.f.when(self.cursor == candidates.BLOCK, rare=True):
            self.f.call(lambda f: candidates.refill(f, self.layout))
            self.cursor.set(0)
        first = self.cursor.get()
        end = at_most(first + at_most(ahead, self.trials), candidates.BLOCK)
        self.trials.set(self.trials - (end - first))
        drawn = self.f.array("cursor", INT).at(1)
        candidates.draw(self.f, self.layout, self.sampler, first + drawn[0], end)
        drawn[0] = 0
        return first, end

    def _count_steps(self) -> None:
        self.f.finish_if(self.control.count_steps(self.lane, self.taken.to_int()))
        self.taken.set(0.0)

    def _set_alarm(self) -> None:
        self.clock.set_alarm(self._horizon)

    @property
    def _horizon(self) -> Value:
        quiet_until = self.quiet_until.get()
        horizon: Value = at_most(quiet_until, self.bounds.window_end(self.f)) if self.layout.timed else quiet_until
        return horizon

    def _look_ahead(self) -> None:
        program = self.lane.program
        if conditions.follows_the_clock(program):
            self.quiet_until.set(self.control.call(_quiet_until, self.lane, self.clock.total, returns=REAL))
        else:
            self.quiet_until.set(self.lane.next_stop)

    def _tick(self, trial: Value, unchanged: Loop) -> None:
        """Moves the clock to the next trial, unless an event or the end of the window comes first."""
        f, timer, previous = self.f, self.clock, self.clock.product.get()
        timer.product.set(previous * candidates.wait_factor(f, trial))
        with f.when(timer.rings, rare=True):
            time = timer.time
            with f.when(time > self._horizon):
                self.lane.set_time(timer.time_at(previous))
                if self.control.pauses:
                    with f.when(time > f.real("pause_time")):
                        self._keep_for_later(trial, previous)
                self._wait(time, unchanged)
            timer.rewind(time)
            self._set_alarm()

    def _keep_for_later(self, trial: Value, product: Value) -> None:
        """Leaves the lane's memory as it was before this trial, which is marked as drawn, in case the lane pauses."""
        cursor = self.f.array("cursor", INT)
        cursor[0], cursor[1] = trial, 1
        self.clock.save(product)

    def _wait(self, time: Value, unchanged: Loop) -> None:
        f, lane, until = self.f, self.lane, time
        if self.layout.timed:
            ran_out = time > self.bounds.window_end(f)
            until = where(ran_out, at_least(self.bounds.window_end(f), next_up(lane.time)), time)
        self._count_steps()
        outcome = self.control.wait(lane, until)
        f.finish_if(outcome == ENDED)
        f.array("cursor", INT)[1] = 0
        if lane.program.events or lane.program.delays:
            with f.when(outcome == CHANGED):
                self.bounds.check_after_events(f, self.listed)
                self.bounds.widen(f, self.listed)
                if self.layout.timed:
                    self.bounds.renew_window(f, 1.0, self.listed)
                self.trials.set(0)  # the event was a step of its own
                self._interrupt(unchanged)
        lane.set_time(until)
        if self.layout.timed:
            with f.when(ran_out):
                self.taken.set(1.0)
                self.bounds.renew_window(f, 2.0, self.listed)
                self._interrupt(unchanged)
        self._look_ahead()

    def _interrupt(self, unchanged: Loop) -> None:
        """Drops the pending trial, and goes on from the lane's time."""
        self.clock.restart(self.lane.time, self.clock.total.get())
        self._look_ahead()
        unchanged.leave()

    def _try(self, candidate: candidates.Candidate, unchanged: Loop) -> None:
        f, row = self.f, candidate.row
        rate = self._propensity(candidate.family)
        accepted = candidate.height < rate
        with f.when(row[1] >= f.array("careless", INT)[0], rare=True), f.when(accepted):
            self._fire_with_care(row[0])
            unchanged.leave_if(self.listed > 0)
            self._set_alarm()
            unchanged.repeat()
        self._fire(row, real(accepted), unchanged)
        if self.loose or self.layout.timed:
            with f.when(candidate.height - rate > candidate.ceiling * self.sampler.tolerance, rare=True):
                if self.layout.timed:
                    self.lane.set_time(self.clock.time)
                self.bounds.blame(f, candidate.family, self.listed)
                unchanged.leave_if(self.listed > 0)

    def _propensity(self, family: Value) -> Value:
        def general() -> Value:
            rate = self.bounds.rates.general(self.f, family, self.clock.time if self.layout.timed else 0.0)
            self._fail_if(~is_valid(rate))
            return rate

        return self.bounds.rates.mass_action(self.f, family, self.f.array("state"), general)

    def _fire(self, row: Array, times: Value, unchanged: Loop) -> None:
        f, state, fired = self.f, self.f.array("state"), self.f.array("fired")
        fired[row[0]] = fired[row[0]] + times
        self.taken.set(self.taken + times)
        slots, flags = [row[2 + 2 * column] for column in range(self.layout.width)], []
        for column, slot in enumerate(slots):
            count = state[slot] = state[slot] + row[3 + 2 * column].to_real() * times
            flags.append(self.bounds.has_left(f, slot, count))
        with f.when(sum(flag.to_int() for flag in flags) > 0, rare=self.loose):
            for slot, left in zip(slots, flags, strict=True):
                self.bounds.list_if(f, left, slot, self.listed)
            self.bounds.widen(f, self.listed)
            unchanged.leave()

    def _fire_with_care(self, reaction: Value) -> None:
        """Fires with every check. It lists slots in the order of `_fire`, so watching or tracing changes no path."""
        f, lane, control = self.f, self.lane, self.control
        lane.set_time(self.clock.time)
        self._count_steps()
        outcome = control.call(lambda own, index: self.firing.step(control, own, index), lane, reaction)
        f.finish_if(outcome == ENDED)
        with each_change(f, reaction) as (slot, _):
            self.bounds.check(f, slot, self.listed)
        if lane.program.events or lane.program.delays:
            with f.when(outcome == CHANGED):
                self.bounds.check_after_events(f, self.listed)
        self.bounds.widen(f, self.listed)
        self._look_ahead()

    def _reweigh(self) -> None:
        time = self.clock.time
        if self.layout.forms:
            self.lane.set_time(time)
        total = self.bounds.reweigh(self.f, self.listed.get())
        if self.layout.forms:
            self._fail_if(is_nan(total))
        self.listed.set(0)
        self.clock.restart(time, total)
        self._set_alarm()

    def _fail_if(self, bad: Value) -> None:
        with self.f.when(bad, rare=True):
            self.lane.set_time(self.clock.time)
            self._count_steps()
            self.f.finish(self.control.fail(self.lane, Failure.PROPENSITY))


def _quiet_until(lane: Lane, total: Value) -> Value:
    """A function's body: a time, up to the next stop, before which nothing that is watched changes by itself."""
    f, now = lane.f, lane.time
    end = f.variable(lane.next_stop)
    with f.loop() as loop:
        f.finish_if(~conditions.alarm(lane, lane.scope(Interval(now, end.get()))), end)
        nearer = now + 0.25 * (end - now)
        loop.leave_if(~((nearer - now) * total > 1.0))
        end.set(nearer)
    return now
