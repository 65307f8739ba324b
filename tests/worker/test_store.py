"""The store's promises, by playing the workers' moves against a real Redis in the orders that crashes produce."""

import asyncio
import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from jumpchain.worker.loading import Engines
from jumpchain.worker.store.jobs import Refused
from jumpchain.worker.store.layout import FORMAT, PIECE_BYTES, Gone, NewerFormat
from jumpchain.worker.store.review import review
from jumpchain.worker.store.tasks import Change, Tasks
from tests.service.jobs import sir
from tests.worker.moves import LARGE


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
    assert store.tasks.renew("worker", {claim.task: claim.token}) == 1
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
    assert not store.hand_over(old)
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
    store.tasks.commit(store.claim(), Change(60, 0, 0, b"", [(b"", "")] * 5))
    new = store.submit()
    assert store.claim().job.id == new.id


def test_cancel_tells_the_worker_and_refuses_its_work(store):
    job = store.planned(2)
    claim = store.claim()
    assert store.hand_over(claim)
    store.run(store.jobs.cancel(job.owner, job.id))
    assert not store.tasks.is_wanted(claim)
    assert store.fold(claim, b"late") == "gone"
    assert store.pop() is None


@pytest.mark.parametrize("ending", ["delete while running", "delete", "expiry"])
def test_nothing_of_a_job_is_left(store, ending, monkeypatch):
    monkeypatch.setenv("JUMPCHAIN_RETENTION_SECONDS", "0.001" if ending == "expiry" else "100")
    job = store.submit(request=LARGE, key="once")
    store.tasks.commit(store.claim(), Change(0, 0, 0, LARGE, [(LARGE, "")] * 6, kept=[(None, 0, 5, LARGE)]))
    folder, other = store.claim(), store.claim()
    assert store.hand_over(folder)
    assert not store.hand_over(other, LARGE)
    if ending != "delete while running":
        assert store.fold(folder, None, output={"result": LARGE}, outline={}) == "ended"
    if ending == "expiry":
        store.run(asyncio.sleep(0.01))
        store.tasks.tend()
    else:
        assert store.run(store.jobs.forget(job.owner, job.id))
    assert store.redis.keys() == [b"jumpchain:totals"]
    with pytest.raises(Gone):
        store.fold(folder, LARGE)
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
    assert store.hand_over(claim)
    assert store.fold(claim, None, output={"result": LARGE}, outline={}) == "ended"
    assert store.run(store.jobs.forget(begun.owner, begun.id))
    store.redis.config_set("maxmemory", 0)
    store.time_passes()
    assert store.claim().job.id == waiting.id


def test_jobs_that_wait_for_room_do_not_hold_up_those_that_would_make_it(store):
    begun, start = store.submit(), store.claim()
    for _ in range(5):
        store.submit()
    store.tasks.commit(start, Change(0, 0, 0, b"state", [(b"part", "")]))
    store.redis.config_set("maxmemory", 1)
    claims = [store.tasks.claim(task) for task in iter(store.pop, None)]
    assert [claim.job.id for claim in claims if claim] == [begun.id]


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
    store.redis.hset(f"jumpchain:job:{job.id}", "format", FORMAT + 1)
    with pytest.raises(NewerFormat):
        store.get(job)


def test_settings_that_lose_jobs_are_reported(store):
    assert [warning.split("'")[1] for warning in review(store.redis)] == ["appendfsync no"]
