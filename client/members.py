"""The parts of results. docs/api.md and the OpenAPI schema say what each member means."""

from jumpchain.client.arrays import Complexes, Floats, Integers, Members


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


class CommunicatingClass(Members):
    states: list[str]
    recurrent: bool
    period: int | None


class Spectrum(Members):
    eigenvalues: Complexes
    gap: float | None
    mixing_time: float | None


class Disc(Members):
    center: float
    radius: float


class Absorption(Members):
    transient: list[str]
    targets: list[list[str]]
    probabilities: Floats
    mean_time: Floats
    sd_time: Floats
    visits: Floats | None


class Hitting(Members):
    probability: Floats
    mean_time: Floats
    conditional_mean_time: Floats


class Estimate(Members):
    counts: Integers
    matrix: Floats
    ci95: Floats
    exposure: Floats


class Convergence(Members):
    samples: Integers
    estimate: Floats
    sem: Floats
