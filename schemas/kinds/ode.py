"""The `ode` job: the rate equations of a reaction model."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from jumpchain.schemas.base import Answer, PositiveCount, Real
from jumpchain.schemas.kinds.common import Result, Series, Table
from jumpchain.schemas.kinds.increments import Incrementing
from jumpchain.schemas.language.checks import listed
from jumpchain.schemas.language.draws import draws_in
from jumpchain.schemas.language.features import RATE_EQUATIONS
from jumpchain.schemas.language.network import Network, Outputs, effects

DEFAULT_MAX_STEPS = 2_000_000


def mean_field_warnings(network: Network) -> list[str]:
    """For what the rate equations take the mean of."""
    drifting = [reaction.name for reaction in network.reactions if reaction.assign]
    drawing = [jump.name for jump in network.jumps if draws_in(effects(jump))]
    notices = {
        "Jumps with 'assign' enter as their mean drift, rate × (new value − old value)": drifting,
        "Each draw is replaced by its mean": drawing,
    }
    return [f"{notice}: {listed(names)}." for notice, names in notices.items() if names]


class FirstTime(Answer):
    time: float | None
    """Null if the condition never held."""


class Peak(Answer):
    peak: float | None
    time: float | None


class SteadyState(Answer):
    settled: bool
    """Whether the solution came to rest. If not, the other members are null and a warning says why."""
    values: dict[str, float | None] | None
    stable: bool | None
    """False if a small disturbance would grow, or swing for ever. Null if the model is too large to tell."""


class OdeResult(Result):
    kind: Literal["ode"]
    method: Literal["lsoda", "bdf"]
    """Only results that were stored by earlier versions have `lsoda`."""
    steps: int
    """Taken by the solver."""
    times: list[float]
    values: dict[str, Series]
    passages: dict[str, FirstTime] | None = None
    extremes: dict[str, Peak] | None = None
    stopped: FirstTime | None = None
    """With `stop_when`."""
    steady_state: SteadyState | None = None


class OdeRequest(Incrementing):
    """The deterministic rate equations of a reaction model, with any noise left out."""

    result_schema = OdeResult

    kind: Literal["ode"] = "ode"
    rtol: Annotated[Real, Field(ge=1e-13, lt=1)] = 1e-10
    """The relative error that one step may make."""
    atol: Annotated[Real, Field(ge=1e-100)] | None = None
    """The absolute error that one step may make. By default there is none: each value is held to its own size."""
    max_steps: PositiveCount = DEFAULT_MAX_STEPS
    """The most steps the solver may take before the job fails."""
    passages: dict[str, str] = {}
    """Named conditions; the first time each holds is found."""
    extremes: list[str] = []
    """Names whose peak and its time are found."""
    stop_when: str | None = None
    """A condition that freezes the solution."""
    steady_state: bool = False
    """Whether to find the state that the solution comes to rest in. That alone needs no `t_end`."""

    @property
    def counting(self) -> bool:
        return False

    @cached_property
    def outputs(self) -> Outputs:
        return self.parsed_outputs(self.passages, self.extremes, self.stop_when)

    @property
    def long_run_only(self) -> bool:
        timed = (self.t_end, self.times, self.points, self.stop_when)
        watched = self.passages or self.extremes or self.increments
        return self.steady_state and not watched and all(it is None for it in timed)

    @model_validator(mode="after")
    def _check_features(self) -> Self:
        RATE_EQUATIONS.check(self.network)
        self.check_size()
        return self

    @property
    def output_values(self) -> int:
        return len(self.grid) * len(self.recorded)

    @property
    def structure_warnings(self) -> list[str]:
        return super().structure_warnings + mean_field_warnings(self.network)

    @property
    def plots(self) -> dict[str, object]:
        names = [] if self.long_run_only else self.recorded
        return {"values": names, "phase": len(names) > 1, "steady_state": self.steady_state and self.record}

    @classmethod
    def table(cls, result: Mapping[str, Any]) -> Table:
        yield ["time", *result["values"]]  # a species may itself be called time
        yield from map(list, zip(result["times"], *result["values"].values(), strict=True))
        if rest := (result.get("steady_state") or {}).get("values"):
            yield ["inf", *map(rest.get, result["values"])]
