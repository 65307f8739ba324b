"""Rate equations."""

from typing import TYPE_CHECKING, Any, Literal

from jumpchain.client.arrays import Floats, frame
from jumpchain.client.calls import Calls, ModelSource
from jumpchain.client.job import Result

if TYPE_CHECKING:
    from pandas import DataFrame


class OdeResult(Result):
    kind: Literal["ode"]
    method: str
    steps: int
    times: Floats
    values: dict[str, Floats]

    def to_frame(self) -> "DataFrame":
        """By time, with a column for each name."""
        return frame(self.values, {"time": self.times})


class OdeCalls(Calls):
    def ode(self, model: ModelSource, **fields: Any) -> OdeResult:
        return self._run_as(OdeResult, kind="ode", model=model, **fields)
