"""Each analysis against published values and closed forms, on the chains that trip other programs."""

import json
from importlib import resources

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from jumpchain.schemas.kinds.markov_chain_results import MarkovChainResult
from tests.engine.markov.chains import birth_death, listed, mixed, solve
from tests.support.running import run


def example(name):
    result = run(json.loads(resources.files("jumpchain.schemas.examples").joinpath(f"{name}.json").read_text()))
    MarkovChainResult.model_validate(result)
    return result


def flip(there, back):
    return [[1 - there, there], [back, 1 - back]]


def test_forest():
    result = example("forest")
    assert (result["orientation"], result["regular"], result["absorption"]) == ("columns", True, None)
    assert_allclose(result["stationary"], [[0.12687693, 0.19545027, 0.08163967, 0.29924035, 0.29679279]], atol=5e-9)
    steps = [[1, 0, 0, 0, 0], [0.12, 0.12, 0.12, 0.42, 0.22], [0.1246, 0.207, 0.077, 0.2782, 0.3132]]
    assert_allclose(result["evolution"][:3], steps, atol=1e-14)
    assert_allclose(result["evolution"][5], [0.1269, 0.1954, 0.0816, 0.2993, 0.2968], atol=5e-5)
    values = [[1, 0], [-0.11975444, 0.03173569], [-0.11975444, -0.03173569], [0.06745969, 0], [-0.02795082, 0]]
    assert_allclose(result["spectrum"]["eigenvalues"], values, atol=5e-9)
    assert result["spectrum"]["gap"] == pytest.approx(1 - np.hypot(0.11975444, 0.03173569))
    assert_allclose([disc["radius"] for disc in result["gershgorin"]["rows"]], [0.51, 0.75, 0.35, 1.46, 1.13])
    assert_allclose([disc["radius"] for disc in result["gershgorin"]["columns"]], [0.88, 0.95, 0.90, 0.80, 0.67])


def test_moran():
    result = example("moran")
    absorption = result["absorption"]
    start = absorption["transient"].index("30")
    assert absorption["targets"] == [["0"], ["100"]]
    assert_allclose(absorption["probabilities"][start], [0.7, 0.3], rtol=1e-12)
    assert absorption["mean_time"][start] == pytest.approx(6058.95648, abs=5e-6)
    assert result["hitting"]["probability"][30] == pytest.approx(0.3, rel=1e-12)
    assert result["hitting"]["mean_time"][30] is None
    assert_allclose(np.array(result["evolution"]) @ np.arange(101), 30, rtol=1e-11)


@pytest.mark.parametrize("tiny", [1e-15, 1e-17, 1e-300])
def test_a_nearly_decomposable_chain_keeps_its_digits(tiny):
    result = solve(flip(tiny, 2 * tiny), targets=["1"])
    assert result["irreducible"] and result["warnings"] == []
    assert_allclose(result["stationary"], [[2 / 3, 1 / 3]], rtol=4e-16)
    assert_allclose(result["hitting"]["mean_time"], [1 / tiny, 0], rtol=1e-15)
    assert_allclose(result["mean_first_passage"], [[1.5, 1 / tiny], [0.5 / tiny, 3]], rtol=1e-15)
    assert_allclose(result["spectrum"]["gap"], 3 * tiny, rtol=1e-14)
    assert_allclose(result["spectrum"]["mixing_time"], np.log(8 / 3) / (3 * tiny), rtol=1e-9)


@pytest.mark.parametrize("tiny", [1e-20, 1e-300])
def test_two_quick_blocks_joined_by_a_tiny_entry(tiny):
    matrix = linalg.block_diag(flip(0.5, 0.5), flip(0.5, 0.5))
    matrix[1, 2], matrix[3, 0] = tiny, 2 * tiny
    result = solve(matrix)
    assert_allclose(result["stationary"], [[1 / 3, 1 / 3, 1 / 6, 1 / 6]], rtol=1e-15)
    assert_allclose(result["spectrum"]["gap"], 1.5 * tiny, rtol=1e-12)


