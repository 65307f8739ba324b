"""Numbers at the ends of what a double holds, and instants that no double holds."""

import math

import mpmath
import numpy as np
import pytest
from scipy import stats

from jumpchain.engine.codegen import arithmetic, elementary
from jumpchain.schemas.methods import EXACT_METHODS
from tests.support.ensembles import every_exact_method, means, model, simulate
from tests.support.laws import fits
from tests.support.running import run

SAMPLERS = [*({"method": it} for it in (*EXACT_METHODS, "tau_leap")), {"backend": "numpy"}]
SOLVERS = [{"kind": "master_equation"}, {"kind": "ode"}]
TURNS = [
    "mod(t, 1/52) > 0",
    "mod(52*t, 1) == 0",
    "0 < phase",
    "not mod(t - 1000/52, week)",
    "t/week == floor(t/week)",
    "t - week*floor(t/week) > 0 and N >= 0",
]


def course(source, name, job):
    result = run({"kind": "ensemble", "model": source, "t_end": 1, "points": 53} | job)
    return result["values"][name] if "values" in result else means(result, name)


@pytest.mark.parametrize(
    ("when", "job"), [*((TURNS[0], job) for job in SAMPLERS + SOLVERS), *((it, {}) for it in TURNS[1:])], ids=str
)
def test_a_periodic_condition_misses_no_turn(when, job):
    counted = {"when": when, "assign": {"N": "N + 1"}}
    source = model({"N": 0}, events=[counted], parameters={"week": "1/52"}, observables={"phase": "mod(t, week)"})
    counts = course(source, "N", {"record": ["N"]} | job)
    assert np.diff(counts) == pytest.approx(np.ones(52))


@pytest.mark.parametrize(
    ("when", "doses"),
    [
        ("t > 0 and mod(t, 0.7) == 0", 7),
        ("mod(t, 0.7) == 0 and 1.4 < t and t < 4.2", 3),
        ("mod(t, 0.7) == 0 and 1.4 <= t and t <= 4.2", 5),
        ("t > 0.3 and t != 2.4 and mod(t - 0.3, 0.7) == 0", 5),
    ],
)
@pytest.mark.parametrize("job", [{}, *SOLVERS], ids=str)
def test_a_bound_on_the_time_that_lies_on_a_turn_is_as_strict_as_written(when, doses, job):
    source = model({"N": 0}, events=[{"when": when, "assign": {"N": "N + 1"}}])
    assert course(source, "N", {"t_end": 5} | job)[-1] == pytest.approx(doses)


def test_weekly_counts_are_ten_in_every_week():
    source = model({"C": 0}, "520, 0 => C", events=[{"when": TURNS[0], "assign": {"C": 0}}])
    assert course(source, "C", {"kind": "ode"})[1:] == pytest.approx([10] * 52)


@pytest.mark.parametrize("job", SAMPLERS, ids=str)
@pytest.mark.parametrize("rate", ["2.7370727268585815e-171", "k"])
def test_a_constant_does_not_underflow_on_its_way_to_the_rate(job, rate):
    drawn = {"k": {"uniform": [2.7370727268585815e-171] * 2}}
    source = model({"A": 2000, "X": 0}, f"{rate}, 100 A --> 100 A + X", parameters=drawn)
    assert fits(simulate(source, 1, 2000 if "backend" in job else 40_000, **job)["final"]["X"], stats.poisson(3))


def test_a_constant_does_not_underflow_in_the_master_equation():
    source = model({"A": 2000, "X": 0}, "2.7370727268585815e-171, 100 A --> 100 A + X")
    assert course(source, "X", SOLVERS[0])[-1] == pytest.approx(3)


@every_exact_method
@pytest.mark.parametrize("rate", [1e-305, 1e-308])
def test_the_slowest_rates_keep_their_law(method, rate):
    final = simulate(model({"X": 5}, f"{rate}, X --> 0"), 1 / rate, 20_000, method=method)["final"]["X"]
    assert fits(final, stats.binom(5, math.exp(-1)))


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_a_wave_is_right_far_out_and_undefined_beyond(name):
    x = np.append(10.0 ** np.random.default_rng(1).uniform(7, 15.6, 500), 1e15) * (-1.0) ** np.arange(501)
    with mpmath.workdps(60):
        expected = [float(getattr(mpmath, name)(mpmath.mpf(it))) for it in x]
    np.testing.assert_allclose(getattr(elementary, name)(x), expected, rtol=0, atol=2e-15)
    assert np.isnan(
        [getattr(elementary, name)(np.float64(1e17)), arithmetic.apply("mod", [np.float64(1e17), 3.0])]
    ).all()
    source = model({"X": 10**15}, observables={"wave": f"{name}(X)"})
    assert means(simulate(source, 1), "wave")[0] == pytest.approx(expected[-1], abs=2e-15)
