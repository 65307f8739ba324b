"""The table-driven methods on networks, against exact laws."""

import numpy as np
import pytest
from scipy import linalg, stats

from jumpchain.engine.codegen.scope import portable_value
from jumpchain.formats.models import import_model
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.language.expression import TIME
from jumpchain.schemas.requests import parse_request
from jumpchain.schemas.trajectories import Selection
from tests.engine.simulate.sparse.support import every_table_driven_method, general_tangle, ring, tangle
from tests.support.ensembles import ensemble, means, model, simulate
from tests.support.laws import SIGNIFICANCE, fits
from tests.support.running import SHARED_DATA, needs_shared_data, replay

JUMPS = 200_000


def rescaled(source, method, jumps=JUMPS):
    """Of one path: each wait times the total propensity, and each reaction's firings beside those expected.

    Whatever the network, the first are independent exponentials of mean 1, and the second differ by a martingale.
    """
    body = ensemble(source, 1e9, method=method)
    network, path = parse_request(body).network, replay(body, Selection(0, 1, jumps=(0, jumps + 1)))
    scope = {TIME: path.times[:-1]} | {name: np.float64(value) for name, value in network.starting_values().items()}
    scope |= dict(zip(path.names, np.ascontiguousarray(path.values[:, :-1]), strict=True))
    if "k_now" in scope:
        scope["k"] = scope["k_now"]
    waits, total, expected = np.diff(path.times), 0, []
    for reaction in network.reactions:
        rate = portable_value(reaction.guarded_propensity(), scope)
        total = total + rate
        expected.append((rate * waits).sum())
    place = {reaction.name: index for index, reaction in enumerate(network.reactions)}
    return total * waits, np.bincount([place[name] for name in path.reactions[1:]], minlength=len(place)), expected


def assert_exact(waits, fired, expected):
    assert stats.kstest(waits, "expon").pvalue > SIGNIFICANCE
    assert 2 * stats.norm.sf(abs(waits.mean() - 1) * np.sqrt(len(waits))) > SIGNIFICANCE
    common = np.array(expected) > 20
    assert (
        stats.chi2.sf(((fired - expected)[common] ** 2 / np.array(expected)[common]).sum(), common.sum()) > SIGNIFICANCE
    )


@every_table_driven_method
def test_waits_and_choices_follow_mass_action_and_a_hundredth_would_show(method):
    waits, fired, expected = rescaled(tangle(), method)
    assert_exact(waits, fired, expected)
    with pytest.raises(AssertionError):
        assert_exact(waits / waits.mean() * 1.01, fired, expected)


@every_table_driven_method
def test_waits_and_choices_follow_general_laws(method):
    source = general_tangle()
    source["observables"]["k_now"] = "k"
    assert_exact(*rescaled(source, method))


@needs_shared_data
def test_waits_and_choices_in_a_published_network():
    source = import_model((SHARED_DATA / "networks" / "multisite2.net").read_bytes()).model.model_dump()
    assert_exact(*rescaled(source, "auto"))


@every_table_driven_method
def test_molecules_of_a_linear_network_end_up_multinomial(method):
    size, chance = 700, np.random.default_rng(1)
    generator, reactions = np.zeros((size, size)), []
    for source in range(size):
        for target in (source + chance.integers(1, size, 4)) % size:
            rate = 10 ** chance.uniform(-3, 1)
            generator[source, [target, source]] += rate, -rate
            reactions.append(f"{rate}, X{source} --> X{target}")
    start = np.where(np.arange(size) < 10, 50, 0)
    result = simulate(model({f"X{i}": int(n) for i, n in enumerate(start)}, *reactions), 2, 400, method=method)
    expected = 400 * start @ linalg.expm(2 * generator)
    observed = 400 * np.array([means(result, f"X{i}")[-1] for i in range(size)])
    common = expected > 20
    assert stats.chi2.sf(((observed - expected)[common] ** 2 / expected[common]).sum(), common.sum()) > SIGNIFICANCE


@every_table_driven_method
def test_a_network_too_large_for_the_cache_keeps_its_law(method):
    size = 31_000 if method != "sorting_direct" else 1000
    result = simulate(ring(size, 1), 5, 31_000 // size * 2, method=method, record=["X0"])
    firings = 2 * stats.poisson(5 * size * result["trajectories"]).sf(result["events"])
    assert SIGNIFICANCE < firings < 2 - SIGNIFICANCE


@every_table_driven_method
def test_bursts_many_orders_faster_leave_slow_reactions_their_law(method):
    reactions = ["2, 0 --> 5 A", "1e40, A --> B", "1e15, 2 B --> C", "1e-200, 0 --> Never", "20, 0 --> Slow"]
    result = simulate(model(dict.fromkeys(["A", "B", "C", "Never", "Slow"], 0), *reactions), 1, 20_000, method=method)
    assert fits(result["final"]["Slow"], stats.poisson(20))
    assert (result["final"]["Never"]["values"], result["final"]["B"]["values"]) == ([0], [0, 1])


@every_table_driven_method
def test_rates_of_time_and_state_side_by_side(method):
    reactions = [f"{i + 1}*(1 + cos(t + {i})), 0 => X{i}" for i in range(6)] + ["t/4, X5 --> 0", "30, 0 --> Y"]
    result = simulate(model({f"X{i}": 0 for i in range(6)} | {"Y": 0}, *reactions), 2, 20_000, method=method)
    for i in range(5):
        assert fits(result["final"][f"X{i}"], stats.poisson((i + 1) * (2 + np.sin(2 + i) - np.sin(i))))
    times = np.linspace(0, 2, 20_001)
    survivors = np.trapezoid(6 * (1 + np.cos(times + 5)) * np.exp((times**2 - 4) / 8), times)
    assert fits(result["final"]["X5"], stats.poisson(survivors))
    assert fits(result["final"]["Y"], stats.poisson(60))


@every_table_driven_method
@pytest.mark.parametrize(
    "law", ["1000.5 - X", "sqrt(1000.5 - X)", "log(1001 - X)^2", "(X - 1001)/(X - 1001)", "if(X == 1001, -1, 1)"]
)
def test_a_law_too_slow_ever_to_be_drawn_still_fails_at_the_jump_that_spoils_it(method, law):
    source = model({"X": 0, "Y": 0}, "1, 0 --> X", f"rare: 1e-30*({law}), 0 => Y")
    with pytest.raises(JobError, match=r"'rare' became .* X = 1001,"):
        simulate(source, 1e4, method=method)


@every_table_driven_method
def test_a_bad_law_is_harmless_while_its_reactant_is_short(method):
    source = model({"X": 0, "A": 1}, "100, 0 --> X", "1e9, A --> 0", "5 - X, A --> 0")
    assert means(simulate(source, 1, 10, method=method), "X")[-1] > 50


@every_table_driven_method
def test_max_events_counts_firings_and_not_trials(method):
    source = model({"X": 9000, "Y": 0}, "1, X --> Y")
    assert simulate(source, 100, 3, method=method, max_events=9000)["events"] == 27_000
    with pytest.raises(JobError, match=r"max_events .* X = 0,"):
        simulate(source, 100, 3, method=method, max_events=8999)
