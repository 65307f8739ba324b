"""All that is asked of a chain over time, for a block of draws."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from jumpchain.engine.linear.rates import Report
from jumpchain.engine.markov import forever
from jumpchain.engine.markov.dynamics import Dynamics
from jumpchain.engine.markov.horizon import Horizon
from jumpchain.schemas.floats import Flags, Floats


@dataclass
class Outcomes:
    totals: Floats
    """For each reward and draw."""
    sums: dict[str, Floats] = field(default_factory=dict)
    """Over the draws: `evolution` and `cdf` by time; `by_time`, `from_state` and `long_run` by reward."""
    report: Report | None = None


def outcomes(
    dynamics: Dynamics, initial: Floats, grid: Floats, evolution: bool = False, targets: Flags | None = None
) -> Outcomes:
    """An empty `grid` is the infinite horizon."""
    rewards, shape = len(dynamics.rewards), (dynamics.size, dynamics.width)
    found, horizon = Outcomes(np.zeros((rewards, dynamics.width))), Horizon(dynamics, grid)
    starts = np.flatnonzero(initial)

    def from_initial(values: Floats) -> Floats:
        return np.asarray((values.reshape(rewards, *shape)[:, starts] * initial[starts, None]).sum(axis=1))

    if len(grid) and (evolution or rewards):
        laws, by_time = np.empty((len(grid) * evolution, dynamics.size)), np.empty((rewards, len(grid)))
        for point, reached in enumerate(horizon.forward(initial)):
            found.totals, by_time[:, point] = reached.paid, reached.paid.sum(axis=1)
            if evolution:
                laws[point] = reached.law.reshape(shape).sum(axis=1)
        found.sums |= {"by_time": by_time} | ({"evolution": laws} if evolution else {})
    if targets is not None:
        found.sums["cdf"] = np.array([it.law.reshape(shape)[targets].sum() for it in horizon.forward(initial, targets)])
    if not rewards:
        return found
    if not dynamics.changes:
        chain, gains = dynamics.constant(), dynamics.at(np.zeros(1)).gains.reshape(rewards, -1)
        found.sums["long_run"] = from_initial(forever.long_run(chain, gains)).sum(axis=1)
    if len(grid):
        worth = horizon.backward()
    else:
        worth, found.report = forever.totals(chain, gains, np.tile(dynamics.discounts, dynamics.size))
        found.totals = from_initial(worth)
    found.sums["from_state"] = worth.reshape(rewards, *shape).sum(axis=2)
    return found


def totals(dynamics: Dynamics, initial: Floats, grid: Floats) -> Floats:
    """Only the total of each reward in each draw, for half the work."""
    if not len(grid):
        return outcomes(dynamics, initial, grid).totals
    return deque(Horizon(dynamics, grid).forward(initial), maxlen=1).pop().paid
