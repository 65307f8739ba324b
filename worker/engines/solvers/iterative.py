"""Krylov iteration for chains whose factors would fill in, with a proof of each answer's accuracy.

A small residual proves nothing by itself: a chain of two loosely joined parts has one however the mass is shared.
But A = 1 − jumps has a non-negative inverse, so any z with A z ≥ |residual| bounds the error, entry by entry.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import linalg

from jumpchain.worker.engines.compiling import compiled
from jumpchain.worker.engines.solvers.rates import EPSILON, Floats, Indices, Sparse

_ROUNDS = 8
_STEPS_PER_ROUND = 400
_RECYCLED_STEPS = 20


@dataclass(frozen=True)
class Iterated:
    values: Floats
    residual: float
    """Relative to the size of the terms of the equations."""
    error: Floats
    """A bound for each value; infinite if none could be proved."""


def iterate(jumps: Sparse, known: Floats) -> Iterated:
    """The x with x − jumps x = known. The spectral radius of `jumps` must be below 1."""
    scale = np.abs(known).max()
    if scale == 0:
        return Iterated(known, 0.0, known)
    known = known / scale
    with np.errstate(all="ignore"):
        values, residual = _refine(jumps, known, 0.0)
        terms = np.abs(values) + jumps @ np.abs(values) + np.abs(known)
        doubt = np.abs(residual) + EPSILON * terms
        doubt += doubt.mean()
        bound, slack = _refine(jumps, doubt / doubt.max(), 0.25)
        proved = (np.abs(slack) + 4 * EPSILON * np.abs(bound) <= doubt / doubt.max() / 2).all()
        error = 2 * bound * doubt.max() if proved else np.full(len(known), np.inf)
        return Iterated(values * scale, float(np.abs(residual).sum() / terms.sum()), error * scale)


def _refine(jumps: Sparse, known: Floats, share: float) -> tuple[Floats, Floats]:
    """Restarts from the true residual until that is within `share` of `known` everywhere, or stops falling."""
    lists = jumps.indptr.astype(np.int64), jumps.indices.astype(np.int32), jumps.data
    system = linalg.LinearOperator(jumps.shape, lambda x: x - jumps @ x, dtype=np.float64)
    sweeps = linalg.LinearOperator(jumps.shape, lambda x: _gauss_seidel(*lists, x, np.zeros(len(x))), dtype=np.float64)
    # BiCGSTAB breaks down on a first residual that is mostly zeros, as it would be from a start at zero.
    values = np.random.default_rng(0).random(len(known)) * np.abs(known).mean()
    residual, fast = known - system @ values, True
    for _ in range(_ROUNDS):
        size = np.linalg.norm(residual)
        floor = EPSILON * np.linalg.norm(values)
        if size <= floor or (np.abs(residual) <= share * known).all():
            break
        wanted = max(1e-9, floor / size / 2, share * known.min() / size)
        if fast:
            change, _ = linalg.bicgstab(system, residual / size, rtol=wanted, maxiter=_STEPS_PER_ROUND, M=sweeps)
        else:
            change, _ = linalg.gcrotmk(system, residual / size, rtol=wanted, maxiter=_RECYCLED_STEPS, M=sweeps, k=10)
        trial = values + size * change
        left = known - system @ trial
        if np.linalg.norm(left) < size:
            values, residual = trial, left
        if not np.linalg.norm(left) < size / 2:
            if not fast or size <= 100 * floor:
                break
            fast = False
    return values, residual


@compiled
def _gauss_seidel(first: Indices, column: Indices, jump: Floats, known: Floats, x: Floats) -> Floats:
    """One sweep forwards and one backwards."""
    size = len(x)
    for step in range(2 * size):
        row = step if step < size else 2 * size - 1 - step
        total = known[row]
        for entry in range(first[row], first[row + 1]):
            total += jump[entry] * x[np.uint32(column[entry])]
        x[row] = total
    return x
