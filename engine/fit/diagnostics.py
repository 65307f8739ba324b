"""When not to trust a fit, in words."""

from itertools import combinations

import numpy as np

from jumpchain.engine.fit.study import Study
from jumpchain.engine.record import Record
from jumpchain.schemas.errors import JobError, quote
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.language.checks import listed

_COLLAPSED, _NOISY_VARIANCE = 2.5, 4.0
_LOW_SHARE, _LOW_SIZE = 0.25, 200
_CONFOUNDED, _AS_THE_PRIOR = 0.95, 0.9
_LIKE_THE_BEST = 0.1
_CHECK_IT = "Check that row, or allow for more noise in 'observe'."


def _usual_row(answers: Record, among: np.ndarray) -> int:
    return int(np.bincount(answers["row"][among]).argmax())


def hopeless(study: Study, answers: Record, tried: int) -> JobError:
    """No set of values in a round could explain the data."""
    opening, collapsed = f"None of {tried:,} sets of values from the priors", answers["failed"] < 1
    if not collapsed.any():
        return JobError(f"{opening} could be simulated. {answers['cause'][0]}")
    # Poor values stumble early. The row that stops the best of them is the one at fault.
    row = int(answers["row"][collapsed].max())
    detail = f"{opening} can explain {study.problem.data.describe(row)}. {_CHECK_IT} Or widen the priors."
    return JobError(detail, row=int(study.problem.data.places[row]))


def of_passes(study: Study, answers: Record, particles: int) -> list[str]:
    """At the estimate."""
    passes, data, found = answers["log_likelihood"], study.problem.data, []
    if (failed := float(answers["failed"].max())) > 0:
        share = f"Up to {failed:.2%} of the particles failed, and count as impossible." if study.noisy else ""
        found.append(f"{share or 'The model failed at the estimate.'} {next(filter(None, answers['cause']))}")
    elif not study.noisy and passes[0] == -np.inf:
        found.append(f"The model cannot explain {data.describe(answers['row'][0])}. {_CHECK_IT}")
    weak = (answers["support"] < min(_COLLAPSED, particles / 4)) & (answers["failed"] < 1)
    if study.noisy and (2 * weak.sum() >= len(weak) or (weak & (passes == -np.inf)).any()):
        how = "no particle explains" if answers["support"][weak].max() == 0 else "hardly any particle explains"
        found.append(
            f"The filter collapsed in {weak.sum()} of {len(weak)} passes with {particles:,} particles: {how} "
            f"{data.describe(_usual_row(answers, weak))}. {_CHECK_IT} Or raise 'particles'."
        )
    elif len(finite := passes[passes > -np.inf]) > 2 and finite.var(ddof=1) > _NOISY_VARIANCE:
        hardest = data.describe(_usual_row(answers, passes > -np.inf))
        found.append(
            f"With {particles:,} particles the log-likelihood has an sd of {finite.std(ddof=1):.2g} between passes, "
            f"so it is probably too low. Raise 'particles'. The hardest is {hardest}."
        )
    return found


def of_failures(failures: int, evaluations: int, cause: str) -> list[str]:
    counted = f"In {failures:,} of {evaluations:,} evaluations the model exploded or failed"
    return [f"{counted}, and those values count as impossible. {cause}".rstrip()] if failures else []


def confounded(names: list[str], correlation: Floats) -> list[str]:
    pairs = [
        f"{quote(names[a])} and {quote(names[b])} ({correlation[a, b]:+.3f})"
        for a, b in combinations(range(len(names)), 2)
        if abs(correlation[a, b]) > _CONFOUNDED
    ]
    return [f"The data can hardly tell apart {listed(pairs)}: their estimates are so correlated."] if pairs else []


def undetermined(groups: list[list[str]]) -> list[str]:
    alone = [quote(it[0]) for it in groups if len(it) == 1]
    found = [f"The data do not determine {listed(alone)}: the likelihood is flat there."] * bool(alone)
    together = [listed([*map(quote, it)]) for it in groups if len(it) > 1][:5]
    return found + [f"The data cannot tell apart {it}: they can change together and fit as well." for it in together]


def on_bounds(names: list[str]) -> list[str]:
    shown = listed([*map(quote, names)])
    return [f"The estimate lies on a bound of its prior for {shown}. Widen it, unless the bound is certain."] * bool(
        names
    )


def of_posterior(study: Study, z: Floats, findings: Record) -> list[str]:
    """In the priors' coordinates, where each prior is the standard normal law."""
    priors, found, draws = study.priors, [], min(study.samples, len(z))
    if findings["ess"] < min(_LOW_SHARE * draws, _LOW_SIZE):
        advice = "Raise 'particles' or 'samples'" if study.noisy else "Raise 'samples'"
        found.append(
            f"The effective sample size is only {findings['ess']:.0f} of {draws:,} draws, so the intervals and the "
            f"evidence are rough. {advice}, or estimate fewer names."
        )
    values = priors.values(z)
    # A posterior that falls off towards a bound has little mass within a tenth of its sd of it.
    near = 0.1 * values.std(axis=0)
    crowded = [(abs(values - end) <= near).mean(axis=0) > 0.055 for end in (priors.low, priors.high)]
    middle = np.median(z, axis=0)
    pressed = (crowded[0] & (middle < -0.5) & (priors.low != 0)) | (crowded[1] & (middle > 0.5))
    found += on_bounds([name for name, it in zip(priors.names, pressed, strict=True) if it])
    found += confounded(priors.names, np.atleast_2d(np.corrcoef(z.argsort(axis=0).argsort(axis=0).T)))
    vague = (z.std(axis=0) > _AS_THE_PRIOR) & (abs(z.mean(axis=0)) < 0.2)
    if names := [quote(name) for name, it in zip(priors.names, vague, strict=True) if it]:
        found.append(f"The data say little about {listed(names)}: the posterior is much like the prior.")
    return found


def of_starts(heights: Floats, noise: float) -> list[str]:
    """`heights` descend. `noise` is the standard error of each."""
    agreeing = int((heights >= heights[0] - max(_LIKE_THE_BEST, 1 + 4 * noise if noise else 0)).sum())
    if agreeing > 0.75 * len(heights):
        return []
    verdict = "It is probably the highest." if agreeing > 2 else "There may be a higher one: raise 'starts'."
    return [
        f"The starts disagree: {agreeing} of {len(heights)} reached the best log-likelihood, {heights[0]:.6g}, and the "
        f"next got to {heights[agreeing]:.6g}. {verdict}"
    ]
