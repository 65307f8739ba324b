"""The master equation against the other kinds of job, which share none of its code for jumps and events."""

import numpy as np
import pytest
from scipy import stats

from jumpchain.engine.master_equation import truncations
from jumpchain.schemas.examples import example
from jumpchain.schemas.methods import EXACT_METHODS
from tests.support.laws import fits
from tests.support.running import run

TRAJECTORIES = 200_000
SPECIES = ("A", "B", "C")
FACTORS = ("1", "1", "hillr(A, 2, 4, 2)", "(1 + mm(C, 1, 3))", "sqrt(1 + B)/2")
EXTRAS = [
    {},
    {},
    {"reactions": [{"propensity": "0.2*A", "assign": {"A": "floor(A/2)", "B": "min(A, 6)"}}]},
    {"reactions": ["2*(1 + sin(4*t)), 0 => B", "if(t > 0.5, 1, 0), A --> C"]},
    {"events": [{"when": "t >= 0.4", "assign": {"A": "A + 3", "k": "k/2"}}]},
    {"events": [{"when": "A + B > 11 - 4*t", "assign": {"A": "floor(A/3)", "C": "C + 1"}}]},
]


def random_network(seed):
    """No reaction but an inflow makes more molecules than it takes, so the counts stay small."""
    rng, extra = np.random.default_rng(seed), EXTRAS[seed]
    reactions = [f"{rng.uniform(1, 4):.3f}, 0 --> {rng.choice(SPECIES)}"]
    for order in (1, 1, 2, 2, rng.integers(1, 4)):
        reactants, products = rng.choice(SPECIES, order).tolist(), rng.choice(SPECIES, rng.integers(order + 1)).tolist()
        reactions.append(
            {
                "reactants": {name: reactants.count(name) for name in reactants},
                "products": {name: products.count(name) for name in products},
                "rate": f"k*{rng.uniform(0.3, 1.5) / 5 ** (order - 1):.4f}*{rng.choice(FACTORS)}",
                "multiply": True,
            }
        )
    species = {name: int(rng.integers(3, 8)) for name in SPECIES}
    model = {"species": species, "parameters": {"k": 1}}
    return model | extra | {"reactions": reactions + extra.get("reactions", [])}


def law_of(marginal):
    chances = np.array(marginal["probabilities"][-1])
    return stats.rv_discrete(values=(np.array(marginal["values"], int), chances / chances.sum()))


def assert_near(sampled, exact, count):
    assert abs(sampled - exact) <= 4 * np.sqrt(exact * (1 - exact) / count) + 1e-8


@pytest.mark.parametrize("seed", range(len(EXTRAS)))
def test_every_exact_method_fits_the_law_of_a_random_network(seed, monkeypatch):
    monkeypatch.setattr(truncations, "SCOUTED", 500)  # Results over all time are not compared here.
    monkeypatch.setenv("JUMPCHAIN_MAX_PROJECTED_STATES", "40000")
    common = {"model": random_network(seed), "t_end": 1, "points": 2, "passages": {"low": "A + C < 7"}}
    exact = run({"kind": "master_equation", **common})
    for method in EXACT_METHODS:
        options = {"method": method, "trajectories": TRAJECTORIES, "seed": 1, "keep": 0}
        sampled = run({"kind": "ensemble", **common, **options})
        for name in SPECIES:
            assert fits(sampled["final"][name], law_of(exact["marginals"][name])), (method, name)
        assert_near(sampled["passages"]["low"]["probability"], exact["passages"]["low"]["probability"], TRAJECTORIES)


def test_that_fit_would_notice_rates_that_are_one_percent_off():
    model = {"species": {"A": 7}, "parameters": {"k": 1}, "reactions": ["k, A --> 0", "2*k, 0 --> A"]}
    sampled = run(
        {"kind": "ensemble", "model": model, "t_end": 1, "points": 2, "trajectories": TRAJECTORIES, "seed": 1}
    )
    for rate, agrees in ((1, True), (1.01, False)):
        exact = run({"kind": "master_equation", "model": model | {"parameters": {"k": rate}}, "t_end": 1})
        assert fits(sampled["final"]["A"], law_of(exact["marginals"]["A"])) == agrees


def test_moran_agrees_three_ways():
    body, count = example("moran_master_equation"), 20_000
    exact = run(body)["passages"]
    chain = run(example("moran") | {"targets": ["100"], "analyses": ["hitting", "absorption"]})
    start = chain["absorption"]["transient"].index("30")
    assert chain["absorption"]["mean_time"][start] == pytest.approx(exact["decided"]["mean_time"], rel=1e-11)
    assert chain["hitting"]["probability"][30] == pytest.approx(exact["fixed"]["eventual_probability"], rel=1e-11)
    conditional = exact["fixed"]["conditional_mean_time"]
    assert chain["hitting"]["conditional_mean_time"][30] == pytest.approx(conditional, rel=1e-11)
    sampled = run(body | {"kind": "ensemble", "t_end": 2e5, "trajectories": count, "seed": 1})["passages"]
    assert_near(sampled["fixed"]["probability"], exact["fixed"]["eventual_probability"], count)
    assert_near(sampled["decided"]["cdf"][10], exact["decided"]["probability"], count)
    assert abs(sampled["decided"]["mean"] - exact["decided"]["mean_time"]) < 4 * sampled["decided"]["sd"] / count**0.5


def test_the_mean_of_a_linear_network_follows_the_rate_equations():
    reactions = ["3*(1 + cos(t)), 0 => M", "1, M --> 0", "2, M --> M + P", "0.5, P --> 0"]
    common = {"model": {"species": {"M": 0, "P": 5}, "reactions": reactions}, "t_end": 2, "points": 5}
    exact, rates = (run({"kind": kind, **common}) for kind in ("master_equation", "ode"))
    assert exact["statistics"]["P"]["mean"] == pytest.approx(rates["values"]["P"], rel=1e-7)


@pytest.mark.parametrize("kind", ["ode", "master_equation"])
@pytest.mark.parametrize(
    ("condition", "firings"),
    [("sin(t) > 0", 5), ("sin(t) >= 1", 5), ("cos(t) < 1", 5), ("mod(t, 10)*(10 - mod(t, 10)) > 24.9", 3)],
)
def test_rounding_neither_repeats_nor_hides_an_event(kind, condition, firings):
    model = {"species": {"X": 0}, "reactions": [], "events": [{"when": condition, "assign": {"X": "X + 1"}}]}
    result = run({"kind": kind, "model": model, "t_end": 30, "points": 2})
    assert (result["values"]["X"] if kind == "ode" else result["statistics"]["X"]["mean"])[-1] == firings
