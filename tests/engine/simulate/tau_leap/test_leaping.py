"""Tau-leaping, against exact laws and the rate equations."""

from math import exp

import numpy as np
import pytest
from scipy import integrate, stats

from jumpchain.engine.codegen.functions import Module
from jumpchain.engine.simulate.kernel import driver
from jumpchain.engine.simulate.methods.tau_leap.stepper import TauLeap
from jumpchain.schemas.examples import example
from jumpchain.schemas.requests import parse_request
from jumpchain.schemas.trajectories import Selection
from tests.support.ensembles import ensemble, means, model, setup_of, simulate
from tests.support.hybrid import ADAPTIVE, both_leaps, finals, paths, variables
from tests.support.laws import SIGNIFICANCE, fits
from tests.support.running import replay, run


def orders(errors):
    """Of convergence, where each step is half the one before."""
    return -np.diff(np.log2(np.abs(errors)))


def test_the_error_of_the_mean_falls_with_the_square_of_dt():
    """Logistic growth in so large a population that its noise is far below the error."""
    growth = model({"X": 1e13}, "1, X --> 2 X", "1e-14, 2 X --> 0")
    exact = 1e14 / (1 + 9 * exp(-3))
    errors = [means(simulate(growth, 3, 4, dt=dt, **ADAPTIVE), "X")[-1] - exact for dt in (0.1, 0.05, 0.025, 0.0125)]
    assert orders(errors) == pytest.approx(2, abs=0.1)


def test_the_variance_is_of_second_order_too():
    """Yule's process has the variance X·g(g − 1) after growing by g. Plain leaps of this length are 20% short of it."""
    sd = simulate(model({"X": 1000}, "1, X --> 2 X"), 1, 100_000, dt=0.1, **ADAPTIVE)["statistics"]["X"]["sd"][-1]
    assert sd**2 == pytest.approx(1000 * exp(1) * (exp(1) - 1), rel=0.025)


def test_a_large_epidemic_follows_the_rate_equations_in_few_leaps():
    sir = model({"S": 9_999_000, "I": 1000, "R": 0}, "1e-8, S + I --> 2 I", "0.01, I --> R")
    result = simulate(sir, 250, 1000, points=101, max_events=1000, **ADAPTIVE)

    def flux(_, y):
        return [-1e-8 * y[0] * y[1], 1e-8 * y[0] * y[1] - 0.01 * y[1], 0.01 * y[1]]

    exact = integrate.solve_ivp(flux, (0, 250), [9_999_000, 1000, 0], t_eval=result["times"], rtol=1e-9).y
    assert all(abs(means(result, name) - y).max() < 0.003 * y.max() for name, y in zip("SIR", exact, strict=True))
    assert result["firings"]["r2"] == pytest.approx(means(result, "R")[-1], rel=1e-14)
    assert (result["exact"], result["method"]) == (False, "tau_leap")


@pytest.mark.parametrize("leap", [ADAPTIVE, ADAPTIVE | {"dt": 1}], ids=["adaptive", "fixed"])
def test_a_small_epidemic_keeps_its_chance_of_dying_out(leap):
    result = simulate("sir", 100, 40_000, given="S >= 900", stop_when="S < 900", **leap)
    late = simulate("sir", 100, 40_000, given="S >= 900", stop_when="S < 900", seed=2)["matched"]
    assert stats.fisher_exact([[n, 40_000 - n] for n in (result["matched"], late)]).pvalue > SIGNIFICANCE


@both_leaps
def test_decay_is_binomial(leap):
    assert fits(simulate(model({"X": 3000}, "1, X --> 0"), 1, 20_000, **leap)["final"]["X"], stats.binom(3000, exp(-1)))


@pytest.mark.parametrize("death", ["20, X --> 0", "20*X, X => 0"])
def test_a_fast_steady_state_keeps_its_variance(death):
    """The leap condition alone would allow any length here, since nothing changes on average."""
    x = finals(ensemble(model({"X": 1e8}, "2e9, 0 --> X", death), 0.5, 20_000, **ADAPTIVE))["X"]
    assert stats.kstest(x, stats.norm(1e8, 1e4).cdf).pvalue > SIGNIFICANCE


def test_steep_feedback_does_not_make_leaps_unstable():
    """By the linear noise approximation, the variance is the mean over 1 + n/2."""
    held = model({"X": 1e8}, "2e8/(1 + (X/1e8)^60), 0 => X", "1, X --> 0")
    x = finals(ensemble(held, 0.3, 5000, **ADAPTIVE))["X"]
    assert stats.kstest(x, stats.norm(1e8, (1e8 / 31) ** 0.5).cdf).pvalue > SIGNIFICANCE


