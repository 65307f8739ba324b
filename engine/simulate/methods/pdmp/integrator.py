"""Lays out the next arc under error control, changing between an explicit and an implicit method as stiffness asks."""

import numpy as np

from jumpchain.engine.codegen.lanes import at_least, at_most, is_finite, next_up, sqrt, where
from jumpchain.engine.codegen.scope import slots_read
from jumpchain.engine.codegen.values import Value
from jumpchain.engine.model.faults import MOST_STIFF_VARIABLES, Failure
from jumpchain.engine.model.program import Program
from jumpchain.engine.simulate.kernel.control import TrajectoryControl
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane
from jumpchain.engine.simulate.methods.pdmp import amplification, dense_output, dormand_prince, rosenbrock, zeno
from jumpchain.engine.simulate.methods.pdmp.noise import Noise
from jumpchain.engine.simulate.methods.pdmp.step_limits import StepLimits
from jumpchain.engine.simulate.methods.pdmp.system import POINT, ROWS, SLOPE, System

_FIRST_STRIDE = 1e-4
"""As a share of the run."""
_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.85, 0.1, 6.0
_ERROR_FORGIVEN_IN_ONE_TICK = 1e3
_STIFF, _MILD = 1.5, 0.5
_EVIDENCE_TO_CHANGE, _EVIDENCE_TO_GIVE_UP = 8, 2000
_MOST_STEPS_THROUGH_STIFFNESS = 1e7
# A variable that slides along a switch would have every arc cut to nothing.
_MOST_CUTS_IN_A_ROW = 8
_COUNTERS = ("implicit", "evidence", "cuts", "worst")


class Integrator:
    def __init__(self, program: Program) -> None:
        self.program, self.size = program, len(program.flows)
        drifts = [flow.drift for flow in program.flows]
        self._noise, self._step_limits = Noise(program), StepLimits(program, drifts)
        self.slots_read = set(slots_read([*drifts, *self._noise.terms.values()], program.definitions))
        self._may_be_stiff = program.reads_variables(*drifts)
        self._has_implicit = self._may_be_stiff and self.size <= MOST_STIFF_VARIABLES

    def memory(self) -> Arrays:
        entries = self.size**2 if self._has_implicit else 0
        reals = {"vectors": ROWS * self.size, "jacobian": entries, "factorised": entries, "stride": 1, "stiffness": 1}
        integers = dict.fromkeys(_COUNTERS, 1) | {"pivots": self.size}
        return {
            **dense_output.memory(self.program),
            **zeno.memory(self.program),
            **amplification.memory(self.size),
            **self._noise.memory(),
            **{name: np.zeros(size) for name, size in reals.items()},
            **{name: np.zeros(size, np.int64) for name, size in integers.items()},
        }

    def start(self, lane: Lane) -> None:
        dense_output.abandon(lane.f)
        zeno.start(lane)
        amplification.start(lane)
        self._noise.start(lane)
        lane.put("stride", 0, _FIRST_STRIDE * (lane.f.real("end_time") - lane.time))
        for counter in _COUNTERS:
            lane.put_integer(counter, 0, 0)

    def extend(self, control: TrajectoryControl, lane: Lane) -> Value:
        """Starts a new arc at the lane's time. Gives ENDED if it fails."""
        return lane.f.call(lambda f: self._extend(System(control, control.lane(f))))

    def _extend(self, system: System) -> None:
        f, control, lane, now = system.f, system.control, system.lane, system.lane.time
        limit = self._noise.force(control, lane) if self._noise.terms else f.real("pause_time")
        for variable in system.each():
            system.vector(POINT)[variable] = system.start[variable]
        system.drift(SLOPE, now, limit)
        for variable in system.each():
            with f.when(~is_finite(system.vector(SLOPE)[variable])):
                f.finish(control.fail(lane, Failure.DRIFT, variable))
        if dense_output.is_straight(self.program):
            self._go_straight(system, limit)
            return
        end = self._controlled_step(system, limit)
        dense_output.set_span(f, now, end)
        if self._may_be_stiff:
            self._weigh_stiffness(system)
            amplification.note(system, end)
        if self._step_limits.flowing:
            flip = self._step_limits.first_flip_on_arc(control, lane, end)
            cut = (flip < end) & (lane.integer("cuts") < _MOST_CUTS_IN_A_ROW)
            lane.put_integer("cuts", 0, where(cut, lane.integer("cuts") + 1, 0))
            dense_output.set_end(f, where(cut, flip, end))

    def _go_straight(self, system: System, end: Value) -> None:
        f, now = system.f, system.lane.time
        for variable in system.each():
            rise = (end - now) * system.vector(SLOPE)[variable]
            with f.when(~is_finite(system.start[variable] + rise)):
                f.finish(system.control.fail(system.lane, Failure.FLOW, variable))
            dense_output.put(f, variable, system.start[variable], rise)
        dense_output.set_span(f, now, end)

    def _controlled_step(self, system: System, limit: Value) -> Value:
        f, control, lane, now = system.f, system.control, system.lane, system.lane.time
        tick, wanted, implicit = next_up(now), lane.get("stride"), lane.integer("implicit") > 0
        farthest = self._step_limits.horizon(control, lane, at_most(at_least(now + wanted, tick), limit))
        if self._has_implicit:
            with f.when(implicit):
                rosenbrock.linearise(system, farthest)
        end, error = f.variable(farthest), f.variable(0.0)
        with f.loop() as trying:
            trial = end.get()
            if self._has_implicit:
                with f.branch(implicit) as (stiff, mild):
                    with stiff:
                        error.set(rosenbrock.attempt(system, trial))
                    with mild:
                        error.set(dormand_prince.attempt(system, trial))
            else:
                error.set(dormand_prince.attempt(system, trial))
            factor = at_most(at_least(_SAFETY / sqrt(sqrt(error.get())), _MOST_SHRINKING), _MOST_GROWTH)
            stride = (trial - now) * factor
            with f.when(error <= where(trial > tick, 1.0, _ERROR_FORGIVEN_IN_ONE_TICK)):
                # A step that was cut short by something else says nothing against a longer one.
                unhindered = where(factor >= 1.0, at_least(stride, wanted), stride)
                lane.put("stride", 0, where(trial < farthest, at_most(stride, trial - now), unhindered))
                trying.leave()
            with f.when(trial <= tick):
                f.finish(control.fail(lane, Failure.FLOW, lane.integer("worst")))
            end.set(at_least(at_most(now + stride, -next_up(-trial)), tick))
        return end.get()

    def _weigh_stiffness(self, system: System) -> None:
        lane, implicit, stiffness = system.lane, system.lane.integer("implicit"), system.lane.get("stiffness")
        ill_suited = where(implicit > 0, stiffness < _MILD, stiffness > _STIFF)
        evidence = at_least(lane.integer("evidence") + where(ill_suited, 2, -1), 0)
        if self._has_implicit:
            change = evidence >= 2 * _EVIDENCE_TO_CHANGE
            lane.put_integer("implicit", 0, implicit ^ change.to_int())
            evidence = where(change, 0, evidence)
        else:
            steps_ahead = (lane.f.real("end_time") - lane.time) / lane.get("stride")
            with lane.f.when((evidence >= _EVIDENCE_TO_GIVE_UP) & (steps_ahead > _MOST_STEPS_THROUGH_STIFFNESS)):
                lane.f.finish(system.control.fail(lane, Failure.STIFF))
        lane.put_integer("evidence", 0, evidence)
