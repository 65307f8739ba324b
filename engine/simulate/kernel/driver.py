"""The kernel's outer loop: it hands trajectories to idle lanes, and returns when its budget of work is spent."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any

from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.jit import Kernel, compiled
from jumpchain.engine.codegen.values import INT, Operand
from jumpchain.engine.simulate.kernel import transfer
from jumpchain.engine.simulate.kernel.control import ENDED, TrajectoryControl
from jumpchain.engine.simulate.kernel.memory import IDLE, Arrays, Lane
from jumpchain.engine.simulate.population import Status
from jumpchain.engine.simulate.setup import Setup

DONE, UNFINISHED, FAILED = 0, 1, 2


class Stepper(ABC):
    """A simulation method. It is made once for a simulator, and is shared between threads."""

    structure: Hashable
    """All that its code depends on, beyond its class, its lanes and the program."""

    def __init__(self, setup: Setup, lanes: int) -> None:
        self.program, self.lanes = setup.program, lanes

    @classmethod
    def most_lanes(cls, setup: Setup) -> int:
        """How many trajectories it runs side by side, given enough of them."""
        return 1

    def control(self) -> TrajectoryControl:
        return TrajectoryControl(self.program, self.lanes)

    def tables(self) -> dict[str, Any]:
        """Further arguments of the kernel, which it only reads."""
        return {}

    def memory(self) -> Arrays:
        """Further arrays of the lanes, indexed by item and then by lane. They are saved when a trajectory pauses."""
        return {}

    def scratch(self) -> Arrays:
        """Arrays that no trajectory depends on between two calls of `advance`."""
        return {}

    @abstractmethod
    def start(self, control: TrajectoryControl, lane: Lane) -> None:
        """Emits the method's own preparation of a lane that has just been started and settled."""

    @abstractmethod
    def advance(self, control: TrajectoryControl, f: Function) -> None:
        """A function's body: moves the busy lanes on for a short while (under a millisecond, if it can)."""


def kernel_for(stepper: Stepper, pauses: bool) -> Kernel:
    """One that never `pauses` is quicker to compile."""
    structure = type(stepper), stepper.lanes, stepper.program, stepper.structure, pauses
    return compiled(structure, lambda f: _run(f, stepper, pauses))


def _run(f: Function, stepper: Stepper, pauses: bool = True) -> Operand:
    control = stepper.control()
    control.pauses = pauses
    started, rounds = f.array("started", INT), f.variable(0)
    with f.loop():
        busy = f.variable(False)
        with f.range(0, stepper.lanes) as index:
            lane = control.lane(f, index)
            with f.loop() as filling:
                filling.leave_if(lane.busy | (started[0] >= f.integer("count")))
                if stepper.program.delays:  # Its pending firings must be sure to fit when it leaves.
                    f.finish_if(f.array("outgoing_size", INT)[0] > f.integer("most_pending"), UNFINISHED)
                trajectory = started[0]
                started[0] = trajectory + 1
                status = f.array("status", INT)[trajectory]
                with f.when(f.array("clocks")[trajectory] <= f.real("pause_time")):
                    if pauses:
                        with f.when(status == Status.PAUSED):
                            transfer.resume(lane, trajectory)
                    with f.when(status == Status.READY), f.when(control.start(lane, trajectory) != ENDED):
                        stepper.start(control, lane)
            busy.set(busy | lane.busy)
        f.finish_if((f.array("failed", INT)[0] != IDLE) & (f.integer("halting") != 0), FAILED)
        f.finish_if(~busy, DONE)
        f.finish_if(rounds >= f.integer("rounds"), UNFINISHED)
        f.call(lambda body: stepper.advance(control, body))
        rounds.set(rounds + 1)
    return DONE
