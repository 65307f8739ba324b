"""The life of a job, through real HTTP, RQ and Redis."""

import gzip
import json
import socket
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import datetime

import httpx
import pytest
from rq import Queue
from rq.serializers import JSONSerializer

from jumpchain.schemas.examples import example
from jumpchain.schemas.jobs import Job
from tests.service.jobs import endless, huge, keys_of, metric, numbers, problem, sir, undisturbed
from tests.support.server import until

WAIT = {"Prefer": "wait=60"}


def events(lines):
    event = {}
    for line in lines:
        if line:
            name, _, value = line.partition(": ")
            event[name] = value
        elif "data" in event:
            yield event | {"data": json.loads(event["data"])}
            event = {}


def test_a_job_is_accepted_run_and_read(server):
    answer = server.http.post("/v1/jobs", json=sir(seed=None))
    assert answer.status_code == 202
    queued = answer.json()
    assert answer.headers["Location"] == queued["links"]["self"]
    assert (queued["status"], queued["progress"], queued["error"]) == ("queued", 0, None)
    assert "result" not in queued

    job = server.ended(queued)
    Job.model_validate(job)
    assert (job["status"], job["progress"], job["request"]) == ("succeeded", 1, queued["request"])
    times = [datetime.fromisoformat(job[f"{name}_at"]) for name in ("created", "started", "finished", "expires")]
    assert times == sorted(times) and (times[3] - times[2]).total_seconds() == 7 * 86400
    assert server.http.get(job["links"]["result"]).json() == job["result"]
    assert numbers(job["result"]) == undisturbed(job["request"])


def test_a_job_shared_among_workers_has_the_numbers_of_one_process(server):
    body, before = sir(trajectories=80_000), metric(server, "jumpchain_chunks_total")
    assert numbers(server.run(body)["result"]) == undisturbed(body)
    assert metric(server, "jumpchain_chunks_total") > before + 1


@pytest.mark.parametrize("name", ["forest", "lotka_ode", "moran_master_equation", "pi"])
def test_every_kind_of_job_has_the_numbers_of_one_process(server, name):
    job = server.run(example(name))
    Job.model_validate(job)
    assert numbers(job["result"]) == undisturbed(job["request"])


def test_waiting_gives_the_result_inline(server):
    answer = server.http.post("/v1/jobs", json=sir(), headers={"Prefer": "return=minimal, wait=60"})
    assert answer.status_code == 200
    assert answer.json()["result"]["trajectories"] == 20
    assert "request" not in answer.json()


def test_validation_writes_out_each_propensity_and_stores_nothing(server):
    before = server.http.get("/v1/jobs?limit=1").json()
    explained = server.http.post("/v1/jobs/validate", json=sir()).json()
    assert [reaction["propensity"].replace(" ", "") for reaction in explained["reactions"]] == ["c1*S*I", "c2*I"]
    assert explained["request"]["method"] != "auto"
    assert server.http.get("/v1/jobs?limit=1").json() == before


def test_bad_input_is_pointed_at(server):
    body = sir()
    body["model"]["reactions"][1] = "c22, I --> R"
    (fault,) = problem(server.http.post("/v1/jobs", json=body), 422)["errors"]
    assert fault["pointer"] == "/model/reactions/1" and "Did you mean 'c2'" in fault["detail"]
    assert "'trajectories'" in problem(server.http.post("/v1/jobs", json=sir(trajectory=5)), 422)["detail"]
    assert problem(server.http.post("/v1/jobs", content='{\n"kind": }'), 422)["errors"][0]["line"] == 2
    assert problem(server.http.get("/v1/jobs?status=done"), 422)["errors"][0]["parameter"] == "status"
    for nothing in ("", "[]", "null", "3"):
        problem(server.http.post("/v1/jobs", content=nothing), 422)


def test_an_empty_parameter_has_its_default(server):
    newest = server.run(sir())["id"]
    assert server.http.get("/v1/jobs?status=&limit=&cursor=").json()["jobs"][0]["id"] == newest
    assert server.http.post("/v1/models/import?format=", content="A = 3; 1, A --> 0").json()["format"] == "reactions"
    assert server.http.post("/v1/chains/import?orientation=", content="0.9,0.1\n0.5,0.5").json()["format"] == "csv"
    problem(server.http.post("/v1/chains/import?normalize", content="0.9,0.1\n0.5,0.5"), 422)


