"""The service from outside: scaling, latency, memory and the load on Redis. Needs two idle cores.

python -m benchmarks.service [--models 10000] [--only scaling,latency,memory,clients,large,network,models]
"""

import argparse
import asyncio
import json
import multiprocessing
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import psutil

from benchmarks.timing import served
from jumpchain.schemas.examples import example
from tests.service.jobs import huge, metric
from tests.support.server import Server, until

Rows = Iterator[tuple[str, str, str]]
Body = dict[str, Any]

_SIR = example("sir")
_SMALL = _SIR | {"trajectories": 100}


@contextmanager
def _server(workers: int) -> Iterator[Server]:
    with tempfile.TemporaryDirectory() as folder, Server(folder, workers) as server:
        with ThreadPoolExecutor(4) as threads:
            list(threads.map(lambda _: _seconds(server, _SMALL), range(40)))
        yield server


def _seconds(server: Server, body: Body) -> float:
    return served(server, body)[0]


def _share(values: list[float], share: float) -> float:
    return sorted(values)[min(int(share * len(values)), len(values) - 1)]


def _processes(server: Server, role: str) -> list[psutil.Process]:
    return [psutil.Process(pid) for pid in server.children(role)]


def _distinct(number: int) -> Body:
    """An SIR model whose stoichiometry no other number gives, so that it needs a kernel of its own."""
    first, second = divmod(number, 100)
    reactions = ["c1, S + I --> 2 I", f"c2, I --> {first + 2} R + {second + 1} W"]
    return _SMALL | {"model": _SIR["model"] | {"species": {"S": 999, "I": 1, "R": 0, "W": 0}, "reactions": reactions}}


def scaling() -> Rows:
    with _server(1) as single, _server(2) as server:
        (redis,) = _processes(server, "Redis server")
        for points, trajectories in ((101, 1_500_000), (10_001, 60_000)):
            body = _SIR | {"points": points, "trajectories": trajectories}
            chunks, cpu = metric(server, "jumpchain_chunks_total"), sum(redis.cpu_times()[:2])
            one, two = zip(*((_seconds(single, body), _seconds(server, body)) for _ in range(2)), strict=True)
            chunks, cpu = metric(server, "jumpchain_chunks_total") - chunks, sum(redis.cpu_times()[:2]) - cpu
            speed = f"{min(one) / min(two):.2f}× ({min(one):.1f} s, {min(two):.1f} s)"
            yield f"Two workers against one: {trajectories:,} SIR trajectories of {points:,} points", speed, "≥ 1.6×"
            yield f"Redis for each chunk of {2 * sum(two) / chunks:.1f} s", f"{cpu / chunks * 1e3:.1f} ms of CPU", ""


def latency() -> Rows:
    with _server(2) as server:
        warm = [_seconds(server, _SMALL | {"seed": seed}) for seed in range(200)]
        cold = [_seconds(server, _distinct(number)) for number in range(30)]
        job = server.submit(huge())
        until(lambda: server.http.get(job["links"]["self"]).json()["progress"])
        time.sleep(2)
        crowded = [_seconds(server, _SMALL) for _ in range(20)]
        lost, began = metric(server, "jumpchain_chunks_lost_total"), time.perf_counter()
        server.kill("worker")
        until(lambda: metric(server, "jumpchain_chunks_lost_total") > lost, every=0.1)
        redone = time.perf_counter() - began
        server.await_workers(2)
        time.sleep(2)
        workers, began = _processes(server, "worker"), time.perf_counter()
        server.http.post(job["links"]["cancel"])
        until(lambda: max(worker.cpu_percent(0.05) for worker in workers) < 30, every=0)
        freed = time.perf_counter() - began
    for what, times, target in (
        ("Small job, warm", warm, "< 30 ms"),
        ("Small job, model never seen", cold, "< 300 ms"),
        ("Small job beside a huge one", crowded, "< 2000 ms"),
    ):
        yield (
            f"{what}: median, 95th percentile",
            f"{statistics.median(times) * 1e3:.0f}, {_share(times, 0.95) * 1e3:.0f} ms",
            target,
        )
    yield "From a worker's death until its chunk is at the head of the queue", f"{redone:.1f} s", "< 15 s"
    yield "From cancel until the workers are idle", f"{freed:.2f} s", "< 2 s"


def memory() -> Rows:
    for trajectories in (10**4, 10**7):
        with _server(2) as server:
            workers, redis = _processes(server, "worker"), server.redis()
            for job in server.http.get("/v1/jobs").json()["jobs"]:
                server.http.delete(job["links"]["self"])
            job, peaks = server.submit(_SIR | {"trajectories": trajectories}), [0, 0]
            while True:
                ended = server.http.get(job["links"]["self"], headers={"Prefer": "wait=0.1"}).json()["finished_at"]
                now = max(worker.memory_info().rss for worker in workers), redis.info("memory")["used_memory"]
                peaks = [max(pair) for pair in zip(peaks, now, strict=True)]
                if ended:
                    break
        figure = f"{peaks[0] / 1e6:.0f} MB, {peaks[1] / 1e6:.1f} MB"
        yield f"Peak memory of a worker and of Redis, {trajectories:,} trajectories", figure, "the same"


