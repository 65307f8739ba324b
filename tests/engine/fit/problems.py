"""Small problems whose answers are known. They share few structures, since each costs a compilation."""

import numpy as np
from scipy import linalg, stats

from jumpchain.schemas.examples import example
from tests.support.running import run

WARD = {name: it for name, it in example("ward").items() if name != "predict"}
WARD_LOG_LIKELIHOOD = -15.652557
ARRIVALS = {"species": {"X": 0}, "parameters": {"k": 3, "loss": 0}, "reactions": ["in: k, 0 --> X", "loss, X --> 0"]}


def fit(base, workers=1, **fields):
    return run({"kind": "fit", "seed": 1} | base | fields, workers)


def counted(counts, **fields):
    """Arrivals that are counted exactly in each unit of time: independent Poisson counts."""
    data = {"time": list(range(1, len(counts) + 1)), "n": list(map(int, counts))}
    observed = {"increments": {"new": "fired(in)"}, "observe": {"n": "new"}, "record": []}
    return {"model": ARRIVALS, "data": data} | observed | fields


def forward(k, loss, start, rows, size=60):
    """The forward algorithm for ARRIVALS seen as binomial(X, 0.5): the log-likelihood, and the last filtered law."""
    counts = np.arange(size)
    generator = np.diag(np.full(size - 1, float(k)), 1) + np.diag(loss * counts[1:], -1)
    generator -= np.diag(generator.sum(axis=1))
    law, total, before = start(counts), 0.0, 0.0
    for time, seen in rows:
        law = law @ linalg.expm(generator * (time - before))
        law = law * (1 if seen is None else stats.binom.pmf(seen, counts, 0.5))
        law, total, before = law / law.sum(), total + np.log(law.sum()), time
    return total, law
