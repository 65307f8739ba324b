"""The counts and confidence intervals of a chain that was estimated from sequences."""

import numpy as np
from scipy import special

from jumpchain.schemas.chain.sequences import Observed
from jumpchain.worker.engines.markov_chain.matrices import Matrices
from jumpchain.worker.engines.protocol import Record
from jumpchain.worker.engines.solvers.rates import Floats, as_dense

_TAIL = 0.025


def estimate(chain: Matrices, observed: Observed) -> Record:
    counts = np.zeros((chain.size, chain.size))
    counts[observed.counts.source, observed.counts.target] = observed.counts.weight
    exposure = observed.exposure[:, None]
    if chain.continuous:
        intervals = _garwood(counts, exposure)
        intervals[np.diag_indices(chain.size)] = 0.0 - _garwood(counts.sum(axis=1), observed.exposure)[:, ::-1]
    else:
        intervals = _wilson(counts, exposure)
    matrix = as_dense(chain.whole)
    return {"counts": counts.astype(np.int64), "matrix": matrix, "ci95": intervals, "exposure": observed.exposure}


def _wilson(successes: Floats, trials: Floats) -> Floats:
    """For a probability (Wilson, 1927). Without trials it is all of [0, 1]."""
    z = special.ndtri(1 - _TAIL)
    spread = z * np.sqrt(successes * (trials - successes) / np.maximum(trials, 1) + z * z / 4)
    low, high = ((successes + z * z / 2 + sign * spread) / (trials + z * z) for sign in (-1, 1))
    return np.stack([np.where(successes == 0, 0, low), np.where(successes == trials, 1, high)], axis=-1)


def _garwood(events: Floats, time: Floats) -> Floats:
    """For a Poisson rate (Garwood, 1936)."""
    distinct, places = np.unique(events, return_inverse=True)
    low = special.gammaincinv(distinct, _TAIL)[places] / time
    high = special.gammaincinv(distinct + 1, 1 - _TAIL)[places] / time
    return np.stack([np.where(events == 0, 0, low), high], axis=-1)
