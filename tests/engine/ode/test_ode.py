"""The rate equations against closed forms and reference values."""

import math

import numpy as np
import pytest
from scipy import linalg

from jumpchain.engine.jobs import ode
from jumpchain.engine.model.lowered import lower
from jumpchain.engine.ode.linearisation import Linearisation
from jumpchain.engine.simulate.methods.ode import elimination, equations
from jumpchain.engine.simulate.setup import Setup
from jumpchain.schemas.errors import InputError, JobError
from jumpchain.schemas.examples import example
from jumpchain.schemas.kinds.ode import OdeResult
from jumpchain.schemas.requests import parse_request
from jumpchain.schemas.tables import result_csv
from tests.support.running import run, steps


def job(species, reactions, t_end=1, points=11, options=None, **model):
    model = {"species": species, "reactions": reactions, **model}
    return {"kind": "ode", "model": model, "t_end": t_end, "points": points, **(options or {})}


def solve(*arguments, **model):
    result = run(job(*arguments, **model))
    return {name: np.array(values, float) for name, values in {"t": result["times"], **result["values"]}.items()}


def failure(*arguments, **model):
    with pytest.raises(JobError) as caught:
        solve(*arguments, **model)
    return caught.value


@pytest.mark.parametrize(("rtol", "error"), [(1e-10, 1e-7), (1e-13, 2e-10)])
def test_lotka(rtol, error):
    result = run(example("lotka_ode") | {"rtol": rtol})
    OdeResult.model_validate(result)
    for time, expected in ((1, (705.6025218, 1374.9033111)), (10, (628.0612358, 1199.8099450))):
        point = result["times"].index(time)
        assert [result["values"][name][point] for name in ("Y1", "Y2")] == pytest.approx(expected, rel=error)


def test_a_constant_species_feeds_without_being_used_up():
    reactions = ["1, X + Y1 --> 2 Y1", "0.01, Y1 + Y2 --> 2 Y2", "10, Y2 --> Z"]
    found = solve({"X": {"initial": 10, "constant": True}, "Y1": 1000, "Y2": 600, "Z": 0}, reactions)
    assert (found["X"] == 10).all()
    assert found["Y1"][-1] == pytest.approx(705.6025218, rel=1e-7)


def hiv(start, activation):
    drifts = {
        "T": "1e4 - 0.0166*T - infection",
        "L": "0.001*infection + 0.2*L*(1 - L/1.888) - (0.001 + aL)*L",
        "I": "0.999*infection + aL*L - I",
        "V": "2000*I - 23*V",
    }
    variables = {name: {"initial": x, "drift": drift} for (name, drift), x in zip(drifts.items(), start, strict=True)}
    return {"variables": variables, "parameters": {"aL": activation}, "observables": {"infection": "0.15*2.4e-8*V*T"}}


HIV_AT_REST = (602408.33, 0.93477934, 0.11517613, 10.0153155)


def test_hiv_comes_to_its_steady_state():
    found = solve({}, [], 5000, **hiv((6e5, 2, 0.3, 50), 0.1))
    assert [found[name][-1] for name in "TLIV"] == pytest.approx(HIV_AT_REST, rel=5e-8)


@pytest.mark.parametrize(("activation", "peak"), [(1, 39.3), (3, 57.5), (5, 64.8), (10, 72.7)])
def test_hiv_peaks(activation, peak):
    assert solve({}, [], 5, 2001, **hiv(HIV_AT_REST, activation))["V"].max() == pytest.approx(peak, abs=0.05)


def test_mass_action_divides_by_the_symmetry():
    found = solve({"A": 2.5, "B": 3}, ["1, 2 A --> 0", "1, 3 B --> 0"])
    assert found["A"] == pytest.approx(2.5 / (1 + 2.5 * found["t"]), rel=1e-8)
    assert found["B"] == pytest.approx((1 / 9 + found["t"]) ** -0.5, rel=1e-8)


def test_reactants_may_run_short():
    assert solve({"A": 2}, ["3, A => 0"])["A"][-1] == pytest.approx(-1)


def test_noise_is_left_out_and_observables_follow():
    model = {
        "variables": {"u": {"initial": 1, "drift": "-u", "noise": "u"}},
        "observables": {"w": "log(u) + t", "k": 2},
    }
    found = solve({}, [], **model)
    assert found["w"] == pytest.approx(0, abs=1e-8)
    assert (found["k"] == 2).all()


