"""The direct method for a model with variables: a piecewise deterministic Markov process (Davis, 1984).

The integrator lays out the variables' path an arc at a time. Along an arc, jumps are drawn by thinning, so a rate that
reads a variable is followed exactly as well as the variable is, with no quadrature to step over a pulse.
"""

from functools import partial
from typing import Any

import numpy as np

from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.jit import aligned_zeros
from jumpchain.engine.codegen.lanes import INFINITY, at_most, is_nan, next_up, where
from jumpchain.engine.codegen.masks import call_in_lanes
from jumpchain.engine.codegen.values import INT, Operand, Shape, Value
from jumpchain.engine.model.faults import Failure
from jumpchain.engine.simulate import thinning
from jumpchain.engine.simulate.kernel import conditions
from jumpchain.engine.simulate.kernel.control import ENDED, PROCEED, TrajectoryControl
from jumpchain.engine.simulate.kernel.driver import Stepper
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane
from jumpchain.engine.simulate.methods.pdmp import dense_output, zeno
from jumpchain.engine.simulate.methods.pdmp.channels import Channels
from jumpchain.engine.simulate.methods.pdmp.integrator import Integrator
from jumpchain.engine.simulate.setup import Setup

_WORK_PER_ROUND = 2000
_MOST_STEPS_IN_A_ROUND = 32
"""A lane whose trajectory has ended is idle for the rest of the round."""


class Pdmp(Stepper):
    """Exact steps, written for one lane and run for many under masks. The integrator has one lane only."""

    def __init__(self, setup: Setup, lanes: int) -> None:
        super().__init__(setup, lanes)
        self.setup, self.channels = setup, Channels(setup.model)
        self.integrator = Integrator(self.program) if self.program.flows else None
        self.structure = self.channels.structure
        steering = self.integrator.slots_read if self.integrator else set()
        self._steers = np.array([any(slot in steering for slot, _ in row) for row in self.channels.changed], np.int64)

    def control(self) -> TrajectoryControl:
        return dense_output.PdmpControl(self.program, self.lanes) if self.integrator else super().control()

    def tables(self) -> dict[str, Any]:
        setup = self.setup
        controls = {"rtol": setup.rtol, "atol": setup.atol, "sde_dt": setup.sde_dt or INFINITY}
        return {**self.channels.tables, **controls, "steers": self._steers}

    def memory(self) -> Arrays:
        return self.in_every_lane(self.memory_of_a_lane())

    def in_every_lane(self, arrays: Arrays) -> Arrays:
        return {name: aligned_zeros(it.size * self.lanes, dtype=it.dtype) for name, it in arrays.items()}

    def memory_of_a_lane(self) -> Arrays:
        return self.channels.memory() | {"window": np.zeros(1)} | (self.integrator.memory() if self.integrator else {})

    def start(self, control: TrajectoryControl, lane: Lane) -> None:
        lane.put("window", 0, thinning.FIRST_WINDOW)
        if self.integrator:
            self.integrator.start(lane)

    def advance(self, control: TrajectoryControl, f: Function) -> None:
        busy = control.lane(f, 0, Shape(self.lanes)).busy
        call_in_lanes(f, busy, lambda body: self._advance(control, control.lane(body, 0, body.shape)))

    def _advance(self, control: TrajectoryControl, lane: Lane) -> None:
        f, size = lane.f, self.channels.count + len(self.program.flows) ** 2
        with f.range(0, min(1 + _WORK_PER_ROUND // (1 + size), _MOST_STEPS_IN_A_ROUND)), f.when(self.has_turn(lane)):
            horizon = f.real("pause_time")
            with f.when(lane.time >= horizon):
                f.finish(control.wait(lane, next_up(horizon)))
            f.finish_if(control.count_steps(lane, 1))
            if self.integrator:
                with f.when(dense_output.end(f) <= lane.time):
                    f.finish_if(self.integrator.extend(control, lane) == ENDED)
                horizon = dense_output.end(f)
            f.finish_if(self.move(control, lane, horizon) == ENDED)

    def has_turn(self, lane: Lane) -> Operand:
        """Whether a lane takes part in the next step. Some must."""
        return True

    def move(self, control: TrajectoryControl, lane: Lane, horizon: Value) -> Value:
        """Emits one step that goes no further than the horizon, and gives ENDED if the trajectory has."""
        return control.call_together(partial(self._exact_step, control), lane, horizon)

    def _exact_step(self, control: TrajectoryControl, lane: Lane, horizon: Value) -> Operand:
        f, now, stream = lane.f, lane.time, lane.stream()
        exponential, uniform = stream.exponential(), stream.uniform()
        lane.put_stream(stream)
        if self.channels.moving:
            wanted = lane.get("window")
            cut_short, window = wanted >= horizon - now, at_most(wanted, horizon - now)
            bounds = self.channels.bounds(lane, now, where(cut_short, horizon, now + window))
            proposal = thinning.propose(now, window, [bounds], exponential)
            at_horizon = cut_short & proposal.ran_out
            until = where(at_horizon, horizon, at_most(proposal.time, horizon))
            total = self.channels.evaluate(control, lane, until)
            target = where(proposal.is_candidate, uniform * proposal.ceiling, INFINITY)
            lane.put("window", 0, where(at_horizon, wanted, proposal.next_window(window, target < total)))
        else:
            total = self.channels.evaluate(control, lane, now)
            due = where(is_nan(total), now, now + exponential / abs(total))
            until, target = at_most(due, horizon), where(due <= horizon, uniform * total, INFINITY)
        with f.when(conditions.follows_the_clock(self.program) or self.program.delays or (lane.next_stop < until)):
            outcome = control.wait(lane, until)
            f.finish_if(outcome != PROCEED, outcome)
        lane.set_time(until)
        with f.when(is_nan(total)):
            f.finish(control.fail(lane, Failure.PROPENSITY))
        f.finish_if(target >= total, PROCEED)
        return self.jump(control, lane, target)

    def jump(self, control: TrajectoryControl, lane: Lane, target: Value) -> Value:
        """Fires the reaction that a target chooses among the `rates`, at the lane's time, and settles."""
        return control.call(partial(self._jump, control), lane, self.channels.chosen(lane, target))

    def _jump(self, control: TrajectoryControl, lane: Lane, reaction: Value) -> Value:
        self.channels.firing.fire(control, lane, reaction)
        lane.f.finish_if(control.trace(lane, reaction), ENDED)
        if self.integrator:
            zeno.note_jump(lane)
            with lane.f.when(lane.f.array("steers", INT)[reaction] > 0):
                dense_output.abandon(lane.f)
        return control.settle(lane)
