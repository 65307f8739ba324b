"""Solutions are right whatever the units, and through values of any size; where they may not be, they say so."""

import math

import numpy as np
import pytest
from scipy import special

from jumpchain.schemas.examples import example
from tests.support.running import run


def solve(species, reactions, t_end, model=None, **fields):
    model = {"species": species, "reactions": reactions, **(model or {})}
    result = run({"kind": "ode", "model": model, "t_end": t_end, "points": 11, **fields})
    return {name: np.array(values) for name, values in result["values"].items()} | {"warnings": result["warnings"]}


def test_measles_comes_back_from_its_troughs():
    result = run(example("measles"))
    assert [result["values"][name][-1] for name in "SI"] == pytest.approx([66680.28, 255.6313], rel=3e-7)
    assert 0 < min(result["values"]["I"]) < 1e-40 and not result["warnings"]


def down_and_up(rate, **fields):
    return solve({"X": 1e6}, [f"if(t < 10, {rate}, 0), X --> 0", f"if(t < 10, 0, {rate}), X --> 2 X"], 20, **fields)


@pytest.mark.parametrize("rate", [5, 60])
def test_a_value_falls_through_many_decades_and_returns(rate):
    found = down_and_up(rate)
    assert found["X"] == pytest.approx(1e6 * np.exp(-rate * (10 - abs(np.arange(-10, 11, 2)))), rel=1e-6, abs=0)
    assert not found["warnings"]


def test_a_value_that_leaves_the_range_of_doubles_is_owned_up_to():
    assert "X fell below 1e-280" in down_and_up(100)["warnings"][-1]


@pytest.mark.parametrize(("atol", "half"), [(None, 1e-9), (None, 1e-15), (None, 1e-40), (1e-12, 1e-9), (1e-4, 1e-3)])
def test_what_cannot_go_negative_does_not(atol, half):
    reactions = ["50, A --> B", f"mm(B, 3, {half}), B => C", "1e3, C + D --> 0"]
    found = solve({"A": 1, "B": 0, "C": 0, "D": 0.5}, reactions, 100, points=1001, atol=atol)
    assert min(found[name].min() for name in "ABCD") >= 0
    assert found["C"][-1] == pytest.approx(0.5, abs=1e-9 + 10 * (atol or 0))


def test_a_rate_that_stops_when_its_reactant_is_gone():
    assert solve({"X": 1}, ["if(X > 0, 0.4, 0), X => 0"], 5)["X"] == pytest.approx(
        np.maximum(1 - 0.2 * np.arange(11), 0), abs=1e-10
    )


def test_huge_and_tiny_values_side_by_side():
    """The tiny ones start from nothing, change fastest, and are made from the huge one."""
    reactions = ["1e-23, Pool --> Pool + A", "1e-3, Pool --> 0", "3, A --> B", "3, B --> C", "3, C --> 0"]
    found, t = solve({"Pool": 1e9, "A": 0, "B": 0, "C": 0}, reactions, 2), np.linspace(0, 2, 11)[1:]
    x = (rate := 3 - 1e-3) * t
    expected = 1e-14 * np.exp(-1e-3 * t) * 9 / rate**3 * (1 - np.exp(-x) * (1 + x + x * x / 2))
    assert found["C"][1:] == pytest.approx(expected, rel=1e-7, abs=0)


def test_the_far_end_of_a_chain_is_right_while_it_is_tiny():
    found = solve({f"X{k}": float(k == 0) for k in range(26)}, [f"1, X{k} --> X{k + 1}" for k in range(25)], 10)
    t = np.arange(1.0, 11)
    assert found["X24"][1:] == pytest.approx(np.exp(-t) * t**24 / math.factorial(24), rel=1e-5, abs=0)


def test_a_slow_flux_is_not_lost_beside_a_fast_cycle():
    reactions = ["1e9, A --> B", "2e9, B --> C", "1e-6, A --> 0", "2e9, C --> A"]
    found = solve({"A": 2, "B": 1, "C": 1}, reactions, 1e7)
    assert found["A"] == pytest.approx(2 * np.exp(-0.5 * np.arange(11)), rel=1e-7)


def test_a_value_that_is_only_rounding_holds_nothing_up():
    drifts = {"x": (0, "y"), "y": (1, "-x"), "zero": (0, "sin(x)^2 + cos(x)^2 - 1"), "next": (0, "zero - next")}
    variables = {name: {"initial": start, "drift": drift} for name, (start, drift) in drifts.items()}
    found = solve({}, [], 10, {"variables": variables}, max_steps=5000)
    assert found["x"] == pytest.approx(np.sin(np.arange(11)), abs=1e-7) and abs(found["next"]).max() < 1e-13


def test_a_high_order_neither_overflows_nor_underflows():
    found = solve({"A": 2000, "X": 0}, ["2.7370727268585815e-171, 100 A --> 100 A + X"], 1)
    assert found["X"][-1] == pytest.approx(3 * 2000**100 / math.perm(2000, 100), rel=1e-9)