def test_an_assign_jump_is_its_mean_drift():
    result = run(job({"X": 80}, [{"propensity": "0.1", "assign": {"X": "X/2"}}], 10))
    assert result["values"]["X"][-1] == pytest.approx(80 * math.exp(-0.5), rel=1e-8)
    assert "mean drift" in result["warnings"][0]


def test_robertson_is_stiff_but_quick():
    reactions = ["0.04, A --> B", "6e7, 2 B --> B + C", "1e4, B + C --> A + C"]
    result = run(job({"A": 1, "B": 0, "C": 0}, reactions, 1e11, options={"atol": 1e-20}))
    # The reference solution of the Test Set for IVP Solvers.
    expected = (2.083340149701255e-8, 8.333360770334713e-14, 0.999999979166505)
    assert [values[-1] for values in result["values"].values()] == pytest.approx(expected, rel=1e-6, abs=0)
    assert result["steps"] < 10_000


def test_a_fast_reaction_leaves_a_slow_one_alone():
    found = solve({"A": 1000, "B": 0, "C": 1, "D": 0}, ["1e12, A --> B", "1e-6, C --> D"], 1e6)
    assert found["C"] == pytest.approx(np.exp(-1e-6 * found["t"]), rel=1e-8)
    assert found["B"][1:] == pytest.approx(1000, rel=1e-9)


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("10*(1 + sin(t))", 118.3907153),
        ("if(t > 5, 2, 0)", 10),
        ("if(t > 5 and t < 5.001, 1000, 0)", 1),
        ("if((t - 5)*(t - 5.001) < 0, 1000, 0)", 1),
        ("1000*(mod(t, 2) > 1.999)", 5),
        ("floor(t)", 45),
        ("max(0, sin(t))", 4),
        ("sin(t) > 0", 2 * math.pi),
        ("cos(t) < 1", 10),
        ("1000*max(0, 1 - 1000*abs(t - 5.3))", 1),
        ("t + 1000*exp(-((t - 5.3)/0.001)^2)", 50 + math.sqrt(math.pi)),
        ("1000*exp(-1e6*(t - 5.3)*(t - 5.3))", math.sqrt(math.pi)),
        ("500*(tanh(1e5*(t - 5.3)) - tanh(1e5*(t - 5.301)))", 1),
        ("1000*pulse", 1),
        ("if(clock > 5.3 and clock < 5.301, 1000, 0)", 1),
    ],
)
def test_no_pulse_is_stepped_over(rate, total):
    model = {"observables": {"pulse": "t > 5 and t < 5.001"}}
    found = solve({"X": 0, "clock": 0}, [f"{rate}, 0 => X", "1, 0 --> clock"], 10, 2, **model)
    assert found["X"][-1] == pytest.approx(total, rel=1e-7)


def test_a_late_start_keeps_its_accuracy():
    found = solve({"X": 1}, ["1, X --> 0"], 1e15 + 8, 9, {"t_start": 1e15})
    assert found["X"] == pytest.approx(np.exp(-np.arange(9.0)), rel=1e-7)


def test_a_species_that_runs_out_under_a_root_stays_at_zero():
    found = solve({"X": 1}, ["sqrt(X), X => 0"], 4, 9)
    assert found["X"] == pytest.approx(np.maximum(1 - found["t"] / 2, 0) ** 2, abs=1e-8)


@pytest.mark.parametrize(
    ("species", "reactions", "cause", "time"),
    [
        ({"X": 10}, ["1, 2 X --> 3 X"], "grew without bound", 0.2),
        ({"X": 1}, ["1000, X --> 2 X"], "grew without bound", 0.70),
        ({"X": 0}, ["fill: sqrt(0.5 - t), 0 => X"], "rate of reaction 'fill' became nan", 0.5),
        ({"X": 1, "Y": 0}, ["2, X => 0", "sqrt(X), 0 => Y"], "rate of reaction 'r2' became nan", 0.5),
        ({"X": 0}, ["1/X, 0 => X"], "rate of reaction 'r1' became inf", 0),
    ],
)
def test_a_failure_names_the_time_and_the_state(species, reactions, cause, time):
    error = failure(species, reactions)
    assert cause in error.detail and "X = " in error.detail
    assert error.facts["time"] == pytest.approx(time, rel=0.01)


