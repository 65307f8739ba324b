"""Tables, random jumps and delays, as whole distributions against their exact laws."""

import numpy as np
import pytest
from scipy import stats

from jumpchain.engine.simulate.methods import Direct, stepper_class
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.methods import EXACT_METHODS
from jumpchain.schemas.trajectories import Selection
from tests.engine.simulate.test_populations import assert_legs_change_nothing
from tests.engine.simulate.test_reproducibility import kept, tiny_parts  # noqa: F401 - a fixture
from tests.support.ensembles import ensemble, every_exact_engine, every_exact_method, means, model, setup_of, simulate
from tests.support.hybrid import variables
from tests.support.laws import fits, p_value
from tests.support.running import replay, run
from tests.support.simulators import simulator_of

every_method = pytest.mark.parametrize("method", [*EXACT_METHODS, "tau_leap"])
SIZE = 40_000
DAYS = {"x": [0, 1, 1.5, 1.5001, 1.5002, 4], "y": [2, 9, 0, 30_000, 0, 5]}


def integral(table, end):
    x = np.array([*(it for it in table["x"] if it < end), end])
    y = np.interp(x, table["x"], table["y"])
    return np.dot(y[:-1], np.diff(x)) if table.get("interpolation") == "step" else np.trapezoid(y, x)


@every_exact_engine
@pytest.mark.parametrize("interpolation", ["linear", "step"])
def test_a_rate_from_a_table_gives_poisson_counts_with_its_integral(engine, interpolation):
    table = DAYS | {"interpolation": interpolation}
    size = 2000 if "backend" in engine else SIZE
    result = simulate(model({"X": 0}, "rate(t), 0 => X", tables={"rate": table}), 5, size, **engine)
    assert fits(result["final"]["X"], stats.poisson(integral(table, 5)))


def test_tables_are_exact_in_the_master_equation_and_in_a_drift():
    source = model({"X": 0}, "rate(t), 0 => X", tables={"rate": DAYS | {"interpolation": "step", "period": 4}})
    once = integral(DAYS | {"interpolation": "step"}, 4)
    solved = run({"kind": "master_equation", "model": source, "times": [8]})
    assert solved["statistics"]["X"]["mean"][-1] == pytest.approx(2 * once, rel=1e-7)
    flowing = model({}, variables=variables(u=(0, "rate(t)")), tables={"rate": DAYS})
    assert means(simulate(flowing, 5), "u")[-1] == pytest.approx(integral(DAYS, 5), rel=1e-6)


@every_exact_method
def test_a_table_of_a_count_gives_the_law_of_its_formula(method):
    source = model({"X": 60}, "loss(X), X => 0", tables={"loss": {"x": [0, 100], "y": [0, 100]}})
    assert fits(simulate(source, 1, SIZE, method=method)["final"]["X"], stats.binom(60, np.exp(-1)))


@every_method
def test_bursts_are_negative_binomial(method):
    source = model({"P": 0}, {"propensity": 2, "assign": {"P": "P + geometric(5)"}}, "1, P --> 0")
    final = simulate(source, 12, SIZE, method=method)["final"]["P"]
    assert fits(final, stats.nbinom(2, 1 / 6))


