"""How many copies each trajectory gets. Those of several runs lie side by side, in the order of their runs."""

from itertools import pairwise

import numpy as np

from jumpchain.schemas.floats import Floats, Integers

_WIDEST_GAP = 16.0
_LEFT_ALONE = 1.5


def rarity(score: Floats, weights: Floats, bounds: Integers, floors: Floats) -> tuple[Floats, Integers]:
    """For each trajectory, 1 over the weight in its run that scores higher; and their order, from the highest.

    Ties stand halfway, by the geometric mean. So a count that seldom rises by one gets more copies than one that often.
    """
    size, lowered = len(score), -score
    order, running, ending = np.empty(size, np.int64), np.empty(size), np.empty(size, np.bool_)
    for (start, stop), floor in zip(pairwise(bounds.tolist()), floors.tolist(), strict=True):
        order[start:stop] = own = lowered[start:stop].argsort(kind="stable") + start
        running[start:stop] = weights[own].cumsum() + floor
    ranked, filled = lowered[order], bounds[1:] > bounds[:-1]
    ending[:-1] = ranked[1:] != ranked[:-1]
    ending[bounds[1:][filled] - 1] = True
    ends = ending.nonzero()[0]
    reached, above, ties = running[ends], np.empty(len(ends)), ends + 1
    above[1:], ties[1:] = reached[:-1], ends[1:] - ends[:-1]
    above[ends.searchsorted(bounds[:-1][filled])] = floors[filled]
    found = np.empty(size)
    found[order] = (1 / (reached * np.sqrt(np.maximum(above / reached, 1 / _WIDEST_GAP)))).repeat(ties)
    return found, order


def resampled(wanted: Floats, order: Integers, runs: Integers, marks: Floats, most: int) -> tuple[Integers, Floats]:
    """Systematically, in the given order and from each run's own mark. Returns the parents, and the mean copies."""
    expected = wanted * (most / np.maximum(np.bincount(runs, wanted), most))[runs]
    expected[(expected < _LEFT_ALONE) & (expected * _LEFT_ALONE > 1)] = 1.0  # a small correction is only noise
    ranked, totals = expected[order], np.bincount(runs, expected, len(marks))
    teeth = ranked.cumsum() + (marks - (totals.cumsum() - totals))[runs]
    return order.repeat((np.floor(teeth) - np.floor(teeth - ranked)).astype(np.int64)), expected
