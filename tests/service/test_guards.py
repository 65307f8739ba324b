"""Keys, tokens, CORS and limits, on a server that has them all set low."""

import gzip
import socket
import time

import pytest

from jumpchain.service.access import Keys, Rates
from jumpchain.service.problems import Refusal
from tests.service.jobs import endless, metric, problem, sir
from tests.support.server import Server

NAMES = ("ann", "bob", "hoarder", "crowder", "flooder")
KEYS = {name: f"{name}-5f1d0c9a7e" for name in NAMES}
ORIGIN = "https://lab.example"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    limits = {
        "max_body_bytes": 20_000,
        "max_body_pause_seconds": 1,
        "max_stored_bytes": 200_000,
        "max_queued_jobs": 3,
        "max_compute_seconds": 2,
        "max_requests_per_minute": 200,
    }
    with Server(
        tmp_path_factory.mktemp("guarded"), api_keys=",".join(KEYS.values()), cors_origins=ORIGIN, **limits
    ) as it:
        yield it


def test_every_v1_route_needs_a_key(guarded):
    anonymous = guarded.client()
    paths = anonymous.get("/openapi.json").json()["paths"]
    operations = [(method, path) for path in paths if path.startswith("/v1") for method in paths[path]]
    assert len(operations) >= 15
    for method, path in operations:
        answer = anonymous.request(method, path.format(id="0" * 24, index=0, name="sir", format="svg"))
        problem(answer, 401)
        assert answer.headers["WWW-Authenticate"] == "Bearer"
    problem(guarded.client(KEYS["ann"][:-1]).get("/v1/jobs"), 401)
    assert all(anonymous.get(path).status_code == 200 for path in ("/healthz", "/readyz", "/metrics", "/", "/docs"))


def test_a_key_sees_only_its_own_jobs(guarded):
    bob, same_key = guarded.client(KEYS["bob"]), {"Idempotency-Key": "same"}
    job = guarded.ended(guarded.http.post("/v1/jobs", json=sir(), headers=same_key).json())
    for path in ("", "/result", "/trajectories", "/trajectories/0", "/progress", "/plots/mean.svg"):
        problem(bob.get(job["links"]["self"] + path), 404)
    problem(bob.post(job["links"]["cancel"]), 404)
    problem(bob.delete(job["links"]["self"]), 404)
    own = bob.post("/v1/jobs", json=sir(), headers=same_key).json()
    assert [each["id"] for each in bob.get("/v1/jobs").json()["jobs"]] == [own["id"]] != [job["id"]]


def test_a_links_token_reads_its_own_job_and_nothing_more(guarded):
    job, other, anonymous = guarded.run(sir()), guarded.run(sir()), guarded.client()
    token = {"token": job["links"]["progress"].partition("?token=")[2]}
    assert job["links"]["plots"]["mean"].endswith(token["token"])
    assert "event: end" in anonymous.get(job["links"]["progress"]).text
    assert anonymous.get(job["links"]["result"], params=token).json() == job["result"]
    problem(anonymous.get(other["links"]["self"], params=token), 401)
    problem(anonymous.get("/v1/jobs", params=token), 401)
    problem(anonymous.delete(job["links"]["self"], params=token), 401)
    problem(anonymous.post(job["links"]["cancel"], params=token), 401)
    for forged in ("9" + token["token"], "é", "."):
        problem(anonymous.get(job["links"]["self"], params={"token": forged}), 401)


def test_a_token_expires_and_cannot_renew_itself(monkeypatch):
    keys, now = Keys(["secret"]), time.time()
    token = keys.by_key("secret").token_for("job")
    monkeypatch.setattr(time, "time", lambda: now + 3500)
    assert keys.by_token(token, "job").token_for("job") == token
    monkeypatch.setattr(time, "time", lambda: now + 4000)
    with pytest.raises(Refusal, match="expired"):
        keys.by_token(token, "job")


def test_keys_and_tokens_are_neither_logged_nor_stored(guarded):
    job = guarded.run(sir())
    guarded.client().get(job["links"]["progress"])
    guarded.client("wrong-5f1d0c9a7e").get(f"/v1/jobs/{KEYS['ann']}?key={KEYS['bob']}")
    written = guarded.log_file.read_bytes() + guarded.http.get("/metrics").content
    written += b"".join(file.read_bytes() for file in guarded.data_dir.rglob("*.aof"))
    assert job["id"].encode() in written
    assert b"5f1d0c9a7e" not in written and job["links"]["progress"][-32:].encode() not in written


