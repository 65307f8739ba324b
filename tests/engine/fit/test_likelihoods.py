"""The likelihoods against exact values, and against each other."""

import numpy as np
import pytest
from scipy import stats

from jumpchain.formats.data import read_table
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.examples import example
from tests.engine.fit.problems import ARRIVALS, WARD, WARD_LOG_LIKELIHOOD, counted, fit, forward
from tests.support.running import SHARED_DATA, needs_shared_data

STOCHASTIC = pytest.mark.parametrize("likelihood", ["particle_filter", "master_equation"])


def assert_likelihood(body, likelihood, expected, particles=5000, **fields):
    effort = {"particles": particles, "repeats": 20} if likelihood == "particle_filter" else {}
    result = fit(body, goal="evaluate", likelihood=likelihood, **effort, **fields)
    assert result["log_likelihood_sem"] < 0.04
    assert result["log_likelihood"] == pytest.approx(expected, abs=4 * result["log_likelihood_sem"] + 1e-6)
    return result


@STOCHASTIC
def test_the_ward(likelihood):
    assert assert_likelihood(WARD, likelihood, WARD_LOG_LIKELIHOOD)["warnings"] == []


@pytest.mark.conformance
@STOCHASTIC
def test_the_boarding_school(likelihood):
    assert_likelihood(example("boarding_school"), likelihood, -61.106614)


@pytest.mark.conformance
@needs_shared_data
@pytest.mark.parametrize(("starts", "expected"), [((50, 100), -143.41), (({"poisson": 50}, {"poisson": 100}), -144.05)])
def test_predators_and_prey(starts, expected):
    reactions = ["1, x --> 2 x", "0.005, x + y --> 2 y", "0.6, y --> 0"]
    body = {
        "model": {"species": dict(zip("xy", starts, strict=True)), "reactions": reactions},
        "data": read_table((SHARED_DATA / "observations" / "lv_noise_10.csv").read_bytes()).columns(),
        "observe": {"prey": "normal(x, 10)", "predator": "normal(y, 10)"},
    }
    result = fit(body, goal="evaluate", particles=2000, repeats=20)
    assert result["log_likelihood"] == pytest.approx(expected, abs=4 * np.hypot(0.04, result["log_likelihood_sem"]))


def test_the_estimate_of_a_filter_with_two_particles_is_unbiased():
    body = counted([1, 0], set={"k": 0.8})
    result = fit(body, goal="evaluate", particles=2, repeats=100_000)
    assert result["log_likelihood"] == pytest.approx(np.log(0.8) - 1.6, abs=4 * result["log_likelihood_sem"])
    assert result["log_likelihood_sem"] < 0.005


@STOCHASTIC
def test_series_with_conditions_gaps_repeats_and_a_hidden_start(likelihood):
    rows = {"a": (2, [(0, 1), (1, None), (2.5, 3), (2.5, 2)]), "b": (5, [(0.5, 2), (2.5, 4)]), "c": (2, [(2.5, 1)])}
    table = [(label, k, time, seen) for label, (k, own) in rows.items() for time, seen in own]
    data = dict(zip(("ward", "k", "time", "seen"), zip(*table[::-1], strict=True), strict=True))
    body = {"model": ARRIVALS, "set": {"loss": 0.7, "X": {"poisson": 3}}, "observe": {"seen": "binomial(X, 0.5)"}}
    exact = {label: forward(k, 0.7, stats.poisson(3).pmf, own) for label, (k, own) in rows.items()}
    more = {"data": data, "series": "ward", "conditions": ["k"], "predict": {"times": [3.5]}}
    result = assert_likelihood(body, likelihood, sum(it[0] for it in exact.values()), **more)
    for label, (_, law) in exact.items():
        now, later = (result[it]["series"][label]["statistics"] for it in ("fitted", "prediction"))
        mean, rest = law @ np.arange(len(law)), rows[label][0] / 0.7
        assert now["X"]["mean"][-1] == pytest.approx(mean, abs=0.06)
        assert now["X"]["sd"][-1] == pytest.approx(np.sqrt(law @ (np.arange(len(law)) - mean) ** 2), rel=0.04)
        assert later["seen"]["mean"] == pytest.approx([(rest + (mean - rest) * np.exp(-0.7)) / 2], abs=0.05)