def test_a_fixed_leap_is_shortened_rather_than_unstable():
    x = finals(ensemble(model({"X": 1e8}, "1e10, 0 --> X", "100, X --> 0"), 1, 500, dt=0.5, **ADAPTIVE))["X"]
    assert (x.mean(), x.std()) == (pytest.approx(1e8, rel=2e-5), pytest.approx(1e4, rel=0.2))


def test_fixed_leaps_have_the_length_asked_for():
    body = ensemble(model({"X": 1e6}, "0.1, X --> 0"), 1, dt=0.1, **ADAPTIVE)
    trace = replay(body, Selection(0, 1, jumps=(0, 100)))
    assert trace.times == pytest.approx(np.linspace(0, 1, 11)) and set(trace.reactions) == {None}


@both_leaps
def test_counts_and_firings_may_be_huge(leap):
    start = 2**53 - 10**9
    body = ensemble(model({"A": start, "B": 1e9}, "1e8, A => B"), 2, 5000, **leap)
    result, final = run(body), finals(body)
    final["B"] -= 1e9
    assert (start - final["A"] == final["B"]).all()
    assert stats.kstest(final["B"], stats.norm(2e8, 2e8**0.5).cdf).pvalue > SIGNIFICANCE
    assert result["events"] == final["B"].sum()
    churn = simulate(model({"X": 1e15}, "1e15, 0 --> X", "1, X --> 0"), 10, 2000, **leap)
    assert churn["events"] == pytest.approx(4e19, rel=1e-8)


@both_leaps
def test_a_switch_fires_singly_beside_a_fast_reaction(leap):
    """The product made after the switch turns off, at an exponential time, tells that time."""
    switch = model({"G": 1, "P": 0, "Q": 1e9}, "2, G --> 0", "1e9, G --> G + P", "0.01, Q --> 0")
    assert stats.kstest(finals(ensemble(switch, 8, 3000, **leap))["P"] / 5e8, "expon").pvalue > SIGNIFICANCE


@both_leaps
def test_an_assign_jump_follows_a_rate_that_leaps_change(leap):
    tally = {"propensity": "X/1e6", "assign": {"N": "N + 1"}}
    growing = model({"X": 1e6, "N": 0}, "1, X --> 2 X", tally)
    assert fits(simulate(growing, 2, 10_000, **leap)["final"]["N"], stats.poisson(exp(2) - 1))


@both_leaps
def test_a_seasonal_rate_gives_its_poisson_law(leap):
    x = finals(ensemble(model({"X": 1000}, "1000*(1 + sin(t)), 0 => X"), 10, 3000, **leap))["X"]
    values, counts = np.unique(x - 1000, return_counts=True)
    assert fits({"values": values, "counts": counts}, stats.poisson(11839.07153))


@both_leaps
@pytest.mark.parametrize(
    "pulse",
    ["if(t > 5, 0.2, 0)", "if(t > 5 and t < 5.001, 1000, 0)", "1e3*exp(-(t - 7)^2*pi*1e6)", "0.1 + sin(20*pi*t)/99"],
)
@pytest.mark.parametrize("base", [0, 1])
def test_no_pulse_is_leapt_over(leap, pulse, base):
    """On each flank of a pulse, one fixed leap may hold a change of up to a tenth of the base rate."""
    allowed = 1e-3 + 0.1 * base * leap.get("dt", 0)
    pulsed = model({"X": 0}, f"1e12*(base + {pulse}), 0 => X", parameters={"base": base})
    assert means(simulate(pulsed, 10, **leap), "X")[-1] / 1e12 - 10 * base == pytest.approx(1, abs=allowed)


@both_leaps
def test_a_timed_event_ends_a_leap_at_its_exact_time(leap):
    halted = model({"X": 0}, "k, 0 --> X", parameters={"k": 1e12}, events=[{"when": "t > pi", "assign": {"k": 0}}])
    body = ensemble(halted, 5, passages={"later": "t >= 4.321"}, **leap)
    trace = replay(body, Selection(0, 1, jumps=(0, 10_000)))
    assert trace.times[trace.reactions.index("e1")] == np.nextafter(np.pi, 4)
    assert trace.values[0, -1] == pytest.approx(np.pi * 1e12, rel=3e-6)
    assert paths(body).details[0]["passages"]["later"] == 4.321


def test_adaptive_leaps_close_in_on_an_event_of_the_state():
    capped = model({"X": 1000}, "k, X --> 2 X", parameters={"k": 1}, events=[{"when": "X >= 1e7", "assign": {"k": 0}}])
    assert simulate(capped, 20, 100, max_events=2000, **ADAPTIVE)["final"]["X"]["values"] == [10**7]


