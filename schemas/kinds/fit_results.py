"""What a `fit` job returns."""

from typing import Literal

from jumpchain.schemas.base import Answer
from jumpchain.schemas.kinds.common import Result, Series
from jumpchain.schemas.kinds.ensemble_results import Statistics

Likelihood = Literal["particle_filter", "master_equation", "ode"]
Goal = Literal["posterior", "maximum", "evaluate"]


class ParameterEstimate(Answer):
    value: float | None
    """The posterior's mean, the maximum, or the model's own value."""
    sd: float | None
    """Null where the data do not determine it, and under `evaluate`."""
    ci95: Series | None
    """The posterior's quantiles; for a maximum, from its profile if there is one, and else from the curvature."""


class Bands(Answer):
    times: Series
    """Null stands for the steady state."""
    statistics: dict[str, Statistics]
    """Of the recorded names given the data up to each time, and of each column as if measured again."""
    series: dict[str, "Bands"] | None = None
    """Those of each series, where there are from 2 to 24. The members above pool them all."""


class Observed(Answer):
    """The rows as they were understood, by series and then by time."""

    times: Series
    """Dates have become days."""
    series: list[str] | None
    values: dict[str, Series]


class Profile(Answer):
    values: list[float]
    log_likelihood: Series
    """The highest at each value, over the other estimated names."""
    ci95: Series
    """Where it is within 1.92 of its top; an end that it never falls to is the prior's."""


class FitResult(Result):
    kind: Literal["fit"]
    goal: Goal
    likelihood: Likelihood
    seed: int
    log_likelihood: float | None
    """Of the data alone, with all constants, at the estimates. Null where they are impossible."""
    log_likelihood_sem: float | None
    """0 where the likelihood is exact."""
    estimates: dict[str, ParameterEstimate]
    correlation: list[Series] | None = None
    """Among the estimates, in their order."""
    observed: Observed
    fitted: Bands | None = None
    prediction: Bands | None = None
    draws: dict[str, list[float]] | None = None
    """From the posterior, all of one weight. They can be an ensemble's `draws`."""
    ess: float | None = None
    """How many independent draws they are worth, for the name for which that is least."""
    log_evidence: float | None = None
    log_evidence_sem: float | None = None
    aic: float | None = None
    profiles: dict[str, Profile] | None = None
    starts: Series | None = None
    """The log-likelihood that each start of the search reached, highest first."""
    particles: int | None = None
    evaluations: int
    """Of the likelihood."""
    failures: int
    """Those in which the model exploded or failed, in the filter with all particles."""
