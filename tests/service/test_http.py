"""What RFC 9110 and RFC 7240 ask of every server."""

import pytest

from tests.service.jobs import endless, problem, sir


@pytest.fixture(scope="module")
def job(server):
    return server.run(sir())


@pytest.mark.parametrize("path", ["", "/result", "/result?format=csv", "/trajectories/0", "/progress", "/nothing"])
def test_head_is_get_without_the_body(server, job, path):
    got, head = (server.http.request(method, job["links"]["self"] + path) for method in ("GET", "HEAD"))
    for answer in (got, head):
        for name in ("date", "x-request-id", "transfer-encoding"):
            answer.headers.pop(name, None)
    assert (head.status_code, head.headers, head.content) == (got.status_code, got.headers, b"")


def test_head_of_a_progress_stream_frees_its_connection(server):
    links = server.submit(endless())["links"]
    assert server.http.head(links["progress"]).headers["content-type"].startswith("text/event-stream")
    assert server.http.delete(links["self"], timeout=20).status_code == 204


@pytest.mark.parametrize(
    ("method", "path", "allowed"),
    [
        ("PUT", "/v1/jobs", "GET, HEAD, POST"),
        ("PATCH", "/v1/jobs/0123", "GET, HEAD, DELETE"),
        ("GET", "/v1/jobs/0123/cancel", "POST"),
        ("HEAD", "/v1/models/import", "POST"),
        ("POST", "/healthz", "GET, HEAD"),
    ],
)
def test_allow_names_every_method_of_the_path(server, method, path, allowed):
    answer = server.http.request(method, path)
    assert (answer.status_code, answer.headers["Allow"]) == (405, allowed)
    assert method == "HEAD" or problem(answer, 405)


@pytest.mark.parametrize(
    ("prefer", "applied"),
    [
        (None, None),
        ("wait=5, wait=9, RETURN=minimal", "wait=5, return=minimal"),
        ("wait=600", "wait=60"),
        ('other="a, wait=3", return=representation, return=minimal', None),
    ],
)
def test_answers_that_depend_on_prefer_say_so(server, job, prefer, applied):
    headers = {"Prefer": prefer} if prefer else {}
    read = server.http.get(job["links"]["self"], headers=headers)
    for answer in (read, server.http.post("/v1/jobs", json=sir(), headers=headers)):
        assert answer.headers["Vary"] == "Prefer" and answer.headers.get("Preference-Applied") == applied
    assert ("result" in read.json()) == bool(applied)
