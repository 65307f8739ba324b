"""What an `ode` job reports beside its time course, and the model language's other parts in it."""

import math

import numpy as np
import pytest

from jumpchain.engine.jobs import ode
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.kinds.ode import OdeResult
from jumpchain.schemas.requests import parse_request
from tests.support.running import run


def solve(species, reactions, model=None, **fields):
    result = run({"kind": "ode", "model": {"species": species, "reactions": reactions, **(model or {})}, **fields})
    OdeResult.model_validate(result)
    return result


def steady(species, reactions, **model):
    result = solve(species, reactions, model, steady_state=True, max_steps=200_000)
    return result["steady_state"] | {"warnings": result["warnings"]}


CHAIN = {"A": 8, "B": 0}, ["first: 2, A --> B", "1, B --> 0"]


def test_passages_extremes_and_the_stop():
    passages = {"half": "A <= 4", "exactly": "A == 2", "never": "B > 8", "at_once": "A > 0"}
    result = solve(*CHAIN, t_end=4, points=5, passages=passages, extremes=["B", "A"], stop_when="A < 8*exp(-5)")
    times = {name: it["time"] for name, it in result["passages"].items()}
    assert times == pytest.approx({"half": math.log(2) / 2, "exactly": math.log(2), "never": None, "at_once": 0})
    assert result["extremes"]["B"] == {"peak": pytest.approx(4, rel=1e-8), "time": pytest.approx(math.log(2), 1e-4)}
    assert result["extremes"]["A"] == {"peak": 8, "time": 0}
    assert result["stopped"]["time"] == pytest.approx(2.5, rel=1e-8)
    assert result["values"]["A"] == pytest.approx(8 * np.exp(-2 * np.minimum(np.arange(5), 2.5)), rel=1e-8)


@pytest.mark.parametrize("times", [[0, 1, 3], [1, 3]])
def test_increments_count_from_the_start(times):
    values = solve(*CHAIN, times=times, increments={"made": "fired(first)"})["values"]
    assert values["made"] == pytest.approx(-np.diff(8 * np.exp(-2.0 * np.array([0, *times]))), rel=1e-8)


def test_a_steady_state_keeps_what_is_conserved(monkeypatch):
    reactions = ["(2, 1), A <--> B", "fast: (1e6, 1e6), B <--> C", "first: 1e-9, D --> A", "1, 2 E --> F"]
    species, counting = {"A": 4, "B": 0, "C": 0, "D": 1, "E": 2, "F": 0}, {"observables": {"n": "fired(first)"}}
    found = steady(species, reactions, **counting)
    assert found["values"] == pytest.approx({"A": 1, "B": 2, "C": 2, "D": 0, "E": 0, "F": 1}, rel=1e-7, abs=0)
    assert found["settled"] and found["stable"] and not found["warnings"]
    monkeypatch.setattr(ode, "PART_SECONDS", 0.0)
    assert steady(species, reactions, **counting) == found


@pytest.mark.parametrize(("start", "end", "stable"), [(1.9, 1, True), (2.1, 3, True), (2, 2, False)])
def test_the_steady_state_is_the_one_that_is_reached(start, end, stable):
    found = steady({}, [], variables={"x": {"initial": start, "drift": "-(x - 1)*(x - 2)*(x - 3)"}})
    assert (found["values"]["x"], found["stable"]) == (pytest.approx(end, rel=1e-10), stable)


def test_a_steady_state_waits_for_late_changes():
    late = [{"when": "t >= 1e9", "delay": 1e12, "assign": {"feed": 7}}]
    found = steady({"X": 1}, ["feed, 0 --> X", "1, X --> 0"], parameters={"feed": 1}, events=late)
    assert found["values"]["X"] == pytest.approx(7)


LOTKA = ["10, A --> 2 A", "0.01, A + B --> 2 B", "10, B --> 0"]


@pytest.mark.parametrize(
    ("reactions", "why"),
    [(LOTKA, "A, B kept changing"), (["1e-9, 0 --> B"], "B kept changing"), (["1, A --> 2 A"], "without bound")],
)
def test_a_solution_that_does_not_settle_is_said_not_to(reactions, why):
    found = steady({"A": 1000, "B": 600}, reactions)
    assert (found["settled"], found["values"], found["stable"]) == (False, None, None)
    assert "does not settle" in found["warnings"][0] and why in found["warnings"][0]


def test_the_centre_of_an_oscillation_is_not_stable():
    found = steady({"A": 1000, "B": 1000}, LOTKA)
    assert (found["values"], found["stable"]) == ({"A": 1000, "B": 1000}, False)


def test_only_a_steady_state_needs_no_end():
    with pytest.raises(InputError, match="t_end"):
        solve(*CHAIN, steady_state=True, passages={"half": "A <= 4"})


def test_tables_draws_delays_and_priorities():
    events = [
        {"when": "t >= 1", "let": {"then": "X"}, "delay": "gamma(4, 0.5)", "assign": {"noted": "then"}},
        {"when": "t >= 2", "priority": 1, "assign": {"order": "10*order + 1"}},
        {"when": "t >= 2", "priority": 2, "assign": {"order": "10*order + poisson(2)"}},
    ]
    burst = {"propensity": "2", "let": {"n": "geometric(5)"}, "assign": {"P": "P + n"}}
    model = {"tables": {"feed": {"x": [0, 2, 2.001, 2.002], "y": [0, 2, 1002, 0]}}, "events": events}
    species = {"X": 0, "P": 0, "noted": 0, "order": 0}
    result = solve(species, ["feed(t), 0 --> X", burst], model, times=[2.999, 3])
    assert result["values"]["X"] == pytest.approx([3.003] * 2, rel=1e-9)
    assert result["values"]["P"] == pytest.approx([29.99, 30])
    assert (result["values"]["noted"], result["values"]["order"]) == ([0, pytest.approx(0.5)], [21, 21])
    assert "mean drift" in result["warnings"][0] and "replaced by its mean" in result["warnings"][1]


def test_a_delayed_reaction_is_refused():
    with pytest.raises(InputError, match="cannot delay reactions"):
        parse_request({"kind": "ode", "model": {"species": {"A": 1}, "reactions": ["1, A --> 0 after 2"]}, "t_end": 1})