def test_a_misspelt_parameter_is_refused_on_every_route(server):
    home = server.run(sir())["links"]["self"]
    for path, name, hint in (
        ("/v1/jobs", "staus", "'status'"),
        (home, "wait", "takes none"),
        (f"{home}/result", "fromat", "'format'"),
        (f"{home}/trajectories", "ofset", "'offset'"),
        (f"{home}/trajectories/0", "x", "resolution, offset"),
        (f"{home}/plots/mean.svg", "name", "'names'"),
    ):
        (fault,) = problem(server.http.get(path, params={name: "1"}), 422)["errors"]
        assert fault["parameter"] == name and hint in fault["detail"]


def test_a_large_body_is_judged_as_a_small_one_is(server):
    small, large = (json.dumps(sir(t_end=-1)) + " " * size for size in (0, 100_000))
    assert server.http.post("/v1/jobs", content=large).json() == server.http.post("/v1/jobs", content=small).json()


def test_a_client_has_only_a_few_large_bodies_in_memory_at_once(server):
    text = json.dumps(sir()).encode() + b" " * (6 << 20)
    head = b"POST /v1/jobs/validate HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n" % (1 << 27)
    with ExitStack() as stalled:
        for _ in range(4):
            connection = stalled.enter_context(socket.create_connection(("127.0.0.1", server.port)))
            connection.sendall(head + b" " * (1 << 25))
        with pytest.raises(httpx.TimeoutException):
            server.http.post("/v1/jobs/validate", content=text, timeout=1)
        assert server.run(sir())
    assert server.http.post("/v1/jobs/validate", content=text).status_code == 200


def test_a_body_may_be_compressed(server):
    text = json.dumps(sir()).encode() + b" " * 3_000_000

    def post(data, encoding):
        return server.http.post("/v1/jobs/validate", content=data, headers={"Content-Encoding": encoding})

    expected = post(text, "identity").json()
    assert post(gzip.compress(text[:50]) + gzip.compress(text[50:]), "gzip").json() == expected
    assert post(zlib.compress(text), "deflate").json() == expected
    assert "cut short" in problem(post(gzip.compress(text)[:-20], "gzip"), 422)["detail"]
    problem(post(text, "gzip"), 422)
    problem(post(text, "br"), 415)


def test_what_is_not_there_is_a_problem_too(server):
    for path in ("jobs/" + "0" * 24, "jobs/x:output/result", "jobs/*/progress", "examples/sirr", "nothing"):
        problem(server.http.get(f"/v1/{path}"), 404)
    problem(server.http.delete("/v1/jobs/" + "0" * 24), 404)
    problem(server.http.put("/v1/jobs"), 405)


def test_an_explosion_fails_its_job_and_the_workers_live_on(server):
    workers = server.children("worker")
    model = {"species": {"X": 10}, "reactions": ["1, 2 X --> 3 X"]}
    answer = server.http.post(
        "/v1/jobs", json={"kind": "ensemble", "model": model, "t_end": 10, "max_events": 1000}, headers=WAIT
    )
    job = answer.json()
    assert (answer.status_code, job["status"], job["result"]) == (200, "failed", None)
    assert "max_events" in job["error"]["detail"]
    assert problem(server.http.get(job["links"]["result"]), 409)["error"] == job["error"]
    assert server.run(sir()) and server.children("worker") == workers


@pytest.mark.parametrize("body", [huge(), endless()], ids=["many trajectories", "one endless trajectory"])
def test_small_jobs_pass_a_huge_one_and_cancel_frees_the_workers(server, body):
    jobs = [server.submit(body) for _ in range(2)]
    home = jobs[0]["links"]["self"]
    try:
        until(lambda: server.http.get(home).json()["progress"] > 0)
        assert server.http.get(home, headers={"Prefer": "wait=0.05"}).json()["status"] == "running"
        assert "running" in problem(server.http.get(f"{home}/result"), 409)["detail"]
        server.run(sir())
    finally:
        canceled = [server.http.post(job["links"]["cancel"]).json() for job in jobs]
    assert [job["status"] for job in canceled] == ["canceled"] * 2
    assert not any(job["id"].encode() in task for task in server.redis().hkeys("jumpchain:leases") for job in jobs)
    assert server.http.post(f"{home}/cancel").json() == canceled[0]
    problem(server.http.get(f"{home}/trajectories"), 409)


