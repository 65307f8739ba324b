"""The probabilities on the grid against exact laws, with their true error held to the reported bound."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, stats

from jumpchain.engine.jobs import master_equation
from jumpchain.schemas.errors import InputError, JobError
from jumpchain.schemas.examples import example
from jumpchain.schemas.requests import parse_request
from jumpchain.schemas.tables import result_csv
from tests.engine.master_equation.exact import assert_follows, job, solve
from tests.support.running import run, steps

BIRTH_DEATH = {"X": 0}, ["10, 0 --> X", "0.1, X --> 0"]


def of_example(name, **fields):
    return run({"kind": "master_equation", "model": example(name)["model"], **fields})


def means(result, name):
    return np.array(result["statistics"][name]["mean"])


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5, 1e-8, 1e-11])
def test_birth_death_is_poisson(tolerance):
    result = of_example("birth_death", t_end=50, tolerance=tolerance)
    assert_follows(result, "X", lambda t: stats.poisson(-100 * math.expm1(-0.1 * t)), tolerance)
    assert result["warnings"] == []


@pytest.mark.parametrize("tolerance", [1e-3, 1e-8])
def test_decay_is_binomial(tolerance):
    assert_follows(
        of_example("decay", t_end=5, tolerance=tolerance), "X", lambda t: stats.binom(100, math.exp(-t)), tolerance
    )


def test_the_set_slides_with_the_probability():
    result = solve({"X": 0}, ["2e4, 0 --> X"], tolerance=1e-6)
    assert_follows(result, "X", lambda t: stats.poisson(2e4 * t), 1e-6)
    assert result["states"] < 4000


def test_linear_birth_and_death():
    result = solve({"X": 1}, ["1, X --> 2 X", "0.5, X --> 0"], 4)
    growth = np.exp(np.array(result["times"]) / 2)
    assert means(result, "X") == pytest.approx(growth, rel=1e-6)
    extinct = np.array(result["marginals"]["X"]["probabilities"])[:, 0]
    assert extinct == pytest.approx((growth - 1) / (2 * growth - 1), abs=1e-8)


def test_combinations_of_reactants():
    assert means(solve({"A": 2}, ["1, 2 A --> 0"]), "A")[-1] == pytest.approx(0.73575888, abs=1e-8)
    assert means(solve({"A": 4}, ["1, 3 A --> 0"]), "A")[-1] == pytest.approx(1 + 3 * math.exp(-4), abs=1e-8)


@pytest.mark.parametrize(
    ("count", "reaction", "values"), [(3, "1, 2 A --> 0", [1, 3]), (1, "5, 2 A => B", [1]), (2, "3, A => 0", [0, 1, 2])]
)
def test_no_count_goes_negative(count, reaction, values):
    assert solve({"A": count, "B": 0}, [reaction], 10)["marginals"]["A"]["values"] == values


def test_a_constant_species_is_never_changed():
    result = solve({"F": {"initial": 5, "constant": True}, "X": 0}, ["2, F --> X"])
    assert_follows(result, "X", lambda t: stats.poisson(10 * t))
    assert result["statistics"]["F"] == {"mean": [5] * 11, "sd": [0] * 11}


def test_a_rate_may_read_a_species_that_is_no_reactant():
    result = solve({"M": 1, "P": 0}, ["0.1*M, 0 => P", "1, M --> 0"], 50, record=["P"])
    assert result["marginals"]["P"]["probabilities"][-1][:4] == pytest.approx(stats.geom(10 / 11).pmf([1, 2, 3, 4]))


def test_names_that_an_implementation_might_use():
    names = ["lambda", "gamma", "E", "S1", "S10"]
    result = solve(dict.fromkeys(names, 1), [f"{rate}, {name} --> 0" for rate, name in enumerate(names, 1)])
    assert [means(result, name)[-1] for name in names] == pytest.approx(np.exp(-np.arange(1, 6)))


def test_a_general_propensity_and_an_assign_jump():
    reactions = ["3*(X < 40)/(1 + X/10), 0 => X", {"propensity": "0.1*sqrt(X)", "assign": {"X": "floor(X/2)"}}]
    result, counts, rates = solve({"X": 0}, reactions, 20), np.arange(41), np.zeros((41, 41))
    rates[counts[:-1], counts[1:]] = 3 / (1 + counts[:-1] / 10)
    rates[counts[1:], counts[1:] // 2] = 0.1 * np.sqrt(counts[1:])
    exact = linalg.expm(20 * (rates - np.diag(rates.sum(axis=1))))[0]
    assert np.abs(result["marginals"]["X"]["probabilities"][-1] - exact).sum() < 1e-8


def test_observables():
    observables = {"total": "A + B", "share": "A/10", "aged": "A*exp(t)", "undefined": "1/A"}
    result = solve({"A": 10, "B": 0}, ["1, A --> B"], model={"observables": observables})
    assert result["statistics"]["total"] == {"mean": [10] * 11, "sd": [0] * 11}
    assert result["statistics"]["share"]["sd"][-1] == pytest.approx(stats.binom(10, 1 / math.e).std() / 10)
    assert means(result, "aged") == pytest.approx(10)
    assert result["statistics"]["undefined"]["mean"][:2] == [0.1, None]
    assert list(result["marginals"]) == ["A", "B", "total"]


def test_what_is_not_recorded_and_has_no_effect_takes_no_states():
    result = solve({"X": 3, "Y": 0}, ["1, X --> 0", "1e6, X --> X + Y"], record=["X"])
    assert_follows(result, "X", lambda t: stats.binom(3, math.exp(-t)))
    assert result["states"] == 4


def test_a_slow_reaction_keeps_its_law_beside_a_fast_one():
    result = solve({"A": 1000, "B": 0, "C": 5, "D": 0}, ["1e12, A --> B", "1e-6, C --> D"], 1e6)
    assert_follows(result, "C", lambda t: stats.binom(5, math.exp(-1e-6 * t)))
    assert means(result, "B")[1:] == pytest.approx(1000)


def test_a_large_stiff_model_says_that_its_bound_is_an_estimate():
    result = solve({"A": 0, "B": 0}, ["10, 0 --> A", "(1e8, 1e8), A <--> B"], 2)
    assert_follows(result, "B", lambda t: stats.poisson(max(5 * t + 2.5e-8 * math.expm1(-2e8 * t), 0)))
    assert "krylov" in result["solvers"] and "estimate" in result["warnings"][0]


def test_more_jumps_than_a_double_can_count():
    result = solve({"X": 3}, ["1e300, X --> 0"], 1e10)
    assert_follows(result, "X", lambda t: stats.binom(3, float(t == 0)))


def test_a_late_start():
    result = solve({"X": 0}, ["1e3, 0 --> X"], 1e15 + 2, t_start=1e15, points=5)
    assert_follows(result, "X", lambda t: stats.poisson(1e3 * (t - 1e15)))


def test_seasonal_births():
    result = of_example("seasonal_births", t_end=10)
    assert_follows(result, "X", lambda t: stats.poisson(10 * (t + 1 - math.cos(t))))
    assert means(result, "X")[-1] == pytest.approx(118.3907153, abs=2e-7)
    assert "estimate" in result["warnings"][0]


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("if(t > 5, 2, 0)", lambda t: max(2 * (t - 5), 0)),
        ("if(t > 5 and t < 5.001, 3000, 0)", lambda t: 3000 * (5.001 - 5) * (t > 5)),
        ("floor(t)", lambda t: t * (t - 1) / 2),
        ("1000*exp(-((t - 5.3)/0.001)^2)", lambda t: math.sqrt(math.pi) * (t > 5.3)),
        ("max(0, sin(t))", lambda t: 2 * (t // math.tau) + 1 - math.cos(min(t % math.tau, math.pi))),
    ],
)
def test_no_pulse_is_stepped_over(rate, total):
    assert_follows(solve({"X": 0}, [f"{rate}, 0 => X"], 10), "X", lambda t: stats.poisson(total(t)))


def test_a_rate_that_only_steps_keeps_a_true_bound():
    assert solve({"X": 0}, ["if(t > 5, 2, 0), 0 => X"], 10)["warnings"] == []


@pytest.mark.parametrize(("speed", "solver"), [(1, "dop853"), (1e6, "radau")])
def test_varying_rates_that_do_not_commute(speed, solver):
    def slope(t, on):
        return speed * ((2 + np.sin(t)) * (1 - on) - on)

    result = solve({"Off": 4, "On": 0}, [f"{speed}*(2 + sin(t)), Off --> On", f"{speed}, On --> Off"], 2, points=3)
    share = integrate.solve_ivp(slope, (0, 2), [0], "LSODA", [0, 1, 2], rtol=1e-13, atol=1e-15).y[0]
    assert_follows(result, "On", lambda t: stats.binom(4, share[int(t)]))
    assert solver in result["solvers"]


def test_a_timed_event_changes_a_parameter():
    model = {"parameters": {"k": 2, "double": "2*k"}, "events": [{"when": "t >= 2.5", "assign": {"k": "k/4"}}]}
    result = solve({"X": 0}, ["double, 0 --> X"], 10, model)
    assert_follows(result, "X", lambda t: stats.poisson(t + 3 * min(t, 2.5)))


@pytest.mark.parametrize(
    ("event", "first"),
    [
        ({"when": "t >= 0"}, 0),
        ({"when": "t >= 0", "at_start": False}, 11),
        ({"when": "t >= 5"}, 5),
        ({"when": "t > 5"}, 6),
        ({"when": "t >= 10"}, 10),
    ],
)
def test_an_event_fires_at_its_exact_time_even_if_nothing_else_can(event, first):
    result = solve({"X": 0}, [], 10, {"events": [event | {"assign": {"X": "X + 7"}}]})
    assert means(result, "X").tolist() == [7 * (point >= first) for point in range(11)]


def test_repeated_events_merge_states():
    reset = {"when": "t >= due", "assign": {"X": 0, "due": "t + 4"}}
    result = solve({"X": 0}, ["3, 0 --> X"], 10, {"parameters": {"due": 4}, "events": [reset]})
    assert_follows(result, "X", lambda t: stats.poisson(3 * (t % 4)))


@pytest.mark.parametrize(("once", "folded"), [(False, lambda n: n % 3), (True, lambda n: n - 3 * (n >= 3))])
def test_an_event_on_the_state(once, folded):
    result = solve({"X": 0}, ["4, 0 --> X"], 1, {"events": [{"when": "X >= 3", "assign": {"X": 0}, "once": once}]})
    births = np.arange(60)
    exact = np.bincount(folded(births), stats.poisson(4).pmf(births))
    assert result["marginals"]["X"]["probabilities"][-1][:10] == pytest.approx(exact[:10], abs=1e-8)


def test_events_at_one_instant_fire_in_order_and_stay_pending():
    events = [
        {"when": "N == 1", "assign": {"X": "X*10 + 1"}},
        {"when": "t >= 1 and N == 0", "assign": {"N": 1, "X": "N + 2"}},
        {"when": "t >= 1 and N == 0", "assign": {"X": "X*10 + 3"}},
    ]
    assert means(solve({"N": 0, "X": 0}, [], 1, {"events": events}), "X")[-1] == 213


def test_a_passage_with_a_threshold_that_moves():
    result = solve({"X": 0}, ["1, 0 --> X"], 1.5, passages={"ahead": "X > 2*t"}, points=4)
    # By the ballot theorem, a Poisson count N(t) has stayed below the line with probability (1 − N/2t)⁺.
    behind = [1] + [stats.poisson(t).expect(lambda n, t=t: np.maximum(1 - n / (2 * t), 0)) for t in (0.5, 1, 1.5)]
    assert behind[1] == pytest.approx(math.exp(-0.5))
    assert result["passages"]["ahead"]["cdf"] == pytest.approx(1 - np.array(behind), abs=1e-8)


@pytest.mark.parametrize(
    ("reactions", "events", "message"),
    [
        (["grow: 2.5 - X, 0 => X"], [], r"reaction 'grow' became -0.5 at t = .*, with X = 3\."),
        (["grow: 0.5 - t, 0 => X"], [], r"reaction 'grow' became -.* at t = 0.[56]"),
        (["1/X, 0 => X"], [], r"reaction 'r1' became inf"),
        (["1, 0 --> X", {"propensity": "1", "assign": {"X": "X/2"}}], [], r"'r2' would set X to 0.5 .*, with X = 1\."),
        ([], [{"when": "t >= 0.5", "assign": {"X": -1}}], r"Event 'e1' would set X to -1 at t = 0.5,"),
        (["1, 0 --> X"], [{"when": "X > 1", "assign": {"X": -1}}], r"Event 'e1' would set X to -1 .*, with X = 2\."),
        ([], [{"when": "X == 0", "assign": {"X": 1}}, {"when": "X == 1", "assign": {"X": 0}}], "kept triggering"),
    ],
)
def test_a_failure_names_its_cause_time_and_state(reactions, events, message):
    with pytest.raises(JobError, match=message):
        solve({"X": 0}, reactions, 1, {"events": events})


def test_an_impossible_state_that_is_out_of_reach_does_no_harm():
    result = solve({"X": 0}, ["if(X < 40, 1, -1), 0 => X"])
    assert_follows(result, "X", stats.poisson)


@pytest.mark.parametrize(("variable", "value"), [("PROJECTED_STATES", "300"), ("PROJECTION_BYTES", "3e5")])
@pytest.mark.parametrize("model", [({"X": 10}, ["1, 2 X --> 3 X"]), ({"X": 0, "Y": 0}, ["50, 0 --> X", "50, 0 --> Y"])])
def test_too_many_states_suggest_an_ensemble(model, variable, value, monkeypatch):
    monkeypatch.setenv(f"JUMPCHAIN_MAX_{variable}", value)
    with pytest.raises(JobError, match=f"At t = .*{variable}.*'ensemble'"):
        solve(*model)


def test_a_hopeless_model_is_refused_long_before_it_reaches_the_limit():
    names = "ABCDE"
    seen = []
    with pytest.raises(JobError, match=r"too many states.*'ensemble'") as caught:
        seen += (
            step.progress for step in steps(job(dict.fromkeys(names, 0), [f"1, 0 --> {it}" for it in names], 1000))
        )
    assert caught.value.facts["time"] > 50 > 1000 * max(seen, default=0)


def test_too_large_a_result_is_refused(monkeypatch):
    monkeypatch.setenv("JUMPCHAIN_MAX_MARGINAL_VALUES", "500")
    with pytest.raises(JobError, match="fewer points"):
        solve(*BIRTH_DEATH, 50)


@pytest.mark.parametrize(
    ("model", "fields", "pointer", "cause"),
    [
        ({"variables": {"u": {"initial": 0}}}, {}, "/model/variables/u", "real variable.*'ensemble'"),
        (
            {"parameters": {"last": 0}, "events": [{"when": "X > 3", "assign": {"last": "t"}}]},
            {},
            "/model/events/0/assign/last",
            "random time.*'ensemble'",
        ),
        ({"parameters": {"k": {"uniform": [0, 1]}}}, {}, "/model/parameters/k", "Only an ensemble"),
        ({}, {"passages": {"gone": "Y == 0"}}, "/passages/gone", "Unknown name 'Y'"),
        ({}, {"tolerance": 0}, "/tolerance", "greater than"),
    ],
)
def test_bad_input_is_refused(model, fields, pointer, cause):
    with pytest.raises(InputError, match=cause) as caught:
        parse_request(job(*BIRTH_DEATH, model=model, **fields))
    assert caught.value.faults[0].pointer == pointer


def test_the_result_depends_on_neither_checkpoints_nor_workers(monkeypatch):
    body = job({"X": 0}, ["300, 0 --> X"], passages={"some": "X >= 100", "many": "X >= 290"})
    whole = run(body)
    monkeypatch.setattr(master_equation, "PART_SECONDS", 0)
    assert run(body, workers=3) == whole
    progress = [step.progress for step in steps(body)]
    assert len(progress) > 8 and progress == sorted(progress)


def test_a_small_job_is_not_blocking_and_a_large_one_is():
    def blocks(body):
        return any(part.blocking for step in steps(body) for part in step.parts)

    assert not blocks(example("moran_master_equation"))
    assert blocks(job({"X": 0, "Y": 0}, ["200, 0 --> X", "200, 0 --> Y"], points=2))


def test_a_sweep():
    body = job({"X": 0}, ["k, 0 --> X"], model={"parameters": {"k": 1}})
    cases = run({"kind": "sweep", "job": body, "grid": {"k": [0, 30]}})["cases"]
    for case, rate in zip(cases, (0, 30), strict=True):
        assert_follows(case["result"], "X", lambda t, rate=rate: stats.poisson(rate * t))


def test_the_table_and_a_grid_of_only_the_start():
    body = {"kind": "master_equation", "model": {"species": {"X": 2}, "reactions": ["1, X --> 0"]}, "times": [0]}
    assert result_csv(run(body | {"passages": {"two": "X == 2"}})) == b"time,X_mean,X_sd,two_cdf\r\n0.0,2.0,0.0,1.0\r\n"


def test_timed_events_that_close_in_on_one_instant_fail_the_job():
    halving = {"when": "t >= due", "assign": {"due": "due + gap", "gap": "gap/2", "X": "X + 1"}}
    with pytest.raises(JobError, match="too close together to be told apart at t = 3"):
        solve({"X": 0}, ["1, 0 --> X"], 5, {"parameters": {"due": 1, "gap": 1}, "events": [halving]})
