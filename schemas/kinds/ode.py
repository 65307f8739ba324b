"""The `ode` job: the rate equations of a reaction model."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from jumpchain.schemas.base import PositiveCount, Real
from jumpchain.schemas.kinds.common import ModelRequest, Result, Series, Table
from jumpchain.schemas.language.checks import listed
from jumpchain.schemas.language.features import RATE_EQUATIONS


class OdeResult(Result):
    kind: Literal["ode"]
    method: Literal["lsoda", "bdf"]
    steps: int
    """Taken by the solver."""
    times: list[float]
    values: dict[str, Series]


class OdeRequest(ModelRequest):
    """The deterministic rate equations of a reaction model, with any noise left out."""

    counting: ClassVar[bool] = False
    result_schema = OdeResult

    kind: Literal["ode"] = "ode"
    rtol: Annotated[Real, Field(ge=1e-13, lt=1)] = 1e-10
    """The relative error that one step may make."""
    atol: Annotated[Real, Field(ge=1e-100)] = 1e-12
    """The absolute error that one step may make. Lower it for values that are themselves tiny."""
    max_steps: PositiveCount = 2_000_000
    """The most steps the solver may take before the job fails."""

    @model_validator(mode="after")
    def _check_features(self) -> Self:
        RATE_EQUATIONS.check(self.network)
        return self

    @property
    def output_values(self) -> int:
        return len(self.grid) * len(self.recorded)

    @property
    def structure_warnings(self) -> list[str]:
        averaged = [reaction.name for reaction in self.network.reactions if reaction.assign]
        notice = f"Jumps with 'assign' enter as their mean drift, rate × (new value − old value): {listed(averaged)}."
        return super().structure_warnings + [notice] * bool(averaged)

    @property
    def plots(self) -> dict[str, object]:
        return {"values": self.recorded, "phase": len(self.recorded) > 1}

    @classmethod
    def table(cls, result: Mapping[str, Any]) -> Table:
        yield ["time", *result["values"]]  # a species may itself be called time
        yield from map(list, zip(result["times"], *result["values"].values(), strict=True))
