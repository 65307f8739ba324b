"""Times a job as a client of the service sees it."""

import time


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
