"""Events in the rate equations: their exact times, their order, and conditions that hold only briefly."""

import math

import numpy as np
import pytest

from jumpchain.schemas.errors import JobError
from tests.support.running import run


def solve(events, t_end=10, points=11, species=None, reactions=(), **model):
    """The parameter n starts at 0, and is reported as `count`."""
    model = {"species": species or {}, "reactions": list(reactions), "events": events, **model}
    model["parameters"] = {"n": 0, "when": -1, **model.get("parameters", {})}
    model["observables"] = {"count": "n", "noted": "when"}
    values = run({"kind": "ode", "model": model, "t_end": t_end, "points": points})["values"]
    return {name: np.array(series) for name, series in values.items()}


def noting(condition, **more):
    return {"when": condition, "assign": {"n": "n + 1", "when": "t"}, **more}


DECAY = {"species": {"X": 100}, "reactions": ["1, X --> 0"]}
CIRCLE = {"variables": {"x": {"initial": 0, "drift": "y"}, "y": {"initial": 1, "drift": "-x"}}}


@pytest.mark.parametrize("model", [{}, DECAY])
@pytest.mark.parametrize(
    ("condition", "time"),
    [("t >= 0", 0), ("t > 0", 5e-324), ("t >= 5", 5), ("t == 5", 5), ("t > 5", math.nextafter(5, 6)), ("t >= 10", 10)],
)
def test_a_timed_event_fires_at_its_exact_time(condition, time, model):
    found = solve([noting(condition)], **model)
    assert found["noted"][-1] == time
    assert found["count"].tolist() == [float(point >= time) for point in range(11)]


def test_an_event_may_skip_the_start():
    assert solve([noting("t >= 0", at_start=False)])["count"][-1] == 0


def test_repeated_doses():
    dose = {"when": "t >= due", "assign": {"X": "X + 100", "due": "due + 2.5"}}
    found = solve([dose], parameters={"due": 2.5}, **DECAY)
    expected = [sum(100 * math.exp(given - t) for given in np.arange(0, t + 0.1, 2.5)) for t in range(11)]
    assert found["X"] == pytest.approx(expected, rel=1e-8)


def test_an_assigned_parameter_reaches_the_rates_that_follow_it():
    model = {"species": {"X": 1}, "reactions": ["twice, X --> 0"], "parameters": {"k": 0.1, "twice": "2*k"}}
    assert solve([{"when": "t >= 4", "assign": {"k": "k/2"}}], **model)["X"][-1] == pytest.approx(math.exp(-1.4))


@pytest.mark.parametrize(
    ("condition", "time"),
    [
        ("X < 50", math.log(2)),
        ("X == 50", math.log(2)),
        ("X < 50 and X > 49.9999", math.log(2)),
        ("X < 50 and t >= 3", 3),
        ("X*exp(t) - 100 + t > 4 and t < 4.0001", 4),
    ],
)
def test_a_state_event_fires_once_at_the_crossing(condition, time):
    found = solve([noting(condition)], **DECAY)
    assert (found["count"][-1], found["noted"][-1]) == (1, pytest.approx(time, rel=1e-7))


def test_a_peak_that_only_grazes_the_threshold_is_seen():
    thrown = {"variables": {"h": {"initial": 0, "drift": "v"}, "v": {"initial": 5.3, "drift": -1}}}
    found = solve([noting("h > 5.3^2/2 - 5e-7")], **thrown)
    assert (found["count"][-1], found["noted"][-1]) == (1, pytest.approx(5.299, abs=1e-5))


@pytest.mark.parametrize(("condition", "first"), [("x > 0.5", math.pi / 6), ("x > y", math.pi / 4)])
def test_each_crossing_fires_exactly_once(condition, first):
    found = solve([noting(condition)], 20 * math.pi, **CIRCLE)
    assert found["count"].tolist() == list(range(11))
    assert found["noted"][-1] == pytest.approx(first + 18 * math.pi, rel=1e-8)


def test_once():
    assert solve([noting("x > 0.5", once=True)], 30, **CIRCLE)["count"][-1] == 1


def test_a_bouncing_ball():
    bounce = {"when": "h < 0", "assign": {"v": "-0.5*v", "n": "n + 1", "when": "t"}}
    found = solve([bounce], 2.9, variables={"h": {"initial": 1, "drift": "v"}, "v": {"initial": 0, "drift": -2}})
    assert (found["count"][-1], found["noted"][-1]) == (5, pytest.approx(2.875, rel=1e-8))


def test_events_at_one_instant_fire_in_order_and_stay_pending():
    events = [
        {"when": "n == 1", "assign": {"when": "when*10 + 1"}},
        {"when": "t >= 1 and n == 0", "assign": {"n": 1, "when": "n + 2"}},
        {"when": "t >= 1 and n == 0", "assign": {"when": "when*10 + 3"}},
    ]
    assert solve(events)["noted"][1] == 213


def test_an_endless_cascade_fails():
    events = [{"when": "n == 0 and t >= 2", "assign": {"n": 1}}, {"when": "n == 1", "assign": {"n": 0}}]
    with pytest.raises(JobError, match=r"kept triggering each other .* at t = 2,"):
        solve(events)


def test_an_undefined_assignment_fails():
    with pytest.raises(JobError, match="Event 'dose' would set X to nan at t = 2,"):
        solve([{"name": "dose", "when": "t >= 2", "assign": {"X": "log(-X)"}}], **DECAY)
