"""The chain that is fitted to a panel, as parts hand it to each other."""

import numpy as np

from jumpchain.engine.jobs.protocol import Record
from jumpchain.engine.markov.panel import Fit, fit
from jumpchain.schemas.chain import Chain
from jumpchain.schemas.errors import quote
from jumpchain.schemas.floats import Flags

_QUICK = 500_000
"""Intervals × moves² × terms that are fitted within about a second."""
_USUAL_TERMS = 25
_NAMED = 10


def slow_to_fit(chain: Chain) -> bool:
    intervals = chain.resolved.intervals
    if intervals is None:
        return False
    rows = len(intervals.span) + (0 if chain.continuous else float(intervals.span.sum()) / _USUAL_TERMS)
    return rows * int(intervals.allowed.sum()) ** 2 * (1 + len(intervals.covariates)) > _QUICK


def fitted(chain: Chain) -> Record:
    """The `weights` of the chain, the members of its `estimate`, and `warnings`."""
    states, intervals, start = chain.resolved.states, chain.resolved.intervals, chain.resolved.weights
    assert intervals is not None and isinstance(start, np.ndarray)
    found = fit(intervals, start, chain.continuous)
    estimate = {it: getattr(found, it) for it in ("matrix", "ci95", "log_likelihood", "hazard_ratios")}
    estimate |= {
        "hazard_ratios_ci95": found.hazard_ratios_ci95,
        "aic": 2 * (int(intervals.allowed.sum()) * (1 + len(intervals.covariates)) - found.log_likelihood),
        "subjects": intervals.subjects,
        "undetermined": _moves(found.undetermined, states),
    }
    return {"weights": np.maximum(found.matrix, 0), "estimate": estimate, "warnings": _warnings(found, states)}


def _moves(mask: Flags, states: list[str]) -> list[list[str]]:
    return [[states[source], states[target]] for source, target in np.argwhere(mask).tolist()]


def _warnings(found: Fit, states: list[str]) -> list[str]:
    def listed(mask: Flags) -> str:
        moves = [" → ".join(map(quote, move)) for move in _moves(mask, states)]
        return ", ".join(moves[:_NAMED]) + ", …" * (len(moves) > _NAMED)

    warnings = [] if found.converged else ["The search stopped short of the maximum, so the estimate may be off."]
    if moves := listed(found.undetermined & (found.matrix == 0)):
        warnings.append(f"The data show no sign of {moves}. The best estimate is 0, but they cannot determine a bound.")
    if moves := listed(found.undetermined & (found.matrix > 0)):
        warnings.append(
            f"The data cannot determine the rate of {moves}: very different values fit as well, so results that "
            "depend on it mean little. Allow fewer moves, or merge states."
        )
    for name, ratios in found.hazard_ratios.items():
        if moves := listed(~np.isnan(ratios) & np.isnan(found.hazard_ratios_ci95[name][..., 0])):
            warnings.append(f"The data cannot determine the hazard ratio of {quote(name)} for {moves}.")
    return warnings
