"""Rate equations."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from jumpchain.client.arrays import Floats, Members, frame
from jumpchain.client.calls import Calls, ModelSource
from jumpchain.client.job import Result

if TYPE_CHECKING:
    from pandas import DataFrame


class FirstTime(Members):
    time: float | None


class Peak(FirstTime):
    peak: float | None


class SteadyState(Members):
    settled: bool
    values: dict[str, float] | None
    stable: bool | None


class OdeResult(Result):
    kind: Literal["ode"]
    method: str
    steps: int
    times: Floats
    values: dict[str, Floats]
    passages: dict[str, FirstTime] | None = None
    extremes: dict[str, Peak] | None = None
    stopped: FirstTime | None = None
    steady_state: SteadyState | None = None

    def to_frame(self) -> "DataFrame":
        """By time, with a column for each name. A steady state is the row at infinity."""
        if not (self.steady_state and (rest := self.steady_state.values)):
            return frame(self.values, {"time": self.times})
        columns = {name: np.append(values, rest.get(name, np.nan)) for name, values in self.values.items()}
        return frame(columns, {"time": np.append(self.times, np.inf)})

    def _summary(self) -> Iterator[list[Any]]:
        rest = self.steady_state.values if self.steady_state else None
        yield ["", f"at t = {self.times[-1]:g}", *["at rest"] * (rest is not None)]
        for name, values in self.values.items():
            yield [name, values[-1], *([] if rest is None else [rest.get(name)])]


class OdeCalls(Calls):
    def ode(self, model: ModelSource, **fields: Any) -> OdeResult:
        return self._run_as(OdeResult, kind="ode", model=model, **fields)
