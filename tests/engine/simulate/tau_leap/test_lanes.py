"""Trajectories that leap side by side in lanes have the very bits that each has alone."""

from dataclasses import replace

import numpy as np
import pytest

from jumpchain.engine.simulate.population import Status
from jumpchain.engine.simulate.simulator import Simulator
from jumpchain.schemas.examples import example
from tests.support.ensembles import ensemble, model, setup_of
from tests.support.hybrid import ADAPTIVE

SIZE = 70
EPIDEMIC = {"S": 60_000, "I": 3, "R": 0}, "5e-6, S + I --> 2 I", "g, I --> R"
WATCHED = model(
    *EPIDEMIC,
    "hill(R, 90, 5000, 2.5)*(1 + sin(t)/2)*season(t), R => S",
    {"rate": 0.3, "assign": {"I": "I + poisson(2)"}},
    parameters={"g": 0.1},
    tables={"season": {"x": [0, 30, 35, 90], "y": [1, 2, 0.5, 1]}},
    events=[{"when": "I > 9000", "assign": {"I": "floor(I/2)"}}, {"when": "t >= 57.5", "assign": {"g": "2*g"}}],
)
OUTPUTS = {"passages": {"many": "R > 1234", "late": "I*t > 1e5"}, "extremes": ["I"], "stop_when": "S < 15000"}
JOBS = {
    "dying out or taking off": ensemble(model(*EPIDEMIC, parameters={"g": 0.1}), 150),
    "watched": ensemble(WATCHED, 90, **OUTPUTS),
    "fixed leaps": ensemble(model(*EPIDEMIC, parameters={"g": 0.1}), 150, dt=4, max_events=400),
    "from tables": ensemble(
        example("age_groups")["model"]
        | {
            "indices": {"age": 10},
            "species": {"S[age]": 5000, "I[age]": 1},
            "parameters": {"C[a, b]": "1/(1 + abs(a - b)) for a in age for b in age", "N[age]": 5000, "beta": 0.2},
        },
        80,
    ),
    "a rate that turns negative": ensemble(model({"X": 0}, "50000.5 - X, 0 => X"), 11),
}


def outcomes(name, lanes=None, pauses=()):
    simulator = Simulator(replace(setup_of(JOBS[name] | ADAPTIVE), halting=False))
    population = simulator.start(SIZE, seed=1)
    assert population.lanes > 1
    population.lanes = lanes or population.lanes
    for until in (*pauses, None):
        while not simulator.advance(population, until, seconds=0):
            pass
    assert (population.status >= Status.ENDED).all()
    names = "rows", "states", "streams", "status", "clocks", "steps", "events", "faults"
    return {name: getattr(population, name) for name in names}


@pytest.mark.parametrize("name", JOBS)
def test_lanes_change_no_trajectory(name):
    np.testing.assert_equal(outcomes(name), outcomes(name, lanes=1))


def test_lanes_pause_as_one_does():
    name, pauses = "dying out or taking off", (20, 61.3)
    np.testing.assert_equal(outcomes(name, pauses=pauses), outcomes(name, 1, pauses))


@pytest.mark.parametrize("width", ["2", "4"])
def test_every_simd_width_gives_the_same_trajectories(width, monkeypatch):
    expected = outcomes("dying out or taking off")
    monkeypatch.setenv("JUMPCHAIN_SIMD_WIDTH", width)
    np.testing.assert_equal(outcomes("dying out or taking off"), expected)
