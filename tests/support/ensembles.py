"""Short ways to write and run ensemble jobs."""

import pytest

from jumpchain.engine.jobs.registry import engine_for
from jumpchain.schemas.examples import example
from jumpchain.schemas.methods import EXACT_METHODS
from jumpchain.schemas.requests import parse_request
from tests.support.running import run

every_exact_method = pytest.mark.parametrize("method", EXACT_METHODS)
every_exact_engine = pytest.mark.parametrize(
    "engine",
    [*({"method": method} for method in EXACT_METHODS), {"backend": "numpy"}],
    ids=lambda engine: next(iter(engine.values())),
)


def model(species, *reactions, **more):
    return {"species": species, "reactions": list(reactions), **more}


def ensemble(source, t_end, trajectories=1, **fields):
    """`source` is a model or the name of an example. The grid is the start and the end, unless it is given."""
    grid = {} if "times" in fields else {"points": 2}
    chosen = example(source)["model"] if isinstance(source, str) else source
    return (
        {"kind": "ensemble", "model": chosen, "t_end": t_end, "trajectories": trajectories, "seed": 1} | grid | fields
    )


def setup_of(body):
    return engine_for(parse_request(body)).batches.setup


def simulate(*arguments, **fields):
    return run(ensemble(*arguments, **fields))


def means(result, name):
    return result["statistics"][name]["mean"]
