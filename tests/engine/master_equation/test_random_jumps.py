"""The master equation sums over discrete draws."""

import numpy as np
import pytest
from scipy import stats

from jumpchain.schemas.errors import InputError, JobError
from tests.support.ensembles import model
from tests.support.running import run


def solve(source, t_end, **fields):
    return run({"kind": "master_equation", "model": source, "times": [t_end]} | fields)


def error(result, name, law):
    marginal = result["marginals"][name]
    expected = law.pmf(marginal["values"])
    return np.abs(marginal["probabilities"][-1] - expected).sum() + (1 - expected.sum())


def test_bursts_settle_to_a_negative_binomial_law():
    source = model({"P": 0}, {"propensity": 2, "assign": {"P": "P + geometric(5)"}}, "1, P --> 0")
    assert error(solve(source, 25), "P", stats.nbinom(2, 1 / 6)) < 2e-8


def test_division_leaves_a_poisson_law():
    halving = {"when": "t >= next", "let": {"n": "binomial(X, 0.5)"}, "assign": {"X": "X - n", "next": "next + 1"}}
    source = model({"X": 0}, "10, 0 => X", parameters={"next": 1}, events=[halving])
    assert error(solve(source, 6), "X", stats.poisson(10 * (1 - 2**-6))) < 2e-8


def test_a_draw_may_depend_on_another_and_its_rate_on_the_time():
    thinned = {"propensity": "3*t", "let": {"n": "binomial(1, 0.8)"}, "assign": {"X": "X + binomial(n, 0.25)"}}
    assert error(solve(model({"X": 0}, thinned), 2), "X", stats.poisson(6 * 0.2)) < 2e-8


@pytest.mark.parametrize(
    ("draw", "law"),
    [
        ("poisson(700)", stats.poisson(700)),
        ("negative_binomial(20, 0.3)", stats.nbinom(0.3, 0.3 / 20.3)),
        ("binomial(poisson(9), 1/3) + poisson(2)", stats.poisson(5)),
        ("binomial(4, 1)", stats.binom(4, 1)),
    ],
)
def test_an_event_at_the_start_spreads_the_law(draw, law):
    assert error(solve(model({"X": 0}, events=[{"when": "1", "assign": {"X": draw}}]), 1), "X", law) < 1e-8


def test_what_cannot_be_summed_over_is_refused_by_name():
    with pytest.raises(InputError, match="continuous distributions"):
        solve(model({"X": 0}, {"rate": 1, "assign": {"X": "floor(gamma(2, 1))"}}), 1)
    with pytest.raises(InputError, match="random time"):
        solve(model({"X": 0}, {"rate": 1, "let": {"m": "t"}, "assign": {"X": "poisson(m)"}}), 1)
    with pytest.raises(JobError, match=r"binomial\(3, 3\) cannot be drawn"):
        solve(model({"X": 3}, {"rate": 1, "assign": {"X": "binomial(X, X)"}}), 1)
    with pytest.raises(JobError, match="too many outcomes"):
        solve(model({"X": 0}, {"rate": 1, "assign": {"X": "geometric(1e9)"}}), 1)
