"""Each distribution's sampler, density, mean and support, against SciPy."""

import math

import mpmath
import numpy as np
import pytest
from scipy import stats

from jumpchain.engine.codegen import arithmetic
from jumpchain.engine.codegen.jit import Kernel
from jumpchain.engine.codegen.streams import seeded
from jumpchain.engine.model.draws import draw, draw_each
from jumpchain.schemas.language import draws
from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.distributions import DISTRIBUTIONS
from jumpchain.schemas.language.expression import Call, Name, Number, interpret
from tests.support.laws import SIGNIFICANCE

SIZE = 400_000
SCIPY = {
    "uniform": lambda a, b: stats.uniform(a, b - a),
    "loguniform": stats.loguniform,
    "normal": stats.norm,
    "lognormal": lambda mean, sd: stats.lognorm(sd, scale=math.exp(mean)),
    "laplace": stats.laplace,
    "exponential": lambda mean: stats.expon(scale=mean),
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "beta": stats.beta,
    "poisson": stats.poisson,
    "binomial": stats.binom,
    "geometric": lambda mean: stats.geom(1 / (1 + mean), loc=-1),
    "negative_binomial": lambda mean, size: stats.nbinom(size, size / (size + mean)),
}
CASES = [
    ("uniform", -1, 3),
    ("loguniform", 1e-3, 50),
    ("normal", 2, 3),
    ("lognormal", 1, 0.7),
    ("laplace", -1, 2),
    ("exponential", 4),
    *[("gamma", shape, 2) for shape in (0.05, 0.9, 1, 2.5, 400)],
    *[("beta", a, b) for a, b in ((0.3, 0.6), (1, 1), (2, 5), (0.02, 300))],
    *[("poisson", mean) for mean in (0.4, 25)],
    *[
        ("binomial", n, p)
        for n, p in ((1, 0.3), (12, 0.5), (20, 0.5), (30, 0.9), (90, 0.8), (10**4, 0.3), (10**6, 4e-6))
    ],
    *[("geometric", mean) for mean in (0.1, 5, 300)],
    *[("negative_binomial", mean, size) for mean, size in ((10, 2), (3, 0.2), (400, 60), (7, 1e6))],
]
SHARES = np.array([1e-4, 1e-3, *np.linspace(0.01, 0.99, 99), 1 - 1e-3, 1 - 1e-4])


def call_of(name, *arguments):
    return Call(name, tuple(map(Number, map(float, arguments))))


def log_density(case, x):
    with np.errstate(all="ignore"):
        tree = draws.log_density(call_of(*case), Name("x"))
        return interpret(tree, {"x": np.asarray(x, float)}, arithmetic.number, arithmetic.apply)


def follows(sample, edges, cdf):
    observed = np.bincount(np.searchsorted(edges, sample), minlength=len(edges) + 1)
    expected = len(sample) * np.diff([0, *cdf, 1])
    possible = expected > 0
    return (
        not observed[~possible].any() and stats.chisquare(observed[possible], expected[possible]).pvalue > SIGNIFICANCE
    )


def test_every_distribution_is_tested():
    assert {case[0] for case in CASES} == DISTRIBUTIONS.keys()


