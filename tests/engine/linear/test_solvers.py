"""Large chains: sparse elimination, iteration and stiff evolution."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special, stats

from jumpchain.engine.linear import transient
from jumpchain.engine.linear.evolution import evolve
from jumpchain.engine.linear.ordering import plan_fronts
from jumpchain.engine.linear.rates import outflow, sparse_rates
from jumpchain.engine.linear.stationary import stationary
from jumpchain.engine.linear.transient import Transient
from jumpchain.schemas.errors import JobError
from tests.engine.markov.chains import birth_death, circulation, grid, line, listed, mixed, solve


def tree(size):
    return circulation([np.column_stack([np.arange(1, size), np.arange(size - 1) // 2])])


def wheel(size):
    return circulation([np.column_stack([np.zeros(size - 2, int), np.arange(1, size - 1), np.arange(2, size)])])


@pytest.fixture
def no_room_for_factors(monkeypatch):
    monkeypatch.setenv("JUMPCHAIN_MAX_FACTOR_ENTRIES", "1000")


@pytest.mark.parametrize(
    ("shape", "size"), [(line, 50_000), (grid, 200), (tree, 50_000), (wheel, 50_000), (mixed, 1500)]
)
def test_elimination_is_right_in_every_entry(shape, size):
    rates, law = shape(size)
    found = stationary(rates)
    assert found.report.method == "elimination"
    assert_allclose(found.values, law, rtol=1e-12)


@pytest.mark.parametrize(
    ("shape", "size", "per_state"), [(line, 9999, 2), (tree, 9999, 2), (wheel, 9999, 3), (grid, 100, 25)]
)
def test_the_ordering_keeps_the_factors_sparse(shape, size, per_state):
    rates, law = shape(size)
    fronts = plan_fronts(rates, 10**8)
    assert (fronts.count * fronts.size - fronts.count * (fronts.count - 1) // 2).sum() <= per_state * len(law)


def test_a_dense_chain_with_a_law_that_spans_250_powers_of_ten():
    rates, law = mixed(700)
    stays = 10.0 ** np.random.default_rng(0).uniform(-250, 0, 700)
    assert_allclose(stationary(rates.toarray() / stays[:, None]).values, law * stays / (law @ stays), rtol=1e-13)


@pytest.mark.parametrize("form", [lambda rates: rates, lambda rates: rates.toarray()], ids=["sparse", "dense"])
@pytest.mark.parametrize("shuffled", [False, True])
def test_a_law_that_spans_more_than_a_double(form, shuffled):
    size = 1000
    order = np.random.default_rng(0).permutation(size) if shuffled else np.arange(size)
    rates = birth_death(np.ones(size - 1), np.full(size - 1, 1000.0))[order][:, order]
    assert_allclose(stationary(form(rates)).values, 0.999 * 0.001**order, rtol=1e-12, atol=1e-305)


def test_two_queues_that_drift_to_a_corner():
    queue, same = birth_death(np.ones(79), np.full(79, 1e9)), sparse.eye_array(80)
    law = (1 - 1e-9) * 1e-9 ** np.arange(80)
    found = stationary((sparse.kron(queue, same, "csr") + sparse.kron(same, queue, "csr")).tocsr())
    assert_allclose(found.values, np.outer(law, law).ravel(), rtol=1e-12, atol=1e-290)


def test_two_wells_behind_a_barrier_of_a_thousand_powers_of_ten():
    up = np.r_[np.ones(100), np.full(100, 1e10)]
    found = stationary(birth_death(up, up[::-1])).values
    assert_allclose(found[[0, -1]], 0.5 * (1 - 1e-10), rtol=1e-12)


def deep_wells(seed, size=120):
    """A ring with a few wells, hundreds of powers of ten deep, numbered at random."""
    random, ring = np.random.default_rng(seed), np.arange(size)
    waves = [random.normal() * np.cos(2 * np.pi * (k * ring / size + random.random())) for k in (1, 2, 3)]
    order = random.permutation(size)
    energy = (sum(waves) * random.uniform(100, 700))[np.argsort(order)]
    source, target = np.r_[order, np.roll(order, 1)], np.r_[np.roll(order, 1), order]
    rates = sparse_rates(size, source, target, np.exp(np.minimum(energy[source] - energy[target], 0)))
    return rates, special.softmax(-energy)


def test_deep_wells_on_a_ring_are_weighed_rightly():
    for rates, law in map(deep_wells, range(100)):
        assert np.abs(stationary(rates).values - law).sum() < 1e-11


def test_deep_wells_in_too_large_a_chain_are_refused(monkeypatch):
    monkeypatch.setattr("jumpchain.engine.linear.stationary._MOST_LOGARITHMS", 1000)
    with pytest.raises(JobError, match="double precision"):
        for rates, _ in map(deep_wells, range(100)):
            stationary(rates)


def test_a_well_mixed_chain_is_iterated_and_its_bound_holds():
    rates, law = mixed(30_000)
    found = stationary(rates)
    assert found.report.method == "iteration" and found.report.residual < 1e-14
    assert np.abs(found.values - law).sum() <= found.report.error_bound < 1e-8


def loosely_joined(link):
    (rates, law), size = mixed(1000), 1000
    bridge = sparse_rates(2 * size, np.array([0, size]), np.array([size, 0]), np.array([link, 2 * link]))
    return (sparse.block_diag([rates, rates], "csr") + bridge).tocsr(), np.r_[2 * law, law] / 3


def test_a_small_residual_is_not_taken_for_convergence(no_room_for_factors):
    with pytest.raises(JobError, match="did not converge: its residual is"):
        stationary(loosely_joined(1e-14)[0])
    with pytest.raises(JobError, match="did not converge"):
        solve(listed(loosely_joined(1e-14)[0]), ["hitting"], targets=[1])


def test_elimination_takes_over_where_iteration_fails(monkeypatch):
    monkeypatch.setattr(transient, "QUICK_OPERATIONS", 0)
    rates, law = loosely_joined(1e-14)
    assert_allclose(stationary(rates).values, law, rtol=1e-12)
    first = Transient.within(rates, np.arange(1000)).solve(np.ones(1000))
    assert first.values[0] == pytest.approx(1 / (1e-14 * 1.5 * law[0]), rel=1e-9)


@pytest.mark.parametrize("method", ["elimination", "iteration"])
def test_sparse_solves_agree_with_lapack(method, request):
    if method == "iteration":
        request.getfixturevalue("no_room_for_factors")
    random = np.random.default_rng(1)
    rates = sparse_rates(800, *random.integers(800, size=(2, 1500)), 10 ** random.uniform(-1, 1, 1500))
    exits, known = random.random(800) ** 4 + 1e-3, random.random((800, 2))
    system, matrix = Transient(rates, exits), np.diag(outflow(rates) + exits) - rates.toarray()
    for found, exact in ((system.solve(known), matrix), (system.solve_left(known), matrix.T)):
        assert found.report.method == method
        assert_allclose(found.values, np.linalg.solve(exact, known), rtol=1e-10)


def test_a_long_gamblers_ruin():
    size = 5000
    rates = birth_death(np.r_[0, np.ones(size - 1)], np.r_[np.ones(size - 1), 0])
    result, start = solve(listed(rates), targets=[size]), np.arange(1, size)
    absorption = result["absorption"]
    assert_allclose(np.array(absorption["probabilities"])[:, 1], start / size, rtol=1e-12)
    assert_allclose(absorption["mean_time"], start * (size - start) / 2, rtol=1e-12)
    assert_allclose(result["hitting"]["conditional_mean_time"][1:-1], (size**2 - start**2) / 6, rtol=1e-12)
    assert absorption["visits"] is None and "visits" in result["warnings"][1]


def test_a_chance_of_1e_minus_270_keeps_its_digits():
    rates = birth_death(np.r_[0, np.ones(899)], np.r_[np.full(899, 2.0), 0])
    found = solve(listed(rates), ["hitting"], targets=[900])["hitting"]["probability"]
    assert_allclose(found, (2.0 ** np.arange(901) - 1) / (2.0**900 - 1), rtol=1e-12)


def test_too_many_recurrent_classes_are_left_out_or_refused(monkeypatch):
    monkeypatch.setenv("JUMPCHAIN_MAX_OUTPUT_VALUES", "100")
    assert "stationary" in solve(np.eye(11))["warnings"][0]
    with pytest.raises(JobError, match="JUMPCHAIN_MAX_OUTPUT_VALUES"):
        solve(np.eye(11), ["stationary"])


@pytest.mark.parametrize(
    ("size", "switching", "times", "method"),
    [
        (400, 1, np.linspace(0, 20, 21), "uniformization"),
        (80, 1e12, [1e-13, 0.5, 7, 1e9], "squaring"),
        (1600, 1e9, np.linspace(0, 20, 21), "krylov"),
        (1600, 1, [1e-3, 7, 1e6], "krylov"),
    ],
)
def test_births_and_deaths_beside_a_switch(size, switching, times, method):
    births = birth_death(np.full(size - 1, size / 40), np.arange(1, size) / 10)
    switch = birth_death([switching], [2 * switching])
    rates = (
        sparse.kron(switch, sparse.eye_array(size), "csr") + sparse.kron(sparse.eye_array(2), births, "csr")
    ).tocsr()
    moments = list(evolve(rates, np.eye(1, 2 * size)[0], np.array(times), 1e-9))
    for time, moment in zip(times, moments, strict=True):
        on = -np.expm1(-3 * switching * time) / 3
        exact = np.kron([1 - on, on], stats.poisson.pmf(np.arange(size), -size / 4 * np.expm1(-time / 10)))
        assert moment.report.method == method
        assert np.abs(moment.law - exact).sum() <= moment.report.error_bound + 1e-12 < 2e-9
