"""The store's promises, by playing the workers' moves against a real Redis in the orders that crashes produce."""

import asyncio
import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from jumpchain.worker.loading import Engines
from jumpchain.worker.store.connection import connect, connect_async, review
from jumpchain.worker.store.jobs import Jobs, Refused, Submission
from jumpchain.worker.store.layout import PIECE_BYTES, QUEUES, Gone, NewerFormat
from jumpchain.worker.store.tasks import Change, Tasks
from tests.service.jobs import sir
from tests.support.server import bare_redis

LARGE = bytes(range(256)) * (PIECE_BYTES // 100)


@pytest.fixture(scope="module")
def url():
    with bare_redis() as address:
        yield address


class Store:
    def __init__(self, url):
        self.redis = connect(url)
        self.redis.flushall()
        self.redis.config_set("maxmemory", 0)
        self.tasks, self.jobs = Tasks(self.redis), Jobs(connect_async(url))
        self.runner = asyncio.Runner()
        self.run = self.runner.run

    def submit(self, owner="ann", request=b"{}", key=None):
        submission = Submission(request, "ensemble", {"cases": None}, "print", None)
        return self.run(self.jobs.submit(owner, submission, "request", key))[0]

    def get(self, job):
        return self.run(self.jobs.get(job.owner, job.id))

    def pop(self):
        """What RQ would hand to a worker."""
        for queue in QUEUES:
            if taken := self.redis.lpop(f"rq:queue:jumpchain-{queue}"):
                return taken.decode().removeprefix("jumpchain-")
        return None

    def claim(self):
        return self.tasks.claim(self.pop())

    def planned(self, parts, owner="ann"):
        job = self.submit(owner)
        work = [(b"%d" % number, False) for number in range(parts)]
        assert self.tasks.commit(self.claim(), Change("start", "", 0, 0, 0, b"", work)) == "committed"
        return job

    def fold(self, claim, job, state, part=None, **more):
        return self.tasks.commit(claim, Change(part or claim.part, job.revision, 0, 0.5, 1, state, **more))

    def time_passes(self):
        """Every lease runs out, and every delivery is due for a look."""
        for task in self.redis.zrange("jumpchain:watched", 0, -1):
            self.redis.zadd("jumpchain:watched", {task: 0})
        self.tasks.tend()

    def state(self, job):
        return self.tasks.expand(job.id, "work", self.redis.hget(f"jumpchain:job:{job.id}:work", "state"))


@pytest.fixture
def store(url):
    made = Store(url)
    yield made
    made.run(made.jobs.redis.aclose())
    made.runner.close()


def test_a_task_taken_from_rq_and_never_claimed_is_delivered_again(store):
    store.submit()
    task = store.pop()
    assert store.pop() is None
    store.time_passes()
    assert store.pop() == task


def test_a_task_that_only_waits_is_not_delivered_twice(store):
    store.submit()
    store.time_passes()
    assert store.pop() and store.pop() is None


def test_a_leased_task_cannot_be_claimed_and_a_renewed_one_is_kept(store):
    store.submit()
    claim = store.claim()
    assert store.tasks.claim(claim.task) is None
    store.redis.zadd("jumpchain:watched", {claim.task: 0})
    assert store.tasks.renew("worker", {claim.task: claim.token}) == set()
    store.tasks.tend()
    assert store.pop() is None


def test_leases_are_stretched_only_while_a_large_request_is_parsed(store):
    store.submit(request=json.dumps(sir()).encode() + b" " * (20 << 20))
    claim, deadlines = store.claim(), []

    def renew():
        store.tasks.renew("worker", {claim.task: claim.token})
        deadlines.append(store.redis.zscore("jumpchain:watched", claim.task) / 1000 - time.time())

    engines = Engines(store.tasks, renew)
    with ThreadPoolExecutor(3) as threads:
        assert len({id(loaded) for loaded in threads.map(engines.load, [claim.job] * 3)}) == 1
    renew()
    during, after = deadlines
    assert after <= 8 < during


def test_a_part_that_runs_twice_counts_once(store):
    job = store.planned(2)
    slow = store.claim()
    store.time_passes()
    again = store.claim()
    assert again.task == slow.task
    current, _ = store.tasks.begin_fold(again, bytes, 0)
    assert store.fold(again, current, b"once") == "committed"
    assert store.tasks.begin_fold(slow, bytes, 0) is None
    assert store.fold(slow, store.get(job), b"twice") == "stale"
    assert store.state(job) == b"once"


def test_a_fold_into_an_old_state_is_refused_and_its_part_runs_again(store):
    job = store.planned(2)
    first, second = store.claim(), store.claim()
    old, _ = store.tasks.begin_fold(first, bytes, 0)
    store.redis.zadd("jumpchain:watched", {f"{job.id}-fold": 0})
    store.tasks.tend()
    assert store.fold(second, store.tasks.begin_fold(second, bytes, 0)[0], b"second") == "committed"
    assert store.fold(first, old, LARGE) == "stale"
    assert store.state(job) == b"second"
    assert store.claim().task == first.task
    assert store.redis.memory_usage(f"jumpchain:job:{job.id}:work") < 10_000


def test_a_repeated_commit_keeps_what_the_first_stored(store, monkeypatch):
    job = store.planned(2)
    claim = store.claim()
    current, _ = store.tasks.begin_fold(claim, bytes, 0)
    script = store.tasks._script
    monkeypatch.setattr(store.tasks, "_script", lambda args: [script(args=args), script(args=args)][1])
    store.fold(claim, current, LARGE)
    assert store.state(job) == LARGE
    assert store.run(store.jobs.survey()).totals["events"] == 1


@pytest.mark.parametrize("folder_dies", [False, True])
def test_a_partial_left_during_another_fold_is_folded_later(store, folder_dies):
    job = store.planned(2)
    folder, other = store.claim(), store.claim()
    current, _ = store.tasks.begin_fold(folder, bytes, 0)
    assert store.tasks.begin_fold(other, lambda: LARGE, 0) is None
    if folder_dies:
        store.time_passes()
    else:
        store.fold(folder, current, b"folded")
    claims = [store.tasks.claim(task) for task in iter(store.pop, None)]
    assert {claim.part for claim in claims} == ({"fold", folder.part} if folder_dies else {"fold"})
    (fold,) = (claim for claim in claims if claim.part == "fold")
    assert fold.waiting_part == other.part
    assert store.tasks.expand(job.id, "work", fold.value) == LARGE


def test_a_part_that_keeps_killing_workers_fails_its_job(store):
    job = store.planned(1)
    for _ in range(5):
        assert store.get(job).status == "running"
        assert store.claim()
        store.time_passes()
    assert store.get(job).status == "failed"
    assert "JUMPCHAIN_MAX_ATTEMPTS" in store.get(job).error["detail"]
    assert store.pop() is None


def test_after_an_upgrade_a_running_job_begins_again_on_the_new_workers(store):
    job, upgraded = store.planned(2), Tasks(store.redis, release="99.0.0")
    old = store.claim()
    assert upgraded.claim(store.pop()) is None
    assert store.tasks.begin_fold(old, bytes, 0) is None
    assert store.claim() is None
    store.time_passes()
    restart = upgraded.claim(store.pop())
    assert (restart.job.id, restart.part, restart.job.revision) == (job.id, "start", "")


def test_handing_a_task_back_is_no_attempt(store):
    job = store.planned(1)
    for _ in range(10):
        store.tasks.release(store.claim())
    assert store.get(job).status == "running"


def test_owners_take_turns_and_each_keeps_its_order(store):
    flood = [store.submit("ann").id for _ in range(50)]
    single = store.submit("bob").id
    order = [store.claim().job.id for _ in range(51)]
    assert order.index(single) <= 2
    assert [job for job in order if job != single] == flood


def test_a_new_job_goes_before_the_parts_of_a_long_one(store):
    store.submit()
    store.tasks.commit(store.claim(), Change("start", "", 60, 0, 0, b"", [(b"", False)] * 5))
    new = store.submit()
    assert store.claim().job.id == new.id


def test_cancel_tells_the_worker_and_refuses_its_work(store):
    job = store.planned(2)
    claim = store.claim()
    current, _ = store.tasks.begin_fold(claim, bytes, 0)
    store.run(store.jobs.cancel(job.owner, job.id))
    assert store.tasks.renew("worker", {claim.task: claim.token}) == {claim.task}
    assert store.fold(claim, current, b"late") == "gone"
    assert store.pop() is None


@pytest.mark.parametrize("ending", ["delete while running", "delete", "expiry"])
def test_nothing_of_a_job_is_left(store, ending, monkeypatch):
    monkeypatch.setenv("JUMPCHAIN_RETENTION_SECONDS", "0.001" if ending == "expiry" else "100")
    job = store.submit(request=LARGE, key="once")
    store.tasks.commit(store.claim(), Change("start", "", 0, 0, 0, LARGE, [(LARGE, False)] * 6, [(None, 0, 5, LARGE)]))
    folder, other = store.claim(), store.claim()
    current, _ = store.tasks.begin_fold(folder, bytes, 0)
    store.tasks.begin_fold(other, lambda: LARGE, 0)
    if ending != "delete while running":
        assert store.fold(folder, current, None, output={"result": LARGE}, outline={}) == "ended"
    if ending == "expiry":
        store.run(asyncio.sleep(0.01))
        store.tasks.tend()
    else:
        assert store.run(store.jobs.forget(job.owner, job.id))
    assert store.redis.keys() == [b"jumpchain:totals"]
    with pytest.raises(Gone):
        store.fold(folder, current, LARGE)
    assert store.redis.keys() == [b"jumpchain:totals"]


def test_large_values_are_stored_in_pieces(store):
    job = store.submit(request=LARGE)
    assert store.tasks.request(job.id) == LARGE
    assert max(map(len, store.redis.hvals(f"jumpchain:job:{job.id}:request"))) == PIECE_BYTES
    assert store.redis.ttl(f"jumpchain:job:{job.id}:request") == -1


def test_a_full_redis_refuses_new_jobs_and_finishes_those_begun(store):
    begun = store.planned(1)
    claim, waiting = store.claim(), store.submit()
    store.redis.config_set("maxmemory", 1)
    for request in (b"{}", LARGE):
        with pytest.raises(Refused, match="full"):
            store.submit(request=request)
    assert store.claim() is None
    current, _ = store.tasks.begin_fold(claim, bytes, 0)
    assert store.fold(claim, current, None, output={"result": LARGE}, outline={}) == "ended"
    assert store.run(store.jobs.forget(begun.owner, begun.id))
    store.redis.config_set("maxmemory", 0)
    store.time_passes()
    assert store.claim().job.id == waiting.id


def test_jobs_that_wait_for_room_do_not_hold_up_those_that_would_make_it(store):
    begun, start = store.submit(), store.claim()
    for _ in range(5):
        store.submit()
    store.tasks.commit(start, Change("start", "", 0, 0, 0, b"state", [(b"part", False)]))
    store.redis.config_set("maxmemory", 1)
    claims = [store.tasks.claim(task) for task in iter(store.pop, None)]
    assert [claim.job.id for claim in claims if claim] == [begun.id]


def test_a_key_whose_jobs_hold_much_state_starts_no_more_until_they_end(store, monkeypatch):
    monkeypatch.setenv("JUMPCHAIN_MAX_STATE_BYTES", "1000")
    jobs, other = [store.submit() for _ in range(7)], store.submit("bob")
    store.run(store.jobs.cancel("ann", jobs.pop().id))
    started = []

    def start_all_that_may():
        for task in iter(store.pop, None):
            if (claim := store.tasks.claim(task)) and claim.part == "start":
                started.append(claim.job.id)
                store.tasks.commit(claim, Change("start", "", 0, 0, 0, bytes(600), [(b"part", False)]))
        return [job for job in jobs if store.get(job).status == "running"]

    assert start_all_that_may() == jobs[:2] and other.id in started
    store.run(store.jobs.cancel("ann", jobs.pop().id))
    while running := start_all_that_may():
        assert len(running) <= 2
        store.run(store.jobs.cancel("ann", running[0].id))
    assert sorted(started) == sorted(job.id for job in (*jobs, other))
    for job in store.run(store.jobs.page("ann", None, 10, None))[0]:
        store.run(store.jobs.forget("ann", job.id))
    assert not store.redis.keys("*ann*")


def test_listing_pages_through_more_jobs_than_one_call_examines(store):
    jobs = [store.submit() for _ in range(1100)]
    for job in jobs[:3]:
        store.run(store.jobs.cancel(job.owner, job.id))
    page, cursor = store.run(store.jobs.page("ann", "canceled", 2, None))
    rest, end = store.run(store.jobs.page("ann", "canceled", 2, cursor))
    assert [job.id for job in page + rest] == [job.id for job in jobs[2::-1]]
    assert end is None


def test_a_job_of_a_later_format_is_not_misread(store):
    job = store.submit()
    store.redis.hset(f"jumpchain:job:{job.id}", "format", 2)
    with pytest.raises(NewerFormat):
        store.get(job)


def test_settings_that_lose_jobs_are_reported(store):
    assert [warning.split("'")[1] for warning in review(store.redis)] == ["appendonly no", "appendfsync everysec"]
