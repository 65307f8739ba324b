"""Markov chains beside QuantEcon, and sparse chains of a million states.

    python -m benchmarks.chains [dense] [paths] [sparse] [served]

Except through the service, times are CPU seconds of one process. Set OPENBLAS_NUM_THREADS=1 to hold it to one core.
"""

import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from timeit import timeit

import numpy as np
import orjson
import psutil

from jumpchain import local
from jumpchain.engine.jobs.registry import engine_for
from jumpchain.engine.linear.rates import sources
from jumpchain.schemas.documents import collector_paused, read_json
from jumpchain.schemas.encoding import result_json, to_json
from jumpchain.schemas.requests import parse_request
from jumpchain.schemas.trajectories import Selection
from tests.engine.markov.chains import grid, line, mixed
from tests.support.server import Server, until

SHAPES = {
    "birth–death line": line,
    "2-D grid, not reversible": lambda size: grid(round(size**0.5)),
    "well-mixed random, not reversible": mixed,
}


def best_of(repeats, function):
    """The least CPU time after a first call that compiles, and the last answer."""
    times = []
    for _ in range(repeats + 1):
        began = time.process_time()
        answer = function()
        times.append(time.process_time() - began)
    return min(times[1:]), answer


def finish(request, selection=None):
    engine = engine_for(request, selection)
    step, waiting = engine.plan(1), []
    while step.result is None:
        waiting += step.parts
        step = engine.fold(step.state, engine.run(waiting.pop().work), 1)
    return step.result


def random_matrix(size):
    matrix = np.random.default_rng(size).random((size, size))
    return matrix / matrix.sum(axis=1, keepdims=True)


def job(matrix, **fields):
    return {"kind": "markov_chain", "chain": {"matrix": matrix.tolist(), "orientation": "rows"}, **fields}


def dense():
    import quantecon

    matrix = random_matrix(2000)
    body = job(matrix, analyses=["stationary"])
    request = parse_request(body)
    theirs, their_law = best_of(1, lambda: quantecon.MarkovChain(matrix).stationary_distributions)
    print("| Stationary law, 2,000 dense states | jumpchain | QuantEcon | Lead | Largest relative difference |")
    print("|---|---|---|---|---|")
    for name, function in (
        ("From an array", lambda: finish(request)),
        ("From lists, with validation", lambda: finish(parse_request(body))),
    ):
        ours, result = best_of(3, function)
        difference = np.abs(result["stationary"] / their_law - 1).max()
        print(f"| {name} | {ours:.3f} s | {theirs:.2f} s | {theirs / ours:.1f}× | {difference:.0e} |")
    timer = partial(timeit, lambda: local.markov_chain(matrix, orientation="rows", analyses=["stationary"]), number=1)
    ours = min(timer() for _ in range(4))
    print(f"| Through `jumpchain.local`, wall time | {ours:.3f} s | {theirs:.2f} s | {theirs / ours:.1f}× | |")


def paths():
    import quantecon

    print("| Sample paths, every step stored | jumpchain | QuantEcon | Lead |\n|---|---|---|---|")
    for size, count, steps in ((5, 10_000, 1000), (5, 1, 1_000_000), (100, 10_000, 1000), (1000, 10_000, 1000)):
        matrix = random_matrix(size)
        request, peer = parse_request(job(matrix, paths=count, steps=steps, seed=1)), quantecon.MarkovChain(matrix)
        ours, _ = best_of(3, lambda: finish(request, Selection(0, count)))  # noqa: B023
        theirs, _ = best_of(3, lambda: peer.simulate_indices(steps + 1, num_reps=count, random_state=1))  # noqa: B023
        each = [f"{1e9 * seconds / (count * steps):.1f} ns a step" for seconds in (ours, theirs)]
        print(f"| {size:,} states, {count:,} × {steps:,} steps | {each[0]} | {each[1]} | {theirs / ours:.1f}× |")


