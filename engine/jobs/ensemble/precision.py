"""Running to a precision. Sizes follow from the results at earlier sizes: from the seed, and never from timing."""

import math

from jumpchain.engine.jobs.ensemble.summary import Summary
from jumpchain.schemas.kinds.ensemble import EnsembleRequest

_FIRST_SIZE = 1000
_FEWEST_MATCHED = 100
_LEAST_GROWTH, _MOST_GROWTH, _MARGIN = 1.1, 8.0, 1.05
# With no spread in this many, an outcome that differs has a probability below 3e-5, with 95% confidence.
_ENOUGH_WITHOUT_SPREAD = 100_000


def first_size(request: EnsembleRequest) -> int:
    return min(request.trajectories, _FIRST_SIZE) if request.precision else request.trajectories


def standard_error(request: EnsembleRequest, summary: Summary) -> float:
    """Of the quantity that `precision` names; NaN while the sample is too thin to tell."""
    assert request.precision is not None
    name, size = request.precision.of, summary.matched
    if size < min(_FEWEST_MATCHED, max(request.trajectories, 2)):
        return math.nan
    if name in request.passages:
        # Two successes and two failures are added (Agresti and Coull, 1998), so 0 out of n is not taken as certain.
        arrivals = int(summary.arrivals[list(request.passages).index(name)].sum())
        share = (arrivals + 2) / (size + 4)
        return math.sqrt(share * (1 - share) / size)
    column = _column(request, summary)
    if (sd := float(summary.moments.total().sd[column])) != 0:
        return sd / math.sqrt(size)
    # A count that has not varied is given two outcomes that differ by one. Nothing bounds how far a real might.
    return math.sqrt(2) / size if summary.columns.whole[column] and size >= _ENOUGH_WITHOUT_SPREAD else math.nan


def _column(request: EnsembleRequest, summary: Summary) -> int:
    assert request.precision is not None
    return int(summary.columns.final.start + request.recorded.index(request.precision.of))


def bound(request: EnsembleRequest, summary: Summary) -> str:
    """A sentence on what a sample without any spread does show: the rule of three (Hanley and Lippman-Hand, 1983)."""
    assert request.precision is not None
    name, size = request.precision.of, summary.matched
    if name in request.passages:
        is_even = int(summary.arrivals[list(request.passages).index(name)].sum()) in (0, size)
    else:
        is_even = summary.moments.total().sd[_column(request, summary)] == 0
    if not (size and is_even):
        return ""
    chance = f"the probability of another outcome is below {-math.expm1(math.log(0.05) / size):.2g}"
    return f" All {size:,} agree, so with 95% confidence {chance}. A 'rare_event' job can estimate it."


def projected_size(request: EnsembleRequest, summary: Summary | None = None) -> int:
    """The size at which the job is likely to end, which progress is measured against. It is the cap until known."""
    if not request.precision or summary is None or math.isnan(error := standard_error(request, summary)):
        return request.trajectories
    shortfall = min(error / request.precision.sem, math.sqrt(request.trajectories))
    return min(math.ceil(summary.trajectories * max(_MARGIN * shortfall**2, _LEAST_GROWTH)), request.trajectories)


def next_size(request: EnsembleRequest, summary: Summary) -> int:
    """The present size if the job is done."""
    size = summary.trajectories
    if not request.precision or (error := standard_error(request, summary)) <= request.precision.sem:
        return size
    shortfall = min(error / request.precision.sem, _MOST_GROWTH)
    growth = _MOST_GROWTH if math.isnan(error) else min(max(_MARGIN * shortfall**2, _LEAST_GROWTH), _MOST_GROWTH)
    return min(math.ceil(size * growth), request.trajectories)
