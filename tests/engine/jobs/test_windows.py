"""A part hands over only the buckets in which the job's quantiles can lie, and they stay the same."""

import json
from itertools import pairwise

import pytest

from jumpchain.engine.codegen.jit import COLUMN_TILE
from jumpchain.engine.jobs.registry import engine_for
from jumpchain.engine.statistics import windows
from jumpchain.schemas.encoding import to_json
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.requests import parse_request
from jumpchain.worker.records import pack, unpack

SIZE = 40_000
CUTS = [0, 3000, 3001, 12_000, 30_000, SIZE]
WALK = {
    "species": {"X": 0, "Y": 0, "Large": 0},
    "reactions": ["60, 0 --> X", "60, 0 --> Y", "9, 0 --> 997 Large"],
    "observables": {"signed": "(X - Y)/3", "wide": "exp(X - Y)*(X > 20)", "gappy": "1/(X - 30)"},
}


@pytest.fixture(autouse=True)
def however_few_the_buckets(monkeypatch):
    monkeypatch.setattr(windows, "_BUCKETS_WORTH_A_WINDOW", 0)


def job(model=WALK, **fields):
    body = {"kind": "ensemble", "model": model, "t_end": 1, "points": 5, "trajectories": SIZE, "seed": 3, "keep": 0}
    return engine_for(parse_request(body | fields))


def partials(engine, cuts):
    return [engine.run({"first": it, "count": end - it, "seconds": 60}) for it, end in pairwise(cuts)]


def result(engine, parts):
    merged = engine.merge(unpack(pack(it, compress=True)) for it in reversed(parts))
    return json.loads(to_json(engine.fold(engine.plan(1).state, merged, 1).result))


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"quantiles": [1, 0.5, 0, 0.501, 1e-4, 0.9999]},
        {"given": "X >= Y", "passages": {"some": "X > 65"}, "extremes": ["signed"]},
    ],
)
def test_narrowed_parts_give_the_quantiles_of_the_whole(fields):
    engine = job(**fields)
    (whole,), parts = partials(engine, [0, SIZE]), partials(engine, CUTS)
    assert whole["summary"]["windows"] is None
    kept, of_all = ((it["summary"]["quantiles"]["counts"] > 0).sum() for it in (parts[3], whole))
    assert kept < 0.6 * of_all
    assert result(engine, parts) == result(engine, [whole])


def test_a_quantile_outside_its_window_is_never_reported(monkeypatch):
    monkeypatch.setattr(windows, "_LOG_ODDS", 0.01)
    model, refused = {"species": {"X": 0}, "reactions": ["2000, 0 --> X"]}, 0
    for seed in range(30):
        engine = job(model, seed=seed, points=2, quantiles=[0.5], trajectories=4000, method="tau_leap")
        expected = result(engine, partials(engine, [0, 4000]))
        try:
            assert result(engine, partials(engine, [0, 2000, 4000])) == expected
        except JobError:
            refused += 1
    assert 0 < refused < 30


def test_parts_of_a_table_of_draws_are_no_fair_samples_and_stay_whole():
    model = {"species": {"X": 0}, "parameters": {"k": 1}, "reactions": ["k, 0 --> X"], "observables": {"y": "k + X/7"}}
    engine = job(model, draws={"k": [1 + place / 200 for place in range(SIZE)]}, quantiles=[0.5])
    assert result(engine, partials(engine, CUTS)) == result(engine, partials(engine, [0, SIZE]))


def test_small_counts_that_a_coarser_scale_joins_do_not_overflow():
    """With whole tiles of names, no column of padding holds the whole sample in one bucket."""
    size, names = 100_000, {f"y{place}": "X/8 + k" for place in range(COLUMN_TILE)}
    model = {"species": {"X": 0}, "parameters": {"k": 0}, "reactions": ["20, 0 --> X"], "observables": names}
    engine = job(model, draws={"k": [0] * size + [1e4]}, trajectories=size + 1, record=list(names), points=2)
    merged = result(engine, partials(engine, [0, size, size + 1]))
    assert merged["final"]["y0"]["counts"] == [size, 1]
