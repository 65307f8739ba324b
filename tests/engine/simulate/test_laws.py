"""Whole distributions against exact laws, for every exact method."""

from math import exp, sqrt

import numpy as np
import pytest
from scipy import linalg, stats

from jumpchain.schemas.examples import example
from tests.support.ensembles import every_exact_method, means, model, simulate
from tests.support.laws import fits

pytestmark = every_exact_method


def law_of(probabilities):
    return stats.rv_discrete(values=(list(probabilities), np.array(list(probabilities.values()))))


def near(share, probability, size):
    return abs(share - probability) < 4 * sqrt(probability * (1 - probability) / size)


def sir_final_sizes():
    """The embedded jump chain, one level of susceptibles at a time."""
    final, arriving = {}, np.eye(1, 1002, 1)[0]
    for susceptible in range(999, -1, -1):
        recovery = 0.01 / (0.01 + 1e-4 * susceptible)
        for infected in range(1000 - susceptible, 0, -1):
            arriving[infected - 1] += arriving[infected] * recovery
        final[1000 - susceptible] = arriving[0]
        arriving = np.concatenate([[0, 0], arriving[1:-1] * (1 - recovery)])
    return final


def test_decay_is_binomial_and_a_rate_off_by_a_hundredth_would_show(method):
    final = simulate("decay", 1, 50_000, method=method)["final"]["X"]
    assert fits(final, stats.binom(100, exp(-1)))
    assert not fits(final, stats.binom(100, exp(-1.01)))


def test_birth_and_death_is_poisson(method):
    final = simulate("birth_death", 10, 50_000, method=method)["final"]["X"]
    assert fits(final, stats.poisson(100 * (1 - exp(-1))))


def test_a_dimer_forms_at_the_rate_of_one_pair(method):
    final = simulate("dimer", 1, 1_000_000, method=method)["final"]["A"]
    assert fits(final, law_of({0: 1 - 0.73575888 / 2, 2: 0.73575888 / 2}))


def test_third_order_counts_distinct_triples(method):
    final = simulate(model({"A": 5}, "0.1, 3 A --> 0"), 1, 1_000_000, method=method)["final"]["A"]
    assert fits(final, law_of({2: 1 - exp(-1), 5: exp(-1)}))


def test_the_final_size_of_an_epidemic(method):
    exact = sir_final_sizes()
    assert exact[1] == pytest.approx(0.09099181, abs=1e-8)
    assert sum(p for size, p in exact.items() if size <= 100) == pytest.approx(0.10012370, abs=1e-8)
    assert sum(size * p for size, p in exact.items()) == pytest.approx(899.944307, abs=1e-6)
    result = simulate("sir", 1e5, 200_000 if method == "direct" else 10_000, method=method)
    assert fits(result["final"]["R"], law_of(exact))
    assert result["firings"]["recovery"] == means(result, "R")[-1] == result["firings"]["infection"] + 1


def test_a_branching_population_is_geometric_if_it_survives(method):
    result = simulate("linear_birth_death", 3, 300_000, points=7, passages={"extinct": "X == 0"}, method=method)
    growth = np.exp(np.array(result["times"][1:]) / 2)
    extinct = (growth - 1) / (2 * growth - 1)
    assert all(map(near, result["passages"]["extinct"]["cdf"][1:], extinct, [300_000] * 6))
    sizes = np.arange(1, 400)
    alive = (1 - extinct[-1]) * stats.geom((1 - extinct[-1]) / growth[-1]).pmf(sizes)
    assert fits(result["final"]["X"], law_of({0: extinct[-1], **dict(zip(sizes, alive, strict=True))}))


def test_logistic_extinction(method):
    result = simulate("logistic", 100, 20_000, passages={"out": "X == 0"}, method=method)
    counts = np.arange(70.0)
    rates = np.diag(counts[:-1], 1) + np.diag((counts * (counts - 1) / 20)[2:], -2)
    exact = linalg.expm(100 * (rates - np.diag(rates.sum(axis=1))))[10].clip(0)
    assert exact[0] == pytest.approx(0.15280509)
    assert fits(result["final"]["X"], law_of(dict(enumerate(exact))))
    assert result["passages"]["out"]["probability"] == result["final"]["X"]["counts"][0] / 20_000


