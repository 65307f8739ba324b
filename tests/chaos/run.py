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
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from itertools import cycle, islice, zip_longest
from pathlib import Path

import httpx
from redis import RedisError

from jumpchain.schemas.examples import catalogue, example
from jumpchain.schemas.requests import KINDS
from tests.service.jobs import metric, numbers, sir, undisturbed
from tests.support.replicas import Replicated
from tests.support.server import Server, until

HARMS = ("worker", "Redis server", "API", "worker", "everything")
HARMS_WITH_REPLICA = ("failover", "worker", "API", "failover", "everything")
_SHARE_WITH_REPLICA = 0.25
_ABSENT_WORKERS = {f"absent-{number}": 10**14 for number in range(14)}

_OF_MANY_PARTS = [
    sir(trajectories=60_000, passages={"over": "I == 0"}, extremes=["I"]),
    {"kind": "sweep", "job": sir(trajectories=8000, keep=2), "grid": {"I": [1, 2, 5, 9]}},
    example("forest") | {"steps": 30, "paths": 1000},
    sir(),
    example("pi") | {"samples": 200_000_000},
    sir(trajectories=200_000, precision={"of": "R", "sem": 2}),
    sir(points=1001, trajectories=60_000),
]


def seeded(body, seed):
    if "job" in body:
        body = body | {"job": seeded(body["job"], seed)}
    return body | {"seed": seed} if "seed" in KINDS[body["kind"]].model_fields else body


def mixed_jobs(count, chance):
    """Jobs that are sure to have many parts, and then every example. Kinds take turns, so all come early."""
    by_kind = [[example(it["name"]) for it in catalogue() if it["kind"] == kind] for kind in KINDS]
    assert all(by_kind), "A kind of job has no example."
    examples = [body for turn in zip_longest(*by_kind) for body in turn if body]
    return [seeded(body, chance.randrange(2**32)) for body in islice(cycle(_OF_MANY_PARTS + examples), count)]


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


def vary(server, submissions, chance):
    """What must change no result: reading a partial one, and a cluster large enough to merge in groups."""
    with suppress(RedisError, RuntimeError, httpx.TransportError), server.redis() as redis:
        if chance.random() < 0.5:
            redis.zadd("jumpchain:workers", _ABSENT_WORKERS)
        else:
            redis.zrem("jumpchain:workers", *_ABSENT_WORKERS)
        if submissions[-1].done():
            answer = server.http.get(submissions[-1].result()["links"]["result"], params={"partial": True})
            assert answer.status_code in (200, 409, 503), answer.text


def harm(server, redises, what, chance):
    if what == "failover":
        redises.kill_primary()
    elif what == "everything":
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


def chaos(folder, jobs, kills, seed, say=print, with_replica=False):
    """On the private Redis, or else on one with a replica and a sentinel."""
    chance, harms, submissions = random.Random(seed), Counter(), []
    bodies = mixed_jobs(jobs, chance)
    choices = HARMS_WITH_REPLICA if with_replica else HARMS
    with ExitStack() as running:
        redises = with_replica and running.enter_context(Replicated(Path(folder), sentinel=True))
        settings = {"redis_url": redises.url, "redis_replicas": 1} if redises else {}
        server = running.enter_context(Server(folder, workers=2, lease_seconds=2, **settings))
        clients = running.enter_context(ThreadPoolExecutor(4))

        def send(count):
            for number in range(len(submissions), min(count, jobs)):
                submissions.append(clients.submit(submit, server.url, number, bodies[number]))

        for done in range(kills):
            send((done + 1) * jobs // kills)
            while not await_work(server, submissions):
                bodies.append(bodies[0] | {"seed": len(bodies)})
                jobs += 1
                send(len(submissions) + 1)
            vary(server, submissions, chance)
            time.sleep(chance.uniform(0, 0.4) ** 2 * 3)
            say(f"Harm {done + 1} of {kills}, with {len(submissions)} jobs sent.")
            harms.update(
                harm(server, redises, choices[done] if done < len(choices) else chance.choice(choices), chance)
            )
        send(jobs)
        while await_work(server, submissions):
            pass
        ended = [server.ended(submission.result()) for submission in submissions]
        listed = len(until(lambda: server.http.get("/v1/jobs?limit=1000").json().get("jobs")))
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
    failed = False
    for with_replica, share in ((False, 1 - _SHARE_WITH_REPLICA), (True, _SHARE_WITH_REPLICA)):
        jobs, kills = (max(round(share * it), 1) for it in (options.jobs, options.kills))
        with tempfile.TemporaryDirectory() as folder:
            report = chaos(folder, jobs, kills, options.seed, partial(print, flush=True), with_replica)
        print(f"Harm done: {dict(report.harms)}. Chunks run again: {report.chunks_redone}.")
        print(f"{report.accepted} jobs accepted, {report.listed} listed, {len(report.differing)} differing.")
        print(*(f"{it}\n" for it in report.differing), sep="", end="")
        failed |= bool(report.differing) or report.listed != min(report.accepted, 1000)
    raise SystemExit(failed)


if __name__ == "__main__":
    main()
