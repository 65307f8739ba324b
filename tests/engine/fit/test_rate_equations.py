"""The likelihood of the rate equations, its gradient, and the fits that rest on them."""

import numpy as np
import pytest
from scipy import optimize, stats

from jumpchain.engine.fit.problem import Effort
from jumpchain.engine.jobs.registry import engine_for
from jumpchain.schemas.requests import parse_request
from tests.engine.fit.problems import ARRIVALS, counted, fit

TIMES = np.array([0.5, 1, 1.5, 2, 3, 4, 6, 8])
SEEN = np.array([1.5, 2.1, 3.3, 3.6, 4.9, 5.0, 5.9, 5.7])
WIDE = {"loguniform": [0.01, 100]}
FILLING = {
    "model": ARRIVALS | {"parameters": {"k": 1, "loss": 1, "noise": 1}},
    "data": {"time": TIMES.tolist(), "y": SEEN.tolist()},
    "observe": {"y": "normal(X, noise)"},
    "estimate": {"k": WIDE, "loss": WIDE, "noise": WIDE},
    "likelihood": "ode",
}


def filling(times, k, loss):
    return k / loss * -np.expm1(-loss * times)


def test_the_maximum_its_errors_and_a_profile_are_those_of_least_squares():
    result = fit(FILLING, goal="maximum", profile=["noise"], starts=4, predict={"times": [20]})
    values, covariance = optimize.curve_fit(filling, TIMES, SEEN, [3, 0.5])
    noise = np.sqrt(np.mean((filling(TIMES, *values) - SEEN) ** 2))
    found = result["estimates"]
    assert [it["value"] for it in found.values()] == pytest.approx([*values, noise], rel=1e-4)
    errors = [*np.sqrt(np.diag(covariance) * 6 / 8), noise / 4]
    assert [it["sd"] for it in found.values()] == pytest.approx(errors, rel=0.03)
    for end in found["noise"]["ci95"]:
        assert 8 * (np.log(end / noise) + (noise / end) ** 2 / 2 - 0.5) == pytest.approx(1.9207, abs=0.02)
    assert result["fitted"]["statistics"]["y"]["mean"] == pytest.approx(filling(TIMES, *values), rel=1e-4)
    slope = np.array([1 / values[1], -values[0] / values[1] ** 2])
    spread = np.sqrt(slope @ covariance @ slope * 6 / 8)
    assert result["prediction"]["statistics"]["X"]["sd"] == pytest.approx([spread], rel=0.15)


def test_the_posterior_of_a_linear_model_is_normal_with_its_evidence():
    shape, variance = filling(TIMES, 1, 0.5), 0.3**2
    result = fit(FILLING, estimate={"k": "normal(2, 1)"}, set={"loss": 0.5, "noise": 0.3}, samples=4000)
    precision = 1 + shape @ shape / variance
    law = stats.norm((2 + shape @ SEEN / variance) / precision, precision**-0.5)
    assert stats.kstest(result["draws"]["k"], law.cdf).statistic < 1.95 / np.sqrt(result["ess"])
    evidence = stats.multivariate_normal(2 * shape, np.outer(shape, shape) + variance * np.eye(8)).logpdf(SEEN)
    assert result["log_evidence"] == pytest.approx(evidence, abs=4 * result["log_evidence_sem"])


def test_both_modes_of_a_posterior_keep_their_weight():
    body = FILLING | {"observe": {"y": "normal(X*k, noise)"}, "estimate": {"k": "normal(0.5, 1)"}}
    draws = np.array(fit(body, set={"loss": 0.5, "noise": 0.3})["draws"]["k"])
    assert np.mean(draws > 0) == pytest.approx(1 / (1 + np.exp(-np.abs(draws).mean())), abs=0.05)


def test_the_three_likelihoods_agree_on_poisson_counts():
    counts = [2, 5, 3]
    exact = fit(counted(counts), goal="evaluate", likelihood="master_equation")["log_likelihood"]
    averaged = counted(counts, observe={"n": "poisson(new)"}, goal="evaluate")
    assert fit(averaged, likelihood="ode")["log_likelihood"] == pytest.approx(exact, abs=1e-6)
    assert fit(averaged, method="ode", particles=2)["log_likelihood"] == pytest.approx(exact, abs=1e-6)


EXPERIMENTS = {
    "series": "run",
    "experiments": {
        "a": [{"time": "-inf", "set": {"loss": "2*noise*k"}}, {"time": 1, "set": {"X": "X + k", "loss": 0.5}}],
        "b": [{"time": 0.25, "set": {"X": "k^2"}}, {"time": 2, "set": {"k": "3*k"}}],
    },
    "data": {"run": list("aaabbbc"), "time": [1, 3, "inf", 1, 2, 4, 2], "y": [2, 3, 5, 3, 2, 6, 1]},
    "estimate": {"k": WIDE, "noise": WIDE},
}


def experiments_by_hand(k, noise):
    def after(span, start, k, loss):
        return start * np.exp(-loss * span) + filling(span, k, loss)

    dosed, changed = 1 / (2 * noise) + k, after(1.75, k**2, k, 1)
    means = [dosed, after(2, dosed, k, 0.5), 2 * k, after(0.75, k**2, k, 1), changed, after(2, changed, 3 * k, 1)]
    return stats.norm.logpdf(EXPERIMENTS["data"]["y"], [*means, after(2, 0, k, 1)], noise).sum()


def test_experiments_and_their_gradient():
    engine = engine_for(parse_request({"kind": "fit"} | FILLING | EXPERIMENTS))
    likelihood, point = engine.tasks.likelihood("likelihood"), np.array([1.7, 0.8])
    slope = likelihood.slope_at(point)
    assert slope.height == pytest.approx(experiments_by_hand(*point), abs=1e-6)
    assert likelihood(point[None], None, Effort())["log_likelihood"] == pytest.approx([slope.height], abs=1e-6)
    assert slope.gradient == pytest.approx(optimize.approx_fprime(point, lambda it: experiments_by_hand(*it)), rel=1e-5)


def test_it_names_what_the_data_cannot_tell_apart_and_starts_that_disagree():
    body = FILLING | {"observe": {"y": "normal(X*noise, 0.3)"}, "goal": "maximum", "starts": 3}
    result = fit(body)
    assert any(
        "cannot tell apart 'k', 'noise'" in it or "cannot tell apart 'k' and 'noise'" in it for it in result["warnings"]
    )
    assert [it["sd"] is None for it in result["estimates"].values()] == [True, False, True]
    wavy = {"observe": {"y": "normal(X + sin(5*k), 0.3)"}, "estimate": {"k": {"uniform": [0.1, 6]}}, "starts": 60}
    assert any("The starts disagree" in it for it in fit(body | wavy, set={"loss": 0.5})["warnings"])
