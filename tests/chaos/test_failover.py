"""A real replica is promoted, and a Redis user lacks permissions."""

from pathlib import Path

import pytest
import redis

from jumpchain.cli.serve import review_redis
from jumpchain.worker.store.connection import connect
from jumpchain.worker.store.review import ACL_RULES, review
from tests.chaos.test_topology import Cable
from tests.service.jobs import numbers, problem, sir, undisturbed
from tests.support.replicas import Replicated
from tests.support.server import Server, bare_redis, free_port, until

LONG = sir(trajectories=60_000)


def accepted(server, body):
    def attempt():
        answer = server.http.post("/v1/jobs", json=body)
        assert answer.status_code == 202 or (problem(answer, 503) and answer.headers["Retry-After"])
        return answer.status_code == 202 and answer.json()

    return until(attempt, every=0.1)


@pytest.mark.conformance
def test_processes_leave_a_demoted_primary_for_the_one_that_its_name_leads_to(tmp_path):
    """The user has only the permissions that the manual lists."""
    assert ACL_RULES in (Path(__file__).parents[2] / "docs" / "deployment.md").read_text()
    with Replicated(tmp_path, settings=f"replica-serve-stale-data no\nuser app on >secret {ACL_RULES}") as pair:
        name, old, new = Cable(pair.primary.port), pair.primary.client, pair.replica.client
        with Server(tmp_path, redis_url=f"redis://app:secret@127.0.0.1:{name.port}", lease_seconds=2) as server:
            assert "JUMPCHAIN_REDIS_REPLICAS" in server.log_file.read_text()
            job = server.submit(LONG)
            old.publish("any", "write")
            assert old.wait(1, 30_000) == 1
            new.replicaof("no", "one")
            old.replicaof("127.0.0.1", free_port())
            for answer in (server.http.get(job["links"]["self"]), server.http.post("/v1/jobs", json=sir())):
                assert problem(answer, 503) and answer.headers["Retry-After"]
            old.config_set("replica-serve-stale-data", "yes")
            problem(server.http.post("/v1/jobs", json=sir()), 503)
            name.target = pair.replica.port  # Open connections stay where they are, as when a name is changed.
            assert server.ended(accepted(server, sir()))["status"] == "succeeded"
            assert numbers(server.ended(job)["result"]) == undisturbed(LONG)
            until(lambda: new.pubsub_numsub("jumpchain:changed")[0][1])
            assert (
                server.http.post(job["links"]["cancel"]).is_success
                and server.http.delete(job["links"]["self"]).is_success
            )
            assert not [line for line in server.logs() if line["level"] in ("error", "critical")]
        name.listener.close()


def test_a_failover_by_sentinel_loses_no_accepted_job(tmp_path):
    with Replicated(tmp_path, sentinel=True) as pair:
        url = pair.url.replace("://", f"://127.0.0.1:{free_port()},")  # The first sentinel is down.
        with Server(tmp_path, redis_url=url, redis_replicas=1, lease_seconds=2) as server:
            jobs = [accepted(server, LONG), accepted(server, sir())]
            pair.kill_primary()
            jobs.append(accepted(server, sir(seed=2)))
            for job in jobs:
                assert numbers(server.ended(job)["result"]) == undisturbed(job["request"])
            pair.replica.running.end()
            assert "replicas" in problem(server.http.post("/v1/jobs", json=sir()), 503)["detail"]


@pytest.fixture(scope="module")
def url():
    with bare_redis() as address:
        yield address


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ("-info", "'info'"),
        ("resetchannels", "PUBLISH, SUBSCRIBE"),
        ("-time -unlink", "TIME, UNLINK"),
        ("resetkeys ~jumpchain:*", r"the keys rq:\*"),
        ("-evalsha", "'evalsha'"),
    ],
)
def test_a_missing_permission_is_named_at_the_start(url, rules, words):
    redis.Redis.from_url(url).execute_command("ACL SETUSER app reset on >secret", *ACL_RULES.split(), *rules.split())
    with pytest.raises(RuntimeError, match=words):
        review(connect(url.replace("://", "://app:secret@")))


@pytest.mark.parametrize(
    "address", ["redis+sentinel://127.0.0.1:1", "redis+sentinel:///jobs", "redis+sentinel://127.0.0.1:x/jobs"]
)
def test_a_malformed_sentinel_address_is_refused(address):
    with pytest.raises(RuntimeError, match="cannot be read"):
        review_redis(address)
