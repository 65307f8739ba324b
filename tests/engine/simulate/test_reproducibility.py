"""A trajectory depends on the model, the method, the seed and its index, and on nothing else."""

import hashlib

import numpy as np
import pytest

from jumpchain.engine.jobs import sharing
from jumpchain.engine.jobs.ensemble import batches, planning, replaying
from jumpchain.engine.simulate.kernel import runner
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.examples import example
from jumpchain.schemas.trajectories import Selection
from tests.support.ensembles import ensemble, every_exact_method, model
from tests.support.running import replay, run, steps

EVERYTHING = model(
    {"S": 90, "I": {"poisson": 6}, "R": 0},
    "c1*(1 + 0.5*sin(t)), S + I --> 2 I",
    "c2, I --> R",
    "hill(R, 3, 20, 2.5), R => S",
    {"propensity": 0.05, "assign": {"I": "floor(I/2)"}},
    parameters={"c1": 0.01, "c2": {"lognormal": [-1.5, 0.2]}},
    observables={"share": "I/(S + I + R)", "signed": "I - S"},
    events=[{"when": "t >= 4", "assign": {"I": "I + 5"}}, {"when": "I > 30 + t", "assign": {"c1": "c1*0.9"}}],
)
WATCHING = {"passages": {"many": "I > 25", "late": "t*I > 150"}, "extremes": ["I", "share"], "given": "R > 15"}
JOBS = {
    "everything": ensemble(EVERYTHING, 12, 53, points=13, stop_when="S < 12", **WATCHING),
    "sir": ensemble("sir", 250, 67, points=51),
    "vilar": ensemble("vilar", 0.3, 19, points=11),
}


@pytest.fixture
def tiny_parts(monkeypatch):
    """Every part is over at once, so that all trajectories pass through checkpoints, in small batches."""
    for module in (sharing, planning, replaying):
        monkeypatch.setattr(module, "PART_SECONDS", 0.0)
    monkeypatch.setattr(sharing, "_PROBE_SECONDS", 0.0)
    monkeypatch.setattr(batches, "_LARGEST_BATCH", 16)


@pytest.fixture
def many_parts(tiny_parts, monkeypatch):
    """Calls of the kernel stay short too, so that the number of parts does not depend on the machine's speed."""
    monkeypatch.setattr(runner, "_SLICE_SECONDS", 0.0)


def kept(body, workers=1):
    blocks = sorted((block for step in steps(body, workers=workers) for block in step.kept), key=lambda it: it.first)
    return np.concatenate([block.values for block in blocks])


@pytest.mark.parametrize("name", JOBS)
def test_both_back_ends_give_the_same_result(name):
    body = JOBS[name] | {"method": "direct"}
    assert run(body | {"backend": "numpy"}) == run(body) | {"backend": "numpy"}


@pytest.mark.parametrize("name", JOBS)
@pytest.mark.parametrize("width", ["1", "2", "4", "8"])
def test_every_simd_width_gives_the_same_result(name, width, monkeypatch):
    expected = run(JOBS[name] | {"method": "direct"})
    monkeypatch.setenv("JUMPCHAIN_SIMD_WIDTH", width)
    assert run(JOBS[name] | {"method": "direct"}) == expected


@pytest.mark.parametrize("name", JOBS)
def test_a_lone_trajectory_equals_its_place_in_an_ensemble(name):
    assert (replay(JOBS[name], Selection(3, 1)).values == kept(JOBS[name])[3]).all()


_CROWD = {"S": 30_000, "I": 300, "R": 0}, "3e-5, S + I --> 2 I", "g, I --> R", "hill(R, 90, 5000, 2.5), R => S"
_CULLS = [{"when": "I > 5000", "assign": {"I": "floor(I/2)"}}, {"when": "t >= 7.5", "assign": {"g": "2*g"}}]
LONG_RUNS = {
    "high counts": ensemble("lotka", 3, points=7),
    "low counts": ensemble("vilar", 12, points=4),
    "dense grid": ensemble("lotka", 1, points=201),
    "watched": ensemble(
        model(*_CROWD, parameters={"g": 0.1}, events=_CULLS), 30, passages={"p": "R == 1234"}, stop_when="S < 900"
    ),
    "running out": ensemble(model({"A": 5001, "B": 0}, "1e-3, 2 A --> B", "1, B --> 0"), 1e5),
    "too many steps": ensemble("lotka", 3, max_events=20_001),
    "overflowing": ensemble(model({"X": 2**53 - 7000}, "5, 0 --> 3 X", "1, X => 0"), 1e4),
    "a rate that turns negative": ensemble(model({"X": 0}, "5000.5 - X, 0 => X"), 1e3),
}


