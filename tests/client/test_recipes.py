"""Each recipe runs, prints what its page says, and agrees with an answer worked out another way."""

import io
from contextlib import redirect_stdout

import numpy as np
import pytest
from scipy import optimize, stats

from tests.client.pictures import BLOCK, DOCS

SETUP, *RECIPES = (DOCS / "recipes.md").read_text().split("\n## ")


def cooked(title):
    """The names that the recipe's code leaves behind."""
    (recipe,) = (it for it in RECIPES if it.startswith(title))
    names = {}
    for code, promised in BLOCK.findall(SETUP + recipe):
        with redirect_stdout(io.StringIO()) as printed:
            exec(code, names)  # noqa: S102 - the page's code is what is tested
        assert printed.getvalue() == promised
    return names


def test_weekly_cases_add_up_to_the_susceptibles_lost():
    names = cooked("Weekly incidence")
    lost = -names["weekly"].to_xarray()["S"].sel(statistic="mean").diff("time")
    np.testing.assert_allclose(names["cases"][1:], lost, atol=1e-9)


@pytest.mark.conformance
def test_the_outbreak_has_its_exact_posterior():
    estimates = cooked("Fit and forecast")["fit"].estimates
    assert (estimates["beta"].value, estimates["gamma"].value) == pytest.approx((1.777, 0.5629), rel=0.06)


@pytest.mark.conformance
def test_bursts_are_those_of_the_best_negative_binomial():
    names = cooked("Bursty expression")
    counts, estimates = names["counts"], names["bursts"].estimates

    def misfit(frequency):
        return -stats.nbinom.logpmf(counts, frequency, frequency / (frequency + counts.mean())).sum()

    frequency = optimize.minimize_scalar(misfit, bounds=(0.5, 8)).x
    found = estimates["frequency"].value, estimates["size"].value
    assert found == pytest.approx((frequency, counts.mean() / frequency), rel=2e-3)


@pytest.mark.conformance
def test_the_overflow_has_its_exact_probability():
    overflow = cooked("An event of one in a billion")["overflow"]
    assert overflow.probability == pytest.approx(1.1389311e-9, abs=4 * overflow.sem)


def test_the_treatments_differ_by_the_known_amounts():
    names = cooked("Compare two treatments")
    assert (names["cost"], names["qaly"]) == pytest.approx((24_635.08916 - 20_081.74668, 13.3459094 - 12.2287006))


def test_the_visits_give_back_their_rates():
    names = cooked("From visits to rates")
    fitted = names["fitted"]
    for start, end, rate in names["rates"]:
        low, high = fitted.estimate.ci95[fitted.states.index(start), fitted.states.index(end)]
        assert names["found"].loc[start, end] == pytest.approx(rate, abs=high - low)  # about four standard errors
