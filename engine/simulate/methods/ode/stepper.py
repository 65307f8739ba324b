"""Drives the solver from one discontinuity to the next, and lets `TrajectoryControl` look along each of its steps."""

import math
from typing import Any

import numpy as np

from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.lanes import INFINITY, at_least, at_most, is_nan, next_up, where
from jumpchain.engine.codegen.values import REAL, Operand, Value
from jumpchain.engine.model import discontinuities
from jumpchain.engine.model.discontinuities import Terms
from jumpchain.engine.model.faults import Failure
from jumpchain.engine.model.rate_equations import RateProgram, discontinuities_of
from jumpchain.engine.simulate.kernel.control import ENDED, PROCEED, TrajectoryControl
from jumpchain.engine.simulate.kernel.driver import Stepper
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane
from jumpchain.engine.simulate.methods.ode import signs, zeno
from jumpchain.engine.simulate.methods.ode.bdf import ACCEPTED, STALLED, Bdf
from jumpchain.engine.simulate.methods.ode.control import OdeControl, abandon
from jumpchain.engine.simulate.methods.ode.dense_output import OdeLane
from jumpchain.engine.simulate.methods.ode.equations import equations_of
from jumpchain.engine.simulate.methods.ode.thresholds import Thresholds
from jumpchain.engine.simulate.methods.ode.tolerances import SMALLEST_TOLERANCE
from jumpchain.engine.simulate.methods.ode.vectors import Numbers, padded
from jumpchain.engine.simulate.setup import Setup

_WORK_PER_ROUND = 50_000
_CAUTION = 0.4
"""The errors of backward differences add up on an oscillation, so steps keep this much within the tolerance."""
_MOST_STALLS, _NO_HEADWAY = 4.0, 2.0**-30
_NEAREST_OUTPUT = 1e-3
"""As a share of the time to the output after it."""


