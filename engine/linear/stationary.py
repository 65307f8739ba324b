"""The stationary law of an irreducible chain."""

import numpy as np

from jumpchain.engine.linear import transient
from jumpchain.engine.linear.dense import DenseFactors
from jumpchain.engine.linear.rates import (
    EPSILON,
    TINY,
    Indices,
    Rates,
    Report,
    Sparse,
    among,
    as_dense,
    as_sparse,
    outflow,
    rows_divided,
    suits_dense,
)
from jumpchain.engine.linear.transient import Solution
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.floats import Floats

# An underflow changes a rate by under 1e-320, and the law by about that times the mean jumps to any one state.
_HARMLESS_JUMPS = 1e25
_MOST_JUMPS = 1e304
_ROOTS_TRIED = 3
_MOST_LOGARITHMS = 1e10
_STATE_OVERHEAD = 5000
_WARM_UP_STEPS = 20


def stationary(rates: Rates) -> Solution:
    """The stationary law, by elimination wherever that fits, so that an entry of 1e-300 keeps its relative accuracy.

    Every method finds how often each state is entered; the law is that times the length of a stay.
    """
    if rates.shape[0] == 1:
        return Solution(np.ones(1))
    total = outflow(rates)
    jumps = rows_divided(rates, total)
    with np.errstate(all="ignore"):
        if suits_dense(rates):
            factors = DenseFactors(as_dense(jumps), np.zeros(len(total)))
            entered = factors.null_vector()
            in_range = (entered * factors.pivots)[:-1].min() > TINY / EPSILON and np.isfinite(entered).all()
            if in_range and (factors.jumps_to_last() <= _HARMLESS_JUMPS or factors.smallest_product() > TINY):
                return Solution(_law(*np.frexp(entered), total))
        # Only the sparse method can follow a law that spans more than the range of a double.
        return _sparse(as_sparse(jumps), total, may_iterate=not suits_dense(rates))


def _law(fraction: Floats, exponent: Indices, total: Floats) -> Floats:
    total_fraction, total_exponent = np.frexp(total)
    exponent = exponent - total_exponent
    law: Floats = np.ldexp(fraction / total_fraction, np.clip(exponent - exponent[fraction > 0].max(), -4000, 0))
    return law / float(law.sum())


def _sparse(jumps: Sparse, total: Floats, may_iterate: bool) -> Solution:
    from jumpchain.engine.linear.frontal import SparseFactors  # Small chains do without numba.
    from jumpchain.engine.linear.logarithmic import log_null_vector
    from jumpchain.engine.linear.ordering import plan_fronts

    roots: list[int] = []
    for _ in range(_ROOTS_TRIED):
        fronts = plan_fronts(jumps, transient.FACTOR_ENTRIES.value, roots)
        if fronts is None or (may_iterate and not roots and fronts.operations > transient.QUICK_OPERATIONS):
            found = _iterated(jumps, total)
            if found.report.error_bound is not None and found.report.error_bound <= transient.TOLERANCE:
                return found
            if fronts is None:
                raise transient.not_converged(found.report)
        factors = SparseFactors(jumps, np.zeros(len(total)), fronts)
        fraction, exponent = factors.null_vector()
        jumps_to_root = 0.0 if factors.smallest_product() > TINY else factors.jumps_to_last()
        busiest = int(_law(fraction, exponent, np.ones(len(total))).argmax())
        if jumps_to_root <= (_MOST_JUMPS if roots else _HARMLESS_JUMPS):
            return Solution(_law(fraction, exponent, total))
        if busiest in roots:
            break
        # The chance of leaving a busy state may underflow, which does no harm if it is the last to be eliminated.
        roots.append(busiest)
        del factors
    assert fronts
    if fronts.operations + _STATE_OVERHEAD * len(total) > _MOST_LOGARITHMS:
        raise JobError(
            "The stationary law cannot be computed in double precision at this size: the chain has parts that it "
            "leaves less than once in 1e304 jumps."
        )
    logs = log_null_vector(jumps, fronts) - np.log(total)
    law = np.exp(logs - logs.max())
    return Solution(law / law.sum())


def _iterated(jumps: Sparse, total: Floats) -> Solution:
    """Counts the entries into each state between two visits to a root, which had best be visited often."""
    from jumpchain.engine.linear.iterative import Iteration

    inward = jumps.T.tocsr()
    entered = np.ones(len(total))
    for _ in range(_WARM_UP_STEPS):
        entered += inward @ entered
    for _ in range(2):
        root = int(np.abs(entered).argmax())
        others = np.delete(np.arange(len(total)), root)
        found = Iteration(among(inward, others)).solve(jumps[[root]].toarray()[0, others])
        entered = np.insert(found.values, root, 1.0)
        stays = np.maximum(entered, 0) * (total.min() / total)
        error = 2 * np.insert(found.error, root, 0.0) * (total.min() / total) / stays.sum()
        if error.sum() <= transient.TOLERANCE or np.abs(entered).max() < 100:
            break
    return Solution(stays / stays.sum(), Report("iteration", found.residual, float(error.sum())), error)
