"""Posteriors against quadrature and conjugate laws, and their calibration."""

import json

import numpy as np
import pytest
from scipy import special, stats

from jumpchain.engine.jobs.registry import engine_for
from jumpchain.schemas.encoding import result_json, to_json
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.kinds.fit_results import FitResult
from jumpchain.schemas.requests import parse_request
from tests.engine.fit.problems import ARRIVALS, WARD, counted, fit
from tests.support.running import steps

COUNTS = np.array([2, 5, 3, 4])
GAMMA_PRIOR = {"k": {"gamma": [2, 1.5]}}


def conjugate(counts):
    shape, rate = 2 + counts.sum(), 1 / 1.5 + len(counts)
    evidence = special.gammaln(shape) - shape * np.log(rate) - 2 * np.log(1.5) - special.gammaln(counts + 1).sum()
    return stats.gamma(shape, scale=1 / rate), evidence


def test_the_ward():
    result = fit(WARD)
    FitResult.model_validate(result)
    assert result["ess"] > 600 and result["warnings"] == []
    for name, mean, sd in (("beta", 1.777, 0.499), ("gamma", 0.5629, 0.117)):
        assert result["estimates"][name]["value"] == pytest.approx(mean, abs=4 * sd / np.sqrt(result["ess"]))
        assert result["estimates"][name]["sd"] == pytest.approx(sd, rel=0.1)
        assert len(result["draws"][name]) == 1000
    assert result["log_evidence"] == pytest.approx(-16.651, abs=4 * result["log_evidence_sem"])
    assert result["log_evidence_sem"] < 0.02


@pytest.mark.conformance
def test_a_noisy_filter_leaves_the_posterior_and_its_forecast_exact():
    law, evidence = conjugate(COUNTS)
    result = fit(counted(COUNTS), estimate=GAMMA_PRIOR, particles=12, samples=5000, predict={"times": [5]})
    draws = np.array(result["draws"]["k"])
    assert stats.kstest(draws, law.cdf).statistic < 1.95 / np.sqrt(result["ess"])
    assert result["log_evidence"] == pytest.approx(evidence, abs=4 * result["log_evidence_sem"])
    forecast = result["prediction"]["statistics"]["n"]
    assert forecast["mean"][0] == pytest.approx(law.mean(), abs=4 * forecast["sem"][0])
    assert forecast["sd"][0] == pytest.approx(np.sqrt(law.mean() + law.var()), rel=0.04)


@pytest.mark.conformance
def test_ranks_are_uniform_and_intervals_cover_on_data_from_the_prior():
    random, ranks, covered = np.random.default_rng(1), [], []
    for seed in range(40):
        truth = random.gamma(2, 1.5)
        result = fit(counted(random.poisson(truth, 3)), estimate=GAMMA_PRIOR, samples=400, particles=40, seed=seed)
        ranks.append(np.mean(np.array(result["draws"]["k"]) < truth))
        covered.append(result["estimates"]["k"]["ci95"][0] < truth < result["estimates"]["k"]["ci95"][1])
    assert stats.kstest(ranks, "uniform").pvalue > 1e-3
    assert stats.binomtest(sum(covered), len(covered), 0.95).pvalue > 1e-3


@pytest.mark.conformance
def test_the_master_equation_gives_the_conjugate_posterior():
    law, evidence = conjugate(COUNTS[:1])
    result = fit(counted(COUNTS[:1]), estimate=GAMMA_PRIOR, likelihood="master_equation", samples=600)
    assert stats.kstest(result["draws"]["k"], law.cdf).statistic < 1.95 / np.sqrt(result["ess"])
    assert result["log_evidence"] == pytest.approx(evidence, abs=4 * result["log_evidence_sem"])


def test_the_workers_and_their_timing_change_nothing(monkeypatch):
    data = {"time": [1, 2, 1, 2, 1.5], "n": [2, None, 4, 1, 3], "run": list("aabbc")}
    body = {"kind": "fit", "seed": 3, "estimate": GAMMA_PRIOR, "particles": 30, "predict": {"times": [4]}}
    body = counted([], data=data, series="run") | body
    alone = fit(body)
    monkeypatch.setattr("jumpchain.engine.fit.likelihoods.particle_filter._VALUES_IN_CACHE", 100_000)
    *_, last = steps(body, workers=3, fresh_engines=True)
    assert json.loads(b"".join(result_json(last.result, 0.0))) == alone
    assert fit(body, seed=4)["draws"] != alone["draws"]


def test_partial_results_have_the_form_of_the_result():
    body = {"kind": "fit", "seed": 1} | counted(COUNTS, estimate=GAMMA_PRIOR)
    engine = engine_for(parse_request(body))
    previews = [engine.preview(step.state) for step in steps(body) if step.result is None]
    assert previews[0] is None
    for preview in filter(None, previews):
        found = FitResult.model_validate_json(to_json(preview | {"version": "", "compute_seconds": 0}))
        assert found.estimates["k"].value == pytest.approx(conjugate(COUNTS)[0].mean(), rel=0.1)


def test_proposals_that_explode_are_counted_and_cost_little():
    body = counted(COUNTS, estimate={"k": {"loguniform": [0.1, 1e12]}}, particles=30)
    result = fit(body)
    assert result["estimates"]["k"]["value"] == pytest.approx(COUNTS.mean(), rel=0.04)
    assert result["failures"] > 100
    assert "exploded or failed" in result["warnings"][-1]


@pytest.mark.conformance
def test_it_says_what_the_data_cannot_tell_and_which_bound_binds():
    parameters = {"k": "a*b", "a": 1, "b": 1, "idle": 1, "loss": 0}
    wide = {"loguniform": [0.01, 100]}
    body = counted(COUNTS, model=ARRIVALS | {"parameters": parameters}, samples=400)
    said = " ".join(fit(body, estimate={"a": wide, "b": wide, "idle": wide})["warnings"])
    assert "hardly tell apart 'a' and 'b' (-0.9" in said and "say little about 'idle'" in said
    warnings = fit(counted(COUNTS), estimate={"k": {"uniform": [0.1, 2]}}, samples=400)["warnings"]
    assert "on a bound of its prior for 'k'" in warnings[-1]


def test_data_that_no_values_explain_fail_the_job_with_the_row():
    with pytest.raises(JobError, match=r"can explain row 2 of the data \(t = 2, 'seen' = 51\)"):
        fit(WARD, data={"time": [1, 2], "seen": [1, 51]}, particles=50)
