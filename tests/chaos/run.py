"""Runs mixed jobs while killing the server's processes at random, and compares each result with an undisturbed one.

python -m tests.chaos.run [--jobs 200] [--kills 50] [--seed N]
"""

import argparse
import random
import secrets
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import httpx
from redis import RedisError

from jumpchain.schemas.examples import example
from tests.service.jobs import metric, numbers, sir, undisturbed
from tests.support.server import Server, until

HARMS = ("worker", "Redis server", "API", "worker", "everything")


def mixed_jobs(count, chance):
    kinds = [
        lambda seed: sir(seed=seed, trajectories=60_000, passages={"over": "I == 0"}, extremes=["I"]),
        lambda seed: {"kind": "sweep", "job": sir(seed=seed, trajectories=8000, keep=2), "grid": {"I": [1, 2, 5, 9]}},
        lambda seed: example("forest") | {"steps": 30, "paths": 1000, "seed": seed},
        lambda seed: sir(seed=seed),
        lambda seed: example("pi") | {"samples": 5_000_000, "seed": seed},
        lambda seed: sir(seed=seed, trajectories=200_000, precision={"of": "R", "sem": 2}),
        lambda seed: example("lotka_ode") | {"points": 10 + seed % 100},
        lambda seed: example("lotka") | {"t_end": 2, "points": 2001, "trajectories": 1000, "seed": seed},
        lambda seed: example("moran_master_equation"),
        lambda seed: example("sir_tau_leap") | {"trajectories": 2000, "seed": seed},
    ]
    return [kinds[number % len(kinds)](chance.randrange(2**32)) for number in range(count)]


@dataclass
class Report:
    accepted: int
    listed: int
    differing: list
    harms: Counter
    chunks_redone: int


def submit(url, number, body):
    """As a careful client would: again and again, with the same idempotency key, until it is accepted."""

    def attempt():
        with suppress(httpx.TransportError):
            headers = {"Idempotency-Key": str(number)}
            answer = httpx.post(f"{url}/v1/jobs", json=body, headers=headers, timeout=30, trust_env=False, verify=False)
            assert answer.status_code in (202, 503), answer.text
            return answer.status_code == 202 and answer.json()

    return until(attempt, 120, 0.1)


def await_work(server, submissions):
    """Waits until a chunk has been recorded and another is in progress. Gives False if all the work is done."""
    counts = set()

    def verdict():
        with suppress(RedisError, RuntimeError), server.redis() as redis:
            sent = all(submission.done() for submission in submissions)
            counts.add(redis.hget("jumpchain:totals", "steps"))
            if len(counts) > 1 and redis.hlen("jumpchain:leases"):
                return "busy"
            return sent and not redis.exists("jumpchain:owner:public:active") and "idle"

    return until(verdict, 180, 0.05) == "busy"


def harm(server, what, chance):
    if what == "everything":
        server.process.kill()
        server.__exit__()
        server.start(wait=False)
    else:
        server.kill(what, chance.randrange(2))
    if chance.random() < 0.3:
        with suppress(RedisError, RuntimeError), server.redis() as redis:
            redis.client_kill_filter(_type="normal")
            return [what, "connections"]
    return [what]


def chaos(folder, jobs, kills, seed, say=print):
    chance, harms, submissions = random.Random(seed), Counter(), []
    bodies = mixed_jobs(jobs, chance)
    with Server(folder, workers=2, lease_seconds=2) as server, ThreadPoolExecutor(4) as clients:

        def send(count):
            for number in range(len(submissions), min(count, jobs)):
                submissions.append(clients.submit(submit, server.url, number, bodies[number]))

        for done in range(kills):
            send((done + 1) * jobs // kills)
            while not await_work(server, submissions):
                bodies.append(bodies[0] | {"seed": len(bodies)})
                jobs += 1
                send(len(submissions) + 1)
            time.sleep(chance.uniform(0, 0.4) ** 2 * 3)
            say(f"Harm {done + 1} of {kills}, with {len(submissions)} jobs sent.")
            harms.update(harm(server, HARMS[done] if done < len(HARMS) else chance.choice(HARMS), chance))
        send(jobs)
        while await_work(server, submissions):
            pass
        ended = [server.ended(submission.result()) for submission in submissions]
        listed = len(server.http.get("/v1/jobs?limit=1000").json()["jobs"])
        redone = int(metric(server, "jumpchain_chunks_lost_total"))
    with ThreadPoolExecutor(2) as threads:
        expected = list(threads.map(undisturbed, bodies))
    differing = [
        (job["kind"], job["id"], job["error"])
        for job, right in zip(ended, expected, strict=True)
        if numbers(job["result"]) != right
    ]
    return Report(len(ended), listed, differing, harms, redone)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--jobs", type=int, default=200)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6))
    options = parser.parse_args()
    print(f"Seed {options.seed}.", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        report = chaos(folder, options.jobs, options.kills, options.seed, partial(print, flush=True))
    print(f"Harm done: {dict(report.harms)}. Chunks run again: {report.chunks_redone}.")
    print(f"{report.accepted} jobs accepted, {report.listed} listed, {len(report.differing)} differing.")
    print(*report.differing, sep="\n", end="")
    raise SystemExit(bool(report.differing) or report.listed != min(report.accepted, 1000))


if __name__ == "__main__":
    main()