async def _client(port: int, body: Body, deadline: float) -> list[bool]:
    """Plain HTTP, since a full client library would take more of the two cores than the server does."""
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    text, outcomes = json.dumps(body).encode(), []
    message = b"POST /v1/jobs HTTP/1.1\r\nHost: x\r\nPrefer: wait=60\r\nContent-Length: %d\r\n\r\n%s" % (
        len(text),
        text,
    )
    while time.perf_counter() < deadline:
        writer.write(message)
        head = (await reader.readuntil(b"\r\n\r\n")).lower()
        answer = await reader.readexactly(int(head.partition(b"content-length:")[2].split()[0]))
        outcomes.append(head.startswith(b"http/1.1 200") and b'"status":"succeeded"' in answer)
    writer.close()
    return outcomes


def clients() -> Rows:
    async def crowd(port: int) -> list[list[bool]]:
        deadline = time.perf_counter() + 30
        return await asyncio.gather(*(_client(port, _SMALL | {"seed": seed}, deadline) for seed in range(100)))

    with _server(2) as server:
        roles = {role: _processes(server, role) for role in ("API", "worker", "Redis server")}
        before = {role: sum(sum(it.cpu_times()[:2]) for it in each) for role, each in roles.items()}
        began = time.perf_counter()
        outcomes = [outcome for each in asyncio.run(crowd(server.port)) for outcome in each]
        rate = len(outcomes) / (time.perf_counter() - began)
        spent = [sum(sum(it.cpu_times()[:2]) for it in each) - before[role] for role, each in roles.items()]
    yield "100 clients posting small jobs", f"{rate:.0f} jobs/s, {outcomes.count(False)} errors", "≥ 100, none"
    yield (
        "CPU for each of them: API, worker, Redis",
        ", ".join(f"{it / len(outcomes) * 1e3:.1f}" for it in spent) + " ms",
        "",
    )


def _download(server: Server, paths: list[str]) -> None:
    http = server.client()
    for path in paths:
        with http.stream("GET", path) as answer:
            assert answer.status_code == 200
            for _ in answer.iter_raw():
                pass


def large() -> Rows:
    with _server(2) as server:
        small = server.run(_SMALL)["links"]["self"]
        job = server.submit(_SIR | {"points": 400_001, "trajectories": 7, "keep": 7, "quantiles": [], "seed": 2})
        until(lambda: server.http.get(job["links"]["self"]).json()["finished_at"], 300, 0.5)
        links, times = job["links"], []
        size = len(server.http.get(links["result"]).content)
        paths = [links["result"]] * 10 + [links["result"] + "?format=csv", links["trajectories"]]
        reader = multiprocessing.get_context("fork").Process(target=_download, args=(server, paths))
        reader.start()
        while reader.is_alive():
            began = time.perf_counter()
            server.http.get(small).raise_for_status()
            times.append(time.perf_counter() - began)
            time.sleep(0.005)
        assert reader.exitcode == 0
    figure = f"{_share(times, 0.99) * 1e3:.0f} ms ({len(times)} reads)"
    yield f"Status reads at p99 while a {size / 1e6:.0f} MB result is served as JSON and CSV", figure, "< 50 ms"


def network() -> Rows:
    count = 20_000
    reactions = [
        f"0.001, X{at} + X{(at * 7 + turn) % count} --> X{(at * 13 + turn) % count} + X{(at + 1) % count}"
        for at in range(count)
        for turn in range(1, 4)
    ]
    model = {"species": {f"X{at}": 10 for at in range(count)}, "reactions": reactions}
    body = {"kind": "ensemble", "model": model, "t_end": 0.01, "points": 2, "record": ["X0"], "trajectories": 2}
    with _server(2) as server:
        _seconds(server, body)
        began = time.perf_counter()
        job = server.submit(body)
        accepted = time.perf_counter() - began
        assert server.ended(job)["status"] == "succeeded"
        figure = f"{accepted:.2f} s, {time.perf_counter() - began:.2f} s"
    yield "A model of 60,000 reactions: accepted, finished", figure, "< 2 s to accept"


def models(count: int) -> Rows:
    def resident() -> str:
        sizes = (max(it.memory_info().rss for it in _processes(server, role)) for role in ("API", "worker"))
        return ", ".join(f"{size / 1e6:.0f} MB" for size in sizes)

    with _server(2) as server, ThreadPoolExecutor(4) as threads:
        for first, last in ((0, count // 10), (count // 10, count // 2), (count // 2, count)):
            bodies = (_distinct(number) | {"trajectories": 8, "retention_seconds": 5} for number in range(first, last))
            list(threads.map(lambda body: _seconds(server, body), bodies))
            yield f"Memory of the API and of a worker after {last:,} distinct models", resident(), "flat"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="The service from outside.")
    parser.add_argument("--models", type=int, default=10_000)
    parser.add_argument("--only", help="the names of some measurements, separated by commas")
    options = parser.parse_args(arguments or [])
    measurements: dict[str, Callable[[], Rows]] = {
        it.__name__: it for it in (scaling, latency, memory, clients, large, network)
    }
    measurements["models"] = lambda: models(options.models)
    print("| Measure | Result | Target |\n|---|---|---|")
    for name in options.only.split(",") if options.only else measurements:
        for row in measurements[name]():
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
