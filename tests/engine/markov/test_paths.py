"""Sample paths: their law, their independence of how the work is cut, and their replay."""

from itertools import count

import numpy as np
import pytest
from scipy import stats

from jumpchain.engine.markov import sampling
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.trajectories import Selection
from tests.engine.markov.chains import listed, mixed, solve
from tests.support.laws import SIGNIFICANCE
from tests.support.running import replay, run, steps

MATRIX = np.array([[0.1, 0.6, 0.3, 0], [0.5, 0, 0.499, 0.001], [0.2, 0.2, 0.2, 0.4], [0, 1, 0, 0]])
RATES = np.array([[0, 3, 1, 0], [0.5, 0, 2, 0.01], [1, 1, 0, 4], [0, 0.7, 0, 0]])
DISCRETE = {"kind": "markov_chain", "chain": {"matrix": MATRIX.tolist()}, "steps": 30, "seed": 1}
CONTINUOUS = {
    "kind": "markov_chain",
    "chain": {"matrix": RATES.tolist(), "time": "continuous", "orientation": "rows"},
    "times": [0, 0.1, 0.5, 2, 20],
    "seed": 1,
}
both_kinds = pytest.mark.parametrize("body", [DISCRETE, CONTINUOUS], ids=["discrete", "continuous"])


def fits(counts, law):
    counts, law = np.asarray(counts), np.asarray(law)
    if counts[law == 0].any():
        return False
    return (law > 0).sum() == 1 or stats.chisquare(counts[law > 0], counts.sum() * law[law > 0]).pvalue > SIGNIFICANCE


def paths(body, first, number):
    return replay(body, Selection(first, number)).values[:, 0]


@pytest.fixture
def tiny_parts(monkeypatch):
    """Each part ends after one short batch, as it would on a very slow machine."""

    def start():
        monkeypatch.setattr(sampling, "BATCH_STEPS", 200)
        monkeypatch.setattr(sampling, "perf_counter", count().__next__)

    return start


@both_kinds
def test_occupancy_follows_the_evolution(body):
    result = run(body | {"paths": 1_000_000, "initial": [0.7, 0, 0.2, 0.1]})
    for shares, law in zip(result["occupancy"], result["evolution"], strict=True):
        assert fits(np.round(np.array(shares) * 1_000_000), law)


def test_each_step_of_a_long_path_follows_its_row():
    chain = listed(mixed(20)[0], "discrete")
    path = paths(DISCRETE | {"chain": chain, "steps": 1_000_000, "paths": 1}, 0, 1)[0].astype(int)
    counts = np.bincount(20 * path[:-1] + path[1:], minlength=400).reshape(20, 20)
    assert all(map(fits, counts, mixed(20)[0].toarray()))


def test_stays_are_exponential_and_jumps_follow_their_rates():
    jumps = replay(CONTINUOUS | {"paths": 1, "times": [1e9]}, Selection(0, 1, jumps=(0, 400_000)))
    states = jumps.values[0].astype(int)
    assert stats.kstest(np.diff(jumps.times) * RATES.sum(axis=1)[states[:-1]], "expon").pvalue > SIGNIFICANCE
    counts = np.bincount(4 * states[:-1] + states[1:], minlength=16).reshape(4, 4)
    assert all(map(fits, counts, RATES / RATES.sum(axis=1, keepdims=True)))


def test_rounded_rows_are_rescaled_and_no_path_leaves_the_states():
    result = solve([[0.333, 0.333, 0.333, 0]] * 4, steps=1000, paths=1000, initial="3", seed=1)
    assert "sums to 0.999" in result["warnings"][0]
    assert fits(np.round(np.sum(result["occupancy"][1:], axis=0) * 1000), [1 / 3, 1 / 3, 1 / 3, 0])


@both_kinds
def test_results_do_not_depend_on_parts_or_workers(body, tiny_parts):
    body = body | {"paths": 60, "keep": 25}
    whole, every = run(body), paths(body, 0, 60)
    assert whole["occupancy"] == [(np.bincount(column.astype(int), minlength=4) / 60).tolist() for column in every.T]
    tiny_parts()
    assert run(body, workers=3) == whole
    taken = list(steps(body, workers=2))
    kept = sorted((piece for step in taken for piece in step.kept), key=lambda piece: piece.first)
    assert len(taken) > 10 and [step.progress for step in taken] == sorted(step.progress for step in taken)
    assert np.array_equal(np.concatenate([piece.values[:, 0] for piece in kept]), every[:25])
    assert np.array_equal(paths(body, 37, 9), every[37:46])


def test_a_path_depends_on_the_seed_and_its_index_alone():
    body = DISCRETE | {"paths": 1000}
    first, second = paths(body, 0, 1000), paths(body | {"seed": 2}, 0, 1000)
    assert len({row.tobytes() for row in [*first, *second]}) == 2000
    assert np.array_equal(paths(body | {"steps": 10, "paths": 8}, 7, 1)[0], first[7, :11])
    shuffled = [[i, j, MATRIX[i, j]] for i in (2, 0, 3, 1) for j in (3, 1, 0, 2)]
    assert np.array_equal(paths(body | {"chain": {"transitions": shuffled}}, 0, 1000), first)


@pytest.mark.parametrize("matrix", [[[0.2, 0.8], [0.7, 0.3]], [[0.2, 0.8, 0], [0, 0, 1], [0.5, 0.1, 0.4]]])
def test_a_lone_path_equals_its_place_among_others(matrix):
    body = {"kind": "markov_chain", "chain": {"matrix": matrix}, "steps": 500, "paths": 3, "seed": 1}
    assert np.array_equal(paths(body, 2, 1)[0], paths(body, 0, 3)[2])


def test_the_random_stream_has_not_changed():
    """If this fails, stored jobs can no longer be replayed, and STREAM must rise."""
    assert paths(DISCRETE | {"paths": 6, "steps": 11}, 5, 1).tolist() == [[3, 1, 2, 0, 1, 0, 2, 3, 1, 2, 3, 1]]
    assert replay(CONTINUOUS | {"paths": 6}, Selection(5, 1, jumps=(3, 1))).times.tolist() == [1.737844933634063]


@both_kinds
def test_pages_of_jumps_join_up_and_agree_with_the_grid(body, tiny_parts):
    body = body | {"paths": 5}
    whole, on_grid = replay(body, Selection(4, 1, jumps=(0, 1000))), replay(body, Selection(4, 1))
    states = whole.values[0].astype(int)
    assert not whole.more and whole.times[0] == 0
    assert whole.reactions == [None, *map("{} -> {}".format, states, states[1:])]
    assert np.array_equal(states[np.searchsorted(whole.times, on_grid.times, "right") - 1], on_grid.values[0, 0])
    tiny_parts()
    pages = [replay(body, Selection(4, 1, jumps=(offset, 7))) for offset in range(0, len(states) + 14, 7)]
    assert [page.more for page in pages] == [page.offset + 7 < len(states) for page in pages]
    assert np.array_equal(np.concatenate([page.times for page in pages]), whole.times)
    assert [cause for page in pages for cause in page.reactions] == whole.reactions


def test_a_path_past_max_events_fails_the_job():
    body = CONTINUOUS | {"paths": 1}
    jumps = len(replay(body, Selection(0, 1, jumps=(0, 1000))).times) - 1
    assert sum(step.events for step in steps(body | {"max_events": jumps})) == jumps
    with pytest.raises(JobError, match=f"Path 0 had made {jumps - 1} jumps by time"):
        run(body | {"max_events": jumps - 1})
