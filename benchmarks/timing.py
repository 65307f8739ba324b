"""What the benchmarks share: timing a job as a client sees it, and timing rivals fairly."""

import time

ROUNDS = 7


def in_turns(timers, turns=ROUNDS):
    """The least that each gives. They take turns, since the speed of a shared machine drifts within seconds."""
    rounds = [[timer() for timer in timers] for _ in range(turns)]
    return [min(times) for times in zip(*rounds, strict=True)]


def served(server, body):
    """Seconds from posting a job to holding the bytes of its result, and the job."""
    began = time.perf_counter()
    answer = server.http.post("/v1/jobs", json=body, headers={"Prefer": "wait=60"})
    seconds, job = time.perf_counter() - began, answer.json()
    if answer.status_code == 202:
        job = server.ended(job)
        seconds = time.perf_counter() - began
    assert job["status"] == "succeeded", answer.text[:1000]
    return seconds, job
