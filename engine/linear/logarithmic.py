"""The elimination of `frontal` on logarithms: slow, but nothing can underflow."""

import numpy as np

from jumpchain.engine.linear.frontal import by_front
from jumpchain.engine.linear.ordering import Fronts
from jumpchain.engine.linear.rates import Indices, Sparse
from jumpchain.schemas.floats import Floats


def log_null_vector(rates: Sparse, fronts: Fronts) -> Floats:
    """The logarithm of a multiple of the stationary law."""
    size = rates.shape[0]
    given, source, target, rate = by_front(rates, np.zeros(size), fronts)
    local = np.empty(size, np.int64)
    stack: list[tuple[int, Indices, Floats]] = []
    inflows: list[tuple[Indices, Floats]] = []
    for front, (start, count, rows) in enumerate(zip(fronts.start, fronts.count, fronts.size, strict=True)):
        states, own = fronts.states[start : start + rows], slice(given[front], given[front + 1])
        local[states] = np.arange(rows)
        logs = np.full((rows, rows), -np.inf)
        logs[local[source[own]], local[target[own]]] = np.log(rate[own])
        while stack and stack[-1][0] == front:
            _, joined, passed_on = stack.pop()
            places = np.ix_(local[joined], local[joined])
            logs[places] = np.logaddexp(logs[places], passed_on)
        for k in range(min(count, rows - 1)):
            onward, rest = logs[k, k + 1 :], logs[k + 1 :, k + 1 :]
            inward = logs[k + 1 :, k] - np.logaddexp.reduce(onward)
            np.logaddexp(rest, inward[:, None] + onward, out=rest)
            inflows.append((states[k:], inward))
        stack.append((fronts.parent[front], states[count:], logs[count:, count:]))
    found = np.zeros(size)
    for states, inward in reversed(inflows):
        found[states[0]] = np.logaddexp.reduce(found[states[1:]] + inward)
    return found
