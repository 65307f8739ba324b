"""What an `ensemble` job returns."""

from typing import Literal

from jumpchain.schemas.base import Answer
from jumpchain.schemas.kinds.common import Result, Series
from jumpchain.schemas.methods import Method


class Statistics(Answer):
    """One value for each time."""

    mean: Series
    sd: Series
    """With n − 1 in the denominator."""
    sem: Series
    min: Series
    max: Series
    quantiles: dict[str, Series]
    approximate: bool
    """Whether any quantile was read from bins rather than exact values."""


class Histogram(Answer):
    values: list[float]
    """The values that occur, or the centres of equal bins."""
    counts: list[int]
    approximate: bool
    bin_width: float | None = None


class JointHistogram(Answer):
    values: list[list[float]]
    """For each of the two names, the values that occur, or the centres of equal bins."""
    counts: list[list[int]]
    """Indexed by the first name's value, then the second's."""
    approximate: bool
    bin_width: list[float | None]
    """For each name; null where its values are exact."""


class Joint(Answer):
    names: list[str]
    covariance: Series
    """With n − 1 in the denominator."""
    correlation: Series
    """Null where one of the two does not vary."""
    final: JointHistogram


class Passage(Answer):
    probability: float | None
    """Of getting there by the last time."""
    ci95: Series
    """Wilson's interval."""
    mean: float | None
    """Over the trajectories that got there."""
    sd: float | None
    cdf: Series


class Spread(Answer):
    mean: float | None
    sd: float | None
    min: float | None
    max: float | None
    quantiles: dict[str, float | None]
    approximate: bool


class Extreme(Answer):
    peak: Spread
    time: Spread


class PrecisionReached(Answer):
    of: str
    sem: float | None
    reached: bool


class EnsembleResult(Result):
    kind: Literal["ensemble"]
    method: Method
    exact: bool
    backend: Literal["compiled", "numpy"]
    seed: int
    stream: int
    """The version of the random streams."""
    trajectories: int
    events: int
    """Reaction firings in all trajectories."""
    times: list[float]
    statistics: dict[str, Statistics]
    final: dict[str, Histogram]
    firings: dict[str, float | None]
    """The mean number of times each reaction fired."""
    passages: dict[str, Passage]
    extremes: dict[str, Extreme]
    matched: int | None = None
    """With `given`: how many trajectories met it."""
    stopped: list[int] | None = None
    """With `stop_when`: how many trajectories were frozen by each time."""
    rates: dict[str, float | None] | None = None
    """The stochastic constants derived from `k` and `collision`."""
    precision: PrecisionReached | None = None
    joint: list[Joint] | None = None