class Ode(Stepper):
    """It has one lane. The SIMD registers hold the values of one solution instead."""

    program: RateProgram

    def __init__(self, setup: Setup, lanes: int) -> None:
        super().__init__(setup, lanes)
        self.setup, program = setup, self.program
        self.structure = len(setup.model.constants)
        self.equations = equations_of(program, len(setup.model.constants))
        self._bdf, self._zeno = Bdf(self.equations), zeno.ZenoGuard(self.equations)
        found = discontinuities_of(setup.model)
        self._switches, self._shapes = (Terms(it, program.definitions) for it in (found.switches, found.shapes))
        self._thresholds = Thresholds(program, found.gates)

    def control(self) -> TrajectoryControl:
        return OdeControl(self.program, self._thresholds, self._zeno)

    def tables(self) -> dict[str, Any]:
        setup = self.setup
        controls = {
            "rtol": _CAUTION * setup.rtol,
            "atol": setup.atol or SMALLEST_TOLERANCE,
            "start_time": setup.start_time,
        }
        return self.equations.tables | self._bdf.tables | controls | {"foresight": _foresight(setup.rtol)}

    def memory(self) -> Arrays:
        own: Arrays = {"restarting": np.zeros(1, np.int64), "scales": np.zeros(len(self._shapes.expressions))}
        return own | self.equations.memory() | self._bdf.memory() | self._thresholds.memory() | self._zeno.memory()

    def scratch(self) -> Arrays:
        own = {"probe": np.zeros(self.program.slots), "interpolated": np.zeros(padded(self.equations.size))}
        return own | self.equations.scratch() | self._bdf.scratch()

    def start(self, control: TrajectoryControl, lane: Lane) -> None:
        """`OdeControl` has done it, since events at the start need it done."""

    def advance(self, control: TrajectoryControl, f: Function) -> None:
        lane, numbers, pause, program = control.lane(f), Numbers(f), f.real("pause_time"), self.program
        watched = bool(program.conditions or program.extremes or self._thresholds.needed)
        with f.range(0, 1 + _WORK_PER_ROUND // (50 + self.equations.elimination.length)):
            with f.when(lane.time >= pause):
                f.finish(control.wait(lane, next_up(pause)))
            with f.when(numbers["reach"] <= lane.time):
                f.finish_if(self._step(control, lane) == ENDED)
            with f.when(numbers["reach"] > lane.time):
                horizon = at_most(numbers["reach"], pause)
                unseen = (horizon < lane.next_stop) & (lane.integer("restarting") == 0) & (not watched)
                with f.branch(unseen) as (skipping, looking):
                    with skipping:  # Nothing will read the state at this time.
                        lane.put("time", 0, horizon)
                    with looking:
                        f.finish_if(
                            f.call(lambda body, to: self._move(control, control.lane(body), to), horizon) == ENDED
                        )

    def _move(self, control: TrajectoryControl, lane: Lane, horizon: Value) -> Operand:
        f = lane.f
        f.finish_if((outcome := control.wait(lane, horizon)) == ENDED, ENDED)
        with f.when(outcome == PROCEED):
            lane.set_time(horizon)
        if self._zeno.comparisons:
            with f.when(Numbers(f)["reach"] > -INFINITY):
                culprit = control.call(self._zeno.follow, lane)
                with f.when(culprit != zeno.NONE):
                    f.finish(control.fail(lane, Failure.ZENO, culprit))
        return PROCEED

    def _step(self, control: TrajectoryControl, lane: Lane) -> Value:
        """Emits one attempt. Its `reach` stays behind the lane's time unless it gets to a later double."""
        f, numbers = lane.f, Numbers(lane.f)
        with f.when(lane.integer("restarting") != 0, rare=True):
            f.finish_if(f.call(lambda body: self._restart(control, control.lane(body))) == ENDED, ENDED)
        steps = lane.integer("lane_steps") + 1
        with f.when(steps > f.integer("max_events"), rare=True):
            self._catch_up(lane)
            f.finish(control.fail(lane, Failure.MAX_EVENTS))
        lane.put_integer("lane_steps", 0, steps)
        longest = control.call(self._resolve, lane, returns=REAL) if self._shapes.expressions else INFINITY
        outcome = f.call(self._bdf.try_step, longest)
        with f.when(outcome == ACCEPTED):
            origin, age = numbers["origin"], numbers["age"]
            arrived, end = age == numbers["span"], origin + age
            end = where(
                arrived, numbers["limit"], at_most(where(end - origin > age, -next_up(-end), end), numbers["limit"])
            )
            cut = f.variable(INFINITY)
            if self._thresholds.needed:
                with f.when(end > lane.time):
                    self._thresholds.take_sides(lane)
                    cut.set(control.call(self._thresholds.first_cut, lane, end, returns=REAL))
            numbers["reach"] = at_most(end, cut.get())
            lane.put_integer("restarting", 0, (arrived | (cut <= end)).to_int())
        stalled = f.variable(PROCEED)
        with f.when(outcome == STALLED, rare=True):
            stalled.set(f.call(lambda body: self._stall(control, control.lane(body))))
        return stalled.get()

    def _catch_up(self, lane: Lane) -> None:
        assert isinstance(lane, OdeLane)
        lane.scatter(lane.f.array("state"), lane.f.array("history"))

    def _restart(self, control: TrajectoryControl, lane: Lane) -> Operand:
        f, numbers, now, end = lane.f, Numbers(lane.f), lane.time, lane.f.real("end_time")
        self._thresholds.note_touches(lane)
        if self._zeno.comparisons:
            self._zeno.note_restart(lane)
        switch = f.literal(INFINITY)
        if self._switches.expressions:
            switch = discontinuities.first_switch(self._switches, f, f.array("state"), now, end)
            with f.when(is_nan(switch)):
                f.finish(control.fail(lane, Failure.UNLOCATED))
        limit = numbers["limit"] = at_most(switch, end)
        coming = f.array("grid").at(lane.integer("next_point") + (lane.next_grid_time <= now).to_int())
        following = at_most(coming[(coming[0] < INFINITY).to_int()], limit)
        distance = at_least(at_most(coming[0], limit) - now, _NEAREST_OUTPUT * (following - now))
        if self._shapes.expressions:
            shapes, state, scales = self._shapes, f.array("state"), f.array("scales")
            discontinuities.survey(shapes, f, state, scales, f.real("start_time"), end)
            numbers["resolved"] = control.call(self._resolved_until, lane, now + distance, returns=REAL)
            distance = at_least(numbers["resolved"], next_up(now)) - now
        f.call(self.equations.hold)
        latest = where(switch <= end, -next_up(-limit), end)
        with f.when(f.call(self._bdf.restart, now, limit, latest, distance) == 0):
            f.finish(control.fail(lane, Failure.DRIFT))
        lane.put_integer("restarting", 0, 0)
        return PROCEED

    def _resolved_until(self, lane: Lane, farthest: Value) -> Value:
        f, farthest = lane.f, at_least(at_most(farthest, Numbers(lane.f)["limit"]), next_up(lane.time))
        return discontinuities.resolve(self._shapes, f, f.array("state"), f.array("scales"), lane.time, farthest)

    def _resolve(self, lane: Lane) -> Value:
        """The longest step in which no function of the time can hide a pulse."""
        f, numbers = lane.f, Numbers(lane.f)
        wanted = 1.05 * numbers["length"] * numbers["ratio"]

        def room() -> Value:
            left: Value = (numbers["resolved"] - numbers["origin"]) - numbers["age"]
            return left

        with f.when(room() < wanted):
            numbers["resolved"] = self._resolved_until(lane, lane.time + 16.0 * wanted)
        longest: Value = where(
            numbers["resolved"] < numbers["limit"], at_least(room(), 0.5 * (next_up(lane.time) - lane.time)), INFINITY
        )
        return longest

    def _stall(self, control: TrajectoryControl, lane: Lane) -> Operand:
        """A fresh start gets past a kink or a gate. It does not get past a singularity, and then the solution fails."""
        assert isinstance(lane, OdeLane)
        f, numbers = lane.f, Numbers(lane.f)
        stuck = numbers["age"] <= _NO_HEADWAY * abs(lane.time)
        numbers["stalls"] = where(stuck, numbers["stalls"] + 1.0, 1.0)
        with f.when((numbers["stalls"] >= _MOST_STALLS) | (numbers["age"] == 0.0)):
            with f.when(numbers["undefined"] > 0.0):
                lane.scatter(f.array("state"), f.array("places"))
                lane.put("time", 0, f.array("places")[self.equations.terms.time])
                f.finish(control.fail(lane, Failure.DRIFT))
            self._catch_up(lane)
            f.finish(control.fail(lane, Failure.FLOW))
        signs.run_out(f, self.equations.size)
        self._catch_up(lane)
        abandon(lane)
        return control.settle(lane)


def _foresight(rtol: float) -> float:
    """About a third of the steps that a value takes to change by its own size."""
    return 0.3 * 2.0 ** round(-math.frexp(rtol)[1] / 6)
