"""Rate matrices, dense or sparse, and what a solver says of its answer."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from jumpchain.schemas.floats import Flags, Floats

Indices: TypeAlias = NDArray[np.integer[Any]]
Sparse: TypeAlias = Any
"""A `scipy.sparse.csr_array` without stored zeros."""
Rates: TypeAlias = Any
"""`Floats` or `Sparse`, with a zero diagonal."""

TINY = float(np.finfo(np.float64).tiny)
EPSILON = float(np.finfo(np.float64).eps)

_ALWAYS_DENSE = 500
_DENSE_SHARE = 0.1


@dataclass(frozen=True)
class Report:
    """How an answer was computed. Elimination errs only by rounding, so it has neither figure."""

    method: Literal["elimination", "iteration", "uniformization", "squaring", "krylov"] = "elimination"
    residual: float | None = None
    error_bound: float | None = None


def worst(reports: list[Report]) -> Report:
    return max(reports, key=lambda report: report.error_bound or -1.0, default=Report())


def sparse_rates(size: int, source: Indices, target: Indices, rate: Floats) -> Sparse:
    """Repeated pairs add up. Loops and zeros are dropped."""
    kept = (source != target) & (rate != 0)
    places = source[kept].astype(np.int32), target[kept].astype(np.int32)
    return sparse.csr_array((rate[kept], places), shape=(size, size))


def as_dense(rates: Rates) -> Floats:
    dense: Floats = rates.toarray() if sparse.issparse(rates) else rates
    return dense


def as_sparse(rates: Rates) -> Sparse:
    """SciPy's graph routines take tiny entries of a dense matrix for absent edges, so they are only given this."""
    return rates if sparse.issparse(rates) else sparse.csr_array(rates)


def suits_dense(rates: Rates) -> bool:
    size = rates.shape[0]
    return not sparse.issparse(rates) or size <= _ALWAYS_DENSE or rates.nnz > _DENSE_SHARE * size * size


def outflow(rates: Rates) -> Floats:
    return np.asarray(rates.sum(axis=1), dtype=np.float64)


def sources(graph: Sparse) -> Indices:
    """The row of each stored entry."""
    return np.repeat(np.arange(graph.shape[0], dtype=np.int32), np.diff(graph.indptr))


def rows_divided(rates: Rates, divisors: Floats) -> Rates:
    if not sparse.issparse(rates):
        return rates / divisors[:, None]
    scaled = rates.data / np.repeat(divisors, np.diff(rates.indptr))
    return sparse.csr_array((scaled, rates.indices, rates.indptr), shape=rates.shape)


def among(rates: Rates, states: Indices) -> Rates:
    """The rates between some states, given in increasing order."""
    if len(states) == rates.shape[0]:
        return rates
    return rates[states][:, states] if sparse.issparse(rates) else rates[np.ix_(states, states)]


def rate_into(rates: Rates, targets: Flags) -> Floats:
    """For each state, its total rate into a set."""
    total: Floats = rates @ targets.astype(np.float64)
    return total
