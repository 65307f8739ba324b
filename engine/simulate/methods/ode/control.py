"""Events and outputs along a solution of the rate equations."""

from functools import partial

from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.lanes import INFINITY
from jumpchain.engine.codegen.scope import portable_value
from jumpchain.engine.codegen.values import SCALAR, Operand, Shape, Value
from jumpchain.engine.model.faults import Failure
from jumpchain.engine.model.program import Assignments
from jumpchain.engine.model.rate_equations import RateProgram
from jumpchain.engine.simulate.kernel import recording
from jumpchain.engine.simulate.kernel.control import TrajectoryControl
from jumpchain.engine.simulate.kernel.memory import Lane
from jumpchain.engine.simulate.methods.ode import dense_output
from jumpchain.engine.simulate.methods.ode.dense_output import OdeLane
from jumpchain.engine.simulate.methods.ode.thresholds import Thresholds
from jumpchain.engine.simulate.methods.ode.vectors import Numbers
from jumpchain.engine.simulate.methods.ode.zeno import ZenoGuard
from jumpchain.schemas.language.draws import mean
from jumpchain.schemas.language.expression import Call, Name


def abandon(lane: Lane) -> None:
    """The solver will start afresh from the lane's state."""
    Numbers(lane.f)["reach"] = -INFINITY
    lane.put_integer("restarting", 0, 1)


class OdeControl(TrajectoryControl):
    """The stepper must not `wait` beyond the `reach` of the last step, unless the lane has come to the pause."""

    def __init__(self, program: RateProgram, thresholds: Thresholds, zeno: ZenoGuard) -> None:
        super().__init__(program, 1)
        self._thresholds, self._zeno = thresholds, zeno
        self._interpolate = partial(dense_output.interpolate, len(program.moving))

    def lane(self, f: Function, index: Operand = 0, shape: Shape = SCALAR) -> OdeLane:
        lane = OdeLane(f, self.program, 1, 0, shape)
        lane.touches, lane.interpolate = self._thresholds.touches, self._interpolate
        return lane

    def record_before(self, lane: Lane, until: Operand) -> None:
        with lane.f.when(lane.next_grid_time < until):
            self.call(self._record_before, lane, until)

    def _record_before(self, lane: OdeLane, until: Value) -> None:
        recording.record_before(lane, until, lane.state_at)

    def assign(self, lane: Lane, assignments: Assignments, failure: Failure, culprit: Operand) -> None:
        with lane.f.when(self.call(self._zeno.note_firing, lane, culprit) != 0):
            lane.f.finish(self.fail(lane, Failure.ZENO, culprit))
        if assignments:
            self._thresholds.note_touches(lane, assignments)
            super().assign(lane, assignments, failure, culprit)
            abandon(lane)

    def draw(self, lane: Lane, name: str, arguments: list[Value]) -> Value:
        named = {f"x{index}": argument for index, argument in enumerate(arguments)}
        value: Value = portable_value(mean(Call(name, tuple(map(Name, named)))), named)
        return value

    def _start(self, lane: Lane, trajectory: Value) -> Value:
        """Events may fire at the start, and it may even end there."""
        abandon(lane)
        self._thresholds.start(lane)
        self._zeno.start(lane)
        Numbers(lane.f)["stalls"] = 0.0
        with lane.f.range(0, len(self.program.variables)) as row:
            lane.put("margin", row, 0.0)
        return super()._start(lane, trajectory)

    def _finish(self, lane: Lane, status: Value, clock: Value) -> int:
        """A solution that is stopped early keeps its values as they are."""
        self.call(self._record_rest, lane)
        return super()._finish(lane, status, clock)

    def _record_rest(self, lane: OdeLane) -> None:
        recording.record_before(lane, INFINITY, lambda _: lane.state_at(lane.time))
