"""The Poisson sampler, against the whole law from tiny means to 2^52."""

import mpmath
import numpy as np
import pytest
from scipy import stats

from jumpchain.engine.codegen.jit import Kernel
from jumpchain.engine.codegen.streams import seeded
from jumpchain.engine.model.draws import poisson as sampler
from jumpchain.engine.model.draws.poisson import poisson, probability
from tests.support.laws import SIGNIFICANCE, fits

SIZE = 2_000_000


def sampling():
    def body(f):
        with f.range(0, SIZE) as index:
            f.array("out")[index] = poisson(f, f.real("mean"))

    kernel = Kernel(body)

    def draw(mean):
        out = np.empty(SIZE)
        kernel(out=out, mean=mean, random=seeded(1, 0, 1))
        return out

    return draw


@pytest.fixture(scope="module")
def sample():
    return sampling()


@pytest.mark.parametrize("mean", [1e-4, 0.3, 1, 4.5, 9.99, 10, 13.7, 40, 1000.5, 1e6])
def test_the_whole_law(sample, mean):
    values, counts = np.unique(sample(mean), return_counts=True)
    assert fits({"values": values, "counts": counts}, stats.poisson(mean))


@pytest.mark.parametrize("mean", [2.0**31 + 0.5, 1e12, 1e15, 2.0**52])
def test_the_whole_law_at_huge_means(sample, mean):
    """It is normal there to 1e-5, far below what the sample can tell. The last digits must be even too."""
    counts = sample(mean)
    edges = stats.norm.ppf([1e-5, 1e-4, 1e-3, *np.linspace(0.01, 0.99, 99), 1 - 1e-3, 1 - 1e-4, 1 - 1e-5])
    observed = np.bincount(np.searchsorted(edges, (counts - mean) / mean**0.5), minlength=len(edges) + 1)
    assert stats.chisquare(observed, SIZE * np.diff([0, *stats.norm.cdf(edges), 1])).pvalue > SIGNIFICANCE
    assert (counts == np.floor(counts)).all()
    assert stats.chisquare(np.bincount(counts.astype(np.int64) % 64)).pvalue > SIGNIFICANCE


@pytest.mark.parametrize("mean", [0.0, -1.0, np.nan])
def test_no_mean_gives_no_firings(sample, mean):
    assert not sample(mean).any()


@pytest.mark.parametrize("mean", [10, 17.3, 250, 1e5, 1e10, 2.0**52])
def test_the_probability_of_a_count_is_right_to_twelve_digits(mean):
    def body(f):
        return (f.real("height") <= f.call(probability, f.real("count"), f.real("mean"), returns="double")).to_int()

    kernel = Kernel(body)
    for count in np.unique(np.floor(mean + np.arange(-7, 8) * mean**0.5).clip(0)):
        with mpmath.workdps(50):
            exact = float(mpmath.exp(count * mpmath.log(mean) - mean - mpmath.loggamma(count + 1)))
        assert [kernel(height=exact * by, count=count, mean=mean) for by in (1 - 1e-12, 1 + 1e-12)] == [1, 0]


def test_the_shortcuts_change_no_draw(sample, monkeypatch):
    monkeypatch.setattr(sampler, "squeeze", lambda count, *_: (count < -1.0 - abs(count),) * 2)
    monkeypatch.setattr(sampler, "_invert", _invert_exactly)
    exactly = sampling()
    for mean in (0.3, 2, 6.5, 9.99, 10, 13.7, 40, 1000.5, 1e9, 2.0**52):
        assert (sample(mean) == exactly(mean)).all()


def _invert_exactly(f, stream, mean):
    sampler.quantile(f, stream.uniform(), mean)
