"""Eigenvalues, the spectral gap and the mixing time."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.sparse import csgraph

from jumpchain.engine.linear.evolution import short_step, squared
from jumpchain.engine.linear.rates import Indices, among, as_dense, as_sparse
from jumpchain.engine.linear.transient import Transient
from jumpchain.engine.markov.matrices import Matrices
from jumpchain.schemas.floats import Floats

Complexes = NDArray[np.complex128]

_MIXED = 0.25 + 1e-14
_SLOW = 1e-5
_HALVINGS = 40
_REVERSIBLE = 1e-11
_SENSITIVE = 1e-6


def eigenvalues(chain: Matrices) -> tuple[Complexes, Floats, float]:
    """The eigenvalues in order, with how fast each mode decays (1 − |λ|, or −Re λ) and any marked error.

    They are found class by class, and for the generator (P − 1 in discrete time), so that a gap of 1e-15 survives.
    """
    rates, classes, laws = as_dense(chain.rates), chain.classes, iter(chain.laws)
    values, decays, errors = [], [], []
    for number, recurrent in enumerate(classes.recurrent):
        states = classes.members(number)
        law = next(laws).values if recurrent else None
        shifts, error = _generator_eigenvalues(rates, chain.leaving, states, law)
        if chain.continuous:
            value, decay = shifts, -shifts.real
        else:
            value = 1 + shifts if len(states) > 1 else chain.loops[states].astype(complex)
            decay = -(2 * shifts.real + np.abs(shifts) ** 2) / (1 + np.abs(value))
            for turn in range(1, period := chain.periods[number] if recurrent else 0):
                root = np.round(np.exp(2j * np.pi * min(turn, period - turn) / period), 15)
                root = root if 2 * turn <= period else root.conjugate()
                nearest = np.abs(value - root).argmin()
                value[nearest], decay[nearest] = root, 0
        values.append(value)
        errors.append(error)
        decays.append(np.maximum(decay, 0))
    value, decay = np.concatenate(values) + 0.0, np.concatenate(decays) + 0.0
    order = np.lexsort((-value.imag, np.abs(value.imag), -value.real, decay))
    return value[order], decay[order], max(errors)


def _generator_eigenvalues(
    rates: Floats, leaving: Floats, states: Indices, law: Floats | None
) -> tuple[Complexes, float]:
    """The eigenvalues of one class's generator. `law` is given if it is recurrent."""
    if len(states) == 1:
        return (-leaving[states]).astype(complex), 0.0
    scale, error = leaving[states].max(), 0.0
    inner, diagonal = among(rates, states), np.diag(leaving[states] / scale)
    # Where a chain drifts, a general routine scatters its real eigenvalues over the complex plane.
    if _is_reversible(inner):
        found = linalg.eigvalsh(np.sqrt(inner) / scale * np.sqrt(inner.T) - diagonal).astype(complex)
    else:
        generator = inner / scale - diagonal
        # With the states in reverse order only the rounding differs, which shows how far that moves them.
        found, again = linalg.eigvals(generator), linalg.eigvals(generator[::-1, ::-1])
        error = max(float(np.abs(again - value).min()) for value in found)
    shifts: Complexes = found[np.argsort(np.abs(found))] * scale
    first = 0 if law is None else 1
    shifts[:first] = 0
    if slow := int((np.abs(shifts[first:]) < _SLOW * scale).sum()):
        better = _slowest(rates, states, law)[:slow]
        shifts[first : first + len(better)] = better
    return shifts, error * scale if error > _SENSITIVE else 0.0


def _is_reversible(rates: Floats) -> bool:
    """Kolmogorov's criterion, for an irreducible chain: balance along a spanning tree must hold on every edge."""
    edges = rates > 0
    if (edges != edges.T).any():
        return False
    logs = np.log(np.where(edges, rates, 1))
    ratio, potential = logs - logs.T, np.zeros(len(rates))
    order, parent = csgraph.breadth_first_order(as_sparse(rates), 0)
    for state in order[1:]:
        potential[state] = potential[parent[state]] + ratio[parent[state], state]
    return bool(np.abs(ratio + potential[:, None] - potential)[edges].max() < _REVERSIBLE)


def _slowest(rates: Floats, states: Indices, law: Floats | None) -> Complexes:
    """The smallest eigenvalues but zero, as reciprocals of the largest of an inverse that elimination gives exactly."""
    kept = np.arange(len(states)) != (-1 if law is None else law.argmax())
    inverse = np.zeros((len(states), len(states)))
    inverse[np.ix_(kept, kept)] = Transient.within(rates, states[kept]).solve(np.eye(kept.sum())).values
    if not np.isfinite(scale := inverse.max()):
        return np.empty(0, complex)
    inverse /= scale
    if law is not None:  # The group inverse (Meyer, 1975).
        inverse -= law @ inverse
        inverse -= inverse.sum(axis=1, keepdims=True) * law
    found = linalg.eigvals(inverse)
    found = found[np.argsort(-np.abs(found))]
    slowest: Complexes = -1 / found[np.abs(found) > 1e-10] / scale
    return slowest


def mixing_time(chain: Matrices) -> float | None:
    """The mixing time: None for a chain that never mixes, and infinite past the range of a double.

    Squaring brackets the time, and the powers met on the way then halve the bracket.
    """
    closed = np.flatnonzero(chain.classes.recurrent)
    if len(closed) > 1 or chain.periods[closed[0]] > 1:
        return None
    if chain.size == 1:
        return 0
    law = np.zeros(chain.size)
    law[chain.classes.members(closed[0])] = chain.laws[0].values

    def distance(transition: Floats) -> float:
        return float(np.abs(transition - law).sum(axis=1).max() / 2)

    if chain.continuous:
        span = math.ldexp(1, min(-math.frexp(chain.leaving.max())[1] - 20, 1000))
        power = short_step(as_dense(chain.rates), np.eye(chain.size), np.full(chain.size, span), 1100)
    else:
        span, power = 1.0, as_dense(chain.whole)
    shorter: deque[Floats] = deque(maxlen=_HALVINGS)
    while (after := distance(power)) > _MIXED:
        shorter.append(power)
        span, power = 2 * span, squared(power)
        if span == math.inf:
            return span
    time, reached = 0.0, np.eye(chain.size)
    before = distance(reached)
    while shorter:
        span, trial = span / 2, reached @ shorter.pop()
        if (found := distance(trial)) > _MIXED:
            time, reached, before = time + span, trial, found
        else:
            after = found
    if chain.continuous:
        return time + span * (before - _MIXED) / (before - after)
    return int(time + span) if time < 2**53 else time + span