def sparse():
    """Each chain goes from JSON text to JSON text in a process of its own, whose peak memory is then its own too."""
    print("| Stationary law, 1,000,000 states | Transitions | Method | Parsing | Solving | Peak memory | L1 error |")
    print("|---|---|---|---|---|---|---|")
    for name in SHAPES:
        with tempfile.TemporaryDirectory() as folder:
            for stage in ("write", "solve"):
                subprocess.run([sys.executable, "-m", "benchmarks.chains", f"--{stage}", name, folder], check=True)


@collector_paused()
def write(name, folder):
    for size in (30_000, 1_000_000):
        rates, law = SHAPES[name](size)
        names = np.array(list(map(str, range(len(law)))), dtype=object)
        transitions = list(zip(names[sources(rates)], names[rates.indices], rates.data.tolist(), strict=True))
        (folder / f"{size}.json").write_bytes(to_json({"kind": "markov_chain", "chain": {"transitions": transitions}}))
    np.save(folder / "law.npy", law)


def solve(name, folder):
    finish(parse_request(read_json((folder / "30000.json").read_bytes())))  # Compiles.
    began = time.process_time()
    with collector_paused():
        request = parse_request(read_json((folder / "1000000.json").read_bytes()))
    parsed = time.process_time()
    text = b"".join(result_json(finish(request), 0.0))
    solved, peak = time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    result = orjson.loads(text)
    error = np.abs(result["stationary"][0] - np.load(folder / "law.npy")).sum()
    method, times = result["solvers"]["stationary"]["method"], f"{parsed - began:.1f} s | {solved - parsed:.1f} s"
    count = len(request.chain.resolved.weights.weight)
    print(f"| {name} | {count:,} | {method} | {times} | {peak:.1f} GB | {error:.0e} |")


def served():
    """The same through a server with one worker, from posting the job to holding its result."""
    print("| Through the service | Body | Accepted after | Result after | CPU | Peak memory | L1 error |")
    print("|---|---|---|---|---|---|---|")
    name = "2-D grid, not reversible"
    with tempfile.TemporaryDirectory() as folder, Server(folder) as server, ThreadPoolExecutor(1) as client:
        subprocess.run([sys.executable, "-m", "benchmarks.chains", "--write", name, folder], check=True)
        round_trip(server, Path(folder, "30000.json").read_bytes())  # Compiles.
        body = Path(folder, "1000000.json").read_bytes()
        (before, peak), trip = usage(server), client.submit(round_trip, server, body)
        seconds = before.copy()
        while wait([trip], 0.1).not_done:
            now, memory = usage(server)
            seconds, peak = seconds | now, max(peak, memory)
        accepted, ended, law = trip.result()
        error = np.abs(law - np.load(Path(folder, "law.npy"))).sum()
    times = f"{accepted:.1f} s | {ended:.1f} s | {sum(seconds.values()) - sum(before.values()):.1f} s"
    print(f"| {name} | {len(body) / 1e6:.0f} MB | {times} | {peak / 1e9:.1f} GB | {error:.0e} |")


def round_trip(server, body):
    began, minimal = time.perf_counter(), {"Prefer": "return=minimal"}
    links = server.http.post("/v1/jobs", content=body, headers=minimal, timeout=600).raise_for_status().json()["links"]
    accepted = time.perf_counter() - began
    until(lambda: server.http.get(links["self"], headers=minimal).json()["finished_at"], 600, 0.2)
    result = server.http.get(links["result"]).raise_for_status().content
    return accepted, time.perf_counter() - began, orjson.loads(result)["stationary"][0]


def usage(server):
    """The CPU seconds of each of the server's processes, Redis included, and their memory together."""
    root, seconds, memory = psutil.Process(server.process.pid), {}, 0
    for process in (root, *root.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            seconds[process.pid] = sum(process.cpu_times()[:2])
            memory += process.memory_info().rss
    return seconds, memory


def main(wanted=()):
    for table in (dense, paths, sparse, served):
        if not wanted or table.__name__ in wanted:
            table()
            print()


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    if stage := {"--write": write, "--solve": solve}.get(next(iter(sys.argv[1:]), "")):
        stage(sys.argv[2], Path(sys.argv[3]))
    else:
        main(sys.argv[1:])