def test_chaos_is_owned_up_to():
    drifts = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8*z/3"}
    lorenz = {"variables": {name: {"initial": 1, "drift": drift} for name, drift in drifts.items()}}
    assert not solve({}, [], 10, lorenz)["warnings"]
    assert "cannot vouch for x, y, z" in solve({}, [], 60, lorenz)["warnings"][0]


def random_model(random, amount, time):
    """Every structure is the same, so one kernel serves; its numbers are spread over decades, and some are 0."""

    def number(decades=2):
        return float(10 ** random.uniform(-decades, decades) * (random.random() > 0.2))

    pairs = [(a, b) for a in range(4) for b in range(4) if a != b]
    reactions = [f"{number() / time}, X{a} --> X{b}" for a, b in pairs]
    reactions += [f"{number() / time / amount}, X{a} + X{b} --> 2 X{b}" for a, b in pairs[::2]]
    reactions += [f"mm(X{a}, {number() * amount / time}, {(number() + 0.01) * amount}), X{a} => 0" for a in (0, 1)]
    reactions += [f"{number() * amount / time}*(t > {0.45 * time})*hill(X3, 1, {amount}, 2.5), 0 => X0"]
    events = [{"when": f"X1 > {(number() + 0.01) * amount}", "assign": {"X2": "X2/2"}, "once": True}]
    return {f"X{k}": number(3) * amount for k in range(4)}, reactions, time, {"events": events}


@pytest.mark.parametrize("seed", range(12))
def test_rescaling_amounts_or_time_rescales_the_answer(seed):
    plain, scales = solve(*random_model(np.random.default_rng(seed), 1.0, 1.0)), np.random.default_rng([seed, 1])
    drawn = 10 ** scales.uniform(-24, 20), 10 ** scales.uniform(-6, 6)
    for amount, time in [(1e-24, 1e6), (1e20, 1e-6), drawn]:
        scaled = solve(*random_model(np.random.default_rng(seed), float(amount), float(time)))
        for name in ("X0", "X1", "X2", "X3"):
            assert scaled[name] / amount == pytest.approx(plain[name], rel=2e-6, abs=1e-230)


@pytest.mark.parametrize("unit", [1e-24, 1e-15, 1, 1e20])
def test_predators_and_prey_in_any_unit(unit):
    reactions = ["10, A --> 2 A", f"{0.01 / unit}, A + B --> 2 B", "10, B --> 0"]
    assert solve({"A": 1000 * unit, "B": 600 * unit}, reactions, 5)["A"][-1] / unit == pytest.approx(659.971, abs=1e-3)


def test_an_ensemble_of_solutions():
    model = {"species": {"X": {"uniform": [0, 1e-20]}}, "parameters": {"k": {"gamma": [3, 0.5]}}}
    body = {"kind": "ensemble", "method": "ode", "model": model | {"reactions": ["k, X --> 0"]}, "t_end": 2, "seed": 1}
    result = run(body | {"trajectories": 20_000, "points": 3, "passages": {"half": "X <= 0.5e-20"}}, workers=2)
    x, exact = result["statistics"]["X"], 0.5e-20 * (1 + 0.5 * np.arange(3)) ** -3
    assert (abs(x["mean"] - exact) < 4 * np.array(x["sem"])).all() and x["sem"][-1] < 0.012 * exact[-1]
    assert (result["exact"], result["warnings"]) == (False, [])
    assert result["passages"]["half"]["cdf"][0] == pytest.approx(0.5, abs=0.015)


@pytest.mark.parametrize(
    ("start", "rate", "atol", "warning"),
    [(1e6, 5, 1e-9, "'x' multiplied"), (1e-12, 0.1, 1e-9, "x stayed so small"), (1e6, 5, 1e-100, ""), (1, 1, 1e-9, "")],
)
def test_the_variables_of_an_ensemble_are_right_or_warned_of(start, rate, atol, warning):
    model = {
        "species": {},
        "reactions": [],
        "variables": {"x": {"initial": start, "drift": f"if(t < 10, -1, 1)*{rate}*x"}},
    }
    result = run({"kind": "ensemble", "model": model, "t_end": 20, "points": 2, "trajectories": 2, "atol": atol})
    assert [warning in it for it in result["warnings"]] == [True] * bool(warning)
    assert warning or result["statistics"]["x"]["mean"][-1] == pytest.approx(start, rel=1e-3)


def test_an_oscillation_that_starts_from_nothing():
    variables = {"x": {"initial": 0, "drift": "y"}, "y": {"initial": 0, "drift": "t - 1e6*x"}}
    found = solve({}, [], 1, {"variables": variables}, points=2)
    assert found["y"][-1] == pytest.approx((1 - math.cos(1000)) / 1e6, rel=1e-5, abs=0)


def test_a_passage_of_a_value_that_has_only_begun_to_grow():
    model = {"species": {f"X{k}": int(k == 0) for k in range(6)}}
    model["reactions"] = [f"1, X{k} --> X{k + 1}" for k in range(5)]
    result = run({"kind": "ode", "model": model, "t_end": 100, "points": 2, "passages": {"trace": "X5 > 1e-20"}})
    assert result["passages"]["trace"]["time"] == pytest.approx(special.gammaincinv(5, 1e-20), rel=1e-6)
