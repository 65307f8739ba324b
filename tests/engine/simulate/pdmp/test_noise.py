"""Variables with noise, against the laws of Itô's calculus."""

import numpy as np
import pytest
from scipy import stats

from tests.support.ensembles import ensemble, model, simulate
from tests.support.hybrid import equations, finals, stop_times, variables
from tests.support.laws import SIGNIFICANCE, fits

GEOMETRIC = (1, "0.5*u", "0.4*u")


def is_normal(sample, mean, variance):
    return stats.kstest(sample, stats.norm(mean, variance**0.5).cdf).pvalue > SIGNIFICANCE


def has_mean(sample, mean):
    return abs(sample.mean() - mean) < 4 * stats.sem(sample)


def test_geometric_brownian_motion_has_its_moments_and_its_law():
    u = finals(ensemble(equations(u=GEOMETRIC), 1, 20_000, sde_dt=0.01))["u"]
    assert all(has_mean(u**n, np.exp(0.5 * n + 0.08 * n * (n - 1))) for n in (1, 2, 3))
    assert is_normal(np.log(u), 0.5 - 0.08, 0.16)


@pytest.mark.parametrize("jump", ["200, 0 --> X", {"propensity": 200, "assign": {"u": "u*1", "X": "X + 1"}}])
def test_many_jumps_within_a_step_leave_the_noise_ito(jump):
    """Reading the noise afresh after each jump would give Stratonovich's mean, which is 8% higher."""
    busy = model({"X": 0}, jump, variables=variables(u=(1, "0*X", "0.4*u")))
    assert has_mean(finals(ensemble(busy, 1, 5000, sde_dt=0.1))["u"], 1)


def test_each_variable_has_a_wiener_process_of_its_own():
    final = finals(ensemble(equations(u=(0, "-u", 2), calm=(1, "-calm"), w=(0, 0, "t")), 1, 20_000, sde_dt=0.02))
    assert is_normal(final["u"], 0, 2 * (1 - np.exp(-2))) and is_normal(final["w"], 0, 1 / 3)
    assert stats.pearsonr(final["u"], final["w"]).pvalue > SIGNIFICANCE
    assert final["calm"] == pytest.approx(np.exp(-1), rel=1e-6)


def test_the_variance_is_right_at_grid_times_within_a_step():
    w = simulate(equations(w=(0, 0, 1)), None, 100_000, times=[0.1, 0.35, 1.7], sde_dt=1)["statistics"]["w"]
    assert np.square(w["sd"]) == pytest.approx([0.1, 0.35, 1.7], rel=4 * (2 / 100_000) ** 0.5)


def test_a_pulse_of_noise_is_not_stepped_over():
    pulsed = equations(w=(0, 0, "if(t > 0.51 and t < 0.52, 10, 0)"))
    assert is_normal(finals(ensemble(pulsed, 1, 50_000, sde_dt=0.25))["w"], 0, 1)


def test_noise_heeds_a_jump_at_once():
    wiped = equations(u=(1, 0, "u")) | {"events": [{"when": "t >= 0.55", "assign": {"u": 0}}]}
    assert (finals(ensemble(wiped, 1, 20, sde_dt=0.1))["u"] == 0).all()


def test_a_rate_driven_by_a_diffusion_gives_a_cox_process():
    """Survival under the rate W² is 1/√cosh(√2·t), by the formula of Cameron and Martin."""
    cox = model({"X": 1}, "w^2, X --> 0", variables=variables(w=(0, 0, 1)))
    final = simulate(cox, 1, 40_000, sde_dt=0.01)["final"]["X"]
    assert stats.binomtest(final["counts"][1], 40_000, np.cosh(2**0.5) ** -0.5).pvalue > SIGNIFICANCE


def test_noise_leaves_other_jumps_their_law():
    mixed = model({"X": 20}, "1, X --> 0", variables=variables(u=(0, "X - u", "sqrt(X)")))
    assert fits(simulate(mixed, 1, 20_000, sde_dt=0.05)["final"]["X"], stats.binom(20, np.exp(-1)))


def test_a_passage_of_a_diffusion_is_late_by_the_known_correction():
    """Watching only the ends of steps raises the barrier by 0.5826·noise·√sde_dt (Broadie, Glasserman and Kou)."""
    watched = {"stop_when": "w >= 1", "sde_dt": 0.002}
    barrier = 1 + 0.5826 * 0.002**0.5
    times = stop_times(ensemble(equations(w=(0, 4, 1)), 5, 20_000, **watched))
    assert stats.kstest(times + 0.0005, stats.invgauss(1 / (4 * barrier), scale=barrier**2).cdf).pvalue > SIGNIFICANCE
