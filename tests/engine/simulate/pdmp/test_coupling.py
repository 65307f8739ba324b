"""Jumps that read and set variables, against exact laws."""

import numpy as np
import pytest
from scipy import stats

from jumpchain.schemas.errors import JobError
from jumpchain.schemas.examples import example
from jumpchain.schemas.trajectories import Selection
from tests.support.ensembles import ensemble, means, model, simulate
from tests.support.hybrid import finals, paths, stop_times, variables
from tests.support.laws import SIGNIFICANCE, fits
from tests.support.running import replay, run

STEADY_HIV = {"T": 602408.33, "L": 0.93477934, "I": 0.11517613, "V": 10.0153155}


@pytest.mark.parametrize(
    ("flow", "hazard"),
    [
        ((0, 1), lambda t: t**2 / 2),
        ((0.1, "u"), lambda t: 0.1 * np.expm1(t)),
        ((0.01, "u*(1 - u)"), lambda t: np.log1p(0.01 * np.expm1(t))),
        ((0, "-1e6*(u - t) + 1"), lambda t: t**2 / 2),
    ],
    ids=["straight", "exponential", "logistic", "stiff"],
)
def test_the_waiting_time_has_the_integrated_rate_as_its_hazard(flow, hazard):
    driven = model({"X": 0}, "u, 0 => X", variables=variables(u=flow))
    body = ensemble(driven, 30, 60_000, stop_when="X > 0", record=[])
    assert stats.kstest(hazard(stop_times(body)), "expon").pvalue > SIGNIFICANCE


@pytest.mark.parametrize("rate", ["1e4*exp(-(t - 7)^2*pi*1e6)", "if(u > 5 and u < 5.001, 2000*u, 0)"])
def test_no_pulse_in_a_rate_is_stepped_over(rate):
    pulsed = model({"X": 0}, f"{rate}, 0 => X", variables=variables(u=(0, 1)))
    assert fits(simulate(pulsed, 10, 20_000)["final"]["X"], stats.poisson(10))


def test_a_variable_driven_by_a_switch_settles_to_a_beta_law():
    """A gene that turns on at rate 2 and off at rate 3, and a protein that follows it at rate 1."""
    gene = model({"G": 0}, "2*(1 - G), 0 => G", "3, G --> 0", variables=variables(u=(0, "G - u")))
    assert stats.kstest(finals(ensemble(gene, 12, 30_000))["u"], stats.beta(2, 3).cdf).pvalue > SIGNIFICANCE


def test_a_jump_that_sets_a_variable_gives_shot_noise():
    """Unit shots at rate 5 that decay at rate 2 have the mean 5/2 and the variance 5/4 (Campbell's theorem)."""
    shots = model({}, {"propensity": 5, "assign": {"u": "u + 1"}}, variables=variables(u=(0, "-2*u")))
    u = simulate(shots, 6, 40_000)["statistics"]["u"]
    assert abs(u["mean"][-1] - 2.5) < 4 * u["sem"][-1]
    assert u["sd"][-1] == pytest.approx(1.25**0.5, rel=0.015)


def test_a_rate_that_its_own_jump_resets_gives_a_renewal_process():
    """The rate is the age, so the age at a late time has the density of the survival function: it is half-normal."""
    ageing = model({}, {"propensity": "age", "assign": {"age": 0}}, variables=variables(age=(0, 1)))
    assert stats.kstest(finals(ensemble(ageing, 15, 100_000))["age"], "halfnorm").pvalue > SIGNIFICANCE


@pytest.mark.parametrize("speed", [1e6, 1e11])
def test_a_stiff_variable_has_caught_up_just_after_each_jump(speed):
    """A step that leaps the transient lands well, but what lies within it would be wrong."""
    follower = model({"G": 0}, "1 - G, 0 => G", "1, G --> 0", variables=variables(u=(0, f"{speed}*(G - u)")))
    body = ensemble(follower, 30, points=3001, max_events=20_000)
    on_grid, jumps = paths(body), replay(body, Selection(0, 1, jumps=(0, 1000)))
    last = np.searchsorted(jumps.times, on_grid.times, "right") - 1
    gene, protein = jumps.values[:, last]
    exact = gene + (protein - gene) * np.exp(-speed * (on_grid.times - jumps.times[last]))
    assert len(jumps.times) > 15
    assert abs(on_grid.values[0, 1] - exact).max() < 1e-5


@pytest.mark.parametrize(
    ("rate", "flow", "total"), [("10*u", (1, "-u"), 10), ("5*u^0.5", (1, "-u"), 10), ("10*(1 - u)", (0, "1 - u"), 10)]
)
def test_overshoot_within_the_tolerance_does_not_fail_a_rate(rate, flow, total):
    fading = model({"X": 0}, f"{rate}, 0 => X", variables=variables(u=flow))
    assert fits(simulate(fading, 100, 3000)["final"]["X"], stats.poisson(total))


def test_a_rate_that_a_variable_turns_negative_fails_by_name():
    with pytest.raises(JobError, match=r"reaction 'up' became -.* at t = 2\.0"):
        simulate(model({"X": 0}, "up: u, 0 => X", variables=variables(u=(2, -1))), 10)


def test_a_variable_that_nothing_reads_leaves_the_law_of_the_jumps():
    result = run(example("sir_ode") | {"t_end": 20, "points": 2, "trajectories": 100_000, "given": "R + I == 1"})
    survival = np.exp(-0.1099 * 20)
    assert stats.binomtest(result["matched"], 100_000, survival + (1 - survival) * 0.01 / 0.1099).pvalue > SIGNIFICANCE


def hiv(**parameters):
    source = example("hiv_blips")["model"]
    return source | {"parameters": source["parameters"] | {"on": 0} | parameters}


def test_the_hiv_model_settles_to_its_steady_state():
    source = hiv()
    starts = {"T": 6e5, "L": 2, "I": 0.3, "V": 50}
    source["variables"] = {name: it | {"initial": starts[name]} for name, it in source["variables"].items()}
    result = simulate(source, 3000)
    assert {name: means(result, name)[-1] for name in starts} == pytest.approx(STEADY_HIV, rel=1e-6)


@pytest.mark.parametrize(("activation", "peak"), [(1, 39.3), (3, 57.5), (5, 64.8), (10, 72.7)])
def test_activating_the_reservoir_makes_the_virus_peak(activation, peak):
    result = simulate(hiv(a_rest=activation), 20, extremes=["V"], passages={"blip": "V > 50"})
    assert result["extremes"]["V"]["peak"]["mean"] == pytest.approx(peak, abs=0.05)
    assert result["passages"]["blip"]["probability"] == (peak > 50)


def test_hiv_blips_are_brief_and_the_reservoir_persists():
    result = run(example("hiv_blips") | {"trajectories": 100, "points": 74, "extremes": []})
    assert result["passages"]["blip"]["probability"] > 0.8
    assert max(result["statistics"]["V"]["quantiles"]["0.5"]) < 15
    assert result["statistics"]["L"]["quantiles"]["0.5"][-1] > 0.3
