"""Passages over all time, and stationary and quasi-stationary laws, against exact values."""

import math

import numpy as np
import pytest
from scipy import stats

from jumpchain.engine.master_equation import truncations
from jumpchain.schemas.examples import example
from tests.engine.master_equation.exact import l1_error, solve
from tests.support.running import run


@pytest.fixture
def short_sighted(monkeypatch):
    """Gives up sooner on a set that would grow for ever."""
    monkeypatch.setattr(truncations, "SCOUTED", 3000)
    monkeypatch.setenv("JUMPCHAIN_MAX_PROJECTED_STATES", "5000")


def logistic(size):
    body = example("logistic_extinction")
    body["model"]["parameters"]["K"] = size
    result = run(body)
    return result["passages"]["extinct"], result["quasi_stationary"], result


def assert_law(found, name, law):
    marginal = found["marginals"][name]
    assert l1_error(marginal["values"], marginal["probabilities"], law) <= found["error_estimate"] + 1e-12 <= 1e-8


def test_logistic_extinction():
    passage, quasi, result = logistic(10)
    assert passage["probability"] == pytest.approx(0.15280509, abs=1e-8)
    assert passage["eventual_probability"] == 1
    assert passage["mean_time"] == passage["conditional_mean_time"] == pytest.approx(592.9040546, abs=1e-7)
    assert quasi["statistics"]["X"]["mean"] == pytest.approx(9.39631833, abs=1e-8)
    assert result["stationary"]["statistics"]["X"] == {"mean": 0, "sd": 0}
    assert result["warnings"] == []


def test_a_mean_time_of_1e13():
    passage, quasi, _ = logistic(50)
    assert passage["mean_time"] == pytest.approx(1.086533451e13, rel=1e-9)
    assert passage["error_estimate"] < 1e-8
    assert quasi["statistics"]["X"]["mean"] == pytest.approx(49.4781765, abs=1e-7)
    assert quasi["decay_rate"] * passage["mean_time"] == pytest.approx(1, rel=1e-9)


def test_a_decay_rate_far_below_the_rounding_of_the_law():
    passage, quasi, _ = logistic(500)
    assert passage["mean_time"] > 1e130
    assert quasi["decay_rate"] * passage["mean_time"] == pytest.approx(1, rel=1e-8)


def test_moran():
    result = run(example("moran_master_equation") | {"stationary": True})
    fixed, decided = result["passages"].values()
    assert (fixed["eventual_probability"], fixed["mean_time"]) == (pytest.approx(0.3, rel=1e-12), None)
    assert decided["mean_time"] == pytest.approx(6058.95648, abs=1e-5)
    assert result["stationary"]["marginals"]["n"] == {"values": [0, 100], "probabilities": pytest.approx([0.7, 0.3])}
    assert_law(result["quasi_stationary"], "n", stats.randint(1, 100))


def test_the_final_size_of_an_epidemic():
    result = run({"kind": "master_equation", "model": example("sir")["model"], "t_end": 1, "stationary": True})
    sizes, chances = map(np.array, result["stationary"]["marginals"]["R"].values())
    assert chances[sizes == 1] == pytest.approx(0.09099181, abs=1e-8)
    assert chances[sizes <= 100].sum() == pytest.approx(0.10012370, abs=1e-8)
    assert result["stationary"]["statistics"]["R"]["mean"] == pytest.approx(899.944307, abs=1e-6)
    assert result["stationary"]["states"] == 501_500


def test_a_passage_time_is_gamma_and_counts_from_the_clock():
    passages = {"five": "X >= 5", "already": "X == 0", "late": "t >= 4", "never": "X > 9"}
    result = solve({"X": 0}, ["2*(X < 9), 0 => X"], 8, passages=passages, t_start=3)
    five, already, late, never = result["passages"].values()
    assert five["cdf"] == pytest.approx(stats.gamma(5, 3, 0.5).cdf(result["times"]), abs=1e-8)
    assert five["mean_time"] == pytest.approx(5.5)
    assert (already["cdf"], already["mean_time"]) == ([1] * 11, 3)
    assert (late["cdf"], late["mean_time"]) == (pytest.approx([0] * 2 + [1] * 9), pytest.approx(4))
    assert [never[key] for key in ("eventual_probability", "mean_time", "conditional_mean_time")] == [0, None, None]


def test_the_mean_time_given_that_it_arrives():
    passage = solve({"A": 1, "B": 0}, ["1, A --> B", "3, A --> 0"], passages={"made": "B > 0"})["passages"]["made"]
    assert (passage["eventual_probability"], passage["conditional_mean_time"]) == pytest.approx((0.25, 0.25))
    assert passage["mean_time"] is None


def test_extinction_is_certain_below_the_threshold():
    result = solve({"X": 1}, ["0.5, X --> 2 X", "1, X --> 0"], passages={"gone": "X == 0"}, stationary=True)
    assert result["passages"]["gone"]["mean_time"] == pytest.approx(2 * math.log(2), rel=1e-10)
    assert_law(result["quasi_stationary"], "X", stats.geom(0.5))
    assert result["quasi_stationary"]["decay_rate"] == pytest.approx(0.5)