def test_progress_is_streamed_and_resumes(server):
    job = server.submit(huge())
    link = job["links"]["progress"]
    try:
        with server.http.stream("GET", link) as stream:
            assert stream.headers["content-type"].startswith("text/event-stream")
            seen = next(event for event in events(stream.iter_lines()) if event["data"]["progress"] > 0)
        assert seen["event"] == "progress" and seen["data"]["request"] == job["request"]
        with server.http.stream("GET", link, headers={"Last-Event-ID": seen["id"]}) as stream:
            resumed = events(stream.iter_lines())
            later = next(resumed)
            server.http.post(job["links"]["cancel"])
            *_, last = resumed
    finally:
        server.http.post(job["links"]["cancel"])
    assert int(later["id"]) > int(seen["id"]) and later["data"]["progress"] >= seen["data"]["progress"]
    assert (last["event"], last["data"]["status"]) == ("end", "canceled")
    assert server.http.get(link, headers={"Last-Event-ID": last["id"]}).status_code == 204


def test_deleting_a_running_job_ends_its_stream_and_leaves_no_key(server):
    job = server.submit(huge())
    with server.http.stream("GET", job["links"]["progress"]) as stream:
        following = events(stream.iter_lines())
        next(event for event in following if event["data"]["status"] == "running")
        assert keys_of(server.redis(), job)
        assert server.http.delete(job["links"]["self"]).status_code == 204
        assert list(following)[-1]["event"] == "end"
    server.run(sir())
    assert keys_of(server.redis(), job) == []
    problem(server.http.get(job["links"]["self"]), 404)


def test_an_expired_job_is_gone_without_trace(server):
    job = server.http.post("/v1/jobs", json=sir(retention_seconds=1), headers={"Idempotency-Key": "brief"}).json()
    until(lambda: server.http.get(job["links"]["self"]).status_code == 404, every=0.2)
    until(lambda: not keys_of(server.redis(), job), every=0.3)


def test_listing_is_newest_first_and_paged(server):
    made = [server.run(sir(seed=seed))["id"] for seed in range(3)]
    first = server.http.get("/v1/jobs", params={"limit": 2, "status": "succeeded"}).json()
    second = server.http.get("/v1/jobs", params={"limit": 1, "cursor": first["next_cursor"]}).json()
    assert [job["id"] for job in first["jobs"] + second["jobs"]] == made[::-1]
    assert "request" not in first["jobs"][0]


def test_concurrent_retries_make_one_job(server):
    body, headers = sir(seed=None), {"Idempotency-Key": "retry: *"}
    with ThreadPoolExecutor(12) as threads:
        answers = list(threads.map(lambda _: server.http.post("/v1/jobs", json=body, headers=headers), range(24)))
    assert len({(answer.json()["id"], answer.json()["request"]["seed"]) for answer in answers}) == 1
    rewritten = json.dumps(dict(reversed(body.items())), indent=2)
    assert server.http.post("/v1/jobs", content=rewritten, headers=headers).json()["id"] == answers[0].json()["id"]
    other = server.http.post("/v1/jobs", json=sir(seed=None, t_end=1), headers=headers)
    assert "Idempotency-Key" in problem(other, 422)["detail"]


def test_workers_run_nothing_but_their_own_task(server, tmp_path):
    redis = server.redis()
    foreign = [
        Queue("jumpchain-short", connection=redis, serializer=serializer).enqueue("os.mkdir", str(tmp_path / "made"))
        for serializer in (JSONSerializer, None)
    ]
    until(lambda: not redis.exists(*(job.key for job in foreign)))
    assert not (tmp_path / "made").exists()
    assert server.run(sir())


def test_metrics_and_logs_follow_a_job(server):
    before = metric(server, "jumpchain_events_simulated_total")
    answer = server.http.post("/v1/jobs", json=sir(), headers=WAIT | {"X-Request-ID": "trace-1"})
    job = answer.json()
    assert answer.headers["X-Request-ID"] == "trace-1"
    assert metric(server, "jumpchain_events_simulated_total") - before >= job["result"]["events"] > 0
    assert metric(server, "jumpchain_workers") == 2
    assert metric(server, 'jumpchain_http_request_duration_seconds_count{method="POST",route="/v1/jobs"}') >= 1
    assert metric(server, "jumpchain_job_duration_seconds_count") >= 1

    def lines():
        return {(line["message"], line["job_id"]) for line in server.logs() if line.get("request_id") == "trace-1"}

    until(lambda: lines() == {("request", job["id"]), ("The job succeeded.", job["id"])})
