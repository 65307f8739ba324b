"""One job on a thousand simulated workers, with a real Redis and the real store. Needs two idle cores.

python -m benchmarks.cluster [--workers 1000] [--seconds 120]

Each worker is the real one, in threads of a few processes, but for its engine. That sleeps for as long as the real one
was measured to compute, pack and merge, and hands over the bytes of a real partial.
"""

import argparse
import asyncio
import ctypes
import gc
import multiprocessing
import os
import random
import resource
import sys
import threading
import time
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import psutil
from redis.exceptions import TimeoutError as RedisTimeout

from jumpchain.engine.jobs.protocol import PART_SECONDS, Step, may_go_on
from jumpchain.engine.jobs.registry import engine_for
from jumpchain.engine.jobs.sharing import WorkSplitter
from jumpchain.schemas.examples import example
from jumpchain.schemas.requests import parse_request
from jumpchain.worker import loop, outcomes, tasks
from jumpchain.worker.records import pack, unpack
from jumpchain.worker.store.connection import connect, connect_async
from jumpchain.worker.store.jobs import Jobs, Submission
from tests.support.server import bare_redis, until

_REDIS = ("--appendonly", "yes", "--appendfsync", "always")
_SPREAD = 0.1
"""Workers differ in speed by up to this share."""
_SAMPLES, _SAMPLE = 8, 2**15
_PROCESSES = 8
_BYTES_FOR_A_WORKER = 1_500_000
_GLIBC_KEEPS_ONE_HEAP = {-1: 2**31 - 1, -4: 0, -8: 1}
"""M_TRIM_THRESHOLD, M_MMAP_MAX and M_ARENA_MAX."""


def _timed(action):
    began = time.process_time()
    return action(), time.process_time() - began


class Measured:
    """The speed of the real engine, the bytes of its partials, and what it costs to pack and to merge them."""

    def __init__(self):
        self.request = parse_request(example("sir") | {"points": 1001, "keep": 0, "trajectories": 10**10})
        engine = engine_for(self.request)
        self.granule = engine.batches.simulator.most_lanes
        engine.run({"first": 0, "count": 1000, "seconds": PART_SECONDS})
        spans = ({"first": place * _SAMPLE, "count": _SAMPLE, "seconds": 3600} for place in range(1, 1 + _SAMPLES))
        partials = list(map(engine.run, spans))
        self.per_second, self.load = _SAMPLE / min(it["seconds"] for it in partials), partials[0]["load"]
        total, merging = _timed(lambda: engine.merge(unpack(pack(it)) for it in partials))
        self.merging, self.packing = merging / _SAMPLES, _timed(lambda: pack(total, compress=True))[1]
        # These are the largest that a job has: small samples have the widest windows, and a sum has them all.
        self.histograms = pack(total["summary"] | {"moments": []}, compress=True)
        self.subtree = len(pack(partials[0]["summary"]["moments"], compress=True))
        self.noise = os.urandom(1000 * self.subtree)

    def summary(self, subtrees):
        return {"subtrees": sorted(subtrees), "bytes": self.histograms + self.noise[: self.subtree * len(subtrees)]}


def _joined(subtrees):
    """Which subtrees of the index the real moments would hold."""
    held = set()
    for first, size in subtrees:
        while (first ^ size, size) in held:
            held.remove((first ^ size, size))
            first, size = first & ~size, 2 * size
        held.add((first, size))
    return held


def _subtrees(first, count):
    while count:
        size = min(1 << (count.bit_length() - 1), first & -first or count * 2)
        yield first, size
        first, count = first + size, count - size


