"""Chains with known answers, and a short way to ask about one."""

import numpy as np

from jumpchain.engine.linear.rates import outflow, rows_divided, sparse_rates
from tests.support.running import run


def solve(chain, analyses=None, **fields):
    """`chain` may be just a matrix, read by rows."""
    if not isinstance(chain, dict):
        chain = {"matrix": np.asarray(chain, float).tolist(), "orientation": "rows"}
    return run({"kind": "markov_chain", "chain": chain, "analyses": analyses, **fields})


def listed(rates, time="continuous"):
    edges = rates.tocoo()
    triples = zip(edges.row.tolist(), edges.col.tolist(), edges.data.tolist(), strict=True)
    return {"time": time, "transitions": list(map(list, triples))}


def birth_death(up, down):
    states = np.arange(len(up))
    return sparse_rates(len(up) + 1, np.r_[states, states + 1], np.r_[states + 1, states], np.r_[up, down])


def circulation(cycles, seed=0):
    """A chain that is not reversible, and its stationary law. Each row of each array in `cycles` is a closed walk.

    Every walk carries a flow of its own size. As much flows into a state as out, so the law is that amount.
    """
    random = np.random.default_rng(seed)
    source = np.concatenate([walks.ravel() for walks in cycles])
    target = np.concatenate([np.roll(walks, -1, axis=1).ravel() for walks in cycles])
    flow = np.concatenate([np.repeat(10 ** random.uniform(-1, 1, len(walks)), walks.shape[1]) for walks in cycles])
    flows = sparse_rates(source.max() + 1, source, target, flow)
    through = outflow(flows)
    return rows_divided(flows, through), through / through.sum()


def line(size):
    return circulation([np.column_stack([np.arange(size - 1), np.arange(1, size)])])


def grid(side):
    """Flows go round each square, all the same way."""
    at = np.arange(side * side).reshape(side, side)
    return circulation([np.stack([at[:-1, :-1], at[:-1, 1:], at[1:, 1:], at[1:, :-1]], axis=-1).reshape(-1, 4)])


def mixed(size):
    """Each state is on five random cycles of ten."""
    random = np.random.default_rng(size)
    return circulation([random.permutation(size).reshape(-1, 10) for _ in range(5)])


ILLNESS = np.array([[0, 0.3, 0.08], [0.2, 0, 0.25], [0, 0, 0]])
"""Rates between well, ill and dead."""


def visits(subjects, seed, effect=None):
    """A panel of `ILLNESS`: up to six visits at random times, and the exact time of a death.

    With an `effect`, each subject has a covariate x that multiplies the rate of falling ill by exp(effect · x).
    """
    random = np.random.default_rng(seed)
    x = random.normal(size=subjects)
    rates = np.tile(ILLNESS, (subjects, 1, 1))
    rates[:, 0, 1] *= np.exp((effect or 0) * x)
    state, clock = random.integers(2, size=subjects), np.zeros(subjects)
    rows = [(np.arange(subjects), clock.copy(), state.copy())]
    for _ in range(5):
        moving = alive = np.flatnonzero(state < 2)
        due = clock + random.uniform(0.3, 2, subjects)
        while len(moving):
            with np.errstate(divide="ignore"):
                waits = random.exponential(size=(len(moving), 3)) / rates[moving, state[moving]]
            clock[moving] = np.minimum(clock[moving] + waits.min(axis=1), due[moving])
            jumped = clock[moving] < due[moving]
            state[moving[jumped]] = waits.argmin(axis=1)[jumped]
            moving = moving[jumped & (state[moving] < 2)]
        rows.append((alive, clock[alive], state[alive]))
    subject, time, seen = map(np.concatenate, zip(*rows, strict=True))
    order = np.argsort(subject, kind="stable")
    panel = {"subject": subject[order].tolist(), "time": time[order].tolist(), "state": seen[order].tolist()}
    return panel | ({"covariates": {"x": x[subject[order]].tolist()}} if effect else {})
