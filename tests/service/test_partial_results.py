"""The result so far of a running or canceled job."""

import pytest

from jumpchain.schemas.examples import example
from tests.service.jobs import endless, huge, keys_of, problem, sir
from tests.support.server import until


@pytest.fixture
def submit(server):
    jobs = []
    yield lambda body: jobs.append(server.submit(body)) or jobs[-1]
    for job in jobs:
        server.http.delete(job["links"]["self"])
        assert keys_of(server.redis(), job) == []


def partial(server, job, condition=lambda result: True):
    def attempt():
        answer = server.http.get(job["links"]["result"], params={"partial": True})
        assert answer.status_code == 200 or problem(answer, 409)
        return answer.status_code == 200 and condition(answer.json()) and answer.json()

    return until(attempt, every=0.1)


def test_a_partial_result_grows_and_outlasts_a_cancel(server, submit):
    job = submit(huge())
    first = partial(server, job)
    later = partial(server, job, lambda result: result["trajectories"] > first["trajectories"])
    assert "partial=true" in problem(server.http.get(job["links"]["result"]), 409)["detail"]
    server.http.post(job["links"]["cancel"])
    last = server.http.get(job["links"]["result"] + "?partial=true")
    assert last.headers["Cache-Control"] == "no-store" and last.json() == partial(server, job)
    for result in (first, later, last.json()):
        assert result["partial"] is True and sum(result["final"]["R"]["counts"]) == result["trajectories"]
        assert sum(it["mean"][-1] for it in result["statistics"].values()) == pytest.approx(1000)
    assert last.json()["trajectories"] >= later["trajectories"]
    assert len(server.http.get(job["links"]["result"] + "?partial=true&format=csv").text.splitlines()) == 7
    plots = job["links"]["plots"]
    assert server.http.get(plots["mean"] + "?partial=true").text.count("<svg") == 1
    problem(server.http.get(plots["mean"]), 409)
    assert "lacks" in problem(server.http.get(plots["jumps"] + "?partial=true"), 409)["detail"]


def test_a_job_that_has_succeeded_gives_its_final_result(server):
    job = server.run(example("pi") | {"samples": 1000})
    assert partial(server, job) == job["result"] and "partial" not in job["result"]


def test_a_job_with_nothing_to_show_says_why(server, submit):
    job = submit(endless())
    until(lambda: server.http.get(job["links"]["self"]).json()["progress"])
    assert "no partial result yet" in problem(server.http.get(job["links"]["result"] + "?partial=true"), 409)["detail"]
    server.http.post(job["links"]["cancel"])
    assert "too little" in problem(server.http.get(job["links"]["result"] + "?partial=true"), 409)["detail"]
    failed = server.ended(server.submit(sir(max_events=5)))
    assert problem(server.http.get(failed["links"]["result"] + "?partial=true"), 409)["job_status"] == "failed"


def test_a_canceled_sweep_keeps_its_finished_cases_and_the_rest_so_far(server, submit):
    job = submit({"kind": "sweep", "job": sir(trajectories=300_000), "grid": {"I": [0] + [1] * 50}})

    def has_both(result):
        return (
            result["cases"][0]["result"]
            and "partial" not in result["cases"][0]["result"]
            and any(case["result"] and case["result"].get("partial") for case in result["cases"])
        )

    partial(server, job, has_both)
    server.http.post(job["links"]["cancel"])
    first, *_, last = partial(server, job)["cases"]
    assert first["result"]["trajectories"] == 300_000 and first["result"]["statistics"]["S"]["mean"][-1] == 999
    assert (last["result"], last["error"]["status"]) == (None, 409)
    assert "no result yet" in server.http.get(job["links"]["result"] + "?partial=true&format=csv").text
