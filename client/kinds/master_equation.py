"""Exact laws from the master equation."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal

from jumpchain.client.arrays import Floats, Members, frame
from jumpchain.client.calls import Calls, ModelSource
from jumpchain.client.job import Result
from jumpchain.client.kinds.ensemble import Moments

if TYPE_CHECKING:
    from pandas import DataFrame


class Marginal(Members):
    values: Floats
    probabilities: Floats


class ExactPassage(Members):
    probability: float
    cdf: Floats
    eventual_probability: float | None = None
    mean_time: float | None = None
    conditional_mean_time: float | None = None
    error_estimate: float | None = None


class LongRunMoments(Members):
    mean: float | None
    sd: float | None


class LongRun(Members):
    statistics: dict[str, LongRunMoments]
    marginals: dict[str, Marginal]
    states: int
    error_estimate: float


class QuasiStationary(LongRun):
    decay_rate: float


class MasterEquationResult(Result):
    kind: Literal["master_equation"]
    method: str
    solvers: list[str]
    times: Floats
    states: int
    error_bound: float
    statistics: dict[str, Moments]
    marginals: dict[str, Marginal]
    passages: dict[str, ExactPassage]
    stationary: LongRun | None = None
    quasi_stationary: QuasiStationary | None = None

    @property
    def mean(self) -> dict[str, Floats]:
        return {name: statistics.mean for name, statistics in self.statistics.items()}

    def to_frame(self) -> "DataFrame":
        """By time, with the columns (name, statistic), such as ("S", "mean")."""
        columns = {(name, it): getattr(law, it) for name, law in self.statistics.items() for it in ("mean", "sd")}
        return frame(columns | {(name, "cdf"): it.cdf for name, it in self.passages.items()}, {"time": self.times})

    def _summary(self) -> Iterator[list[Any]]:
        yield [f"at t = {self.times[-1]:g}", "mean", "sd"]
        yield from ([name, it.mean[-1], it.sd[-1]] for name, it in self.statistics.items())
        yield from ([f"P({name})", it.probability, None] for name, it in self.passages.items())


class MasterEquationCalls(Calls):
    def master_equation(self, model: ModelSource, **fields: Any) -> MasterEquationResult:
        return self._run_as(MasterEquationResult, kind="master_equation", model=model, **fields)