@pytest.mark.parametrize("case", CASES, ids=str)
def test_sampler_density_mean_and_support(case):
    name, *arguments = case
    law = SCIPY[name](*arguments)
    edges = np.unique(law.ppf(SHARES))
    assert follows(draw_each(name, arguments, seeded(1, 0, SIZE)), edges, law.cdf(edges))
    points = np.array([*edges, -7.5, edges[len(edges) // 2] + 0.5, 1e7])
    exact = law.logpmf(points) if DISTRIBUTIONS[name].discrete else law.logpdf(points)
    inside = np.abs(points) < 1e7
    np.testing.assert_allclose(log_density(case, points)[inside], exact[inside], rtol=1e-8, atol=1e-10)
    assert evaluate(draws.mean(call_of(*case)), {}) == pytest.approx(law.mean(), rel=1e-9)
    assert [evaluate(end, {}) for end in draws.support(call_of(*case))] == list(law.support())


@pytest.mark.parametrize(
    ("case", "variance"),
    [(("binomial", 2**53, 0.25), 2**53 * 3 / 16), (("gamma", 1e18, 1), 1e18), (("beta", 1e14, 1e14), 1 / 8e14)],
    ids=str,
)
def test_huge_arguments_give_the_normal_limit(case, variance):
    sample = draw_each(case[0], case[1:], seeded(1, 0, SIZE))
    standard = (sample - evaluate(draws.mean(call_of(*case)), {})) / math.sqrt(variance)
    assert follows(standard, stats.norm.ppf(SHARES), SHARES)


def test_tiny_shapes_of_beta_give_its_two_ends():
    sample = draw_each("beta", [1e-310, 3e-310], seeded(1, 0, SIZE))
    assert set(sample) == {0, 1}
    assert stats.binomtest(int(sample.sum()), SIZE, 0.25).pvalue > SIGNIFICANCE


@pytest.mark.parametrize(
    "case",
    [
        *[(name, 0) for name in ("poisson", "geometric", "exponential")],
        *[("binomial", n, p) for n, p in ((0, 0.5), (7, 0), (7, 1))],
        *[(name, 2, 0) for name in ("normal", "lognormal", "laplace", "gamma")],
        *[(name, 0, 2) for name in ("gamma", "negative_binomial")],
        *[(name, 2, 2) for name in ("uniform", "loguniform")],
    ],
    ids=str,
)
def test_a_law_without_spread_is_its_mean(case):
    mean = evaluate(draws.mean(call_of(*case)), {})
    np.testing.assert_allclose(draw_each(case[0], case[1:], seeded(1, 0, 100)), mean, rtol=1e-15)
    assert evaluate(draws.log_density(call_of(*case), Number(mean)), {}) == pytest.approx(0, abs=1e-13)
    assert log_density(case, mean + 1) == -np.inf


def test_the_negative_binomial_density_keeps_its_digits_at_any_size():
    for size in (0.5, 99_999, 1e5, 1e9, 1e15):
        with mpmath.workdps(60):
            r, gamma = mpmath.mpf(size), mpmath.loggamma
            exact = gamma(12 + r) - gamma(r) - gamma(13) + r * mpmath.log(r / (r + 9)) + 12 * mpmath.log(9 / (r + 9))
        assert log_density(("negative_binomial", 9, size), 12) == pytest.approx(float(exact), abs=1e-9)


@pytest.mark.parametrize(
    ("name", "arguments"), [("lgamma", np.geomspace(1e-300, 1e300, 99)), ("lgamma", np.linspace(0.1, 30, 99))]
)
def test_the_log_gamma_function(name, arguments):
    with np.errstate(all="ignore"):
        ours = arithmetic.apply(name, [arguments])
    np.testing.assert_allclose(ours, list(map(math.lgamma, arguments)), rtol=1e-14, atol=3e-14)


def test_kernels_and_numpy_draw_the_same_bits_and_impossible_arguments_draw_nothing():
    first = np.array([0.5, 3.0, 40.0, -1.0, np.nan, np.inf])
    second = {name: 0.4 if name == "binomial" else 50.0 for name in DISTRIBUTIONS}

    def body(f):
        with f.range(0, len(first)) as lane:
            for row, (name, family) in enumerate(DISTRIBUTIONS.items()):
                arguments = [f.array("first")[lane], second[name]][: len(family.arguments)]
                drawn = draw(f, name, arguments, f.array("words", "i64").at(lane), len(first))
                f.array("out")[lane + row * len(first)] = drawn

    out, words, again = np.zeros((len(DISTRIBUTIONS), len(first))), seeded(5, 0, 6), seeded(5, 0, 6)
    Kernel(body)(first=first, words=words, out=out)
    for row, (name, family) in zip(out, DISTRIBUTIONS.items(), strict=True):
        arguments = [[a, second[name]][: len(family.arguments)] for a in first]
        np.testing.assert_array_equal(row, draw_each(name, np.transpose(arguments), again))
        assert list(np.isnan(row)) == [bool(draws.why_impossible(name, it)) for it in arguments]
    np.testing.assert_array_equal(words, again)
    np.testing.assert_array_equal(words[:, -2:], seeded(5, 4, 2))
