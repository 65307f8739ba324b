"""Chains fitted to visits, against closed forms, a likelihood made of matrix exponentials, and simulated truth."""

import csv

import numpy as np
import pytest
from scipy import linalg, optimize

from jumpchain.schemas.errors import InputError
from jumpchain.schemas.trajectories import Selection
from tests.engine.markov.chains import ILLNESS, solve, visits
from tests.support.running import SHARED_DATA, needs_shared_data, replay, steps

ALLOWED = np.argwhere(ILLNESS > 0)


def fitted(panel, time="continuous", **fields):
    result = solve({"time": time, "panel": panel, **fields}, ["estimate"])
    return result["estimate"] | {"warnings": " ".join(result["warnings"])}


def pairs(*counted, span=1):
    """A panel in which each subject is seen twice, from (first state, second state, how many)."""
    states = [state for first, second, count in counted for state in [first, second] * count]
    return {
        "subject": [row // 2 for row in range(len(states))],
        "time": [0, span] * (len(states) // 2),
        "state": states,
    }


def log_likelihood(coefficients, panel):
    subject, time, state, x = map(np.array, (panel["subject"], panel["time"], panel["state"], panel["covariates"]["x"]))
    rows = np.flatnonzero(np.diff(subject) == 0)
    generators = np.zeros((len(rows), 3, 3))
    generators[:, *ALLOWED.T] = np.exp(coefficients[:4] + np.outer(x[rows], coefficients[4:]))
    generators -= generators.sum(axis=2)[:, None] * np.eye(3)
    moved = linalg.expm(generators * np.diff(time)[rows, None, None])
    moved[:, :, 2] = (moved @ generators)[:, :, 2]
    return np.log(moved[np.arange(len(rows)), state[rows], state[rows + 1]]).sum()


def test_the_maximum_and_its_intervals_are_those_of_the_matrix_exponential():
    panel = visits(60, seed=1, effect=0.5)
    found = fitted(panel, allowed=ALLOWED.tolist(), exact=[2])
    best, bounds = (
        np.log(np.concatenate([np.array(it, float)[*ALLOWED.T] for it in (found[own], found[ratios]["x"])]))
        for own, ratios in (("matrix", "hazard_ratios"), ("ci95", "hazard_ratios_ci95"))
    )
    assert found["log_likelihood"] == pytest.approx(log_likelihood(best, panel), abs=1e-9)

    def gradient(at):
        return (
            np.array([log_likelihood(at + h, panel) - log_likelihood(at - h, panel) for h in 1e-4 * np.eye(8)]) / 2e-4
        )

    assert np.abs(gradient(best)).max() < 1e-3
    errors = np.sqrt(np.linalg.inv(-optimize.approx_fprime(best, gradient, 1e-4)).diagonal())
    np.testing.assert_allclose(bounds[:, 1] - best, 1.959964 * errors, rtol=2e-3)


def test_exact_deaths_give_events_over_exposure():
    panel = {"subject": [1, 1, 1, 2, 2, 3, 3], "time": [0, 1, 2.5, 0, 4, 1, 1.5], "state": list("aadaaad")}
    found = fitted(panel, exact=["d"])
    assert found["matrix"][0][1] == pytest.approx(2 / 7, rel=1e-5)
    np.testing.assert_allclose(found["ci95"][0][1], 2 / 7 * np.exp(np.array([-1, 1]) * 1.959964 / 2**0.5), rtol=1e-4)


def test_if_every_entry_is_exact_the_fit_is_that_of_whole_sequences():
    states, times = list("abacabcca"), [0, 1, 1.5, 4, 4.2, 7, 8, 9, 9.5]
    whole = solve({"time": "continuous", "sequences": [states], "sequence_times": [times]})["estimate"]
    found = fitted({"time": times, "state": states}, exact=list("abc"))
    np.testing.assert_allclose(found["matrix"], whole["matrix"], rtol=1e-4)
    assert found["log_likelihood"] == pytest.approx(whole["log_likelihood"])


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_visits_one_span_apart_give_the_logarithm_of_the_observed_matrix(unit):
    found = fitted(pairs(("a", "a", 70), ("a", "b", 30), ("b", "a", 20), ("b", "b", 80), span=2 * unit))
    np.testing.assert_allclose(found["matrix"], linalg.logm([[0.7, 0.3], [0.2, 0.8]]) / (2 * unit), rtol=1e-5)


def test_visits_that_skip_steps_give_a_root_of_the_observed_matrix():
    found = fitted(pairs(("a", "a", 70), ("a", "b", 30), ("b", "a", 20), ("b", "b", 80), span=3), "discrete")
    np.testing.assert_allclose(np.linalg.matrix_power(found["matrix"], 3), [[0.7, 0.3], [0.2, 0.8]], rtol=1e-5)
    assert found["ci95"][0][0] == pytest.approx(1 - np.array(found["ci95"][0][1])[::-1])


def test_an_exact_step_of_death_gives_the_geometric_estimate():
    found = fitted(pairs(("a", "d", 10), ("a", "a", 10), span=4), "discrete", exact=["d"])
    chance, margin = 10 / 80, 1.959964 / np.sqrt(80 * 10 / 80 * 70 / 80)
    assert found["matrix"][0][1] == pytest.approx(chance, rel=1e-5)
    np.testing.assert_allclose(found["ci95"][0][1], 1 / (1 + 7 * np.exp([margin, -margin])), rtol=1e-4)


@pytest.mark.parametrize(
    ("panel", "allowed", "undetermined", "sentence"),
    [
        (pairs(("a", "a", 30), ("a", "b", 9), ("b", "b", 9)), ["ab", "ba"], ["ba"], "no sign of 'b' → 'a'"),
        (pairs(("a", "a", 700), ("a", "b", 300)), ["ab", "ba"], ["ab", "ba"], "cannot determine"),
        (pairs(("a", "a", 4), ("a", "b", 6), ("b", "a", 6), ("b", "b", 4)), ["ab", "ba"], ["ab", "ba"], "cannot"),
        (pairs(("a", "a", 30), ("a", "c", 10)), ["ab", "bc"], ["bc"], "cannot determine the rate of 'b' → 'c'"),
    ],
    ids=["never made", "ridge", "too fast", "never seen"],
)
def test_rates_that_the_data_cannot_determine_are_named(panel, allowed, undetermined, sentence):
    found = fitted(panel, allowed=list(map(list, allowed)))
    assert found["undetermined"] == list(map(list, undetermined))
    assert sentence in found["warnings"]


def test_categories_dates_gaps_and_any_order_of_rows():
    panel = visits(80, seed=2, effect=0.5)
    panel["time"] = np.ceil(np.array(panel["time"]) * 1000).tolist()
    panel["covariates"]["x"] = [float(it > 0) for it in panel["covariates"]["x"]]
    plain = fitted(panel, allowed=ALLOWED.tolist())
    dates = [str(np.datetime64("2020-01-01") + int(day)) for day in panel["time"]]
    rows = [
        *zip(panel["subject"], dates, panel["state"], ["AB"[int(it)] for it in panel["covariates"]["x"]], strict=True)
    ]
    subject, time, state, arm = map(list, zip(*rows[::-1], rows[0], (0, "2020-01-02", "NA", "A"), strict=True))
    found = fitted(
        {"subject": subject, "time": time, "state": state, "covariates": {"x": arm}}, allowed=ALLOWED.tolist()
    )
    assert found["hazard_ratios"] == {"x=B": plain["hazard_ratios"]["x"]}
    assert "repeat of another visit" in found["warnings"] and "no subject, time or state" in found["warnings"]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"allowed": [["a", "b"]]}, "/panel/state/3: The subject '1' goes from 'b' .row 3.* to 'a' .row 4.*impossible"),
        ({"allowed": [["a", "b"], ["b", "c"], ["c", "a"]], "exact": ["c"]}, "without entering an 'exact' state"),
        ({"allowed": [["a", "b"], ["b", "c"], ["c", "a"]], "time": "discrete"}, "in so few steps"),
        ({"allowed": [["a", "b"], ["b", "A"]]}, "/allowed/1/1: Unknown state 'A'"),
        ({"time": "discrete", "panel": pairs(("a", "b", 1), span=0.5)}, "0.5 steps"),
        ({"panel": pairs(("a", "b", 1)) | {"time": [1]}}, "/panel/time: This column has 1 rows"),
        ({"panel": pairs(("a", "b", 1)) | {"subject": [1, 2]}}, "No subject has two visits"),
    ],
)
def test_refusals(fields, message):
    with pytest.raises(InputError, match=message):
        fitted(**{"panel": pairs(("a", "b", 1), ("b", "a", 1))} | fields)


