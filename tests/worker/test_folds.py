"""Each part counts once, whatever happens on the way from its worker to the job's state, and limits hold."""

import random
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import count
from threading import Event, Semaphore

import pytest

from jumpchain.worker.store.layout import Gone
from jumpchain.worker.store.tasks import Change
from tests.worker.moves import LARGE, Joined


def test_a_part_that_runs_twice_counts_once(store):
    job = store.planned(2)
    slow = store.claim()
    store.time_passes()
    again = store.claim()
    assert again.task == slow.task
    assert store.hand_over(again)
    assert store.fold(again, b"once") == "committed"
    assert not store.hand_over(slow)
    slow.job = store.get(job)
    assert store.fold(slow, b"twice") == "stale"
    assert store.state(job) == b"once"


def test_a_lasting_part_that_is_lost_twice_goes_on_as_a_short_one(store):
    job, queues = store.submit(), []
    store.fold(store.claim(), b"", parts=[(b"work", "lasting")])
    while task := store.pop():
        queues.append(store.tasks.claim(task).queue)
        store.time_passes()
    assert queues == ["lasting", "lasting", "long", "long", "long"]
    assert store.get(job).status == "failed" and not store.redis.exists("jumpchain:active")


def test_a_fold_into_an_old_state_is_refused_and_its_part_runs_again(store):
    job = store.planned(2)
    first, second = store.claim(), store.claim()
    assert store.hand_over(first)
    store.redis.zadd("jumpchain:watched", {f"{job.id}-fold": 0})
    store.tasks.tend()
    assert store.hand_over(second)
    assert store.fold(second, b"second") == "committed"
    assert store.fold(first, LARGE) == "stale"
    assert store.state(job) == b"second"
    assert store.claim().task == first.task
    assert store.redis.memory_usage(f"jumpchain:job:{job.id}:work") < 10_000


def test_a_repeated_call_keeps_what_the_first_stored(store, monkeypatch):
    job = store.planned(3)
    folder, other = store.claim(), store.claim()
    script = store.tasks._script
    monkeypatch.setattr(store.tasks, "_script", lambda args: [script(args=args), script(args=args)][1])
    assert store.hand_over(folder) and not store.hand_over(other, LARGE)
    store.fold(folder, LARGE)
    assert store.state(job) == LARGE
    assert list(store.tasks.partials(job.id, store.claim().waiting)) == [LARGE]
    assert store.run(store.jobs.survey()).totals["events"] == 1


@pytest.mark.parametrize("folder_dies", [False, True])
def test_partials_left_during_another_fold_are_folded_later_and_together(store, folder_dies):
    job = store.planned(3)
    folder, *others = store.claim(), store.claim(), store.claim()
    assert store.hand_over(folder)
    assert not store.hand_over(others[0], LARGE) and not store.hand_over(others[1], b"small")
    if folder_dies:
        store.time_passes()
    else:
        store.fold(folder, b"folded")
    claims = [store.tasks.claim(task) for task in iter(store.pop, None)]
    assert {claim.part for claim in claims} == ({"fold", folder.part} if folder_dies else {"fold"})
    (fold,) = (claim for claim in claims if claim.part == "fold")
    assert list(store.tasks.partials(job.id, fold.waiting)) == [LARGE, b"small"]


@pytest.mark.parametrize("groups", [0, 1])
def test_the_parts_of_partials_that_a_restart_loses_run_again(store, groups):
    job = store.planned(8, groups=groups)
    logged = store.redis.info("persistence")["aof_current_size"]
    first = store.claim()
    folds_first = store.hand_over(first, b"0 ")
    for claim in [store.claim() for _ in range(6)]:
        assert not store.hand_over(claim, claim.value[1:] + b" " * len(LARGE))
    assert store.redis.info("persistence")["aof_current_size"] - logged < len(LARGE) / 20
    store.redis_restarts()
    if folds_first:
        assert store.fold(first, b"0 ") == "committed"
    for task in iter(store.pop, None):
        if claim := store.tasks.claim(task):
            own = Joined(b"" if claim.part == "fold" else claim.value[1:])
            if claim.part == "fold" or store.tasks.hand_over(claim, own):
                state = claim.value[1:] + b"".join(store.tasks.partials(job.id, claim.waiting)) + own.text
                store.fold(claim, state, parts=[(b"more", "lasting")] * (len(state.split()) == 8))
                if len(state.split()) == 8:
                    break
    assert sorted(map(int, state.split())) == list(range(8))
    assert store.run(store.jobs.survey()).totals["lost"] == 7 - folds_first
    counted = store.redis.hmget("jumpchain:owner:ann:bytes", "state", "waiting")
    assert counted == [b"%d" % store.held(), None]


def test_in_a_rush_only_a_few_workers_send_at_once(store):
    store.planned(41)
    assert store.hand_over(store.claim())
    packing, go_on = Semaphore(0), Event()

    class Slow(Joined):
        def pack(self):
            packing.release()
            go_on.wait(10)
            return self.text

    with ThreadPoolExecutor(40) as threads:
        turns = [threads.submit(store.tasks.hand_over, store.claim(), Slow(b"x")) for _ in range(40)]
        admitted = sum(iter(lambda: packing.acquire(timeout=0.3), False))
        go_on.set()
        assert admitted == 16 and not any(turn.result(10) for turn in turns)
    assert not store.redis.exists("jumpchain:senders")


class Crashes(Exception):
    pass


class Unlucky(Joined):
    def __init__(self, text, may_crash):
        super().__init__(text)
        self.may_crash = may_crash

    def merge(self, others):
        self.may_crash()
        super().merge(others)