def test_cors_admits_the_listed_origin_and_exposes_location(guarded):
    asking = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization,prefer"}
    assert guarded.client().options("/v1/jobs", headers=asking | {"Origin": ORIGIN}).status_code == 200
    browser = {"Origin": ORIGIN, "Sec-Fetch-Site": "cross-site"}
    for body, status in ((sir(), 202), ({}, 422)):
        answer = guarded.http.post("/v1/jobs", json=body, headers=browser)
        assert (answer.status_code, answer.headers["Access-Control-Allow-Origin"]) == (status, ORIGIN)
        assert "Location" in answer.headers["Access-Control-Expose-Headers"]
    foreign = guarded.http.post("/v1/jobs", json=sir(), headers=browser | {"Origin": "https://other.example"})
    problem(foreign, 403)
    assert "Access-Control-Allow-Origin" not in foreign.headers


@pytest.mark.parametrize(
    "sending",
    [
        lambda: {"content": b" " * 20_001},
        lambda: {"content": iter([b" " * 10_000] * 3)},
        lambda: {"content": gzip.compress(b" " * 10_000_000), "headers": {"Content-Encoding": "gzip"}},
        lambda: {"files": {"file": b" " * 20_001}},
    ],
    ids=["whole", "chunked", "compressed", "upload"],
)
def test_a_body_past_the_limit_is_refused_however_it_comes(guarded, sending):
    assert "JUMPCHAIN_MAX_BODY_BYTES" in problem(guarded.http.post("/v1/models/import", **sending()), 413)["detail"]


@pytest.mark.parametrize(("length", "status"), [(10**12, b"413"), (100, b"408")])
def test_a_body_that_never_comes_is_not_waited_for(guarded, length, status):
    head = (
        f"POST /v1/jobs HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {KEYS['ann']}\r\nContent-Length: {length}\r\n\r\n"
    )
    with socket.create_connection(("127.0.0.1", guarded.port), timeout=20) as connection:
        connection.sendall(head.encode())
        assert connection.recv(100).split()[1] == status


def test_stored_bytes_are_limited_for_each_key(guarded):
    hoarder, wait = guarded.client(KEYS["hoarder"]), {"Prefer": "wait=60"}
    too_large = hoarder.post("/v1/jobs", json=sir(points=1000), headers=wait).json()
    assert too_large["status"] == "failed" and "JUMPCHAIN_MAX_STORED_BYTES" in too_large["error"]["detail"]
    wordy = sir(trajectories=1, points=2)
    wordy["model"]["description"] = "x" * 19_000
    answers = [hoarder.post("/v1/jobs", json=wordy, headers=wait) for _ in range(11)]
    assert "JUMPCHAIN_MAX_STORED_BYTES" in problem(answers[-1], 429)["detail"]
    assert guarded.run(wordy)
    hoarder.delete(answers[0].headers["Location"])
    assert hoarder.post("/v1/jobs", json=wordy, headers=wait).json()["status"] == "succeeded"


def test_unfinished_jobs_and_compute_time_are_limited(guarded):
    crowder = guarded.client(KEYS["crowder"])
    jobs = [crowder.post("/v1/jobs", json=endless()).json() for _ in range(3)]
    refused = crowder.post("/v1/jobs", json=sir())
    assert "JUMPCHAIN_MAX_QUEUED_JOBS" in problem(refused, 429)["detail"] and refused.headers["Retry-After"]
    assert metric(guarded, 'jumpchain_jobs{status="queued"}') + metric(guarded, 'jumpchain_jobs{status="running"}') >= 2
    for job in jobs[1:]:
        crowder.post(job["links"]["cancel"])
    assert crowder.post("/v1/jobs", json=sir()).status_code == 202
    stopped = crowder.get(jobs[0]["links"]["self"], headers={"Prefer": "wait=60"}).json()
    assert "JUMPCHAIN_MAX_COMPUTE_SECONDS" in stopped["error"]["detail"]


def test_one_keys_flood_of_requests_leaves_the_others_alone(guarded):
    flooder = guarded.client(KEYS["flooder"])
    answers = (flooder.get("/v1/jobs") for _ in range(2000))
    refused = next(answer for answer in answers if answer.status_code != 200)
    assert "JUMPCHAIN_MAX_REQUESTS_PER_MINUTE" in problem(refused, 429)["detail"]
    assert refused.headers["Retry-After"] == "1"
    assert guarded.http.get("/v1/jobs").status_code == 200


def test_the_allowance_of_requests_refills(monkeypatch):
    monkeypatch.setenv("JUMPCHAIN_MAX_REQUESTS_PER_MINUTE", "2")
    rates = Rates()
    for now, allowed in ((0, 2), (29, 0), (31, 1), (10_000, 2)):
        monkeypatch.setattr(time, "monotonic", lambda now=now: now)
        for _ in range(allowed):
            rates.spend("client")
        with pytest.raises(Refusal):
            rates.spend("client")
