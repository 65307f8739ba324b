"""Mean first passage times between all pairs of states, in cubic time and without a subtraction.

To reach a state in one half of the chain, the other half can be eliminated, leaving the time spent there behind as
longer stays. Halving again and again serves every target at once.
"""

import numpy as np

from jumpchain.engine.linear.dense import DenseFactors
from jumpchain.engine.linear.graph import reaching
from jumpchain.engine.linear.rates import Indices, among, as_dense, outflow
from jumpchain.engine.linear.transient import Transient
from jumpchain.engine.markov.matrices import Matrices
from jumpchain.schemas.floats import Flags, Floats


def mean_first_passage(chain: Matrices) -> tuple[Floats, Flags]:
    """The times, with return times on the diagonal, and where arrival is certain. The other times are NaN."""
    rates, transient = as_dense(chain.rates), chain.classes.transient
    times, certain = np.full(rates.shape, np.nan), np.zeros(rates.shape, bool)
    ending = np.ones(chain.size, bool)
    ending[transient] = False
    if len(transient):
        among_transient = np.ix_(transient, transient)
        times[among_transient], lost = _passages(among(rates, transient), rates[transient] @ ending)
        certain[among_transient] = (lost == 0) & ~np.eye(len(transient), dtype=bool)
        system = Transient.within(rates, transient)
        until_closed = system.solve(np.column_stack([np.ones(len(transient)), rates[transient]])).values
    for states in chain.classes.closed:
        inner = among(rates, states)
        within = _passages(inner, np.zeros(len(states)))[0]
        times[np.ix_(states, states)], certain[np.ix_(states, states)] = within, True
        returns = 1 + np.where(inner > 0, inner * within.T, 0).sum(axis=1)
        times[states, states] = returns / chain.leaving[states] if chain.continuous else returns
        if chain.continuous and len(states) == 1:
            certain[states, states] = False  # It never leaves, so it never returns.
        if len(transient) and len(bound := np.flatnonzero(_bound_for(chain, states, until_closed[:, 1:])[transient])):
            onward = np.ix_(transient[bound], states)
            entering = until_closed[bound][:, 1 + states]
            times[onward], certain[onward] = until_closed[bound, :1] + _product(entering, within), True
    return np.where(certain, times, np.nan), certain


def _bound_for(chain: Matrices, states: Indices, entering: Floats) -> Flags:
    """The states that are certain to end in a class. The graph decides, and is asked only if some come near."""
    targets = np.zeros(chain.size, bool)
    targets[states] = True
    return targets if (entering[:, states].sum(axis=1) < 0.9).all() else reaching(chain.rates, targets)[1]


def _passages(rates: Floats, exits: Floats) -> tuple[Floats, Floats]:
    """From i, the mean time until j or an exit, and the probability that the exit comes first."""
    size = len(exits)
    times, lost = np.zeros((size, size)), np.zeros((size, size))
    if size > 1:
        total = (outflow(rates) + exits)[:, None]
        _fill(np.column_stack([rates, exits, np.ones(size)]) / total, times, lost)
    return times, lost


def _fill(table: Floats, times: Floats, lost: Floats) -> None:
    """Each row of `table` has a state's rates to the others, its rate of exit, and the time that it spends."""
    size = len(table)
    halves = slice(0, size // 2), slice(size // 2, size)
    for targets, others in (halves, halves[::-1]):
        outward = np.column_stack([table[others, targets], table[others, size:]])
        inner, exits = table[others, others].copy(), outward[:, :-1].sum(axis=1)
        np.fill_diagonal(inner, 0)
        ends = outward / exits[:, None] if len(inner) == 1 else DenseFactors(inner, exits).solve(outward)
        if targets.stop - targets.start > 1:
            watched = np.column_stack([table[targets, targets], table[targets, size:]])
            _fill(watched + _product(table[targets, others], ends), times[targets, targets], lost[targets, targets])
        times[others, targets] = ends[:, -1:] + _product(ends[:, :-2], times[targets, targets])
        lost[others, targets] = ends[:, -2:-1] + _product(ends[:, :-2], lost[targets, targets])


def _product(weights: Floats, values: Floats) -> Floats:
    """A value that overflowed spoils only the sums in which it has weight."""
    finite = np.isfinite(values)
    if finite.all():
        return weights @ values
    return np.where(weights @ ~finite > 0, np.inf, weights @ np.where(finite, values, 0))
