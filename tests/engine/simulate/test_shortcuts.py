"""Faster forms of a model give the trajectories, or the law, of the plain one."""

import numpy as np
import pytest
from scipy import stats

from jumpchain.engine.model import schedules
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.trajectories import Selection
from tests.engine.simulate.test_reproducibility import kept
from tests.support.ensembles import ensemble, means, model, setup_of, simulate
from tests.support.laws import fits, p_value
from tests.support.running import replay, run


def timetable(count, *more):
    events = [
        {
            "when": f"t {'>=' if n % 3 else '>'} {n - 2}/4",
            "assign": {"k": n / 9} if n % 4 else {"X": f"X + {n}", "k": "k/2"},
        }
        for n in range(count)
    ]
    others = [{"when": "X > 60", "assign": {"X": "X - 20"}}, *more]
    return model({"X": 30}, "k, X --> 0", "9, 0 --> X", parameters={"k": 1}, events=[others[0], *events, *others[1:]])


@pytest.mark.parametrize(
    "method", ["direct", *(pytest.param(it, marks=pytest.mark.conformance) for it in ("rssa", "tau_leap"))]
)
def test_a_schedule_fires_as_its_events_would(method, monkeypatch):
    body = ensemble(timetable(11, {"when": "t >= 1", "assign": {"X": "2*X"}}), 3, 12, points=13, method=method)
    merged, jumps = kept(body), replay(body, Selection(3, 1, jumps=(0, 999)))
    assert len(setup_of(body).program.events) == 3
    monkeypatch.setattr(schedules, "FEWEST_MEMBERS", 99)
    assert (kept(body) == merged).all()
    plain = replay(body, Selection(3, 1, jumps=(0, 999)))
    assert (plain.reactions, list(plain.times)) == (jumps.reactions, list(jumps.times)) and "e12" in plain.reactions


def test_a_schedule_has_the_same_code_at_any_length_and_names_the_member_that_fails():
    assert setup_of(ensemble(timetable(20), 1)).program == setup_of(ensemble(timetable(400), 1)).program
    losses = [{"when": f"t >= {n}", "assign": {"X": f"X - {n}"}} for n in range(1, 12)]
    with pytest.raises(JobError, match=r"'e6' would set X to -1 .* t = 6, with X = 5\. A count"):
        simulate(model({"X": 20}, events=losses), 20)


@pytest.mark.parametrize("kind", ["ode", "master_equation"])
def test_solvers_follow_a_schedule(kind):
    doses = [{"when": f"t >= {n - 4}", "assign": {"X": f"X + {n}"}} for n in range(10)]
    result = run({"kind": kind, "model": model({"X": 0}, "1, X --> 0", events=doses), "times": [6]})
    expected = sum(n * np.exp(max(n - 4, 0) - 6) for n in range(10))
    assert (result["values"]["X"] if kind == "ode" else means(result, "X")) == pytest.approx([expected])


@pytest.mark.parametrize("size", [1, 21])
def test_memos_hold_the_bits_of_their_formulas(size):
    reactions = ["hillr(B, 50, 30, 2.5), 0 => A", "2*sqrt(A)*exp(-A/1e5), A => 0", "7*log(A + 1), 0 => B", "1, B --> 0"]
    body = ensemble(model({"A": 65_600, "B": 0}, *reactions), 0.5, size, points=6)
    assert (kept(body) == kept(body | {"backend": "numpy"})).all() and kept(body)[:, 0, -1].max() < 2**16


@pytest.mark.parametrize("method", ["sorting_direct", "rssa", "rssa_cr"])
def test_dot_products_keep_the_law_of_long_sums(method):
    """The X decay so slowly that each Y is Poisson to within a thousandth of its variance."""
    weights, counts = np.random.default_rng(1).uniform(0, 0.02, (2, 11)), np.arange(20, 42, 2)
    source = {
        "indices": {"a": 2, "b": 11},
        "species": {"X[b]": counts.tolist(), "Y[a]": 0},
        "parameters": {"C[a, b]": weights.tolist()},
        "observables": {"force[i]": "1 + sum(C[i, j]*X[j]/2 for j in b) for i in a"},
        "reactions": ["3*force[i], 0 => Y[i] for i in a", "0.05, X[j] --> 0 for j in b"],
    }
    result = simulate(source, 1, 130_000, method=method, record=["Y"])
    for row, name in zip(weights, ("Y[1]", "Y[2]"), strict=True):
        mean = 3 + 1.5 * row @ counts * -np.expm1(-0.05) / 0.05
        assert fits(result["final"][name], stats.poisson(mean))
        assert p_value(result["final"][name], stats.poisson(1.01 * mean)) < 1e-4


@pytest.mark.parametrize(("count", "factor"), [(5, 1), (6, 1), (7, "(2 + sin(t))"), (11, 1), (15, "(1 + t)"), (17, 1)])
def test_any_number_of_reactions_is_chosen_among_as_by_the_reference(count, factor):
    reactions = [f"{(n % 4) / 2}*{factor}, X{n % 3} --> {1 + n % 2} X{(n + 1) % 3}" for n in range(count)]
    body = ensemble(model({"X0": 9, "X1": 2, "X2": 0}, *reactions), 3 / count, 40, points=4, method="direct")
    assert run(body | {"backend": "numpy"}) == run(body) | {"backend": "numpy"}


@pytest.mark.parametrize(("size", "width", "start"), [(19, "8", 0), (19, "2", 0), (1, "4", 0), (19, "8", -1)])
def test_a_dense_grid_is_filled_as_by_the_reference(size, width, start, monkeypatch):
    """Jumps come in bursts and lulls, and events on the very times of the grid."""
    events = [{"when": f"t >= {time}", "assign": {"X": "X + 150"}} for time in (0.5, 4)]
    source = model({"X": 70, "Y": 0}, "9, X --> Y", "0.01, Y --> 0", events=events)
    times = np.unique([*np.linspace(start, 8, 321), *np.linspace(4, 4.001, 50)]).tolist()
    body = ensemble(source, 8, size, times=times, t_start=start, method="direct")
    monkeypatch.setenv("JUMPCHAIN_SIMD_WIDTH", width)
    assert (kept(body) == kept(body | {"backend": "numpy"})).all()