def test_a_reducible_chain_has_a_law_for_each_recurrent_class():
    matrix = [[0, 0.2, 0.8, 0, 0], [0, 0, 0, 1, 0], [0, 0, 1, 0, 0], [0, 1, 0, 0, 0], [0.5, 0, 0, 0, 0.5]]
    result = solve(matrix)
    assert result["classes"] == [
        {"states": ["0"], "recurrent": False, "period": None},
        {"states": ["1", "3"], "recurrent": True, "period": 2},
        {"states": ["2"], "recurrent": True, "period": 1},
        {"states": ["4"], "recurrent": False, "period": 1},
    ]
    assert result["stationary"] == [[0, 0.5, 0, 0.5, 0], [0, 0, 1, 0, 0]]
    assert (result["irreducible"], result["regular"]) == (False, False)
    assert (result["spectrum"]["gap"], result["spectrum"]["mixing_time"]) == (0, None)


@pytest.mark.parametrize(("loops", "period"), [((2, 2), 2), ((6, 9), 3), ((4, 7), 1), ((5, 5), 5)])
def test_the_period_of_two_loops_through_one_state(loops, period):
    paths = [
        ["hub", *(f"{way}{step}" for step in range(length - 1)), "hub"] for way, length in zip("ab", loops, strict=True)
    ]
    result = solve({"sequences": paths})
    assert (result["classes"][0]["period"], result["regular"]) == (period, period == 1)
    assert result["stationary"][0][0] == pytest.approx(2 / sum(loops))
    assert (result["spectrum"]["mixing_time"] is None) == (result["spectrum"]["gap"] == 0) == (period > 1)
    leading = np.array(result["spectrum"]["eigenvalues"][:period]) @ [1, 1j]
    assert leading[0] == 1 and np.allclose(leading**period, 1) and len(set(leading)) == period


def test_a_single_state():
    result = solve([[1]], steps=2, targets=["0"], paths=2)
    assert (result["stationary"], result["mean_first_passage"], result["occupancy"]) == ([[1]], [[1]], [[1]] * 3)
    assert result["spectrum"] == {"eigenvalues": [[1, 0]], "gap": 1, "mixing_time": 0}
    still = solve({"time": "continuous", "matrix": [[0]]}, times=[0, 5], paths=2)
    assert (still["evolution"], still["power"], still["mean_first_passage"]) == ([[1], [1]], [[1]], [[None]])


def test_a_drifting_queue_has_real_eigenvalues():
    size = 200
    found = solve(listed(birth_death(np.ones(size - 1), np.full(size - 1, 9.0))), ["spectrum"])["spectrum"]
    exact = [0, *(-10 + 6 * np.cos(np.pi * np.arange(1, size) / size))]
    assert_allclose(found["eigenvalues"], np.column_stack([exact, np.zeros(size)]), atol=1e-12)
    assert found["gap"] == pytest.approx(-exact[1])


def test_eigenvalues_that_rounding_scatters_come_with_a_warning():
    """The length of a run of successes forgets its start in finitely many steps, so all but one are 0."""
    runs = np.eye(60, k=1) / 2
    runs[:, 0] = runs[-1, -1] = 0.5
    result = solve(runs, ["spectrum"])
    assert "sensitive to rounding" in result["warnings"][0]
    assert result["spectrum"]["mixing_time"] == 2
    assert solve(listed(mixed(200)[0]), ["spectrum"])["warnings"] == []


