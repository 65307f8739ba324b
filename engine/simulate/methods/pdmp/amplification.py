"""Notices a variable that multiplies while it is within `atol` of 0, where its value is mostly error.

The integrator goes on as it would, so that a seed keeps its trajectory, and the job warns. A trajectory that has not
failed has one more than the variable's index as the culprit in its `faults`.
"""

import numpy as np

from jumpchain.engine.codegen.lanes import at_most, where
from jumpchain.engine.codegen.values import Operand, Value
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane
from jumpchain.engine.simulate.methods.pdmp import dense_output
from jumpchain.engine.simulate.methods.pdmp.system import POINT, SLOPE, SPARE, System

_LOST_IN_ATOL = 1e4
_MOST_FROM_ONE_STEP, _ENOUGH = 1.5, 5.0
"""Of the growth, as a logarithm."""


def memory(size: int) -> Arrays:
    return {"amplification": np.zeros(size)}


def start(lane: Lane) -> None:
    for variable in lane.f.each(len(lane.program.flows)):
        lane.put("amplification", variable, 0.0)


def note(system: System, end: Value) -> None:
    """After a step to `end`. What has no slope once the lost variables are 0 owes its growth to them alone."""
    f, lane, slopes = system.f, system.lane, system.vector(SLOPE)
    level, rising = _LOST_IN_ATOL * f.real("atol"), f.variable(False)

    def growth(variable: Operand) -> Value:
        value = system.start[variable]
        lost = (abs(value) < level) & (value != 0.0)
        logarithm: Value = where(lost, (end - lane.time) * slopes[variable] / value, 0.0)
        return logarithm

    for variable in system.each():
        rises = (growth(variable) > 0.0) & (dense_output.at_share(f, variable, 1.0) / system.start[variable] > 0.0)
        total = lane.get("amplification", variable) + at_most(growth(variable), _MOST_FROM_ONE_STEP)
        lane.put("amplification", variable, where(rises, total, 0.0))
        rising.set(rising | (rises & (total > _ENOUGH)))
    with f.when(rising, rare=True):
        for variable in system.each():
            system.vector(POINT)[variable] = where(abs(system.start[variable]) < level, 0.0, system.start[variable])
        system.drift(SPARE, lane.time, end)
        for variable in system.each():
            with f.when((lane.get("amplification", variable) > _ENOUGH) & (system.vector(SPARE)[variable] == 0.0)):
                lane.own("faults", 2)[1] = variable + 1
