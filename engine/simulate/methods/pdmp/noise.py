"""Noise, as a forcing that is constant over each step of `sde_dt` and is integrated along with the drift.

The forcing is noise × ΔW/Δt, with the noise read at the anchor: the variables as they were when the step began. That
is the scheme of Euler and Maruyama (1955), and it stays Itô's however many jumps fall within a step. Species are read
as they are now, and an assignment to a variable is made to the anchor too, so no jump goes unheeded.
"""

import numpy as np

from jumpchain.engine.codegen.lanes import is_finite, sqrt
from jumpchain.engine.codegen.values import Value
from jumpchain.engine.model.faults import Failure
from jumpchain.engine.model.program import Program
from jumpchain.engine.simulate.kernel.control import TrajectoryControl
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane
from jumpchain.engine.simulate.methods.pdmp.clock import toward_grid
from jumpchain.engine.simulate.methods.pdmp.dense_output import anchored
from jumpchain.engine.simulate.methods.pdmp.step_limits import StepLimits

_MIDDLE, _END = range(2)


class Noise:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.terms = {variable: flow.noise for variable, flow in enumerate(program.flows) if flow.noise}
        self._step_limits = StepLimits(program, list(self.terms.values()))

    def memory(self) -> Arrays:
        return {
            "noise_span": np.zeros(2),
            "wiener_slopes": np.zeros(len(self.terms)),
            "forcing": np.zeros(len(self.program.flows)),
        }

    def start(self, lane: Lane) -> None:
        lane.put("noise_span", _END, lane.time)

    def force(self, control: TrajectoryControl, lane: Lane) -> Value:
        """Sets the forcing and gives the time until which it holds, or returns ENDED from the function at hand."""
        f, now, slopes = lane.f, lane.time, lane.f.array("wiener_slopes")
        with f.when(now >= lane.get("noise_span", _END)):
            end = self._step_limits.horizon(control, lane, toward_grid(lane, f.real("sde_dt")))
            lane.put("noise_span", _MIDDLE, end - 0.5 * (end - now))
            lane.put("noise_span", _END, end)
            for variable in f.each(len(self.program.flows)):
                lane.put("anchor", variable, lane.get("state", self.program.species + variable))
            with f.range(0, len(self.terms)) as term:
                stream = lane.stream()
                slopes[term] = stream.normal() / sqrt(end - now)
                lane.put_stream(stream)
        scope = anchored(lane, lane.get("noise_span", _MIDDLE))
        for place, (variable, noise) in enumerate(self.terms.items()):
            size = scope.value(noise)
            with f.when(~is_finite(size)):
                f.finish(control.fail(lane, Failure.NOISE, variable))
            lane.put("forcing", variable, size * slopes[place])
        return lane.get("noise_span", _END)
