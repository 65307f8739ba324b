"""Shrinks the histograms behind quantiles to the few buckets in which the quantiles of a larger sample can lie.

If this sample is a random share of the larger one, the number of its values below a quantile of that one is
hypergeometric, and obeys Bernstein's inequality (Hoeffding, 1963). That gives a window of ranks around each share. The
counts between two windows are lumped into one bucket, which keeps the order of values, and so every quantile that lies
in its window. The windows' edges are kept, so that a quantile outside them is never reported.
"""

import math
from collections.abc import Sequence

import numpy as np

from jumpchain.engine.statistics.histograms import Histograms
from jumpchain.schemas.floats import Flags, Floats, Integers

_LOG_ODDS = 50
"""A quantile passes one edge of a window with a probability below exp(−50), which is 2e-22."""
_SMALLEST_SAMPLE, _BUCKETS_WORTH_A_WINDOW = 2000, 16


def narrow(histograms: Histograms, shares: Sequence[float], size: int) -> Floats | None:
    """Lumps a sample of this size if that pays, and gives the lower and upper edges, by increasing share and column."""
    if size < _SMALLEST_SAMPLE:
        return None
    if histograms.count_occupied() < _BUCKETS_WORTH_A_WINDOW * len(shares) * histograms.columns:
        return None
    middles = np.array(sorted(shares)) * size
    reach = np.sqrt(2 * _LOG_ODDS * middles * (1 - middles / size)) + 2 * _LOG_ODDS / 3 + 1
    lowest, highest = np.floor(middles - reach), np.ceil(middles + reach)
    first, last = (histograms.keys_at(it.astype(int).tolist()) for it in np.clip([lowest, highest], 1, size))
    lower, upper = _edges(histograms, first)[0], _edges(histograms, last)[1]
    lower[lowest <= 1], upper[highest >= size] = -math.inf, math.inf
    histograms.lump_around(first, last, size)
    return np.array([lower, upper])


def overlap(windows: Floats | None, others: Floats | None) -> Floats | None:
    """The edges that hold for two samples together. None stands for a sample that was not lumped."""
    if windows is None or others is None:
        return others if windows is None else windows
    return np.array([np.maximum(windows[0], others[0]), np.minimum(windows[1], others[1])])


def hold(windows: Floats, histograms: Histograms, keys: Integers) -> Flags:
    """For each column, whether the buckets found for the shares all lie in their windows."""
    lower, upper = _edges(histograms, keys)
    return np.asarray(((upper > windows[0]) & (lower < windows[1])).all(axis=0))


def _edges(histograms: Histograms, keys: Integers) -> Floats:
    with np.errstate(over="ignore"):
        return np.sort(histograms.scale.edges(keys), axis=0)
