"""What the integrators share: the vectors they work in, the drift, and the measure of a step's error."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from operator import add

from jumpchain.engine.codegen.functions import Array
from jumpchain.engine.codegen.lanes import INFINITY, at_least, at_most, is_finite, next_up, where
from jumpchain.engine.codegen.values import Operand, Value
from jumpchain.engine.simulate.kernel.control import TrajectoryControl
from jumpchain.engine.simulate.kernel.memory import Lane
from jumpchain.engine.simulate.methods.pdmp.dense_output import tolerance

POINT, SLOPE, SPARE, TREND, STAGES = range(5)
"""Rows of `vectors`. The drift is evaluated at POINT; SLOPE is the drift at the start of the step."""
ROWS = STAGES + 6


class System:
    """Emits work on the variables of a lane, whose state is the start of the step."""

    def __init__(self, control: TrajectoryControl, lane: Lane) -> None:
        self.control, self.lane, self.f, self.size = control, lane, lane.f, len(lane.program.flows)
        self.start = lane.f.array("state").at(lane.program.species)

    def each(self) -> Iterator[Operand]:
        return self.f.each(self.size)

    def vector(self, row: Operand) -> Array:
        return self.f.array("vectors").at(row * self.size)

    def drift(self, row: int, time: Value, end: Value) -> None:
        """Writes the drift at POINT to a row. The time is kept in the step and off its start, where a switch lags."""
        self.control.call(_drift, self.lane, row, at_most(at_least(time, next_up(self.lane.time)), end))

    def error(self, estimate: Callable[[Operand], Value]) -> Value:
        """The largest error in units of the tolerance, for a step that ends at POINT. Notes whose it is in `worst`."""
        f, largest = self.f, self.f.variable(0.0)
        for variable in self.each():
            reached = self.vector(POINT)[variable]
            size = abs(estimate(variable)) / tolerance(f, at_least(abs(self.start[variable]), abs(reached)))
            size = where(is_finite(reached) & is_finite(size), size, INFINITY)
            self.lane.put_integer("worst", 0, where(size > largest, variable, self.lane.integer("worst")))
            largest.set(at_least(largest.get(), size))
        return largest.get()


def combined(weights: Sequence[float], vectors: Sequence[Array], variable: Operand) -> Value:
    total: Value = reduce(add, [w * vector[variable] for w, vector in zip(weights, vectors, strict=False) if w])
    return total


def _drift(lane: Lane, row: Value, time: Value) -> None:
    f = lane.f
    variables, point = lane.program.variables, f.array("vectors")
    scope = lane.scope(
        time, lambda slot: point[slot - variables.start] if slot in variables else lane.get("state", slot)
    )
    for variable, flow in enumerate(lane.program.flows):
        value = scope.value(flow.drift)
        point[row * len(variables) + variable] = value + f.array("forcing")[variable] if flow.noise else value
