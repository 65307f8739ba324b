"""The store's side of partial results."""

from tests.worker.moves import LARGE


def test_readers_share_one_preview_and_a_slow_one_is_seldom_made(store):
    job = store.planned(2, previews=True)
    assert all(store.run(store.jobs.ask_for_preview(job)) for _ in range(3))
    preview, part, _ = (store.tasks.claim(task) for task in iter(store.pop, None))
    store.tasks.show(preview, LARGE, seconds=60)
    assert store.hand_over(part) and store.fold(part, b"newer", previews=True) == "committed"
    assert not store.run(store.jobs.ask_for_preview(job))
    assert store.run(store.jobs.preview(job)) == LARGE


def test_a_canceled_job_keeps_only_its_last_preview(store):
    job = store.planned(2, state=LARGE, previews=True)
    store.run(store.jobs.ask_for_preview(job))
    early = store.claim()
    store.cancel(job)
    last = store.claim()
    store.tasks.show(early, b"early", 0)
    assert store.state(job) == LARGE
    store.tasks.show(last, b"last", 0)
    assert store.run(store.jobs.preview(job)) == b"last"
    shelves = {name.rpartition(b":")[2] for name in store.redis.keys(f"jumpchain:job:{job.id}:*")}
    assert shelves == {b"request", b"preview"} and store.redis.ttl(f"jumpchain:job:{job.id}:preview") > 0
    store.run(store.jobs.forget(job.owner, job.id))
    assert store.redis.keys() == [b"jumpchain:totals"]


def test_a_canceled_job_that_expires_before_any_worker_comes_leaves_nothing(store):
    job = store.planned(2, state=LARGE, previews=True)
    store.cancel(job)
    store.redis.delete(f"jumpchain:job:{job.id}")
    store.redis.zadd("jumpchain:expiries", {f"ann:{job.id}": 0})
    store.tasks.tend()
    assert store.redis.keys() == [b"jumpchain:totals"]


def test_a_preview_that_keeps_killing_workers_does_not_fail_its_job(store):
    job = store.planned(1, previews=True)
    store.run(store.jobs.ask_for_preview(job))
    for _ in range(5):
        assert store.tasks.claim(f"{job.id}-preview")
        store.time_passes()
    assert store.get(job).status == "running" and not store.run(store.jobs.is_previewing(job))


def test_a_preview_past_the_limit_on_stored_bytes_says_so(store, monkeypatch):
    job = store.planned(1, previews=True)
    monkeypatch.setenv("JUMPCHAIN_MAX_STORED_BYTES", "100000")
    store.run(store.jobs.ask_for_preview(job))
    store.tasks.show(store.claim(), LARGE, 0)
    assert "JUMPCHAIN_MAX_STORED_BYTES" in store.run(store.jobs.preview(job))
    assert store.redis.memory_usage(f"jumpchain:job:{job.id}:preview") < 10_000
