"""An inexact trajectory may depend on the grid, but on nothing else that an exact one does not."""

import hashlib

import numpy as np
import pytest

from jumpchain.schemas.trajectories import Selection
from tests.engine.simulate.test_reproducibility import kept, tiny_parts  # noqa: F401 - a fixture
from tests.support.ensembles import ensemble, model
from tests.support.hybrid import ADAPTIVE, variables
from tests.support.running import replay, run, steps

EVERYTHING = model(
    {"S": 900, "I": {"poisson": 60}, "R": 0},
    "c1*(1 + 0.5*sin(t)), S + I --> 2 I",
    "c2*max(0, care), I --> R",
    "hill(R, 30, 200, 2.5), R => S",
    {"propensity": 0.2, "assign": {"I": "floor(I/2)", "care": "care + 0.5"}},
    parameters={"c1": 0.001, "c2": {"lognormal": [-1.5, 0.2]}},
    variables=variables(care=(1, "fast - care", "0.1*care"), fast=(1, "1e5*(1 + (R > 300) - fast)")),
    observables={"burden": "I*care"},
    events=[{"when": "t >= 4", "assign": {"I": "I + 50"}}, {"when": "care > 1.5", "assign": {"c1": "c1*0.9"}}],
)
WATCHING = {"passages": {"many": "I > 250", "late": "t*I*care > 1500"}, "extremes": ["I", "burden"], "given": "R > 9"}
METHODS = {"direct": {}, "adaptive": ADAPTIVE | {"epsilon": 0.1}, "fixed": ADAPTIVE | {"dt": 0.05}}
every_method = pytest.mark.parametrize("method", METHODS)


def job(method, **fields):
    return ensemble(EVERYTHING, 12, 12, points=13, sde_dt=0.2, **METHODS[method]) | fields


@every_method
def test_workers_parts_and_checkpoints_change_nothing(method, request):
    body = job(method, **WATCHING)
    expected, paths = run(body), kept(body)
    request.getfixturevalue("tiny_parts")
    assert any("population" in part.work for step in steps(body, workers=3) for part in step.parts)
    assert run(body, workers=3) == expected
    assert (replay(body, Selection(5, 4)).values == paths[5:9]).all()


@every_method
def test_the_size_and_what_is_watched_change_no_trajectory(method):
    expected = kept(job(method))
    assert (kept(job(method, trajectories=20, **WATCHING))[:12] == expected).all()
    assert (kept(job(method, **WATCHING) | {"trajectories": 1})[0] == expected[0]).all()
    assert not (kept(job(method, seed=2)) == expected).all(axis=(1, 2)).any()


def test_what_is_recorded_changes_no_trajectory():
    assert (kept(job("adaptive", record=["care"]))[:, 0] == kept(job("adaptive"))[:, 3]).all()


@every_method
def test_a_trace_agrees_with_the_stored_trajectory(method):
    body = job(method)
    whole, stored = replay(body, Selection(7, 1, jumps=(0, 100_000))), kept(body)[7]
    assert (whole.values[:3, np.searchsorted(whole.times, range(13), "right") - 1] == stored[:3]).all()
    event = whole.reactions.index("e1")
    assert (whole.times[event], list(whole.values[:, event])) == (4, list(stored[:, 4]))
    assert (None in whole.reactions[1:]) == (method != "direct")
    page = replay(body, Selection(7, 1, jumps=(10, 25)))
    assert (list(page.times), page.more) == (list(whole.times[10:35]), True)


@pytest.mark.parametrize(
    ("method", "digest"),
    [("direct", "9c754e8494431e69"), ("adaptive", "6f61bd1323a686eb"), ("fixed", "cabe253c49bdbd1f")],
)
def test_stream_1_never_changes(method, digest):
    """Stored jobs recompute their trajectories from the seed. A change here needs a new STREAM."""
    assert hashlib.sha256(kept(job(method)).tobytes()).hexdigest()[:16] == digest


def tabled(flowing):
    """Too many reactions, and laws of one form, to be written out, so that the loops over tables run."""
    size = 10
    reactions = [f"mm(X{i}, {40 + i}, 150), X{i} => X{(i + 1) % size}" for i in range(size)]
    reactions += [f"{i + 1}e-4, X{i} + X{(i + 3) % size} --> 2 X{i}" for i in range(size)]
    reactions += ["k, 2 X0 --> X1", "1e-7, 3 X2 --> X4", "20*(1 + sin(t)), 0 => X5"]
    reactions += [{"propensity": 0.5, "assign": {"X3": "floor(X3/2)"}}]
    more = {"events": [{"when": "t >= 2", "assign": {"k": "2*k"}, "once": True}], "parameters": {"k": 1e-4}}
    if flowing:
        reactions.append("0.01*max(0, u0), X6 --> X7")
        more["variables"] = variables(**{f"u{i}": (1, f"X{i}/500 - {10 ** (i % 5)}*u{i}") for i in range(size)})
    return model({f"X{i}": 400 + 50 * i for i in range(size)}, *reactions, **more)


@pytest.mark.parametrize(
    ("method", "flowing", "digest"),
    [
        ("direct", True, "5eabc644d0616c43"),
        ("adaptive", False, "8a3b14ea5c190e37"),
        ("adaptive", True, "5c74488e659e83ff"),
        ("fixed", False, "11b5797140883bf9"),
    ],
)
def test_stream_1_never_changes_in_larger_models(method, flowing, digest):
    body = ensemble(tabled(flowing), 4, 6, points=5, **METHODS[method])
    assert hashlib.sha256(kept(body).tobytes()).hexdigest()[:16] == digest


def test_a_sweep_case_equals_the_job_alone():
    def decay(rate):
        return ensemble(model({"X": 1e5}, "k, X --> 0", parameters={"k": rate}), 1, 5, **ADAPTIVE)

    cases = run({"kind": "sweep", "job": decay(1), "grid": {"k": [2, 3]}})["cases"]
    assert [case["result"]["statistics"] for case in cases] == [run(decay(rate))["statistics"] for rate in (2, 3)]