def test_endless_switching_fails_at_max_steps():
    error = failure({"X": 0.5}, ["if(X > 0, 3, 0), X => 0", "1, 0 --> X"], 1, 11, {"max_steps": 2000})
    assert "max_steps (2,000)" in error.detail
    assert error.facts["time"] == pytest.approx(0.25, abs=1e-3)


def test_a_long_run_reports_progress_and_stays_accurate(monkeypatch):
    monkeypatch.setattr(ode, "PART_SECONDS", 0.0)
    variables = {"x": {"initial": 1, "drift": "y"}, "y": {"initial": 0, "drift": "-x"}}
    *earlier, last = steps(job({}, [], 2000, 101, variables=variables))
    assert 0 < earlier[1].progress < 1
    monkeypatch.undo()
    assert last.result["values"]["x"].tolist() == run(job({}, [], 2000, 101, variables=variables))["values"]["x"]
    assert last.result["values"]["x"] == pytest.approx(np.cos(last.result["times"]), abs=1e-6)


@pytest.mark.parametrize("most_operations", [math.inf, -1], ids=["factoring", "iterating"])
def test_a_large_stiff_network_is_solved_sparsely(most_operations, monkeypatch):
    monkeypatch.setattr(elimination, "MOST_OPERATIONS", most_operations)
    random, size = np.random.default_rng(1), 60 + (most_operations > 0)
    generator = 10.0 ** random.uniform(0, 6, (size, size)) * (random.random((size, size)) < 0.06) * (1 - np.eye(size))
    generator[range(size), np.arange(1, size + 1) % size] += 1
    reactions = [f"{generator[i, j]}, X{i} --> X{j}" for i, j in np.argwhere(generator)]
    result = run(job({f"X{k}": float(k == 0) for k in range(size)}, reactions, 5, 2, {"rtol": 1e-8}))
    expected = linalg.expm(5 * (generator - np.diag(generator.sum(axis=1))))[0]
    assert [values[-1] for values in result["values"].values()] == pytest.approx(expected, rel=1e-6)
    assert result["steps"] < 3000


def test_a_total_that_every_rate_reads_is_left_out_of_a_large_jacobian(monkeypatch):
    monkeypatch.setattr(equations, "LONGEST_CHAIN", 100)
    patches = {"indices": {"patch": 40}, "observables": {"all": "sum(X)"}}
    found = solve({"X[patch]": 1}, ["all/40, X[p] --> 0 for p in patch"], 10, **patches)
    assert found["all"] == pytest.approx(40 / (1 + found["t"]), rel=1e-7)


def test_the_jacobian_is_the_slope_of_the_equations():
    reactions = ["2, 2 A + E --> B", "hill(total, 3, 2, 2.5), B --> A", "mm(A, 1, 4), A => 0", "3, A + B --> 0"]
    species = {"E": {"initial": 3, "constant": True}, "A": 2, "B": 5}
    lowered = lower(parse_request(job(species, reactions, observables={"total": "A*B + E"})).network)
    rates, at, nudges = Linearisation(Setup(lowered, 1, method="ode")), np.array([3.0, 2, 5]), 1e-5 * np.eye(3)[1:]
    expected = (rates.slopes(at + nudges, 0)[0] - rates.slopes(at - nudges, 0)[0]).T / 2e-5
    assert rates.jacobian(at, 0).toarray() == pytest.approx(expected, rel=1e-6)


def test_a_sweep_gives_each_case_its_own_solution():
    body = job({"X": 1}, ["k*X^n, X => 0"], parameters={"k": 1, "n": 1})
    cases = run({"kind": "sweep", "job": body, "cases": [{"k": 2}, {"n": 2}, {"X": 3}]})["cases"]
    assert [it["result"]["values"]["X"][-1] for it in cases] == pytest.approx([math.exp(-2), 0.5, 3 / math.e])


def test_a_model_in_which_nothing_moves():
    result = run(job({"X": 3}, [], 1, 2))
    assert result_csv(result) == b"time,X\r\n0.0,3.0\r\n1.0,3.0\r\n"
    assert run({"kind": "ode", "model": {"species": {}, "reactions": []}, "times": [0]})["values"] == {}


def test_drawn_values_are_refused():
    with pytest.raises(InputError, match="Only an ensemble"):
        parse_request(job({"X": {"poisson": 3}}, []))