@pytest.mark.usefixtures("short_sighted")
def test_a_process_that_may_escape_has_no_mean_time_and_no_stationary_law():
    result = solve({"X": 1}, ["1, X --> 2 X", "0.5, X --> 0"], passages={"gone": "X == 0"}, stationary=True)
    passage = result["passages"]["gone"]
    assert (passage["eventual_probability"], passage["conditional_mean_time"]) == pytest.approx((0.5, 2 * math.log(2)))
    assert passage["mean_time"] is result["stationary"] is result["quasi_stationary"] is None
    assert "stationary law could not be found" in result["warnings"][0]
    assert "With probability 0.5 the process leaves" in result["warnings"][-1]


@pytest.mark.usefixtures("short_sighted")
def test_an_infinite_mean_time_is_not_reported_as_finite():
    result = solve({"X": 1}, ["1, X --> 2 X", "1, X --> 0"], passages={"gone": "X == 0"})
    passage = result["passages"]["gone"]
    assert passage["mean_time"] is passage["conditional_mean_time"] is None
    assert abs(passage["eventual_probability"] - 1) <= 1.01 * passage["error_estimate"] < 1e-3


@pytest.mark.usefixtures("short_sighted")
def test_a_far_target_is_not_taken_for_an_escape():
    passages = {"end": "X == 0 or X >= 4000", "beyond": "X >= 1e6"}
    end, beyond = solve({"X": 1}, ["1, X --> 2 X", "0.5, X --> 0"], passages=passages)["passages"].values()
    assert (end["eventual_probability"], beyond["eventual_probability"]) == (1, None)


def test_a_stationary_law_on_infinitely_many_states():
    result = solve({"X": 0}, ["10, 0 --> X", "0.1, X --> 0"], stationary=True)
    assert_law(result["stationary"], "X", stats.poisson(100))
    assert result["quasi_stationary"] is None and result["warnings"] == []


def test_a_stationary_law_in_two_dimensions():
    reactions = ["2, 0 --> M", "1, M --> 0", "3, M --> M + P", "0.5, P --> 0"]
    protein = solve({"M": 0, "P": 0}, reactions, stationary=True)["stationary"]["statistics"]["P"]
    assert protein == pytest.approx({"mean": 12, "sd": math.sqrt(12 * (1 + 3 / 1.5))}, rel=1e-9)


def test_a_stationary_law_lives_on_the_states_that_can_be_reached():
    marginal = solve({"A": 11, "B": 0}, ["(1, 1), 2 A <--> B"], stationary=True)["stationary"]["marginals"]["A"]
    weights = np.array(
        [2.0 ** ((a - 11) / 2) / math.factorial(a) / math.factorial((11 - a) // 2) for a in range(1, 12, 2)]
    )
    assert marginal == {"values": [1, 3, 5, 7, 9, 11], "probabilities": pytest.approx(weights / weights.sum())}


def test_a_second_mode_beyond_a_deep_valley_is_found():
    birth = "if(X < 20, 5, if(X < 700, 0.85*X, 2000))"
    found = solve({"X": 5}, [f"{birth}, 0 => X", "1, X --> 0"], stationary=True)["stationary"]
    assert found["statistics"]["X"]["mean"] == pytest.approx(2000)


def test_a_species_that_dies_out_absorbs_the_process_even_if_others_go_on():
    reactions = ["0.5, X --> 2 X", "1, X --> 0", "(1, 3), Off <--> On"]
    quasi = solve({"X": 1, "Off": 1, "On": 0}, reactions, stationary=True)["quasi_stationary"]
    assert [quasi["statistics"][name]["mean"] for name in ("X", "On")] == pytest.approx([2, 0.25])


def test_all_time_results_follow_a_model_past_its_last_event():
    model = {"parameters": {"k": 1}, "events": [{"when": "t >= 1", "assign": {"k": 0.1}}]}
    result = solve({"X": 1}, ["k, X --> 0"], 2, model, passages={"gone": "X == 0"}, stationary=True)
    assert result["passages"]["gone"]["mean_time"] == pytest.approx(1 + 9 / math.e, rel=1e-9)
    assert result["quasi_stationary"]["decay_rate"] == pytest.approx(0.1)


@pytest.mark.parametrize("rate", [0, 1e-9, 1e-4, 1, 1e6])
@pytest.mark.parametrize("points", [2, 11])
def test_the_mean_time_is_right_however_little_happens_after_a_deadline(rate, points):
    result = solve({"X": 1}, [f"{rate}, X --> 0"], 10, passages={"over": "X == 0 or t > 5"}, points=points)
    exact = -math.expm1(-5 * rate) / rate if rate else 5
    assert result["passages"]["over"]["mean_time"] == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize(("rate", "why"), [("1 + sin(t)", "keeps changing"), ("1 + (t > 7)", "still changes at t = 7")])
def test_a_model_that_goes_on_changing_has_only_results_on_the_grid(rate, why):
    result = solve({"X": 1}, [f"{rate}, X --> 0"], passages={"gone": "X == 0"}, stationary=True)
    hazard = 2 - math.cos(1) if "sin" in rate else 1
    assert result["passages"]["gone"]["probability"] == pytest.approx(-math.expm1(-hazard), abs=1e-8)
    assert result["passages"]["gone"]["eventual_probability"] is result["stationary"] is None
    assert why in result["warnings"][0]


def test_an_impossible_rate_met_only_after_the_grid_is_reported():
    result = solve({"X": 0}, ["if(X < 40, 1, -1), 0 => X"], passages={"far": "X > 50"}, stationary=True)
    assert result["stationary"] is result["passages"]["far"]["eventual_probability"] is None
    assert all("became -1" in warning for warning in result["warnings"]) and len(result["warnings"]) == 2
