"""Events, passages, extremes, `given` and `stop_when`."""

from math import exp, log, pi, sqrt

import numpy as np
import pytest
from scipy import stats

from jumpchain.schemas.errors import JobError
from jumpchain.schemas.methods import EXACT_METHODS
from jumpchain.schemas.trajectories import Selection
from tests.support.ensembles import ensemble, every_exact_engine, every_exact_method, means, model, simulate
from tests.support.laws import fits
from tests.support.running import replay


def event(when, assign, **more):
    return {"when": when, "assign": assign, **more}


def counted(*events, t_end=10, points=11, **fields):
    return means(simulate(model({"X": 0, "Y": 0}, events=list(events)), t_end, 2, points=points, **fields), "X")


@every_exact_engine
def test_events_at_the_start_and_on_a_grid_point(engine):
    step = {"X": "X + 1"}
    assert counted(event("t >= 0", step), **engine) == [1] * 11
    assert counted(event("t >= 0", step, at_start=False), **engine) == [0] * 11
    assert counted(event("t >= 5", step), **engine) == [0] * 5 + [1] * 6
    assert counted(event("t > 5", step), **engine) == [0] * 6 + [1] * 5
    assert counted(event("t == 10", step), **engine) == [0] * 10 + [1]
    assert counted(event("t >= 0.3", step), t_end=1, **engine) == [0] * 3 + [1] * 8


@every_exact_engine
def test_an_event_fires_at_each_turn_unless_it_is_once(engine):
    assert counted(event("mod(t, 3) < 1", {"X": "X + 1"}), **engine) == [1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4]
    assert counted(event("mod(t, 3) < 1", {"X": "X + 1"}, once=True), **engine) == [1] * 11


@every_exact_engine
def test_events_at_one_instant_fire_in_order_and_may_trigger_each_other(engine):
    double, add, follow = event("t >= 5", {"X": "2*X"}), event("t >= 5", {"X": "X + 3"}), event("X == 3", {"X": "50"})
    assert counted(double, add, **engine)[-1] == 3
    assert counted(add, double, **engine)[-1] == 6
    assert counted(follow, add, double, **engine)[-1] == 100
    assert counted(event("t >= 1", {"Y": "7"}), event("t >= 2", {"Y": "X", "X": "Y"}), **engine)[-1] == 7


@every_exact_engine
def test_an_endless_cascade_or_an_impossible_assignment_fails(engine):
    with pytest.raises(JobError, match="kept triggering each other"):
        counted(event("X == 0", {"X": "1"}), event("X == 1", {"X": "0"}), **engine)
    with pytest.raises(JobError, match=r"Event 'e1' would set X to -1 in trajectory \d at t = 2\.5"):
        counted(event("t >= 2.5", {"X": "X - 1"}), **engine)
    assert counted(event("t >= 2", {"X": "0.1*3*10"}), **engine)[-1] == 3


@every_exact_engine
def test_an_event_changes_a_parameter_and_all_that_follows_from_it(engine):
    parameters = {"k": 1, "rate": "2*k", "next": 1}
    events = [event("t >= next", {"k": "k + 1", "next": "next + 1"})]
    births = model({"X": 0}, "rate, 0 --> X", parameters=parameters, events=events)
    assert fits(simulate(births, 3, 50_000, **engine)["final"]["X"], stats.poisson(2 + 4 + 6))


@every_exact_engine
def test_an_event_on_the_state_fires_at_that_jump(engine):
    """A counter that wraps at five: the laps and the rest add up to the Poisson number of jumps."""
    wrap = event("X >= 5", {"X": "0", "laps": "laps + 1"})
    counter = model({"X": 0, "laps": 0}, "20, 0 --> X", events=[wrap], observables={"all": "X + 5*laps"})
    result = simulate(counter, 1, 20_000, extremes=["X"], passages={"full": "X == 5"}, **engine)
    assert result["statistics"]["X"]["max"][-1] == 4
    assert result["extremes"]["X"]["peak"]["quantiles"]["0.5"] == 5
    assert result["passages"]["full"]["mean"] == pytest.approx(0.25, abs=4 * sqrt(5) / 20 / sqrt(20_000))
    assert fits(result["final"]["all"], stats.poisson(20))


@every_exact_engine
def test_conditions_on_time_are_located_between_jumps(engine):
    watched = {"wave": "sin(t) < -0.5", "slow": "exp(-t/10) < 0.9", "never": "sin(t) > 1", "at_once": "X == 1"}
    passages = simulate(model({"X": 1}), 9, 2, t_start=1, passages=watched, **engine)["passages"]
    assert passages["wave"]["mean"] == pytest.approx(7 * pi / 6, rel=1e-14)
    assert passages["slow"]["mean"] == pytest.approx(-10 * log(0.9), rel=1e-14)
    assert (passages["never"]["probability"], passages["never"]["mean"]) == (0, None)
    assert (passages["at_once"]["mean"], passages["at_once"]["cdf"]) == (1, [1, 1])


@pytest.mark.parametrize("method", [*EXACT_METHODS, "tau_leap"])
@pytest.mark.parametrize(
    ("when", "turns"),
    [("sin(t) > 0", 3), ("sin(t) >= 1", 3), ("cos(t) < 1", 3), ("t*(10 - t) > 24.9", 1), ("mod(t, 4) > 0", 4)],
)
def test_rounding_never_makes_an_event_fire_twice_at_one_crossing(method, when, turns):
    assert counted(event(when, {"X": "X + 1"}), t_end=15, method=method)[-1] == turns


