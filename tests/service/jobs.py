"""Bodies and checks that the tests of the service, the store and the command line share."""

import json

from jumpchain.schemas.examples import example
from jumpchain.schemas.requests import parse_request
from jumpchain.worker import inline


def sir(**changes):
    return example("sir") | {"trajectories": 20, "points": 6} | changes


def huge():
    """Keeps every worker busy until it is canceled."""
    return sir(trajectories=10**10, keep=0)


def endless():
    """One trajectory that would take hours."""
    model = {"species": {"A": 1000, "B": 0}, "reactions": ["(1, 1), A <--> B"]}
    return {"kind": "ensemble", "model": model, "t_end": 1e10, "trajectories": 1, "max_events": 10**15}


def long_solve():
    """A dense matrix exponential and eigenvalues: many seconds in calls that cannot yield."""
    size = 2000
    moves = [[str(at), str((at + step) % size), 1.0 + at % 7] for at in range(size) for step in (1, 5)]
    chain = {"time": "continuous", "transitions": moves}
    return {"kind": "markov_chain", "chain": chain, "times": [1e9], "analyses": ["spectrum", "power", "evolution"]}


def numbers(result):
    """A result without its timings, which differ from run to run."""
    if isinstance(result, dict):
        return {name: numbers(value) for name, value in result.items() if name != "compute_seconds"}
    return [numbers(item) for item in result] if isinstance(result, list) else result


def undisturbed(body):
    return numbers(json.loads(inline.run(parse_request(body), workers=1).json))


def problem(answer, status):
    assert answer.status_code == status, answer.text
    assert answer.headers["content-type"] == "application/problem+json"
    body = answer.json()
    assert body["status"] == status and body["title"] and body["detail"]
    return body


def keys_of(redis, job):
    """Every key that is named after a job or mentions it."""
    mark = job["id"].encode()
    readers = {
        b"hash": redis.hkeys,
        b"set": redis.smembers,
        b"zset": lambda key: redis.zrange(key, 0, -1),
        b"list": lambda key: redis.lrange(key, 0, -1),
        b"string": lambda key: [redis.get(key) or b""],
        b"none": lambda key: [],
    }
    return [
        key
        for key in redis.scan_iter(count=1000)
        if any(mark in text for text in (key, *readers[redis.type(key)](key)))
    ]


def metric(server, name):
    lines = server.http.get("/metrics").text.splitlines()
    return next(float(line.split()[-1]) for line in lines if line.startswith(name + " "))
