"""One harm at a time, to a server that the test started."""

import itertools
import signal
import subprocess
import time

import psutil
import pytest

from tests.service.jobs import huge, long_solve, metric, numbers, problem, sir, undisturbed
from tests.support.server import Server, command, environment, until


@pytest.fixture(scope="module")
def victim(tmp_path_factory):
    # A path too long to hold a socket, with a space in it.
    with Server(tmp_path_factory.mktemp("victim") / ("deep folder " * 9), lease_seconds=2) as running:
        yield running


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def solving_child(worker):
    """The child in which a long solve has got past its imports."""
    children = psutil.Process(worker).children()
    return next((it for it in children if is_running(it) and sum(it.cpu_times()[:2]) > 2), None)


def test_a_killed_workers_chunk_is_redone(victim):
    body = sir(trajectories=50_000)
    worker, redis = psutil.Process(*victim.children("worker")), victim.redis()
    job = victim.submit(body)

    def frozen_in_a_chunk():
        worker.suspend()
        time.sleep(0.02)
        if redis.hlen("jumpchain:leases"):
            return True
        worker.resume()
        return False

    until(frozen_in_a_chunk)
    victim.kill("worker")
    assert numbers(victim.ended(job)["result"]) == undisturbed(body)
    assert metric(victim, "jumpchain_chunks_lost_total") >= 1


@pytest.fixture
def cluster(victim):
    """The server, believing that it has workers enough to merge in groups."""
    absent = {f"absent-{number}": 10**14 for number in range(15)}
    victim.redis().zadd("jumpchain:workers", absent)
    yield victim
    victim.redis().zrem("jumpchain:workers", *absent)


def test_partials_merged_in_groups_give_the_same_bits(cluster):
    body, redis, parts = sir(trajectories=400_000), cluster.redis(), set()
    steps, job = metric(cluster, "jumpchain_chunks_total"), cluster.submit(body)

    def has_ended():
        parts.update(redis.hkeys(f"jumpchain:job:{job['id']}:tasks"))
        return redis.hexists(f"jumpchain:job:{job['id']}", "finished")

    until(has_ended)
    assert numbers(cluster.ended(job)["result"]) == undisturbed(body)
    assert metric(cluster, "jumpchain_chunks_total") - steps < len(parts)


def test_partials_that_die_with_redis_are_made_again(cluster):
    body, redis, worker = sir(trajectories=400_000), cluster.redis(), psutil.Process(*cluster.children("worker"))
    lost, job = metric(cluster, "jumpchain_chunks_lost_total"), cluster.submit(body)

    def frozen_with_partials_waiting():
        worker.suspend()
        if sum(name.startswith(b"partial:") for name in redis.hkeys(f"jumpchain:job:{job['id']}:work")) > 1:
            return True
        worker.resume()
        return False

    until(frozen_with_partials_waiting)
    cluster.kill("Redis server")
    worker.resume()
    assert numbers(cluster.ended(job)["result"]) == undisturbed(body)
    assert metric(cluster, "jumpchain_chunks_lost_total") - lost >= 2


def long_compilation():
    """Formulas that all differ in shape."""
    shapes = itertools.product(["sin", "cos", "exp", "tanh", "log"], repeat=4)
    observables = {"_".join(it): "{}({}(X) + {}(X*{}(X)))".format(*it) for it in itertools.islice(shapes, 300)}
    model = {"species": {"X": 1}, "reactions": ["1, X --> 0"], "observables": observables}
    return {"kind": "ensemble", "model": model, "t_end": 1, "points": 2, "trajectories": 64}


@pytest.mark.parametrize("body", [long_solve, long_compilation])
def test_what_cannot_yield_lets_small_jobs_pass_and_is_killed_by_cancel(victim, body):
    (worker,) = victim.children("worker")
    job = victim.submit(body())
    child = until(lambda: solving_child(worker), every=0.2)
    assert victim.run(sir())
    assert victim.http.post(job["links"]["cancel"]).json()["status"] == "canceled"
    until(lambda: not is_running(child), seconds=10)
    assert victim.children("worker") == [worker]


def test_with_redis_frozen_the_api_answers_503_and_recovers(victim):
    job, redis = victim.run(sir()), psutil.Process(*victim.children("Redis server"))
    redis.suspend()
    try:
        refused = victim.http.get(job["links"]["result"])
        assert victim.http.get("/healthz").status_code == 200
    finally:
        redis.kill()
    assert problem(refused, 503) and refused.headers["Retry-After"]
    assert victim.ended(job) == job


def test_a_backup_taken_while_running_is_restored(victim, tmp_path):
    job, restored = victim.run(sir()), Server(tmp_path, workers=0)
    victim.redis().save()
    restored.data_dir.mkdir()
    (victim.data_dir / "dump.rdb").rename(restored.data_dir / "dump.rdb")
    with restored:
        assert restored.ended(job) == job


def test_a_data_directory_or_port_in_use_is_refused(victim, tmp_path):
    for data_dir, port, words in ((victim.data_dir, 0, "is in use"), (tmp_path, victim.port, "Cannot listen")):
        arguments = command("serve", "--port", port, "--data-dir", data_dir)
        second = subprocess.run(arguments, env=environment(), capture_output=True, text=True, timeout=60)
        assert second.returncode == 1 and words in second.stderr and "Traceback" not in second.stderr
    assert victim.run(sir())


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_no_process_outlives_the_server_and_its_jobs_carry_on(victim, ending):
    done, running = victim.run(sir()), victim.submit(huge())
    home, lost = running["links"]["self"], metric(victim, "jumpchain_chunks_lost_total")
    reached = until(lambda: victim.http.get(home).json()["progress"])
    family = psutil.Process(victim.process.pid).children(recursive=True)
    assert len(family) >= 3
    if ending == signal.SIGTERM:
        with victim.http.stream("GET", running["links"]["progress"]) as stream:
            victim.process.terminate()
            assert b"event: end" not in stream.read()
        assert victim.process.wait(60) == 0
        assert "The worker has stopped." in victim.log_file.read_text()
    victim.process.kill()
    until(lambda: not any(map(is_running, family)), seconds=20)

    victim.__exit__()
    victim.start()
    assert victim.ended(done) == done
    until(lambda: victim.http.get(home).json()["progress"] > reached)
    if ending == signal.SIGTERM:
        assert metric(victim, "jumpchain_chunks_lost_total") == lost
    victim.http.delete(home)