@every_exact_method
def test_each_of_many_noisy_crossings_fires_once(method):
    humps = [event(f"(t - {n})*({n + 1} - t) > 0.2 + sin({n})/25", {"X": "X + 1"}) for n in range(3)]
    waves = event("sin(t)*cos(t) + t/1e4 - t/1e4 > 0.49", {"Y": "Y + 1"})
    result = simulate(model({"X": 0, "Y": 0}, events=[*humps, waves]), 1000, method=method)
    assert (means(result, "X")[-1], means(result, "Y")[-1]) == (3, 319)


@every_exact_engine
def test_a_crossing_too_slow_for_rounding_to_resolve_is_still_found(engine):
    watched = {"slow": "exp(-t/1e6) < 0.999999", "touch": "sin(t) >= 1"}
    passages = simulate(model({"X": 1}), 9, passages=watched, **engine)["passages"]
    assert passages["slow"]["mean"] == pytest.approx(-1e6 * log(0.999999), rel=1e-8)
    assert passages["touch"]["mean"] == pytest.approx(pi / 2, rel=1e-7)


@every_exact_engine
def test_a_condition_on_both_time_and_state(engine):
    """The line t − 1 passes a count of 0 at t = 1, and a count of 1 at t = 2."""
    size, fields = 20_000, {"times": [0.999, 1.001, 1.999, 2.001], "passages": {"behind": "X < t - 1"}}
    cdf = simulate(model({"X": 0}, "1, 0 --> X"), None, size, **fields, **engine)["passages"]["behind"]["cdf"]
    assert cdf[0] == 0 and cdf[1] == cdf[2]
    assert cdf[1:4:2] == pytest.approx([exp(-1), exp(-1) + exp(-2)], abs=4 * 0.5 / sqrt(size))


@every_exact_method
def test_a_peak_between_jumps_is_found(method):
    humps = model({"X": 2}, observables={"hump": "X*t*exp(-t)", "spike": "if(abs(t - 7) < 0.001, 1, 0)"})
    extremes = simulate(humps, 10, extremes=["hump", "spike"], method=method)["extremes"]
    assert extremes["hump"]["peak"]["mean"] == pytest.approx(2 / exp(1), rel=1e-8)
    assert extremes["hump"]["time"]["mean"] == pytest.approx(1, abs=1e-4)
    assert extremes["spike"]["time"]["mean"] == pytest.approx(7, abs=0.001)


@every_exact_engine
def test_each_trajectory_reports_what_its_jumps_show(engine):
    watching = {"passages": {"ten": "X >= 10"}, "extremes": ["X"], "stop_when": "X == 0 and t > 5"}
    body = ensemble(model({"X": 3}, "3, 0 --> X", "0.5, X --> 0"), 30, 12, **watching, **engine)
    for index, details in enumerate(replay(body, Selection(0, 12)).details):
        jumps = replay(body, Selection(index, 1, jumps=(0, 10_000)))
        (counts,), times = jumps.values, jumps.times
        assert details["extremes"]["X"] == {"peak": counts.max(), "time": times[counts.argmax()]}
        assert details["passages"]["ten"] == (times[np.argmax(counts >= 10)] if counts.max() >= 10 else None)
        assert (details["stopped_at"] is not None) == (counts[-1] == 0)


@every_exact_engine
def test_a_stopped_trajectory_is_frozen_and_counted(engine):
    size = 20_000
    result = simulate(model({"X": 0}, "2, 0 --> X"), 3, size, points=4, stop_when="X == 4", **engine)
    assert result["statistics"]["X"]["max"][-1] == 4
    assert result["stopped"][-1] == result["final"]["X"]["counts"][-1]
    assert np.array(result["stopped"]) / size == pytest.approx(stats.gamma(4, scale=0.5).cdf(range(4)), abs=0.015)


@every_exact_engine
def test_given_conditions_every_statistic_on_the_final_state(engine):
    """Given ten arrivals by t = 2, those by t = 1 are binomial."""
    result = simulate(model({"X": 0}, "5, 0 --> X"), 2, 50_000, points=3, given="X == 10", **engine)
    statistics, matched = result["statistics"]["X"], result["matched"]
    assert matched / 50_000 == pytest.approx(stats.poisson(10).pmf(10), abs=0.006)
    assert (result["final"]["X"]["counts"], result["firings"]["r1"]) == ([matched], 10)
    assert statistics["mean"][1] == pytest.approx(5, abs=4 * statistics["sem"][1])
    assert statistics["sem"][1] == pytest.approx(sqrt(2.5 / matched), rel=0.04)


def test_given_that_nothing_meets_gives_nulls_and_a_warning():
    result = simulate("decay", 1, 20, given="X > 100", passages={"half": "X < 50"}, extremes=["X"])
    assert means(result, "X") == result["statistics"]["X"]["quantiles"]["0.5"] == [None, None]
    assert result["passages"]["half"]["probability"] is result["extremes"]["X"]["peak"]["mean"] is None
    assert result["final"]["X"]["counts"] == []
    assert "No trajectory met" in result["warnings"][0]