@pytest.mark.parametrize(("seed", "crashes"), [(0, 0), (1, 0.1), (2, 0.1), (3, 0.3)])
def test_groups_merge_before_the_fold_and_count_each_part_once(store, monkeypatch, seed, crashes):
    monkeypatch.setenv("JUMPCHAIN_MAX_ATTEMPTS", "1000")
    job, chance = store.planned(100, groups=4), random.Random(seed)
    running, folding, folds, restarts = [], [], 0, count()

    def may_crash():
        if chance.random() < crashes:
            raise Crashes

    while len(store.state(job).split()) < 100:
        while len(running) < 40 and (task := store.pop()):
            running += filter(None, [store.tasks.claim(task)])
        if chance.random() < crashes / 5 or not (running or folding):
            store.time_passes()  # Those who run go on as well, so parts run twice.
            continue
        if chance.random() < crashes / 5 and next(restarts) < 8:
            store.redis_restarts()
        with suppress(Crashes, Gone):
            if folding and (not running or chance.random() < 0.3):
                claim, own = folding.pop(0)
                state = claim.value[1:] + b"".join(store.tasks.partials(job.id, claim.waiting)) + own
                may_crash()
                folds += store.fold(claim, state, parts=[]) == "committed"
                if store.get(job).ended:  # No part was left, and this test has no result to give.
                    break
                continue
            claim = running.pop(chance.randrange(len(running)))
            own = Unlucky(b"" if claim.part == "fold" else claim.value[1:], may_crash)
            if claim.part == "fold" or store.tasks.hand_over(claim, own):
                folding.append((claim, own.text))
    assert sorted(map(int, state.split())) == list(range(100))
    assert folds <= (4 if not crashes else 8)


def test_the_work_for_a_part_is_the_same_among_a_thousand_workers(store):
    def commands_for_a_part(workers):
        store.redis.flushall()
        store.redis.zadd("jumpchain:workers", {f"worker{number}": 2e12 + 1e13 for number in range(workers)})
        store.planned(2 * workers)
        store.redis.config_resetstat()
        claim = store.claim()
        assert store.hand_over(claim) and store.fold(claim, b"", parts=[(b"", "")]) == "committed"
        return store.redis.info("stats")["total_commands_processed"]

    assert commands_for_a_part(1000) == commands_for_a_part(20) < 120


@pytest.fixture
def limited(store, monkeypatch):
    monkeypatch.setenv("JUMPCHAIN_MAX_STATE_BYTES", "1000")
    return store


def test_jobs_that_do_not_fit_wait_until_others_end(limited):
    store = limited
    jobs, other = [store.submit() for _ in range(7)], store.submit("bob")
    store.cancel(jobs.pop())
    begun = []

    def start_all_that_may():
        for task in iter(store.pop, None):
            claim = store.tasks.claim(task)
            if claim and claim.part == "start" and store.fold(claim, bytes(400), parts=[(b"", "")]) == "committed":
                begun.append(claim.job.id)
        return [job for job in jobs if store.get(job).status == "running"]

    assert start_all_that_may() == jobs[:2] and other.id in begun
    store.cancel(jobs.pop())
    while running := start_all_that_may():
        assert len(running) <= 2
        store.cancel(running[0])
    assert set(begun) == {job.id for job in (*jobs, other)}
    for job in store.run(store.jobs.page("ann", None, 10, None))[0]:
        store.run(store.jobs.forget("ann", job.id))
    assert not store.redis.keys("*ann*")


def test_states_that_grow_stay_within_the_limit_and_the_oldest_job_goes_on(limited):
    store, jobs, ended = limited, [], []
    for _ in range(4):
        jobs.append(store.submit())
        store.redis.hset(f"jumpchain:job:{jobs[-1].id}", "created", len(jobs))
    starts = dict.fromkeys((job.id for job in jobs), 0)
    for task in iter(store.pop, None):
        if not (claim := store.tasks.claim(task)) or not (claim.part == "start" or store.hand_over(claim)):
            continue
        starts[claim.job.id] += claim.part == "start"
        size = 100 + (0 if claim.part == "start" else len(claim.value) - 1)
        if size > 900:
            assert store.fold(claim, None, outline={}) == "ended"
            ended.append(claim.job.id)
        else:
            assert store.fold(claim, bytes(size), parts=[(b"x", "")]) in ("committed", "parked")
        assert store.held() <= 1000
    assert ended[0] == jobs[0].id and sorted(ended) == sorted(starts)
    assert starts[jobs[0].id] == 1 < starts[jobs[-1].id]


def test_a_state_that_passes_the_limit_alone_is_refused(limited):
    limited.submit()
    assert limited.tasks.commit(limited.claim(), Change(0, 0, 0, bytes(600), [(bytes(600), "")])) == "state"


def test_a_partial_stays_with_its_worker_while_there_is_no_room_for_it(limited):
    limited.planned(3)
    folder, other = limited.claim(), limited.claim()
    assert limited.hand_over(folder)
    with ThreadPoolExecutor(1) as thread:
        turn = thread.submit(limited.hand_over, other, bytes(2000))
        assert not wait([turn], 0.2).done and limited.held() <= 1000
        limited.fold(folder, b"")
        assert turn.result(10)


def test_without_room_a_worker_merges_what_its_group_has_left(limited):
    job = limited.planned(4, groups=1)
    for text in (b"a", b"b", b"c"):
        assert not limited.hand_over(limited.claim(), text * (600 if text == b"a" else 1 if text == b"b" else 500))
    own = Joined(b"d")
    assert limited.tasks.hand_over(last := limited.claim(), own) and len(last.merged) == 1
    assert sorted(own.text) == sorted(b"a" * 600 + b"b" + b"c" * 500 + b"d") and limited.get(job).status == "running"