@every_method
def test_division_shares_one_draw_between_the_daughters(method):
    halving = {
        "when": "t >= next",
        "let": {"n": "binomial(X, 0.5)"},
        "assign": {"X": "X - n", "Y": "n", "next": "next + 1"},
    }
    source = model(
        {"X": 0, "Y": 0}, "10, 0 => X", parameters={"next": 1}, observables={"all": "X + Y"}, events=[halving]
    )
    final = simulate(source, 16, SIZE // 2, method=method)["final"]
    assert fits(final["X"], stats.poisson(10)) and fits(final["all"], stats.poisson(20))


@every_exact_method
@pytest.mark.parametrize("delay", ["2", "gamma(4, 0.5)"])
def test_a_queue_holds_a_poisson_number_whatever_its_delay(method, delay):
    source = model({"E": 0, "D": 0}, {"rate": 3, "products": {"D": 1}, "delay": delay, "in_transit": "E"})
    final = simulate(source, 12, SIZE, method=method)["final"]
    assert fits(final["E"], stats.poisson(6)) and fits(final["D"], stats.poisson(30))
    assert p_value(final["D"], stats.poisson(30.3)) < 1e-6


def polya_aeppli(bursts, size):
    """The sum of a Poisson number of geometric bursts."""
    count, number = np.arange(400), np.arange(1, 80)[:, None]
    several = (stats.poisson.pmf(number, bursts) * stats.nbinom.pmf(count, number, 1 / (1 + size))).sum(axis=0)
    return stats.rv_discrete(values=(count, several + np.exp(-bursts) * (count == 0)))


@every_exact_method
def test_each_burst_of_nascent_rna_is_removed_whole(method):
    burst = {
        "rate": 0.0282,
        "let": {"n": "geometric(3.46)"},
        "assign": {"N": "N + n"},
        "delay": 130,
        "later": {"N": "N - n"},
    }
    result = simulate(model({"N": 0}, burst), 300, 5 * SIZE, method=method, times=[60, 300])
    assert fits(result["final"]["N"], polya_aeppli(0.0282 * 130, 3.46))
    assert means(result, "N")[0] == pytest.approx(0.0282 * 3.46 * 60, rel=0.01)


@every_method
def test_a_loss_in_transit_cancels_one_pending_firing_at_random(method):
    transit = {"rate": 0.5, "reactants": {"A": 1}, "delay": 15, "in_transit": "I"}
    other = {"rate": 1, "delay": 8, "in_transit": "J"}
    source = model({"A": 0, "I": 0, "J": 0}, "2, 0 --> A", "0.1, A --> 0", transit, "0.1, I --> 0", other)
    result = simulate(source, 30, SIZE // 2, method=method, times=[10, 20, 30])
    assert means(result, "I") == pytest.approx([9.317340, 12.910821, 12.947739], rel=0.008)
    assert fits(result["final"]["I"], stats.poisson(12.947739)) and fits(result["final"]["J"], stats.poisson(8))


DELAYED = model(
    {"A": 30, "B": 0, "E": 0},
    {"rate": 0.4, "reactants": {"A": 1}, "products": {"B": 1}, "delay": "exponential(1) + 0.5", "in_transit": "E"},
    {"rate": "0.3*(1 + sin(t))", "reactants": {"E": 1}, "products": {"A": 1}},
    {"rate": 1, "reactants": {"B": 1}, "assign": {"A": "A + poisson(1)"}},
    events=[{"when": "B > 3", "delay": "uniform(0, 1)", "let": {"was": "B"}, "assign": {"A": "A + was"}}],
)


@every_exact_method
def test_pending_firings_survive_pauses_and_checkpoints(method, request):
    assert_legs_change_nothing(DELAYED, 9, {"method": method})
    body = ensemble(DELAYED, 300, 3, method=method, points=7)
    expected = kept(body)
    request.getfixturevalue("tiny_parts")
    assert (kept(body, workers=2) == expected).all()


def test_plain_delays_give_the_same_trajectories_in_straight_line_code_as_from_tables(monkeypatch):
    reactions = [
        "9*(1 + sin(t)), 0 => A after gamma(2, 0.4)",
        "1, A --> B after 1 + floor(t) - t",
        "1, B --> A after 0",
    ]
    source = model({"A": 0, "B": 0}, *reactions, "0.2, B --> 0", events=[{"when": "B > 5", "assign": {"B": "B - 2"}}])
    body = ensemble(source, 6, 30, points=25, extremes=["B"])
    assert stepper_class(setup_of(body)) is Direct
    assert_legs_change_nothing(source | {"species": {"A": 40, "B": 0}}, 3, {})
    straight = run(body)
    monkeypatch.setattr("jumpchain.engine.simulate.methods.MOST_STRAIGHT_LINE_REACTIONS", -1)
    assert run(body) == straight


def test_copies_take_their_pending_firings_along():
    simulator = simulator_of(model({"A": 40, "B": 0}, "1e6, A --> B after uniform(1, 3)"), 4, seamless=False)
    population = simulator.start(3, seed=1)
    for time in (0.5, 0.6, 0.7, 2):
        simulator.advance(population, time)
        population = population.take([1, 1, 1, 0])
    halfway = population.states[:, 1].copy()
    simulator.advance(population)
    assert len(set(halfway)) == 1 and 0 < halfway[0] < 40 and list(population.states[:, 1]) == [40] * 4


def test_a_trace_shows_each_arrival_at_its_exact_time():
    jumps = replay(ensemble(model({"A": 2, "B": 0}, "go: 50, A --> B after 1.5"), 2), Selection(0, 1, jumps=(0, 9)))
    assert jumps.values.T.tolist() == [[2, 0], [1, 0], [0, 0], [0, 1], [0, 2]]
    assert list(jumps.times[3:]) == list(jumps.times[1:3] + 1.5)


def log_of(*events):
    """Each event that fires appends a digit to X."""
    return model(
        {"X": 0, "Y": 0}, events=[{"assign": {"X": f"10*X + {place}"}} | it for place, it in enumerate(events, 1)]
    )


ORDERS = [
    ([{"when": "t >= 1"}, {"when": "t >= 1", "priority": 2}, {"when": "t >= 1", "priority": "X"}], 231),
    ([{"when": "t >= 1"}, {"when": "t >= 1 and X == 0", "persistent": False}, {"when": "t >= 1 and X == 0"}], 13),
    ([{"when": "t >= 1"}, {"when": "t >= 1", "let": {"was": "X"}, "assign": {"X": "10*X + was"}}], 10),
]


@pytest.mark.parametrize("job", [{}, {"method": "rssa"}, {"backend": "numpy"}, {"kind": "master_equation"}], ids=str)
@pytest.mark.parametrize(("events", "digits"), ORDERS)
def test_every_engine_fires_events_in_one_order(job, events, digits):
    body = {"kind": "ensemble", "model": log_of(*events), "times": [2]} | job
    assert means(run(body), "X") == [digits]


@pytest.mark.parametrize("method", ["direct", "rssa", "tau_leap"])
def test_delayed_events_arrive_in_order_or_lapse(method):
    source = log_of(
        {"when": "t >= 1", "delay": 2},
        {"when": "t >= 2", "delay": 1, "priority": 1},
        {"when": "t >= 1 and t < 1.5", "delay": 1, "persistent": False},
        {"when": "mod(t, 1) >= 0.5", "delay": 3, "once": True},
        {"when": "mod(t, 1) >= 0.5", "delay": 1.75, "let": {"then": "t"}, "assign": {"Y": "Y + 2*then"}},
    )
    result = simulate(source, 5, method=method, times=[2.9, 3, 3.5, 5])
    assert (means(result, "X"), means(result, "Y")) == ([0, 21, 214, 214], [1, 1, 4, 9])


@pytest.mark.parametrize(
    ("reaction", "message"),
    [
        ({"delay": "X - 5"}, "'r1' had a delay of -2 .* not negative"),
        ({"delay": "normal(-9, 1)"}, "drew a negative delay"),
        ({"delay": "gamma(2 - X, 1)"}, r"could not draw its delay.*gamma\(-1, 1\)"),
        ({"assign": {"X": "binomial(X, X)"}}, r"could not draw a value for X.*binomial\(3, 3\)"),
        ({"assign": {"X": "uniform(0, 1)"}}, "set X to an impossible drawn value"),
        ({"delay": 1e9}, "More than 50 delayed firings .*JUMPCHAIN_MAX_PENDING_FIRINGS"),
    ],
)
def test_an_impossible_draw_or_delay_names_its_cause(reaction, message, monkeypatch):
    monkeypatch.setenv("JUMPCHAIN_MAX_PENDING_FIRINGS", "50")
    with pytest.raises(JobError, match=message):
        simulate(model({"X": 3}, {"rate": 100} | reaction), 1)
