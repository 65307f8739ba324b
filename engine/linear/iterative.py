"""Krylov iteration for chains whose factors would fill in, with a proof of each answer's accuracy.

A small residual proves nothing by itself: a chain of two loosely joined parts has one however the mass is shared.
But A = 1 − jumps has a non-negative inverse, so any z with A z ≥ |residual| bounds the error, entry by entry.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from jumpchain.engine.codegen.compiling import compiled
from jumpchain.engine.linear.rates import EPSILON, Indices, Sparse, sources
from jumpchain.schemas.floats import Floats

_ROUNDS = 8
_STEPS_PER_ROUND = 400
_RECYCLED_STEPS = 20
_PIVOT_PASSES = 6


@dataclass(frozen=True)
class Iterated:
    values: Floats
    residual: float
    """Relative to the size of the terms of the equations."""
    error: Floats
    """A bound for each value; infinite if none could be proved."""


class Iteration:
    """Solves x − jumps x = known, where the spectral radius of `jumps` is below 1.

    The preconditioner is the incomplete factorisation (D − L) D⁻¹ (D − U), which changes only the diagonal. In the
    form of Eisenstat (1981), applying it and the matrix together takes one pass over the entries.
    """

    def __init__(self, jumps: Sparse) -> None:
        self._jumps = jumps
        lower, upper = sparse.tril(jumps, format="csr"), sparse.triu(jumps, format="csr")
        there_and_back, self._pivots = lower.multiply(upper.T).tocsr(), np.ones(jumps.shape[0])
        for _ in range(_PIVOT_PASSES):
            self._pivots = np.maximum(1 - there_and_back @ (1 / self._pivots), 1e-8)
        self._lower, self._upper = (
            (half.indptr.astype(np.uint32), half.indices.astype(np.uint32), half.data / self._pivots[sources(half)])
            for half in (lower, upper)
        )
        self._excess = 1 / self._pivots - 2
        self._system = linalg.LinearOperator(jumps.shape, self._preconditioned, dtype=np.float64)

    def solve(self, known: Floats) -> Iterated:
        scale = np.abs(known).max()
        if scale == 0:
            return Iterated(known, 0.0, known)
        known = known / scale
        with np.errstate(all="ignore"):
            values, residual = self._refine(known, 0.0)
            terms = np.abs(values) + self._jumps @ np.abs(values) + np.abs(known)
            doubt = np.abs(residual) + EPSILON * terms
            doubt += doubt.mean()
            bound, slack = self._refine(doubt / doubt.max(), 0.25)
            proved = (np.abs(slack) + 4 * EPSILON * np.abs(bound) <= doubt / doubt.max() / 2).all()
            error = 2 * bound * doubt.max() if proved else np.full(len(known), np.inf)
            return Iterated(values * scale, float(np.abs(residual).sum() / terms.sum()), error * scale)

    def _preconditioned(self, vector: Floats) -> Floats:
        back = _sweep(*self._upper, vector.copy(), False)
        forth = self._excess * back
        forth += vector
        back += _sweep(*self._lower, forth, True)
        return back

    def _refine(self, known: Floats, share: float) -> tuple[Floats, Floats]:
        """Restarts from the true residual until that is within `share` of `known` everywhere, or stops falling."""
        # BiCGSTAB breaks down on a first residual that is mostly zeros, as it would be from a start at zero.
        values = np.random.default_rng(0).random(len(known)) * np.abs(known).mean()
        residual, fast = known - values + self._jumps @ values, True
        for _ in range(_ROUNDS):
            size, floor = np.linalg.norm(residual), EPSILON * np.linalg.norm(values)
            if size <= floor or (np.abs(residual) <= share * known).all():
                break
            wanted = max(1e-9, floor / size / 2, share * known.min() / np.abs(residual).max() / 100)
            trial = values + self._correction(residual, wanted, fast)
            left = known - trial + self._jumps @ trial
            if np.linalg.norm(left) < size:
                values, residual = trial, left
            if not np.linalg.norm(left) < size / 2:
                if not fast or size <= 100 * floor:
                    break
                fast = False
        return values, residual

    def _correction(self, residual: Floats, wanted: float, fast: bool) -> Floats:
        """BiCGSTAB is cheap but may stall; GCROT never lets the residual grow."""
        known = _sweep(*self._lower, residual / self._pivots, True)
        size = float(np.linalg.norm(known))
        if fast:
            found, _ = linalg.bicgstab(self._system, known / size, rtol=wanted, maxiter=_STEPS_PER_ROUND)
        else:
            found, _ = linalg.gcrotmk(self._system, known / size, rtol=wanted, maxiter=_RECYCLED_STEPS, k=10)
        return _sweep(*self._upper, found * size, False)


@compiled
def _sweep(first: Indices, column: Indices, entry: Floats, x: Floats, forwards: bool) -> Floats:
    """Solves with a unit triangular matrix, in place."""
    for step in range(len(x)):
        row = step if forwards else len(x) - 1 - step
        total = x[row]
        for place in range(first[row], first[row + 1]):
            total += entry[place] * x[column[place]]
        x[row] = total
    return x
