"""Maxima, curvatures and profiles against closed forms."""

import numpy as np
import pytest
from scipy import optimize, stats

from jumpchain.schemas.kinds.fit_results import FitResult
from tests.engine.fit.problems import ARRIVALS, WARD, counted, fit

COUNTS = np.array([2, 5, 3, 4, 6, 1])


def poisson_profile_interval():
    def drop(k):
        return stats.poisson.logpmf(COUNTS, COUNTS.mean()).sum() - stats.poisson.logpmf(COUNTS, k).sum() - 1.920729

    return [optimize.brentq(drop, 0.1, COUNTS.mean()), optimize.brentq(drop, COUNTS.mean(), 20)]


@pytest.mark.parametrize(
    ("likelihood", "error"),
    [("master_equation", 0.002), pytest.param("particle_filter", 0.05, marks=pytest.mark.conformance)],
)
def test_a_rate_of_arrivals(likelihood, error):
    estimate = {"k": {"uniform": [0, 20]}}
    result = fit(counted(COUNTS), estimate=estimate, goal="maximum", likelihood=likelihood, profile=["k"], starts=2)
    FitResult.model_validate(result)
    found, top = result["estimates"]["k"], stats.poisson.logpmf(COUNTS, COUNTS.mean()).sum()
    assert found["value"] == pytest.approx(COUNTS.mean(), rel=error / 2)
    assert found["sd"] == pytest.approx(np.sqrt(COUNTS.mean() / len(COUNTS)), rel=error)
    assert found["ci95"] == result["profiles"]["k"]["ci95"] == pytest.approx(poisson_profile_interval(), rel=error)
    assert result["log_likelihood"] == pytest.approx(top, abs=4 * result["log_likelihood_sem"] + 1e-6)
    assert result["aic"] == pytest.approx(2 - 2 * result["log_likelihood"])
    assert result["warnings"] == []


@pytest.mark.conformance
def test_the_filter_and_the_master_equation_agree_on_the_ward():
    exact = fit(WARD, goal="maximum", likelihood="master_equation", starts=2)
    noisy = fit(WARD, goal="maximum", starts=3)
    for name, it in exact["estimates"].items():
        assert noisy["estimates"][name]["value"] == pytest.approx(it["value"], abs=0.2 * it["sd"])
        assert noisy["estimates"][name]["sd"] == pytest.approx(it["sd"], rel=0.2)


def test_an_initial_count_is_searched_in_whole_numbers():
    seen = [5, 9, 7, 8]
    data = {"time": [1] * 4, "n": seen, "run": [1, 2, 3, 4]}
    body = {"model": ARRIVALS, "set": {"k": 0, "loss": 1}, "data": data, "series": "run", "observe": {"n": "X"}}
    result = fit(body, estimate={"X": {"uniform": [1, 60]}}, goal="maximum", likelihood="master_equation")
    heights = [stats.binom.logpmf(seen, n, np.exp(-1)).sum() for n in range(60)]
    assert result["estimates"]["X"]["value"] == np.argmax(heights)
    assert result["estimates"]["X"]["sd"] == pytest.approx(np.sqrt(np.argmax(heights) * (np.e - 1) / 4), rel=0.15)


def test_an_estimate_on_a_bound_is_said_to_be():
    result = fit(counted(COUNTS), estimate={"k": {"uniform": [0.5, 2]}}, goal="maximum", likelihood="master_equation")
    assert result["estimates"]["k"]["value"] == pytest.approx(2)
    assert "on a bound of its prior for 'k'" in result["warnings"][0]
