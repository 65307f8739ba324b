"""Monte Carlo estimates against exact means, and their standard errors against exact variances."""

import math

import numpy as np
import pytest
from scipy import stats

from jumpchain.engine.codegen.streams import Stream, seeded
from jumpchain.engine.jobs import monte_carlo
from jumpchain.schemas.errors import InputError, JobError
from jumpchain.schemas.examples import example
from jumpchain.schemas.kinds.monte_carlo import MonteCarloResult
from jumpchain.schemas.requests import parse_request
from jumpchain.schemas.tables import result_csv
from tests.support.laws import SIGNIFICANCE
from tests.support.running import run

UNIT = {"uniform": {"x": [0, 1]}}


def estimate(expression, laws=UNIT, samples=1_000_000, seed=1, workers=1):
    return run({"kind": "monte_carlo", "expression": expression, "samples": samples, "seed": seed, **laws}, workers)


def test_pi_with_an_error_that_falls_as_the_root_of_n():
    result = run(example("pi") | {"samples": 100_000_000})
    MonteCarloResult.model_validate(result)
    sd, curve = math.sqrt(math.pi * (4 - math.pi)), result["convergence"]
    assert (curve["samples"][-1], curve["estimate"][-1]) == (100_000_000, result["estimate"])
    for samples, value, sem in zip(*curve.values(), strict=True):
        if samples >= 10_000:
            assert sem == pytest.approx(sd / math.sqrt(samples), rel=0.03)
            assert abs(value - math.pi) < 4 * sem
    assert result["warnings"] == []


@pytest.mark.parametrize(
    ("expression", "laws", "mean", "variance"),
    [
        ("x", {"uniform": {"x": [-2, 4]}}, 1, 3),
        ("1e12 + x", UNIT, 1e12 + 0.5, 1 / 12),
        ("sin(pi*x)", UNIT, 2 / math.pi, 0.5 - 4 / math.pi**2),
        ("(z - 3)^2", {"normal": {"z": [3, 2]}}, 4, 32),
        ("w", {"lognormal": {"w": [1, 0.5]}}, math.exp(1.125), math.exp(2.25) * math.expm1(0.25)),
        ("pi*z", {"uniform": {"pi": [0, 1]}, "normal": {"z": [1, 1]}}, 0.5, 2 / 3 - 1 / 4),
    ],
)
def test_means_and_variances(expression, laws, mean, variance):
    result = estimate(expression, laws, 4_000_000)
    assert abs(result["estimate"] - mean) < 4 * math.sqrt(variance / 4_000_000)
    assert result["sd"] == pytest.approx(math.sqrt(variance), rel=0.005)


def test_errors_over_seeds_follow_students_law():
    results = [estimate("z", {"normal": {"z": [0, 1]}}, 5, seed) for seed in range(500)]
    assert stats.kstest([it["estimate"] / it["sem"] for it in results], stats.t(4).cdf).pvalue > SIGNIFICANCE
    first = results[0]
    assert first["ci95"] == pytest.approx(stats.t(4, first["estimate"], first["sem"]).interval(0.95))


@pytest.mark.parametrize("samples", [2, 17, monte_carlo.BLOCK, monte_carlo.BLOCK + 21])
def test_exactly_the_samples_asked_for_are_used(samples):
    stream = Stream(seeded(7, 0, 2 * monte_carlo.LANES))
    drawn = np.array([stream.uniform() for _ in range(monte_carlo.ROUNDS)])
    values = np.concatenate([block.ravel() for block in np.hsplit(drawn, 2)])[:samples]
    result = estimate("x", samples=samples, seed=7)
    assert (result["estimate"], result["sd"]) == pytest.approx((values.mean(), values.std(ddof=1)), rel=1e-12)


def test_the_result_depends_on_neither_workers_nor_vectors_nor_the_order_of_names(monkeypatch):
    monkeypatch.setattr(monte_carlo, "_CHUNK_TERMS", 1)
    expected = estimate("exp(x)*y", {"uniform": {"x": [0, 1], "y": [1, 2]}}, 400_000)
    for workers, width in ((3, "1"), (8, "4")):
        monkeypatch.setenv("JUMPCHAIN_SIMD_WIDTH", width)
        assert estimate("exp(x)*y", {"uniform": {"y": [1, 2], "x": [0, 1]}}, 400_000, workers=workers) == expected


def test_the_curve_holds_the_results_of_shorter_jobs():
    curve = estimate("x")["convergence"]
    assert curve["estimate"][curve["samples"].index(100_000)] == estimate("x", samples=100_000)["estimate"]


def test_a_seed_is_drawn_and_reported():
    first, second = (estimate("x", samples=10, seed=None) for _ in range(2))
    assert first["estimate"] != second["estimate"]
    assert estimate("x", samples=10, seed=first["seed"]) == first


@pytest.mark.parametrize(
    ("expression", "samples", "warning"),
    [
        ("x < 1e-12", 1000, "same value"),
        ("1/x", 100_000, "unreliable"),
        ("x", 1, "no standard error"),
        ("1e200*x", 1000, "beyond the range"),
        ("0.1", 1000, "does not use x"),
    ],
)
def test_a_doubtful_standard_error_is_flagged(expression, samples, warning):
    assert warning in estimate(expression, samples=samples)["warnings"][0]


def test_an_undefined_sample_is_named():
    with pytest.raises(JobError, match="is nan at x = ") as caught:
        estimate("log(x - 1e-5)")
    assert caught.value.facts["sample"]["x"] < 1e-5


@pytest.mark.parametrize(
    ("expression", "fields", "pointer", "cause"),
    [
        ("xx", UNIT, "/expression", "Did you mean 'x'"),
        ("x*t", UNIT, "/expression", "no time"),
        ("x", {"uniform": {"x": [1, 0]}}, "/uniform/x", "lower end"),
        ("x", {"uniform": {"x": [-1e308, 1e308]}}, "/uniform/x", "too wide"),
        ("x", {"normal": {"x": [0, -1]}}, "/normal/x/1", "negative"),
        ("x", UNIT | {"normal": {"x": [0, 1]}}, "/normal/x", "already uniform"),
        ("1", {"uniform": {'x"; ret': [0, 1]}}, '/uniform/x"; ret', "cannot be a name"),
        ("x", UNIT | {"samples": 1e13}, "/samples", "JUMPCHAIN_MAX_SAMPLES"),
    ],
)
def test_bad_input_is_refused(expression, fields, pointer, cause):
    with pytest.raises(InputError, match=cause) as caught:
        parse_request({"kind": "monte_carlo", "expression": expression, **fields})
    assert caught.value.faults[0].pointer == pointer


def test_the_table_is_the_convergence_curve():
    assert result_csv(estimate("3", {}, 2)) == b"samples,estimate,sem\r\n1,3.0,\r\n2,3.0,0.0\r\n"