@pytest.mark.parametrize("name", LONG_RUNS)
def test_many_steps_of_one_trajectory_at_once_equal_single_steps(name, monkeypatch):
    def outcome(width):
        monkeypatch.setenv("JUMPCHAIN_SIMD_WIDTH", width)
        try:
            return run(LONG_RUNS[name])
        except JobError as failure:
            return failure.detail

    assert outcome("4") == outcome("8") == outcome("1")


@every_exact_method
@pytest.mark.parametrize("name", ["everything", "sir"])
def test_workers_parts_and_checkpoints_change_nothing(method, name, request):
    body = JOBS[name] | {"method": method}
    expected, paths = run(body), kept(body)
    request.getfixturevalue("many_parts")
    assert sum(1 for _ in steps(body, workers=3)) > 8
    assert run(body, workers=3) == expected
    assert (kept(body, workers=2) == paths).all()
    assert (replay(body, Selection(5, 40)).values == paths[5:45]).all()


def test_the_numpy_back_end_resumes_from_checkpoints(tiny_parts):
    body = JOBS["everything"] | {"trajectories": 3, "t_end": 2, "method": "direct"}
    assert run(body | {"backend": "numpy"}, workers=2) == run(body) | {"backend": "numpy"}


def test_a_checkpoint_resumes_on_a_processor_of_another_width(tiny_parts, monkeypatch):
    expected = run(JOBS["sir"])
    for count, step in enumerate(steps(JOBS["sir"], workers=2, fresh_engines=True)):
        monkeypatch.setenv("JUMPCHAIN_SIMD_WIDTH", "248"[count % 3])
        result = step.result
    assert list(result["statistics"]["I"]["sd"]) == expected["statistics"]["I"]["sd"]


@every_exact_method
def test_the_grid_the_size_and_what_is_watched_change_no_trajectory(method):
    plain = ensemble(EVERYTHING, 12, 30, points=13, method=method)
    expected = kept(plain)
    assert (kept(plain | WATCHING | {"trajectories": 90})[:30] == expected).all()
    assert (kept(plain | {"trajectories": 1}) == expected[:1]).all()
    assert (kept(plain | {"t_end": 6, "points": 61, "record": ["R"]})[:, 0, ::10] == expected[:, 2, :7]).all()
    assert not (kept(plain | {"seed": 2}) == expected).all(axis=(1, 2)).any()


@every_exact_method
def test_every_jump_can_be_paged_through(method):
    body = ensemble(EVERYTHING, 12, 9, points=13, method=method)
    whole = replay(body, Selection(7, 1, jumps=(0, 100_000)))
    assert (whole.reactions[0], whole.times[0], whole.more) == (None, 0, False)
    assert whole.times[whole.reactions.index("e1")] == 4
    assert (whole.values[:, np.searchsorted(whole.times, range(13), "right") - 1] == kept(body)[7]).all()
    recoveries = np.array(whole.reactions[1:]) == "r2"
    assert (np.diff(whole.values[2]) == 1).tolist() == recoveries.tolist()
    size = len(whole.times)
    for offset, limit, more in [(0, 1, True), (10, 25, True), (size - 5, 5, False), (size + 3, 5, False)]:
        page = replay(body, Selection(7, 1, jumps=(offset, limit)))
        assert (list(page.times), page.more) == (list(whole.times[offset : offset + limit]), more)


@pytest.mark.parametrize(("name", "digest"), [("sir", "3125b35e8700374f"), ("everything", "0a8483d7def73e2e")])
def test_stream_1_of_the_direct_method_never_changes(name, digest):
    """Stored jobs recompute their trajectories from the seed. A change here needs a new STREAM."""
    times = replay(JOBS[name] | {"method": "direct"}, Selection(3, 1, jumps=(0, 10_000))).times
    assert hashlib.sha256(times.tobytes()).hexdigest()[:16] == digest


def test_progress_rises_to_one(many_parts):
    progress = [step.progress for step in steps(example("sir") | {"trajectories": 40}, workers=2)]
    assert progress == sorted(progress) and len(set(progress)) > 10 and (progress[0], progress[-1]) == (0, 1)
