"""Whether and when a chain reaches a set of states, or one of its recurrent classes."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from jumpchain.engine.linear.graph import Classes, reaching
from jumpchain.engine.linear.rates import TINY, Rates, Report, as_dense, as_sparse, rate_into, sources, worst
from jumpchain.engine.linear.transient import TOLERANCE, Solution, Transient
from jumpchain.schemas.floats import Flags, Floats

_CANCELLED = 1e-3


@dataclass(frozen=True)
class Hitting:
    """Each state's chance and time of hitting a set. A time is NaN if undefined, and not finite if unresolved."""

    probability: Floats
    mean_time: Floats
    conditional_mean_time: Floats
    possible: Flags
    certain: Flags
    report: Report


def hitting(rates: Rates, targets: Flags) -> Hitting:
    """Which probabilities are 0 or 1 is read from the graph, so that rounding has no say in it."""
    possible, certain = reaching(rates, targets)
    probability, conditional = certain.astype(np.float64), np.where(targets, 0.0, np.nan)
    on_the_way, reports = np.flatnonzero(possible & ~targets), []
    if len(on_the_way):
        system, sure = Transient.within(rates, on_the_way), certain[on_the_way]
        chance = Solution(np.ones(len(sure))) if sure.all() else system.solve(rate_into(rates, targets)[on_the_way])
        probability[on_the_way] = np.where(sure, 1, np.minimum(chance.values, 1))
        weighted = system.solve(probability[on_the_way])
        with np.errstate(all="ignore"):
            resolved = _resolved(chance) & _resolved(weighted)
            conditional[on_the_way] = np.where(resolved, weighted.values / probability[on_the_way], np.nan)
        reports = [chance.report, weighted.report]
    return Hitting(probability, np.where(certain, conditional, np.nan), conditional, possible, certain, worst(reports))


def _resolved(found: Solution) -> Flags:
    return (found.values >= TINY) & (found.error <= TOLERANCE * found.values)


@dataclass(frozen=True)
class Absorption:
    """Where and when each transient state is absorbed, in increasing order of the states."""

    probabilities: Floats
    """With a column for each recurrent class."""
    mean_time: Floats
    sd_time: Floats
    visits: Floats | None
    report: Report


def absorption(rates: Rates, classes: Classes, loops: Floats | None = None, visits: bool = False) -> Absorption:
    """The absorption of a chain with a transient state. In discrete time, `loops` are the chances of staying."""
    states = classes.transient
    system = Transient.within(rates, states)
    ending = np.flatnonzero(classes.recurrent[classes.label])
    if classes.recurrent.sum() == 1:
        chances = Solution(np.ones((len(states), 1)))
    else:
        column = (np.cumsum(classes.recurrent) - 1)[classes.label[ending]]
        membership = sparse.csr_array((np.ones(len(ending)), (ending, column)), (rates.shape[0], column.max() + 1))
        chances = system.solve(as_dense(rates[states] @ membership))
    mean = system.solve(np.ones(len(states)))
    with np.errstate(all="ignore"):
        sd = _sd_time(system, rates, classes, mean.values, loops)
    fundamental = system.solve(np.eye(len(states))).values if visits else None
    report = worst([chances.report, mean.report, sd.report])
    return Absorption(np.minimum(chances.values, 1), mean.values, sd.values, fundamental, report)


def _sd_time(system: Transient, rates: Rates, classes: Classes, mean: Floats, loops: Floats | None) -> Solution:
    """Squares are kept divided by the largest mean, so that they overflow no sooner than it does."""
    states, step = classes.transient, 0.0 if loops is None else 1.0
    scale = mean[np.isfinite(mean)].max(initial=TINY)
    second = system.solve((2 * mean - step) / scale)
    sd = np.sqrt(mean) * np.sqrt(scale) * np.sqrt(second.values / mean - mean / scale)
    cancelled = ~(sd > np.sqrt(_CANCELLED) * mean) & np.isfinite(mean)
    if not cancelled.any():
        return Solution(sd, second.report)
    # A time that is nearly fixed: its variance is better summed from what each jump adds to it.
    graph, remaining = as_sparse(rates), np.zeros(rates.shape[0])
    remaining[states] = mean
    source = sources(graph)
    surprise = remaining[graph.indices] + step - remaining[source]
    added = np.bincount(source, graph.data * surprise * (surprise / scale), len(remaining)).astype(np.float64)
    variance = system.solve((added if loops is None else added + loops / scale)[states])
    sd[cancelled] = (np.sqrt(variance.values) * np.sqrt(scale))[cancelled]
    return Solution(sd, worst([second.report, variance.report]))