@STOCHASTIC
def test_increments_count_from_the_row_before_even_if_it_is_empty(likelihood):
    body = counted([2, 0, 4, 3])
    body["data"]["n"][1] = "NA"
    result = assert_likelihood(body, likelihood, stats.poisson.logpmf([2, 4, 3], 3).sum(), predict={"t_end": 6})
    assert result["prediction"]["times"] == [4, 5, 6]
    assert result["prediction"]["statistics"]["n"]["mean"] == pytest.approx([3, 3, 3], abs=0.07)
    assert result["prediction"]["statistics"]["n"]["sd"] == pytest.approx([0, 3**0.5, 3**0.5], abs=0.06)


def test_the_master_equation_is_exact_far_out_in_the_tail():
    assert_likelihood(counted([60, 0, 45]), "master_equation", stats.poisson.logpmf([60, 0, 45], 3).sum())


def test_the_master_equation_follows_rates_that_vary_in_time():
    body = counted([2, 9, 1], model=ARRIVALS | {"reactions": ["in: k*(1 + sin(t)), 0 --> X"]})
    means = 3 * (1 - np.diff(np.cos(np.arange(4))))
    assert_likelihood(body, "master_equation", stats.poisson.logpmf([2, 9, 1], means).sum())


def test_thousands_of_snapshots_are_one_solution():
    random = np.random.default_rng(1)
    times = random.choice([0.5, 1, 4], 5000)
    means = 3 * -np.expm1(-0.5 * times) / 0.5
    counts = random.poisson(means)
    data = {"cell": list(range(5000)), "time": times.tolist(), "n": counts.tolist()}
    body = {"model": ARRIVALS, "set": {"loss": 0.5}, "data": data, "series": "cell", "observe": {"n": "X"}}
    result = assert_likelihood(body, "master_equation", stats.poisson.logpmf(counts, means).sum())
    assert result["fitted"]["statistics"]["X"]["mean"] == pytest.approx(
        [counts[times == it].mean() for it in (0.5, 1, 4)]
    )


def test_snapshots_of_bursts_follow_the_negative_binomial():
    bursts = {
        "species": {"X": 0},
        "reactions": [{"propensity": "2", "assign": {"X": "X + geometric(2)"}}, "1, X --> 0"],
    }
    counts = [0, 3, 4, 11, 25]
    data = {"cell": list(range(5)), "time": [30] * 5, "n": counts}
    body = {"model": bursts, "data": data, "series": "cell", "observe": {"n": "X"}}
    assert_likelihood(body, "master_equation", stats.nbinom.logpmf(counts, 2, 1 / 3).sum())


def test_every_law_of_measurement_has_its_constants():
    laws = {
        "normal(X, width)": stats.norm(4, 0.5).logpdf(3),
        "lognormal(log(X), width)": stats.lognorm(0.5, scale=4).logpdf(3),
        "exp(laplace(log(X), width))": stats.loglaplace(2, scale=4).logpdf(3),
        "gamma(X, width)": stats.gamma(4, scale=0.5).logpdf(3),
        "negative_binomial(X, width)": stats.nbinom(0.5, 0.5 / 4.5).logpmf(3),
        "poisson(X*width)": stats.poisson(2).logpmf(3),
    }
    observe = {f"y{index}": law for index, law in enumerate(laws)}
    data = {"time": [0], "width": [0.5]} | {name: [3] for name in observe}
    body = {"model": ARRIVALS, "set": {"X": 4}, "data": data, "observe": observe}
    assert_likelihood(body, "master_equation", sum(laws.values()))


@STOCHASTIC
def test_an_impossible_row_is_named(likelihood):
    data = {"time": [3, 1, 2], "seen": [6, 1, 51]}
    effort = {"particles": 200} if likelihood == "particle_filter" else {}
    result = fit(WARD, data=data, goal="evaluate", likelihood=likelihood, **effort)
    assert result["log_likelihood"] is None
    assert "row 3 of the data (t = 2, 'seen' = 51)" in result["warnings"][0]


def test_a_model_that_explodes_at_its_own_values_fails_with_the_cause():
    with pytest.raises(JobError, match=r"more than 1,000 events to get to t = 1\. .* 'max_events'"):
        fit(counted([2], set={"k": 1e9}), goal="evaluate", max_events=1000)
