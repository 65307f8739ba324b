"""Whether a passage ever happens, and when on average."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from jumpchain.engine.linear.graph import reached_from
from jumpchain.engine.linear.rates import TINY, among, rate_into
from jumpchain.engine.linear.transient import Transient
from jumpchain.engine.master_equation.projection import Checkpoint
from jumpchain.engine.master_equation.space import Space
from jumpchain.engine.master_equation.truncations import ROUNDING, Trial, Truncations, flow
from jumpchain.engine.record import Record
from jumpchain.schemas.floats import Floats

UNKNOWN = dict.fromkeys(("eventual_probability", "mean_time", "conditional_mean_time", "error_estimate"))
_ROUGH = 1e-3
"""A result that still changes by more than this is not given."""


@dataclass(frozen=True)
class Arrival:
    probability: float
    wait: float
    """The mean time from the start of the job, given that it arrives."""
    escape: float
    """The probability of leaving the set of states first."""
    trapped: bool
    """Whether it can get to states from which it never arrives."""


def _solve(truncations: Truncations, start: Checkpoint, space: Space, law: Floats) -> Trial[Arrival]:
    """The mean time spent in each state gives the flows out of them; doing it twice weights those by the time."""
    rates, exits = space.matrix(space.size), space.exits
    open_ended = reached_from(rates.T.tocsr(), space.arrived | space.broken | (exits > 0))
    live = open_ended & ~space.arrived & ~space.broken
    states, stays, ended = np.flatnonzero(live), np.zeros(space.size), np.where(live, 0.0, law)
    moment, error = 0.0, ROUNDING
    with np.errstate(all="ignore"):
        if len(states):
            system = Transient(among(rates, states), (rate_into(rates, ~live) + exits)[states])
            first = system.solve_left(law[states])
            stays[states], inflow = first.values, rate_into(rates, space.arrived)[states]
            ended += np.where(live, 0.0, stays @ rates)
            scale = max(float(first.values.max()), TINY)
            second = system.solve_left(first.values / scale)
            moment = float(second.values @ inflow) * scale
            # An iteration's errors are absolute, so they weigh more on a rare arrival.
            for it in (first, second) if first.report.method == "iteration" else ():
                error += float(np.sum(it.error * inflow)) / max(float(it.values @ inflow), TINY)
        truncations.check_broken(space, ended)
        probability, escape = float(ended[space.arrived].sum()), flow(stays, exits) + float(ended[space.broken].sum())
    elapsed = start.time - truncations.rules.t_start
    wait = elapsed + (moment - start.cdf_integral) / probability if probability > 0 else math.nan
    return Trial(space, Arrival(probability, wait, escape, not open_ended.all()), escape, stays, error)


def _changes(before: Arrival, last: Arrival) -> tuple[float, float]:
    """How much two findings differ in the probability, and relatively in the time."""
    same = before.wait == last.wait or not last.probability
    return abs(last.probability - before.probability), 0.0 if same else abs(last.wait - before.wait) / (last.wait or 1)


def _agree(tolerance: float, before: Trial[Arrival], last: Trial[Arrival]) -> bool:
    allowed, found = max(tolerance, 100 * last.error), last.finding
    contained = found.probability > 0 and found.escape <= allowed * found.probability
    overflowed = before.finding.probability > 0 and not math.isfinite(found.wait)
    return contained and (overflowed or _changes(before.finding, found)[1] <= allowed)


def over_all_time(truncations: Truncations, start: Checkpoint) -> tuple[Record, list[str]]:
    """The members of a passage's result, and remarks on them. `start` is where `truncations` start."""
    rules = truncations.rules
    outcome = truncations.converge(partial(_solve, truncations, start), partial(_agree, rules.tolerance))
    last, found, remarks = outcome.last, outcome.last.finding, []
    before = outcome.before.finding if outcome.before and not last.space.closed else None
    chance_change, time_change = _changes(before, found) if before else (0.0, 0.0)
    # An escape that shrinks as the set grows is an effect of the edge. One that stays may be real.
    contained = found.escape <= rules.tolerance and (not before or found.escape <= before.escape / 2)
    certain = not found.trapped and (contained or (last.space.closed and not last.space.broken.any()))
    probability, wait = 1.0 if certain else min(found.probability, 1.0), found.wait

    if not math.isfinite(found.probability + found.escape) or (found.probability and not math.isfinite(wait)):
        known = {"eventual_probability": 1.0, "error_estimate": found.escape} if certain else {}
        return UNKNOWN | known, ["The times are beyond the range of double precision."]
    if not outcome.converged and not contained:
        escape = f"With probability {found.escape:.3g} the process leaves the {last.space.size:,} states explored"
        if not before or not found.probability or not chance_change <= _ROUGH * found.probability:
            return UNKNOWN, [f"{escape} before it arrives."]
        remarks.append(f"{escape}; it is taken not to arrive after that.")
    if found.probability and not time_change <= _ROUGH:
        remarks.append("The mean time did not settle as the set of states grew, and may be infinite.")
        wait, time_change = math.nan, 0.0
    estimate = max(chance_change, time_change, found.escape if contained else 0.0) + last.error
    if start.error and wait > 0:
        lost_time = start.cdf_integral_error + start.error * (start.time - rules.t_start + wait)
        estimate += lost_time / (wait * found.probability)
    time = rules.t_start + wait
    members = probability, time if certain else None, time, estimate
    return dict(zip(UNKNOWN, members, strict=True)), remarks
