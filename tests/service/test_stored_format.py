"""Jobs stored by earlier releases still open. Never rewrite a sample; when the format changes, add one with:

python -m tests.service.test_stored_format
"""

import base64
import json
import tempfile
from pathlib import Path

import pytest

from jumpchain.schemas.examples import example
from jumpchain.worker.store.layout import FORMAT
from tests.service.jobs import numbers, sir, undisturbed
from tests.support.server import Server, until

FOLDER = Path(__file__).with_name("stored")
READS = ("/result", "/trajectories?limit=2", "/trajectories?limit=2&case=1")


def restore(redis, keys):
    """The indexes of the whole store are added to, and all else is put back as it was."""
    for key, (kind, content) in keys.items():
        if kind == "hash":
            for field, value in content.items():
                tallies = key.endswith((":bytes", ":active"))
                (redis.hincrby if tallies else redis.hset)(key, field, base64.b64decode(value))
        elif kind == "zset":
            redis.zadd(key, content)
        else:
            redis.sadd(key, *content)


def members(answer, like):
    """What a later release has added is no concern here."""
    if isinstance(like, dict):
        return {name: members(answer[name], value) for name, value in like.items()}
    return [members(*pair) for pair in zip(answer, like, strict=True)] if isinstance(like, list) else answer


def test_the_current_format_has_a_sample():
    assert (FOLDER / f"format-{FORMAT}.json").exists()


@pytest.mark.parametrize("file", sorted(FOLDER.glob("*.json")), ids=lambda file: file.stem)
def test_stored_jobs_open_and_an_unfinished_one_runs(server, file):
    sample = json.loads(file.read_text())
    with server.redis().pipeline() as transaction:
        restore(transaction, sample["keys"])
        transaction.execute()
    for path, expected in sample["answers"].items():
        assert members(server.http.get(path).json(), expected) == expected
    queued = server.ended(sample["queued"])
    assert numbers(queued["result"]) == undisturbed(sample["queued"]["request"])


def dump(redis):
    readers = {
        "hash": lambda key: {name.decode(): base64.b64encode(it).decode() for name, it in redis.hgetall(key).items()},
        "zset": lambda key: {name.decode(): score for name, score in redis.zrange(key, 0, -1, withscores=True)},
        "set": lambda key: [name.decode() for name in redis.smembers(key)],
    }
    kinds = {key.decode(): redis.type(key).decode() for key in sorted(redis.keys("jumpchain:*"))}
    del kinds["jumpchain:totals"]
    return {key: (kind, readers[kind](key)) for key, kind in kinds.items()}


def make_sample():
    small, answers = sir(trajectories=3, points=3, keep=2), {}
    with tempfile.TemporaryDirectory() as folder:
        server = Server(folder, retention_seconds=100 * 365 * 86400)
        with server:
            for body in (small, {"kind": "sweep", "job": small, "grid": {"I": [1, 2]}}, sir(max_events=5)):
                home = server.ended(server.submit(body))["links"]["self"]
                read = {home + path: server.http.get(home + path) for path in ("", *READS)}
                answers |= {path: answer.json() for path, answer in read.items() if answer.is_success}
            links = server.submit(example("pi") | {"samples": 10**12, "labels": {"study": "π"}})["links"]
            until(lambda: server.http.get(links["self"]).json()["progress"])
            server.http.post(links["cancel"])
            for path in (links["result"] + "?partial=true", links["self"]):
                answers[path] = server.http.get(path).json()
        server.workers = 0
        with server:
            return {"queued": server.submit(small), "answers": answers, "keys": dump(server.redis())}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    text = json.dumps(make_sample(), separators=(",", ":"))
    with (FOLDER / f"format-{FORMAT}.json").open("x") as file:
        file.write(text + "\n")
