"""Trajectories that are stopped, copied and continued."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from jumpchain.engine.simulate.population import Population, Status
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.methods import EXACT_METHODS
from jumpchain.worker.records import pack, unpack
from tests.engine.simulate.test_reproducibility import kept
from tests.support.ensembles import ensemble, model
from tests.support.hybrid import variables
from tests.support.simulators import simulator_of

END, GRID = 6.0, np.arange(7.0)
WATCHING = {"passages": {"many": "B > 12", "late": "t*A > 60"}, "stop_when": "A < 2", "extremes": ["B"]}
WARD = model({"S": 48, "I": 2}, "beta/50, S + I --> 2 I", "gamma, I --> 0", parameters={"beta": 1.2, "gamma": 0.4})
DECAY = model({"X": 30}, "k, X --> 0", parameters={"k": 1})
ENGINES = [*({"method": method} for method in EXACT_METHODS), {"backend": "numpy"}, {"method": "tau_leap"}]
every_engine = pytest.mark.parametrize("engine", ENGINES, ids=lambda engine: next(iter(engine.values())))

REACTIONS = [
    "k, A --> B",
    "{0}, B --> A",
    "{0}/20, A + B --> 2 B",
    "{0}/9, 2 B --> A",
    "5*{0}*(1 + sin(3*t)), 0 => A",
    "if(mod(t, 1) < 0.3, 4*{0}, 0), B --> 0",
    "hill(A, 9*{0}, 10, 2.5), A => B",
    {"propensity": "{0}", "assign": {"B": "floor(B/2) + 3"}},
]
EVENTS = [
    {"when": "t >= {0}", "assign": {"A": "A + 7"}},
    {"when": "B > 4*{0}", "assign": {"k": "k/2"}, "once": True},
    {"when": "mod(t, {0}) < 0.1", "assign": {"B": "B + 1"}, "at_start": False},
    {"when": "A < 5*t", "assign": {"A": "A + 4"}, "once": True},
    {"when": "sin(t*{0}) > 0.5", "assign": {"k": "k*1.2"}},
]


def random_model(seed):
    random = np.random.default_rng(seed)

    def filled(entry):
        if isinstance(entry, dict):
            return {key: filled(value) for key, value in entry.items()}
        return entry.format(round(random.uniform(0.5, 2), 3)) if isinstance(entry, str) else entry

    reactions = [REACTIONS[0], *random.choice(REACTIONS[1:], 4, replace=False)]
    events = list(map(filled, random.choice(EVENTS, 3, replace=False)))
    return model({"A": {"poisson": 20}, "B": 3}, *map(filled, reactions), parameters={"k": 0.7}, events=events)


def assert_legs_change_nothing(source, size, engine):
    simulator = simulator_of(source, END, times=GRID, outputs=WATCHING, **engine)
    simulator.advance(whole := simulator.start(size, seed=1))

    @settings(max_examples=2 if "backend" in engine else 6, derandomize=True, deadline=None, database=None)
    @given(st.lists(st.floats(0, END) | st.sampled_from(list(GRID)), min_size=1, max_size=25).map(sorted))
    def check(pauses):
        population = simulator.start(size, seed=1)
        for pause in [*pauses, END]:
            simulator.advance(population, pause)
            population = Population.restored(unpack(pack(population.record())))
        for name in ("rows", "states", "status", "clocks", "steps", "events", "firings"):
            np.testing.assert_array_equal(getattr(population, name), getattr(whole, name), name)

    check()
    return whole


LONG = pytest.mark.conformance
LEGS = [pytest.param({"method": it}, seed, marks=[LONG] * (seed > 1)) for it in EXACT_METHODS for seed in range(10)]


@pytest.mark.parametrize(("engine", "seed"), [*LEGS, pytest.param({"backend": "numpy"}, 1, marks=LONG)])
def test_any_number_of_legs_gives_the_trajectories_of_one(engine, seed):
    source = random_model(seed)
    whole = assert_legs_change_nothing(source, 21, engine)
    job = kept(ensemble(source, END, 21, points=7, **WATCHING, **engine))
    assert (whole.rows[:, :14].reshape(21, 7, 2).transpose(0, 2, 1) == job).all()


def test_legs_change_nothing_in_the_numpy_back_end():
    events = [{"when": "t >= 2", "assign": {"A": "A + 9"}, "once": True}]
    source = model({"A": 9, "B": 3}, "0.1*(1 + sin(t)), A --> B", events=events)
    assert_legs_change_nothing(source, 5, {"backend": "numpy"})


def test_legs_change_no_lone_trajectory_and_none_from_tables(monkeypatch):
    busy = model({"A": 3000, "B": 3000}, "(1, 1), A <--> B", events=[{"when": "t >= 2", "assign": {"A": "A + 9"}}])
    assert_legs_change_nothing(busy, 1, {})
    monkeypatch.setattr("jumpchain.engine.simulate.methods.MOST_STRAIGHT_LINE_REACTIONS", -1)
    assert_legs_change_nothing(random_model(0), 5, {})


def test_a_bootstrap_particle_filter_gives_the_likelihood_of_the_ward():
    simulator, particles = simulator_of(WARD, t_end=8), 200_000
    random, log_likelihood = np.random.default_rng(1), 0.0
    population = simulator.start(particles, seed=1)
    for time, seen in enumerate([1, 4, 6, 9, 7, 6, 3, 2], 1):
        simulator.advance(population, until=time)
        weights = stats.binom.pmf(seen, simulator.observe(population)["I"], 0.5)
        log_likelihood += np.log(weights.mean())
        teeth = (np.arange(particles) + random.random()) / particles
        population = population.take(np.searchsorted(weights.cumsum() / weights.sum(), teeth))
    assert log_likelihood == pytest.approx(-15.652557, abs=0.02)  # about four standard errors


def assert_binomial(counts, trials, chance):
    seen = np.bincount(counts.astype(int), minlength=trials + 1)
    expected = stats.binom.pmf(np.arange(trials + 1), trials, chance) * len(counts)
    common = expected > 10
    pooled = [np.append(it[common], it[~common].sum()) for it in (seen, expected)]
    assert stats.chisquare(*pooled).pvalue > 1e-4


@every_engine
def test_copies_of_one_trajectory_go_their_own_ways_with_their_own_parameters(engine):
    simulator = simulator_of(DECAY, 2, varying=["k", "X"], seamless=False, **engine)
    population = simulator.start(2, seed=1, given={"X": [40, 0], "k": 0.0})
    simulator.advance(population, 0.5)
    copies = population.take(np.zeros(60_000, int))
    copies.states[:, simulator.setup.model.slots["k"]] = np.repeat([1.0, 0.5], 30_000)
    for time in (0.51, 0.55, 1.5):
        simulator.advance(copies, time)
    for counts, rate in zip(simulator.observe(copies)["X"].reshape(2, -1), (1.0, 0.5), strict=True):
        assert_binomial(counts, 40, np.exp(-rate))


@every_engine
def test_a_spent_event_stays_spent_in_a_copy(engine):
    events = [
        {"when": "t >= 1", "assign": {"X": "X + 1"}},
        {"when": "mod(t, 1) < 0.5", "assign": {"X": "X + 10"}, "once": True},
    ]
    simulator = simulator_of(model({"X": 0}, events=events), 4, **engine)
    population = simulator.start(5, seed=1)
    for time in (0.75, 1.0, 2.25, 4):
        simulator.advance(population, time)
        population = population.take([0, 1, 1, 2, 4])
    assert list(population.states[:, 0]) == [11] * 5


@pytest.mark.parametrize("method", ["direct", "tau_leap"])
def test_variables_are_carried_across_legs_and_copies(method):
    source = model({"X": 0}, "u, 0 => X", variables=variables(u=(100, "-u"), w=(0, 0, 1)))
    simulator = simulator_of(source, 2, method=method, sde_dt=0.3)
    population = simulator.start(20_000, seed=1)
    for time in (0.4, 1.1, 2):
        simulator.advance(population, time)
        now = simulator.observe(population)
        assert now["u"] == pytest.approx(100 * np.exp(-time), rel=1e-5)
        assert stats.kstest(now["w"] / np.sqrt(time), "norm").pvalue > 1e-4
        assert now["X"].mean() == pytest.approx(100 * -np.expm1(-time), rel=0.004)
        population = population.take(np.arange(20_000)) if time < 1 else population


def test_stopped_trajectories_restart_from_their_own_clocks():
    source = model({"X": 0}, "1, 0 --> X", parameters={"level": 3})
    simulator = simulator_of(source, 1e3, varying=["level"], outputs={"stop_when": "X >= level"})
    simulator.advance(population := simulator.start(50_000, seed=1))
    assert (population.status == Status.STOPPED).all()
    population = simulator.restart(population, np.arange(50_000))
    population.states[:, 1] = 7
    simulator.advance(population)
    assert (population.events == 4).all()
    assert stats.kstest(population.clocks, stats.gamma(7).cdf).pvalue > 1e-4


@pytest.mark.parametrize("method", [*EXACT_METHODS, "tau_leap"])
def test_failures_that_do_not_halt_spare_the_other_trajectories(method):
    growth = model({"X": 10}, "k, X --> 2 X", parameters={"k": 0})
    rates, more = np.tile([0.1, 50, -1], 11), {"varying": ["k"], "max_events": 500, "method": method, "times": GRID}
    simulator = simulator_of(growth, END, halting=False, **more)
    simulator.advance(mixed := simulator.start(33, seed=1, given={"k": rates}))
    simulator.advance(sound := simulator.start(33, seed=1, given={"k": 0.1}))
    assert ((mixed.status == Status.FAILED) == (rates != 0.1)).all()
    assert (mixed.rows[::3] == sound.rows[::3]).all()
    assert "max_events" in simulator.error(mixed, 1).detail and "became -10" in simulator.error(mixed, 2).detail
    with pytest.raises(JobError, match="trajectory"):
        (halting := simulator_of(growth, END, **more)).advance(halting.start(33, seed=1, given={"k": rates}))


def test_other_values_are_another_vector_for_the_same_structure():
    lowered = simulator_of(model({"X": 5}, "k/2, X --> 0", "X^n, 0 => X", parameters={"k": 1, "n": 2}), 1).setup.model
    other = lowered.with_values({"k": 3, "X": 9})
    assert other.program is lowered.program and other.reactions is lowered.reactions
    assert (other.constant(other.reactions[0].law), other.starting_slots()) == (1.5, [9])
    assert lowered.constant(lowered.reactions[0].law) == 0.5
    root = lowered.with_values({"n": 0.5})
    assert root.scope(np.array([16.0]), 0.0).value(root.reactions[1].law) == pytest.approx(4)
