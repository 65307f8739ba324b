"""The limit of the law from the initial state, and its limit given that the process has not been absorbed."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from jumpchain.engine.linear.graph import Classes, communicating_classes, reached_from
from jumpchain.engine.linear.rates import among, outflow, rate_into
from jumpchain.engine.linear.stationary import stationary
from jumpchain.engine.linear.transient import Transient
from jumpchain.engine.master_equation.space import Space
from jumpchain.engine.master_equation.summary import Summary, joined
from jumpchain.engine.master_equation.truncations import ROUNDING, Outcome, Trial, Truncations, flow
from jumpchain.engine.record import Record
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.floats import Flags, Floats

_NO_EDGE, _FAINT_EDGE, _WIDE = 1e-100, 1e-4, 4000
_SHIFT, _RAREST = 1e-30, 1e-290
_MOST_ITERATIONS, _ITERATION_WORK = 20_000, 1e8


@dataclass(frozen=True)
class Limit:
    law: Floats
    ends: int = 0
    """How many classes of states the process could truly end in."""
    decay_rate: float = 0.0


def _true_ends(space: Space, classes: Classes) -> Flags:
    """For each class, whether it is closed in the whole model and not only within this set."""
    leaves = np.bincount(classes.label, (space.exits > 0) | space.broken, len(classes.recurrent))
    ends: Flags = classes.recurrent & (leaves == 0)
    return ends


def _stationary(truncations: Truncations, space: Space, start: Floats) -> Trial[Limit]:
    """A recurrent class is cut off at the edge of the set. On the way to one, what passes the edge is lost."""
    rates = space.matrix(space.size)
    classes = communicating_classes(rates)
    passing, recurrent = classes.transient, classes.recurrent[classes.label]
    ended, stays, lost, error = np.where(recurrent, start, 0.0), np.zeros(space.size), 0.0, ROUNDING
    with np.errstate(all="ignore"):
        if classes.recurrent.sum() == 1 and not space.exits[passing].any():
            ended = recurrent / recurrent.sum()
        elif len(passing):
            leaving = (rate_into(rates, recurrent) + space.exits)[passing]
            found = Transient(among(rates, passing), leaving).solve_left(start[passing])
            stays[passing], error = found.values, error + float(np.sum(found.error * leaving))
            ended, lost = ended + np.where(recurrent, stays @ rates, 0.0), flow(stays, space.exits)
        truncations.check_broken(space, ended)
        shares = np.bincount(classes.label, ended)
        law = np.where(recurrent, shares[classes.label], 0.0)
        for number in np.flatnonzero((np.diff(classes.starts) > 1) & (shares > 0)).tolist():
            states = classes.members(number)
            found = stationary(among(rates, states))
            law[states], error = shares[number] * found.values, error + shares[number] * (found.report.error_bound or 0)
    doubt = lost + float(law[space.exits > 0].sum())
    limit = Limit(np.where(space.broken, 0.0, law), int(_true_ends(space, classes).sum()))
    return Trial(space, limit, doubt, law + stays, error + float(law[space.broken].sum()))


def _absorbing(truncations: Truncations, space: Space, classes: Classes) -> Flags:
    """The states in which nothing can fire, and the classes in which a species that can be made has died out."""
    rules = truncations.rules
    made = {slot for it in rules.program.jumps for slot, change in it.changes if change > 0}
    ends = _true_ends(space, classes) & (np.diff(classes.starts) == 1)
    for slot in made:
        present = space.rows[:, slot] > 0
        revives = np.bincount(classes.label, present, len(ends)) > 0
        if present.any():
            ends |= classes.recurrent & ~revives & (np.diff(classes.starts) > 1)
    absorbing: Flags = ends[classes.label]
    return absorbing


def _quasi_stationary(truncations: Truncations, space: Space, start: Floats) -> Trial[Limit]:
    """The slowest mode of decay, by inverse iteration. What passes the edge of the set is lost."""
    rates = space.matrix(space.size)
    classes = communicating_classes(rates)
    absorbing = _absorbing(truncations, space, classes)
    alive, total = ~absorbing & ~space.broken, outflow(rates) + space.exits
    lone = np.diff(classes.starts)[classes.label] == 1
    slowest = alive & (~lone | (total <= total[alive & lone].min(initial=math.inf)))
    if len(np.unique(classes.label[slowest])) == 1:  # States upstream of the slowest class empty faster than it does.
        alive, start = alive & reached_from(rates, slowest), slowest.astype(np.float64)
    states, law = np.flatnonzero(alive), np.zeros(space.size)
    if not start[states].any():
        return Trial(space, Limit(law), 1.0, start, 0.0)
    # The shift keeps the times finite where absorption is too rare for double precision.
    leaving = (rate_into(rates, ~alive) + space.exits)[states] + _SHIFT * total[states].min()
    system, vector, change = Transient(among(rates, states), leaving), start[states] / start[states].sum(), math.inf
    fatal, tolerance = rate_into(rates, absorbing)[states], truncations.rules.tolerance / 100
    for _ in range(min(_MOST_ITERATIONS, 200 + int(_ITERATION_WORK / len(states)))):
        found = system.solve_left(vector)
        following = found.values / found.values.sum()
        # A rare absorption depends on a far tail, which settles later than the bulk of the law does.
        drift = abs((following - vector) @ fatal) / max(following @ fatal, _RAREST)
        vector, change, earlier = following, float(np.abs(following - vector).sum()), change
        floor = ROUNDING + 4 * (found.report.error_bound or 0.0)
        error = floor + (change / (1 - change / earlier) if floor < change < earlier else 0 if change <= floor else 1)
        if not (error > floor + tolerance or drift > floor + tolerance):
            break
    else:
        raise JobError("Its slowest modes decay at nearly the same rate, so the iteration did not converge.")
    law[states] = vector
    limit = Limit(law, decay_rate=float(vector @ fatal))
    return Trial(space, limit, float(law[space.exits > 0].sum()), law, error)


def _change(before: Trial[Limit], last: Trial[Limit]) -> float:
    earlier, law = before.finding.law, last.finding.law
    return float(np.abs(law[: len(earlier)] - earlier).sum() + law[len(earlier) :].sum())


def _agree(tolerance: float, ends: int, before: Trial[Limit], last: Trial[Limit]) -> bool:
    """A second mode may lie beyond a deep valley, so a small set must have next to nothing at its edge."""
    edge = tolerance * _FAINT_EDGE if last.space.size >= _WIDE else _NO_EDGE
    steady = _change(before, last) <= max(tolerance, 10 * last.error)
    return steady and last.doubt <= edge and last.finding.ends >= ends


def _described(truncations: Truncations, outcome: Outcome[Limit]) -> Record:
    last, before = outcome.last, outcome.before
    if not math.isfinite(last.finding.law.sum() + last.doubt + last.error):
        raise JobError("The times on the way to it are beyond the range of double precision.")
    error = last.error + (last.doubt + _change(before, last) if before and not last.space.closed else 0.0)
    if not outcome.converged and (not before or error > truncations.rules.tolerance):
        raise JobError(
            f"It did not settle on {last.space.size:,} states: a probability of {last.doubt:.3g} lies at their edge "
            "or beyond. The counts may grow for ever."
        )
    summary = Summary(truncations.rules, last.space.rows)
    summary.add(last.finding.law, math.nan)
    statistics, marginals = joined([summary.record()]).values()
    return {
        "statistics": {name: {key: value[0] for key, value in it.items()} for name, it in statistics.items()},
        "marginals": {name: it | {"probabilities": it["probabilities"][0]} for name, it in marginals.items()},
        "states": last.space.size,
        "error_estimate": error,
    }


def stationary_law(truncations: Truncations) -> Record:
    scout = truncations.scout
    ends = int(_true_ends(scout, communicating_classes(scout.matrix(scout.size))).any())
    agree = partial(_agree, truncations.rules.tolerance, ends)
    return _described(truncations, truncations.converge(partial(_stationary, truncations), agree))


def quasi_stationary_law(truncations: Truncations) -> Record | None:
    """The law given survival, or None if the process cannot be absorbed or is so from the start."""
    scout = truncations.scout
    absorbing = _absorbing(truncations, scout, communicating_classes(scout.matrix(scout.size)))
    if not absorbing.any() or not scout.law[~absorbing & ~scout.broken].any():
        return None
    outcome = truncations.converge(
        partial(_quasi_stationary, truncations), partial(_agree, truncations.rules.tolerance, 0)
    )
    return _described(truncations, outcome) | {"decay_rate": outcome.last.finding.decay_rate}