@pytest.mark.parametrize("seed", range(5))
def test_the_mixing_time_is_the_first_step_within_a_quarter(seed):
    random = np.random.default_rng(seed)
    matrix = random.random((6, 6)) ** 8 + 30 * seed * np.eye(6)
    matrix /= matrix.sum(axis=1, keepdims=True)
    result = solve(matrix)
    time = result["spectrum"]["mixing_time"]
    powers = [np.linalg.matrix_power(matrix, steps) for steps in (time - 1, time)]
    before, after = (np.abs(power - result["stationary"][0]).sum(axis=1).max() / 2 for power in powers)
    assert before > 0.25 >= after


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_two_states_in_continuous_time(unit):
    times = np.array([0, 1e-9, 0.3, 1, 1e30])
    result = solve(
        {"time": "continuous", "matrix": [[-unit, unit], [2 * unit, -2 * unit]]}, initial=0, times=list(times / unit)
    )
    assert_allclose(np.array(result["evolution"])[:, 1], -np.expm1(-3 * times) / 3, rtol=1e-12)
    assert_allclose(result["power"], [[2 / 3, 1 / 3]] * 2, rtol=1e-14)
    assert_allclose(
        [result["spectrum"]["gap"], result["spectrum"]["mixing_time"]], [3 * unit, np.log(8 / 3) / 3 / unit]
    )
    assert_allclose(result["mean_first_passage"], np.array([[1.5, 1], [0.5, 1.5]]) / unit)
    assert result["gershgorin"]["rows"][1] == {"center": -2 * unit, "radius": 2 * unit}


def test_a_power_of_very_many_steps():
    power = solve(flip(1e-15, 2e-15), ["power"], steps=10**15 + 1)["power"]
    assert_allclose([power[0][1], power[1][0]], -np.expm1(-3) * np.array([1, 2]) / 3, rtol=1e-12)


def test_the_spread_of_an_absorption_time_that_is_nearly_fixed():
    size, stay = 300, 1e-12
    matrix = (1 - stay) * np.eye(size, k=1) + stay * np.eye(size)
    matrix[-1, -1] = 1
    found = solve(matrix, ["absorption"])["absorption"]
    assert_allclose(found["sd_time"], np.sqrt(np.arange(size - 1, 0, -1) * stay), rtol=1e-9)


def test_times_past_the_range_of_a_double_are_null_with_a_warning():
    result = solve(listed(birth_death(np.ones(49), np.full(49, 1e10))), ["hitting", "mean_first_passage"], targets=[49])
    assert result["hitting"]["probability"] == [1] * 50 and result["hitting"]["mean_time"][0] is None
    passage = result["mean_first_passage"]
    assert passage[0][49] is None
    assert_allclose([passage[49][0], passage[0][20]], [49e-10, 1e190], rtol=1e-8)
    assert ["double precision" in warning for warning in result["warnings"]] == [True, True]


def test_an_estimate_in_discrete_time():
    result = solve({"sequences": [list("aababbba"), list("bac")]})
    estimate = result["estimate"]
    assert estimate["counts"] == [[1, 2, 1], [3, 2, 0], [0, 0, 0]]
    assert estimate["matrix"] == [[0.25, 0.5, 0.25], [0.6, 0.4, 0], [0, 0, 1]]
    for row, column in np.ndindex(2, 3):
        test = stats.binomtest(estimate["counts"][row][column], sum(estimate["counts"][row]))
        assert_allclose(estimate["ci95"][row][column], test.proportion_ci(method="wilson"), atol=1e-15)
    assert estimate["ci95"][2] == [[0, 1]] * 3
    assert "absorbing: 'c'" in result["warnings"][0]


def test_an_estimate_in_continuous_time():
    chain = {
        "time": "continuous",
        "sequences": [list("abab"), list("baa")],
        "sequence_times": [[0, 1, 3, 4], [5, 7, 13]],
    }
    estimate = solve(chain)["estimate"]
    assert (estimate["counts"], estimate["exposure"]) == ([[0, 2], [2, 0]], [8, 4])
    assert estimate["matrix"] == [[-0.25, 0.25], [0.5, -0.5]]
    low, high = estimate["ci95"][0][1]
    assert_allclose([stats.poisson.sf(1, 8 * low), stats.poisson.cdf(2, 8 * high)], 0.025)
    assert estimate["ci95"][0][0] == [-high, -low]
