"""Runs a job's steps in this process, passing everything through the stored form as the service does."""

import json
import random
from pathlib import Path

import pytest

from jumpchain.engine.jobs.registry import engine_for
from jumpchain.schemas.encoding import result_json, to_json
from jumpchain.schemas.requests import parse_request
from jumpchain.worker.records import pack, unpack

SHARED_DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
needs_shared_data = pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="the folder of public test files is absent")


def steps(body, selection=None, workers=1, fresh_engines=False):
    """Every step of a job. Parts are folded in a shuffled order, and with `fresh_engines` as if each ran elsewhere."""
    request = parse_request(json.loads(to_json(parse_request(body).model_dump())))
    engine = engine_for(request, selection)
    order = random.Random(workers)
    step, waiting = engine.plan(workers), []
    yield step
    while step.result is None:
        waiting += step.parts
        part = waiting.pop(order.randrange(len(waiting)))
        engine = engine_for(request, selection) if fresh_engines else engine
        partial = engine.run(unpack(pack(part.work)))
        step = engine.fold(unpack(pack(step.state)), unpack(pack(partial)), workers)
        yield step


def run(body, workers=1):
    """The result of a job, as a client would read it."""
    cases = {}
    for step in steps(body, workers=workers):
        cases |= step.cases
    return json.loads(b"".join(result_json(step.result, 0.0, [cases[index] for index in sorted(cases)])))


def replay(body, selection):
    *_, last = steps(body, selection)
    return last.result
