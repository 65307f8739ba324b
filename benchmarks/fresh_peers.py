"""The cost of a job whose kernel has never been compiled, from the call to the result."""

import multiprocessing
import os
import resource
import sys
import tempfile
import time
from functools import cache
from typing import NamedTuple

from jumpchain import local

PLAIN = {"species": {"X": 100}, "reactions": ["1, X --> 0", "50, 0 --> X"]}
_BYTES_IN_A_UNIT = 1 if sys.platform == "darwin" else 1024


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


@cache
def _warm():
    """A worker has done its imports, and compiled the kernels of the statistics."""
    model = {"species": {"A": 3}, "reactions": ["1, A --> 0"], "observables": {"half": "A/2"}}
    local.run({"kind": "ensemble", "model": model, "t_end": 1})


def _measure(body, answer):
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_CACHE_HOME"] = folder
        before, began, cpu = (
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
            time.perf_counter(),
            time.process_time(),
        )
        local.run(body)
        grown = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) * _BYTES_IN_A_UNIT
        answer.send(Cost(time.perf_counter() - began, time.process_time() - cpu, grown / 1e6))


def first_result(body):
    """In a process of its own, so that neither kernels nor the peak of memory carry over."""
    _warm()
    context = multiprocessing.get_context("fork")
    answers, answer = context.Pipe(duplex=False)
    process = context.Process(target=_measure, args=(body, answer))
    process.start()
    answer.close()
    cost = answers.recv()
    process.join()
    return cost
