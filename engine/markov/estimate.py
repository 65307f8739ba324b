"""The counts and confidence intervals of a chain that was estimated from sequences."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from jumpchain.engine.linear.rates import as_dense
from jumpchain.engine.markov.matrices import Matrices
from jumpchain.engine.statistics.proportions import wilson_interval
from jumpchain.schemas.chain.sequences import Observed
from jumpchain.schemas.floats import Floats

_TAIL = 0.025


def estimate(chain: Matrices, observed: Observed) -> dict[str, Any]:
    counts, exposure = counted(observed).astype(np.float64), observed.exposure[:, None]
    if chain.continuous:
        intervals = _garwood(counts, exposure)
        intervals[np.diag_indices(chain.size)] = 0.0 - _garwood(counts.sum(axis=1), observed.exposure)[:, ::-1]
    else:
        intervals = wilson_interval(counts, exposure)
    matrix = as_dense(chain.whole)
    staying = matrix.diagonal() @ observed.exposure if chain.continuous else 0
    likelihood = float(special.xlogy(counts, matrix).sum() + staying)
    return {"matrix": matrix, "ci95": intervals, "log_likelihood": likelihood}


def counted(observed: Observed) -> NDArray[np.int64]:
    counts = np.zeros((observed.counts.size,) * 2, np.int64)
    counts[observed.counts.source, observed.counts.target] = observed.counts.weight
    return counts


def _garwood(events: Floats, time: Floats) -> Floats:
    """The exact interval for a Poisson rate (Garwood, 1936)."""
    distinct, places = np.unique(events, return_inverse=True)
    low = special.gammaincinv(distinct, _TAIL)[places] / time
    high = special.gammaincinv(distinct + 1, 1 - _TAIL)[places] / time
    return np.stack([np.where(events == 0, 0, low), high], axis=-1)