def test_adaptive_leaps_close_in_on_a_threshold_in_a_rate():
    assert simulate(model({"X": 0}, "if(X < 1e9, 1e9, 0), 0 => X"), 2, 50, **ADAPTIVE)["final"]["X"]["values"] == [
        10**9
    ]


def test_a_passage_and_a_peak_are_seen_within_a_leap():
    chain = model({"A": 1e9, "B": 0}, "1, A --> B", "1, B --> 0")
    result = simulate(chain, 5, 5, passages={"half": "A < 5e8"}, extremes=["B"], stop_when="A < 1e8", **ADAPTIVE)
    assert result["passages"]["half"]["mean"] == pytest.approx(np.log(2), rel=2e-3)
    assert result["extremes"]["B"]["peak"]["mean"] == pytest.approx(1e9 / np.e, rel=2e-3)
    assert 0.94e8 < means(result, "A")[-1] < 1e8


@pytest.mark.parametrize(
    ("watch", "warned"),
    [
        ({"passages": {"hit": "X == 500"}}, True),
        ({"stop_when": "t > 1 or 500 == X"}, True),
        ({"dt": 0.1}, True),
        ({"passages": {"gone": "X == 0", "past": "X <= 500"}}, False),
        ({"passages": {"hit": "X == 500"}, "method": "direct"}, False),
    ],
)
def test_a_value_that_leaps_may_pass_over_brings_a_warning(watch, warned):
    decay = model({"X": 1000}, "1, X --> 0", events=[{"when": "X == 700", "assign": {"X": 600}}])
    warnings = parse_request(ensemble(decay, 1) | ADAPTIVE | watch).warnings
    assert any("pass over" in warning for warning in warnings) == warned


@pytest.mark.parametrize(("leap", "error"), [(ADAPTIVE, 0.02), (ADAPTIVE | {"dt": 0.002}, 0.002)])
def test_leaps_and_variables_drive_each_other(leap, error):
    coupled = model({"X": 1e9}, "u, X --> 0", variables=variables(u=(0, "X/1e9")))
    result = simulate(coupled, 2, 3, max_events=10_000, **leap)
    assert means(result, "u")[-1] == pytest.approx(2**0.5 * np.tanh(2**0.5), rel=error)
    assert means(result, "X")[-1] == pytest.approx(1e9 / np.cosh(2**0.5) ** 2, rel=2 * error)


def ring(size, rate):
    reactions = [rate.format(f"X{n}", f"X{(n + 1) % size}", 1 + n % 3) for n in range(size)]
    return model({f"X{n}": 10**6 for n in range(size)}, *reactions)


@pytest.mark.parametrize("rate", ["{2}, {0} --> {1}", "mm({0}, {2}e15, 1e15), {0} => {1}"])
def test_a_large_network_is_run_from_tables(rate):
    def code(size):
        stepper = TauLeap(setup_of(ensemble(ring(size, rate), 1, record=["X0"], **ADAPTIVE)), 1)
        return Module(lambda f: driver._run(f, stepper)).text().count("\n")

    assert code(30) == code(1000)
    values = paths(ensemble(ring(300, rate), 6, 5, **ADAPTIVE)).values[:, :, -1]
    assert (values.sum(axis=1) == 3 * 10**8).all()
    assert values.reshape(-1, 3).mean(axis=0) == pytest.approx(np.array([6, 3, 2]) * 3e6 / 11, rel=5e-4)


def test_the_whole_body_hiv_model_rests_at_the_steady_state_and_blips():
    source = example("hiv_body")["model"]
    resting = simulate(source | {"parameters": source["parameters"] | {"on": 0}}, 30, 40, **ADAPTIVE)
    assert means(resting, "T")[-1] == pytest.approx(5000 * 602408.33, rel=2e-5)
    assert means(resting, "L")[-1] == pytest.approx(5000 * 0.93477934, rel=0.015)
    assert means(resting, "load")[-1] == pytest.approx(10.0153155, rel=0.03)
    assert resting["events"] / 40 / 30 == pytest.approx(1.02e8, rel=0.01)
    provoked = source | {"species": source["species"] | {"antigen": 1}, "parameters": source["parameters"] | {"off": 0}}
    peak = simulate(provoked, 3, 40, extremes=["load"], **ADAPTIVE)["extremes"]
    assert peak["load"]["peak"]["mean"] == pytest.approx(64.8, rel=0.01)


@pytest.mark.parametrize("name", ["sir_ode", "sir_variable_rate", "sir_diffusion", "sir_tau_leap"])
def test_the_sir_examples_conserve_their_people(name):
    body = example(name) | {"trajectories": 50}
    assert (paths(body).values[:, :3].sum(axis=1) == 1000).all()
    assert means(run(body), "R")[-1] > 500