class SleepingEngine:
    def __init__(self, real, size, computing):
        self.real, self.size, self.computing = real, size, computing
        self.per_second = real.per_second * random.uniform(1 - _SPREAD, 1 + _SPREAD)

    def plan(self, workers):
        splitter = WorkSplitter()
        return Step({"ledger": splitter.record, "subtrees": []}, [splitter.probe(self.size, workers)])

    def run(self, work):
        began, wanted, seconds = time.monotonic(), min(work["count"] / self.per_second, work["seconds"]), 0.0
        while seconds < wanted and (not seconds or may_go_on()):
            seconds = min(seconds + 1, wanted)
            time.sleep(max(began + seconds - time.monotonic(), 0))
        self.computing.append((began, began + seconds))
        done = min(-(-round(seconds * self.per_second) // 256) * 256, work["count"])
        left = [{"first": work["first"] + done, "count": work["count"] - done}] if done < work["count"] else []
        time.sleep(self.real.packing)
        facts = {"left": left, "done": done, "seconds": seconds, "parts": 1}
        return facts | self.real.summary(list(_subtrees(work["first"], done)))

    def merge(self, partials):
        total = dict(next(others := iter(partials)))
        for other in others:
            time.sleep(self.real.merging)
            total |= {name: total[name] + other[name] for name in ("left", "done", "seconds", "parts", "subtrees")}
        return total | self.real.summary(_joined(total["subtrees"]))

    def fold(self, state, partial, workers):
        time.sleep(2 * self.real.merging + self.real.packing)
        splitter = WorkSplitter(state["ledger"])
        splitter.receive(partial["done"], partial["seconds"], partial["parts"], self.real.load)
        state |= self.real.summary(_joined([*state["subtrees"], *partial["subtrees"]]))
        if splitter.done == self.size:
            assert state["subtrees"] == list(_subtrees(0, self.size))
            return Step(result={"kind": "ensemble", "trajectories": self.size, "warnings": []})
        for span in partial["left"]:
            splitter.add(span)
        return Step(state, splitter.issue(workers, self.real.granule), splitter.done / self.size)


class SimulatedWorker(loop.Worker):
    def __init__(self, url, request, engine):
        super().__init__(connect(url))
        loaded = SimpleNamespace(request=request, engine=engine)
        self._performer.engines.load = lambda *_: loaded

    def _install_signal_handlers(self):
        """Only the main thread may."""


def _claim_memory(workers):
    """Touches and keeps what the workers will need. Page faults would take more time than the workers do."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        for option, value in _GLIBC_KEEPS_ONE_HEAP.items():
            mallopt(option, value)
        np.ones(workers * _BYTES_FOR_A_WORKER, np.uint8)


def _host(url, real, size, workers, pipe):
    """Runs some of the workers. When asked, it tells when they computed, and the processor time that it took."""
    sys.setswitchinterval(1)  # Or each thread that waits for the interpreter lock wakes 200 times a second to ask.
    os.nice(10)  # Redis would not have to share its core.
    tasks.pack = outcomes.pack = lambda record, compress=False: pack(record)  # Its bytes are compressed already.
    _claim_memory(workers)
    random.seed()
    computing = []
    for _ in range(workers):
        worker = SimulatedWorker(url, real.request, SleepingEngine(real, size, computing))
        threading.Thread(target=worker.work, daemon=True).start()
        time.sleep(2 / workers)  # Their heartbeats would otherwise come in step.
    gc.freeze()
    began = time.process_time()
    pipe.recv()
    pipe.send((computing, time.process_time() - began))


def _busy(computing, workers, start, end):
    return sum(max(min(stop, end) - max(began, start), 0) for began, stop in computing) / workers / (end - start)


async def _follow(url, server):
    """Samples of the time, Redis's processor time and its memory, until the job ends."""
    jobs, samples = Jobs(connect_async(url)), []
    job, _ = await jobs.submit("bench", Submission(b"{}", "ensemble", {"cases": None}, "", None), "bench")
    while not job.ended:
        await asyncio.sleep(0.25 * bool(samples))
        with suppress(RedisTimeout):  # The workers wait for a slow Redis too, which their busy share shows.
            job = await jobs.get(job.owner, job.id)
        samples.append((time.monotonic(), sum(server.cpu_times()[:4]), server.memory_info().rss))
    assert job.status == "succeeded", job.error
    return np.array(samples)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--workers", type=int, default=1000)
    parser.add_argument("--seconds", type=float, default=120, help="of computing for each worker")
    workers, seconds = vars(parser.parse_args()).values()
    os.environ["JUMPCHAIN_MAX_COMPUTE_SECONDS"] = str(int(2 * workers * seconds))
    resource.setrlimit(resource.RLIMIT_NOFILE, [resource.getrlimit(resource.RLIMIT_NOFILE)[1]] * 2)
    real, fork = Measured(), multiprocessing.get_context("fork")
    size = int(workers * seconds * real.per_second)
    with bare_redis(*_REDIS) as url:
        pipes, hosts = [fork.Pipe() for _ in range(_PROCESSES)], []
        for place, (_, far) in enumerate(pipes):
            share = len(range(place, workers, _PROCESSES))
            hosts.append(fork.Process(target=_host, args=(url, real, size, share, far), daemon=True))
            hosts[-1].start()
        redis = connect(url)
        until(lambda: redis.zcard("jumpchain:workers") == workers, 300, 0.5)
        before = redis.info()
        times, cpu, memory = asyncio.run(_follow(url, psutil.Process(before["process_id"]))).T
        after, wall, lost = redis.info(), times[-1] - times[0], int(redis.hget("jumpchain:totals", "lost") or 0)
        computing, own = [], 0.0
        for (near, _), host in zip(pipes, hosts, strict=True):
            near.send("done")
            spans, spent = near.recv()
            computing, own = computing + spans, own + spent
            host.kill()
    middle, stride = (times[0] + wall / 4, times[-1] - wall / 4), 40
    peak = ((cpu[stride:] - cpu[:-stride]) / (times[stride:] - times[:-stride])).max(initial=0)
    received = (after["total_net_input_bytes"] - before["total_net_input_bytes"]) / wall
    rows = [
        (f"{size:,} SIR trajectories of 1,001 points", f"{wall:.0f} s", f"{seconds:.0f} s at best"),
        ("Workers computing, from submission to end", f"{_busy(computing, workers, times[0], times[-1]):.1%}", "≥ 90%"),
        ("The same, in the middle half", f"{_busy(computing, workers, *middle):.1%}", ""),
        ("Redis: cores, on average and in its busiest 10 s", f"{(cpu[-1] - cpu[0]) / wall:.2f}, {peak:.2f}", "< 0.5"),
        ("Redis: peak memory, and bytes received", f"{memory.max() / 1e6:.0f} MB, {received / 1e6:.0f} MB/s", ""),
        ("Chunks, and those run again", f"{len(computing):,}, {lost}", ""),
        ("Cores taken by the simulation itself", f"{own / wall:.2f}", ""),
    ]
    print(f"| {workers:,} simulated workers | Result | Target |\n|---|---|---|")
    print(*(f"| {' | '.join(row)} |" for row in rows), sep="\n")


if __name__ == "__main__":
    main()
