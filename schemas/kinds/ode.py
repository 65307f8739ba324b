"""The `ode` job: the rate equations of a reaction model."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from jumpchain.schemas.base import Positive, Real
from jumpchain.schemas.kinds.common import ModelRequest, Result, Series, Table


class OdeRequest(ModelRequest):
    """The deterministic rate equations of a reaction model, with any noise left out."""

    counting: ClassVar[bool] = False

    kind: Literal["ode"] = "ode"
    rtol: Annotated[Real, Field(ge=1e-13, lt=1)] = 1e-10
    atol: Positive = 1e-12

    @property
    def output_values(self) -> int:
        return len(self.grid) * len(self.recorded)

    @classmethod
    def table(cls, result: Mapping[str, Any]) -> Table:
        yield ["time", *result["values"]]
        yield from map(list, zip(result["times"], *result["values"].values(), strict=True))


class OdeResult(Result):
    kind: Literal["ode"]
    method: str
    times: list[float]
    values: dict[str, Series]
