"""A lowered model with all else that decides how it is simulated."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen.jit import in_whole_tiles
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.model.program import Program
from jumpchain.schemas.methods import DEFAULT_EPSILON, Backend, Method


@dataclass(frozen=True, eq=False)
class Setup:
    """Members mean what they do in an ensemble's request. Kernels' own times are the model's less its `origin`."""

    model: LoweredModel
    t_end: float
    """No trajectory can be advanced beyond it."""
    t_start: float = 0.0
    times: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))
    """When the model's recorded outputs are written to each trajectory's row."""
    method: Method = "direct"
    backend: Backend = "compiled"
    max_events: int = 1_000_000_000
    dt: float | None = None
    epsilon: float = DEFAULT_EPSILON
    rtol: float = 1e-6
    atol: float = 1e-9
    sde_dt: float | None = None
    halting: bool = True
    """Whether a trajectory that fails raises JobError. If not, it is marked FAILED and the others go on."""
    seamless: bool = True
    """Whether pauses keep the very trajectories, and not only their law. That takes memory, in a large network much."""
    restartable: bool = True
    """Whether trajectories that have ended or stopped keep their pending firings, for `Simulator.restart`."""
    page: tuple[int, int] | None = None
    """The offset and limit of the jumps to trace, in place of the grid."""

    @cached_property
    def program(self) -> Program:
        return replace(self.model.program, tracing=True) if self.page else self.model.program

    @cached_property
    def grid(self) -> NDArray[np.float64]:
        return self.times - self.model.origin

    @property
    def start_time(self) -> float:
        return self.t_start - self.model.origin

    @property
    def end_time(self) -> float:
        return self.t_end - self.model.origin

    @property
    def cells(self) -> int:
        """The recorded values in a row."""
        return 0 if self.page else len(self.times) * len(self.program.recorded)

    @cached_property
    def row_length(self) -> int:
        return in_whole_tiles(self.cells + self.program.outcomes)
