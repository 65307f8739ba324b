"""Ensembles of trajectories."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal

from jumpchain.client.arrays import Floats, Integers, Members, frame
from jumpchain.client.calls import Calls, ModelSource
from jumpchain.client.job import Result

if TYPE_CHECKING:
    from pandas import DataFrame


class Moments(Members):
    mean: Floats
    sd: Floats


class Statistics(Moments):
    sem: Floats
    min: Floats
    max: Floats
    quantiles: dict[float, Floats]
    approximate: bool


class Histogram(Members):
    values: Floats
    counts: Integers
    approximate: bool
    bin_width: float | None = None


class JointHistogram(Members):
    values: list[Floats]
    counts: Integers
    approximate: bool
    bin_width: list[float | None]


class Joint(Members):
    names: list[str]
    covariance: Floats
    correlation: Floats
    final: JointHistogram


class Passage(Members):
    probability: float | None
    ci95: Floats
    mean: float | None
    sd: float | None
    cdf: Floats


class Spread(Members):
    mean: float | None
    sd: float | None
    min: float | None
    max: float | None
    quantiles: dict[float, float | None]
    approximate: bool


class Extreme(Members):
    peak: Spread
    time: Spread


class Precision(Members):
    of: str
    sem: float | None
    reached: bool


class EnsembleResult(Result):
    kind: Literal["ensemble"]
    method: str
    exact: bool
    backend: str
    seed: int
    stream: int
    trajectories: int
    events: int
    times: Floats
    statistics: dict[str, Statistics]
    final: dict[str, Histogram]
    firings: dict[str, float | None]
    passages: dict[str, Passage]
    extremes: dict[str, Extreme]
    joint: list[Joint] | None = None
    matched: int | None = None
    stopped: Integers | None = None
    rates: dict[str, float | None] | None = None
    precision: Precision | None = None

    @property
    def mean(self) -> dict[str, Floats]:
        return {name: statistics.mean for name, statistics in self.statistics.items()}

    def to_frame(self) -> "DataFrame":
        """By time, with the columns (name, statistic), such as ("S", "mean") and ("S", "q0.05")."""
        columns: dict[tuple[str, str], Floats] = {}
        for name, statistics in self.statistics.items():
            columns |= {(name, moment): getattr(statistics, moment) for moment in ("mean", "sd", "sem", "min", "max")}
            columns |= {(name, f"q{share}"): values for share, values in statistics.quantiles.items()}
        for pair in self.joint or ():
            columns |= {(":".join(pair.names), it): getattr(pair, it) for it in ("covariance", "correlation")}
        return frame(columns | {(name, "cdf"): it.cdf for name, it in self.passages.items()}, {"time": self.times})

    def _summary(self) -> Iterator[list[Any]]:
        shares = list(next(iter(self.statistics.values())).quantiles) if self.statistics else []
        yield [f"at t = {self.times[-1]:g}", "mean", "sd", *(f"q{share}" for share in shares)]
        for name, it in self.statistics.items():
            yield [name, it.mean[-1], it.sd[-1], *(it.quantiles[share][-1] for share in shares)]
        for name, passage in self.passages.items():
            yield [f"P({name})", passage.probability, None, *(None for _ in shares)]


class EnsembleCalls(Calls):
    def ensemble(self, model: ModelSource, **fields: Any) -> EnsembleResult:
        return self._run_as(EnsembleResult, kind="ensemble", model=model, **fields)
