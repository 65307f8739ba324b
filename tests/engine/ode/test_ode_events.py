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


@pytest.mark.parametrize("landing", [{}, {"X": "level"}], ids=["as found", "put on the level"])
def test_an_equality_fires_once_at_any_level(landing):
    for level in np.linspace(100, 3, 25).tolist():
        event = {"when": "X == level", "assign": {"n": "n + 1", **landing}}
        assert solve([event], 4, 2, parameters={"level": level}, **DECAY)["count"][-1] == 1, level


def test_a_peak_that_only_grazes_the_threshold_is_seen():
    thrown = {"variables": {"h": {"initial": 0, "drift": "v"}, "v": {"initial": 5.3, "drift": -1}}}
    found = solve([noting("h > 5.3^2/2 - 5e-7")], **thrown)
    assert (found["count"][-1], found["noted"][-1]) == (1, pytest.approx(5.299, abs=1e-5))


@pytest.mark.parametrize(
    ("condition", "first"), [("x > 0.5", math.pi / 6), ("x > y", math.pi / 4), ("x == y and x > 0", math.pi / 4)]
)
def test_each_crossing_fires_exactly_once(condition, first):
    found = solve([noting(condition)], 20 * math.pi, **CIRCLE)
    assert found["count"].tolist() == list(range(11))
    assert found["noted"][-1] == pytest.approx(first + 18 * math.pi, rel=1e-8)


def test_once():
    assert solve([noting("x > 0.5", once=True)], 30, **CIRCLE)["count"][-1] == 1


BALL = {"variables": {"h": {"initial": 1, "drift": "v"}, "v": {"initial": 0, "drift": "-g"}}, "parameters": {"g": 2}}
every_floor = pytest.mark.parametrize("floor", ["h < 0", "h <= 0", "h == 0", "h <= 0 and v < 0", "h + 1000 < 1000"])
either_landing = pytest.mark.parametrize("landing", [{}, {"h": 0}], ids=["as found", "put on the floor"])


def bounce(floor, restitution, **more):
    return {"name": "bounce", "when": floor, "assign": {"v": f"-{restitution}*v", "n": "n + 1", "when": "t", **more}}


def time_of_crowding(events, name, **model):
    with pytest.raises(
        JobError, match=f"firings of event '{name}' came too close together .* at t = .*, with"
    ) as caught:
        solve(events, 30, **model)
    return caught.value.facts["time"]


@every_floor
@either_landing
def test_a_bouncing_ball(floor, landing):
    found = solve([bounce(floor, 0.5, **landing)], 2.9, **BALL)
    assert (found["count"][-1], found["noted"][-1]) == (5, pytest.approx(2.875, rel=1e-8))


@every_floor
@either_landing
@pytest.mark.parametrize("restitution", [0.8, 0.5, 1e-2, 1e-7])
def test_a_ball_fails_the_job_when_its_bounces_end(floor, landing, restitution):
    end = (1 + restitution) / (1 - restitution)
    assert time_of_crowding([bounce(floor, restitution, **landing)], "bounce", **BALL) == pytest.approx(end, abs=1e-4)


def test_a_ball_that_is_stopped_in_time_comes_to_rest():
    found = solve([bounce("h < 0", "if(v < -1e-3, 0.5, 0)", g="if(v < -1e-3, g, 0)")], **BALL)
    assert (found["count"][-1], found["v"][-1], found["h"][-1]) == (12, 0, pytest.approx(0, abs=1e-12))


def test_an_elastic_ball_bounces_for_ever():
    assert solve([bounce("h < 0", 1)], 1000, **BALL)["count"].tolist() == list(range(0, 501, 50))


def test_other_firings_that_crowd_fail_the_job():
    halving = {"name": "tick", "when": "t >= due", "assign": {"due": "due + gap", "gap": "gap/2"}}
    assert time_of_crowding([halving], "tick", parameters={"due": 1, "gap": 1}) == pytest.approx(3)
    relay = [{"name": "on", "when": "x < 0", "assign": {"n": 2}}, {"when": "x > 0", "assign": {"n": 0}}]
    assert time_of_crowding(relay, "on", variables={"x": {"initial": 1, "drift": "n - 1"}}) == pytest.approx(1)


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
