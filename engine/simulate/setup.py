"""A lowered model with all else that decides how it is simulated."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen.jit import in_whole_tiles
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.model.program import Program
from jumpchain.engine.model.rate_equations import rate_program
from jumpchain.engine.model.tangents import with_tangents
from jumpchain.schemas.language.expression import Expression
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
    atol: float | None = 1e-9
    """Under the method `ode`, None controls each value relative to its own size."""
    sde_dt: float | None = None
    halting: bool = True
    """Whether a trajectory that fails raises JobError. If not, it is marked FAILED and the others go on."""
    seamless: bool = True
    """Whether pauses keep the very trajectories, and not only their law. That takes memory, in a large network much."""
    restartable: bool = True
    """Whether trajectories that have ended or stopped keep their pending firings, for `Simulator.restart`."""
    tangents: int = 0
    """Under the method `ode`: how many derivatives of the slots follow them. See `model.tangents`."""
    page: tuple[int, int] | None = None
    """The offset and limit of the jumps to trace, in place of the grid."""

    @cached_property
    def program(self) -> Program:
        program = with_tangents(rate_program(self.model), self.tangents) if self.method == "ode" else self.model.program
        return replace(program, tracing=True) if self.page else program

    def whole(self, expressions: tuple[Expression, ...]) -> list[bool]:
        """Whether each can only be a whole number."""
        return [False] * len(expressions) if self.method == "ode" else self.model.whole(expressions)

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
