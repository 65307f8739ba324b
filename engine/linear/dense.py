"""GTH elimination (Grassmann, Taksar and Heyman, 1985) in recursive blocks, so that BLAS does the work.

It factors diag(total rates) − rates into L U, with a unit diagonal in U. Each pivot is taken as the sum of what is
left of its row, and all other entries stay at or below zero, so no step ever cancels: entries as small as 1e-300
keep their relative accuracy. A last column holds the rates of leaving the states at hand.
"""

import numpy as np
from scipy.linalg import blas

from jumpchain.engine.linear.rates import TINY
from jumpchain.schemas.floats import Floats

_SMALLEST_BLOCK = 48
_LARGEST_BLOCK = 256


def eliminate(front: Floats, count: int) -> None:
    """Eliminates the first `count` states in place. What remains holds the chain watched on the other states."""
    block = np.empty((count, count + 1))
    block[:, :count] = front[:count, :count]
    block[:, count] = front[:count, count:].sum(axis=1)
    _factor(block)
    front[:count, :count] = block[:, :count]
    # BLAS reads by columns, so it is given every product transposed. NumPy's own copy of BLAS is kept out, because
    # the two pools of threads would compete.
    triangles = np.asfortranarray(block[:, :count].T)
    right = blas.dtrsm(1.0, triangles, front[:count, count:].T, side=1, lower=0)
    front[:count, count:] = right.T
    if len(front) > count:
        below = blas.dtrsm(1.0, triangles, front[count:, :count].T, lower=1, diag=1)
        front[count:, :count] = below.T
        front[count:, count:] -= blas.dgemm(1.0, right, below).T


def _factor(block: Floats) -> None:
    size = len(block)
    if size > _SMALLEST_BLOCK:
        count = min(size // 2, _LARGEST_BLOCK)
        eliminate(block, count)
        _factor(block[count:, count:])
        return
    for k in range(size):
        row = block[k, k + 1 :]
        block[k, k] = pivot = max(-np.add.reduce(row), TINY)
        row /= pivot
        block[k + 1 :, k + 1 :] -= block[k + 1 :, k, None] * row


class DenseFactors:
    """The LU factors of diag(Σ rates + exits) − rates."""

    def __init__(self, rates: Floats, exits: Floats) -> None:
        size = len(exits)
        block = np.empty((size, size + 1))
        np.negative(rates, out=block[:, :size])
        block[:, size] = -exits
        _factor(block)
        self._transposed = np.asfortranarray(block[:, :size].T)
        self.pivots = self._transposed.diagonal().copy()
        # A pivot that underflowed is unknown, and so is whatever depends on it.
        np.fill_diagonal(self._transposed, np.where(self.pivots > TINY, self.pivots, np.nan))

    def solve(self, known: Floats, left: bool = False) -> Floats:
        """For each column b of `known`, the x with A x = b, or with x A = b."""
        for upper in (True, False) if left else (False, True):
            known = blas.dtrsm(1.0, self._transposed, known, lower=upper, diag=upper, trans_a=not left)
        return known

    def null_vector(self) -> Floats:
        """The x with x A = 0 that ends in 1, for an irreducible chain without exits."""
        self._transposed[-1, -1] = 1
        last = np.zeros(len(self.pivots))
        last[-1] = 1
        found: Floats = blas.dtrsv(self._transposed, last)
        return found

    def jumps_to_last(self) -> float:
        """The longest mean time to the last state, in a chain without exits whose rows sum to 1."""
        self._transposed[-1, -1] = np.inf
        return float(self.solve(np.ones((len(self.pivots), 1))).max())

    def smallest_product(self) -> float:
        """A lower bound on the products that were formed. None underflowed if this did not."""
        halves = np.triu(self._transposed, 1), np.tril(self._transposed, -1)
        return float(np.prod([np.max(half, where=half < 0, initial=-1.0) for half in halves]))