def test_other_analyses_and_paths_follow_the_fitted_chain():
    chain = {"time": "continuous", "panel": visits(50, seed=3), "allowed": ALLOWED.tolist(), "exact": [2]}
    job = {"kind": "markov_chain", "chain": chain, "initial": 0, "times": [1, 5], "paths": 50, "seed": 1}
    *_, last = steps(job, workers=2, fresh_engines=True)
    given = job | {"chain": {"time": "continuous", "matrix": last.result["estimate"]["matrix"].tolist()}}
    *_, same = steps(given)
    for name in ("evolution", "occupancy"):
        np.testing.assert_allclose(last.result[name], same.result[name])
    np.testing.assert_array_equal(replay(job, Selection(7, 9)).values, replay(given, Selection(7, 9)).values)


@pytest.mark.conformance
def test_intervals_cover_the_truth_95_times_in_100():
    covered = []
    for seed in range(400):
        found = fitted(visits(300, seed, effect=0.3), allowed=ALLOWED.tolist(), exact=[2])
        bounds = np.concatenate(
            [np.array(it, float)[*ALLOWED.T] for it in (found["ci95"], found["hazard_ratios_ci95"]["x"])]
        )
        truth = np.append(ILLNESS[*ALLOWED.T], np.exp([0.3, 0, 0, 0]))
        covered.append((bounds[:, 0] < truth) & (truth < bounds[:, 1]))
    assert np.mean(covered) == pytest.approx(0.95, abs=0.015)
    assert np.mean(covered, axis=0).min() > 0.915


@needs_shared_data
@pytest.mark.parametrize(("exact", "deviance"), [(["4"], 3968.7979), ([], 3986.0871)])
def test_the_heart_transplant_visits_give_what_msm_gives(exact, deviance):
    rows = list(csv.DictReader((SHARED_DATA / "observations" / "cav.csv").read_text().splitlines()))
    panel = {"subject": [it["PTNUM"] for it in rows], "state": [it["state"] for it in rows]}
    allowed = np.array([[1, 2], [1, 4], [2, 1], [2, 3], [2, 4], [3, 2], [3, 4]])
    found = fitted(panel | {"time": [float(it["years"]) for it in rows]}, allowed=allowed.tolist(), exact=exact)
    assert -2 * found["log_likelihood"] == pytest.approx(deviance, abs=1e-4)
    if exact:
        rates = [0.12787, 0.04249, 0.22510, 0.34260, 0.04027, 0.13062, 0.30646]
        np.testing.assert_allclose(np.array(found["matrix"])[*allowed.T - 1], rates, atol=1e-5)
