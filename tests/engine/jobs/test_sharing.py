"""Lasting parts, merged partials and previews leave a job's numbers as they are."""

import heapq
import json
from itertools import pairwise

import pytest

from jumpchain.engine.jobs import monte_carlo, sharing, sweep
from jumpchain.engine.jobs.ensemble import batches
from jumpchain.engine.jobs.protocol import PART_SECONDS, supervised
from jumpchain.engine.jobs.registry import engine_for
from jumpchain.engine.jobs.sharing import Load, WorkSplitter
from jumpchain.schemas.encoding import to_json
from jumpchain.schemas.examples import example
from jumpchain.schemas.requests import parse_request
from jumpchain.worker.records import pack, unpack
from tests.service.jobs import endless, numbers, sir
from tests.support.running import run, steps

BODY = sir(trajectories=3000, passages={"over": "I == 0"}, extremes=["I"], keep=0)


def as_read(result):
    return {name: it for name, it in json.loads(to_json(result)).items() if name not in ("version", "compute_seconds")}


def span(first, count, seconds=PART_SECONDS):
    return {"first": first, "count": count, "seconds": seconds}


def test_partials_merged_in_any_tree_give_the_same_bits():
    engine = engine_for(parse_request(BODY))
    cuts = [0, 1, 700, 701, 1024, 1500, 2999, 3000]
    a, b, c, d, e, f, g = (engine.run(span(it, end - it, 60)) for it, end in pairwise(cuts))

    def merged(*partials):
        return unpack(pack(engine.merge(partials), compress=True))

    step = engine.fold(engine.plan(1).state, merged(merged(f, a), merged(d), merged(c, merged(g, b), e)), 1)
    assert as_read(step.result) == as_read(run(BODY))


def test_a_preview_is_the_result_of_the_trajectories_so_far_and_changes_nothing():
    engine = engine_for(parse_request(BODY))
    state = engine.plan(1).state
    assert engine.preview(state) is None
    state = engine.fold(state, engine.run(span(0, 1000, 60)), 1).state
    stored = pack(state)
    assert as_read(engine.preview(state)) == as_read(run(BODY | {"trajectories": 1000}))
    assert pack(state) == stored


def test_a_preview_under_precision_does_not_say_that_the_cap_came_first():
    engine = engine_for(parse_request(sir(trajectories=10**6, precision={"of": "R", "sem": 1e-3})))
    preview = engine.preview(engine.fold(engine.plan(1).state, engine.run(span(0, 1000, 60)), 1).state)
    assert preview["warnings"] == [] and not preview["precision"]["reached"]
    assert preview["precision"]["sem"] == pytest.approx(preview["statistics"]["R"]["sem"][-1])


def test_a_preview_of_monte_carlo_is_the_result_of_fewer_samples():
    engine = engine_for(parse_request(example("pi") | {"samples": 10**10}))
    step = engine.plan(1)
    assert engine.preview(step.state) is None
    preview = as_read(engine.preview(engine.fold(step.state, engine.run(step.parts[0].work), 1).state))
    assert preview == as_read(run(example("pi") | {"samples": preview["samples"]}))


def test_a_lasting_part_hands_over_what_it_has_when_it_may_not_go_on():
    answers = [True, False]
    with supervised(lambda: answers.pop(0)):
        partial = engine_for(parse_request(endless())).run(span(0, 1, 3600))
    assert answers == [] and 0 < partial["done"] < 1 and "population" in partial["left"][0]


def schedule(workers, values, seconds):
    """The parts of a job of a million items a second, with workers that take each as soon as they are free."""
    splitter, items = WorkSplitter(), int(seconds * 10**6)
    splitter.probe(items, workers)
    splitter.receive(10**4, 0.01, load=Load(values, values // 12))
    splitter.add({"first": 0, "count": items})
    free, ends = [0.0] * workers, []
    for part in (parts := splitter.issue(workers)):
        ends.append(free[0] + part.work["count"] / 10**6)
        heapq.heapreplace(free, ends[-1])
        splitter.receive(part.work["count"], part.work["count"] / 10**6)
        parts += splitter.issue(workers)
    assert sum(part.work["count"] for part in parts) == items
    return parts, sorted(ends)


@pytest.mark.parametrize(("workers", "values"), [(2, 240_000), (2, 24_000_000), (64, 2_400_000), (1000, 2_400_000)])
@pytest.mark.parametrize("seconds_each", [10, 200])
def test_workers_finish_together_and_hand_over_seldom(workers, values, seconds_each):
    parts, ends = schedule(workers, values, workers * seconds_each)
    spread_for_redis = 10 / 3 if workers == 1000 else 0
    assert ends[-1] - spread_for_redis / 2 < 1.1 * seconds_each
    assert len(parts) * values * 50e-9 < 0.2 * workers * seconds_each
    assert max(part.work["seconds"] for part in parts) <= 15


def test_a_thousand_workers_do_not_hand_over_in_waves():
    """Evenly spread, 500 handovers take 5 s."""
    _, ends = schedule(1000, 2_400_000, 200_000)
    steady = [end for end in ends if end < 0.85 * ends[-1]]
    assert min(later - earlier for earlier, later in zip(steady, steady[500:], strict=False)) > 4


@pytest.mark.parametrize("may_go_on", [True, False])
def test_monte_carlo_parts_of_several_chunks_give_the_same_bits(monkeypatch, may_go_on):
    monkeypatch.setattr(monte_carlo, "_CHUNK_TERMS", 1)
    body = example("pi") | {"samples": 200 * monte_carlo.BLOCK + 5}
    assert engine_for(parse_request(body)).plan(64).parts[0].work["count"] == 2
    with supervised(lambda: may_go_on):
        assert run(body, workers=64) == run(body)


def test_among_many_workers_a_sweep_keeps_few_cases_open_and_gives_the_same_bits(monkeypatch):
    body = {"kind": "sweep", "job": sir(trajectories=3), "grid": {"I": list(range(1, 51))}}
    expected = numbers(run(body))
    monkeypatch.setattr(sharing, "PART_SECONDS", 0.0)  # No case ends in its first part.
    monkeypatch.setattr(batches, "_LARGEST_BATCH", 1)
    for whole_case_seconds, most_open in ((5, 1), (0, 32)):
        monkeypatch.setattr(sweep, "_WHOLE_CASE_SECONDS", whole_case_seconds)
        assert max(len(step.state["open"]) for step in steps(body, workers=1000)) <= most_open
        assert numbers(run(body, workers=1000)) == expected


def test_progress_under_precision_follows_the_projected_size():
    *running, last = steps(sir(trajectories=10**7, precision={"of": "R", "sem": 2}))
    shares = [(it.progress, it.state["summary"]["trajectories"] / last.result["trajectories"]) for it in running[1:]]
    assert shares and all(progress == pytest.approx(share, rel=0.2) for progress, share in shares)