def test_drift_fixes_an_allele_with_its_share(method):
    watched = {"fixed": "n == N", "decided": "n == 0 or n == N"}
    passages = simulate("moran_ensemble", 1e6, 5000, passages=watched, method=method)["passages"]
    assert near(passages["fixed"]["probability"], 0.3, 5000)
    assert abs(passages["decided"]["mean"] - 6058.95648) < 4 * passages["decided"]["sd"] / sqrt(5000)


def test_a_constant_foodstuff_gives_the_same_predators_and_prey_and_a_hundredth_would_show(method):
    def away_from_rest(name, seed):
        source = example(name)["model"]
        return simulate(source | {"species": source["species"] | {"Y2": 600}}, 0.05, 3000, method=method, seed=seed)

    fed, plain = away_from_rest("lotka_foodstuff", 1), away_from_rest("lotka", 2)
    assert means(fed, "X") == [10, 10]
    assert means(fed, "Z")[-1] == fed["firings"]["r3"] > 0
    bounds = {name: 4 * sqrt(2) * plain["statistics"][name]["sem"][-1] for name in ("Y1", "Y2")}
    for name, bound in bounds.items():
        assert abs(means(fed, name)[-1] - means(plain, name)[-1]) < bound
    assert bounds["Y1"] < 0.01 * fed["firings"]["r1"]


def test_seasonal_births_are_poisson(method):
    assert fits(simulate("seasonal_births", 10, 20_000, method=method)["final"]["X"], stats.poisson(118.3907153))


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        ("t^2", lambda t: t**3 / 3),
        ("2*exp(-t) + 0.5", lambda t: 2 * (1 - np.exp(-t)) + t / 2),
        ("if(mod(t, 1) < 0.25, 4, 0)", lambda t: np.floor(t) + np.minimum(4 * (t % 1), 1)),
        ("3/(1 + t) + abs(t - 1)", lambda t: 3 * np.log1p(t) + 0.5 + (t - 1) * abs(t - 1) / 2),
    ],
)
def test_waiting_times_under_a_changing_rate(method, rate, hazard):
    """Kolmogorov–Smirnov, on a grid so fine that it loses nothing."""
    size = 300_000
    fields = {"points": 3001, "record": [], "passages": {"fired": "A == 0"}, "method": method}
    result = simulate(model({"A": 1}, f"{rate}, A --> 0"), 3, size, **fields)
    distance = abs(result["passages"]["fired"]["cdf"] - (1 - np.exp(-hazard(np.array(result["times"]))))).max()
    assert stats.kstwo(size).sf(distance) > 1e-4


def test_a_general_propensity_is_taken_as_written(method):
    assert fits(
        simulate(model({"X": 100}, "X, X => 0"), 1, 50_000, method=method)["final"]["X"], stats.binom(100, exp(-1))
    )


def test_an_assigned_jump_reads_the_state_from_before(method):
    halving = {"propensity": "0.5", "assign": {"X": "floor(X/2)", "Y": "X"}}
    before = "Y == 0 and X == 2^15 or X == floor(Y/2)"
    final = simulate(model({"X": 2**15, "Y": 0}, halving, observables={"agree": before}), 4, 200_000, method=method)[
        "final"
    ]
    halvings = {"values": 15 - np.log2(final["X"]["values"]), "counts": final["X"]["counts"]}
    assert fits(halvings, stats.poisson(2))
    assert final["agree"]["values"] == [1]


def test_uncertain_values_mix_the_law(method):
    """Thinning a Poisson number leaves a Poisson number; an exponential of a uniform rate has a closed form."""
    species = {"X": {"poisson": 50}, "A": 1}
    mixed = model(species, "1, X --> 0", "k, A --> 0", parameters={"k": "2*u", "u": {"uniform": [0.5, 1.5]}})
    result = simulate(mixed, 1, 50_000, method=method)
    assert fits(result["final"]["X"], stats.poisson(50 * exp(-1)))
    assert near(means(result, "A")[-1], (exp(-1) - exp(-3)) / 2, 50_000)
