"""The `master_equation` job: the probabilities themselves, without sampling."""

from typing import Annotated, Literal

from pydantic import Field

from jumpchain.schemas.base import Flag, Real
from jumpchain.schemas.kinds.common import ModelRequest, Result


class MasterEquationRequest(ModelRequest):
    kind: Literal["master_equation"] = "master_equation"
    passages: dict[str, str] = {}
    tolerance: Annotated[Real, Field(gt=0, lt=1)] = 1e-8
    stationary: Flag = False

    @property
    def output_values(self) -> int:
        return len(self.grid) * (2 * len(self.recorded) + len(self.passages))


class MasterEquationResult(Result):
    kind: Literal["master_equation"]
