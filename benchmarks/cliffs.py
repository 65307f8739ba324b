"""Each dimension of a request, made ten times larger. Time and memory should grow no more than tenfold.

And how soon a cancel frees a worker that is compiling.
"""

import tempfile
import time
from contextlib import suppress

import psutil

from benchmarks.fresh_peers import PLAIN, first_result
from tests.support.server import Server, until


def job(model=None, **fields):
    body = {"kind": "ensemble", "model": PLAIN | (model or {}), "t_end": 1, "points": 11, "trajectories": 100}
    return body | {"seed": 1} | fields


def patches(size, *reactions, **more):
    model = {"indices": {"p": size}, "species": {"X[p]": 10}, "reactions": list(reactions), **more}
    return job(model, trajectories=4)


def sweep(cases):
    swept = job({"parameters": {"k": 1}, "reactions": ["k, X --> 0"]}, trajectories=20)
    return {"kind": "sweep", "job": swept, "grid": {"k": [1 + case / cases for case in range(cases)]}}


DIMENSIONS = {
    "Grid points": (1000, lambda n: job(points=n)),
    "Trajectories": (20_000, lambda n: job(trajectories=n)),
    "Kept trajectories": (1000, lambda n: job(trajectories=10_000, keep=n)),
    "Observables `X^c`": (100, lambda n: job({"observables": {f"y{i}": f"X^{i / n + 0.1}" for i in range(n)}})),
    "Timed events": (40, lambda n: job({"events": [{"when": f"t >= {i / n}", "assign": {"X": i}} for i in range(n)]})),
    "Passages": (40, lambda n: job(passages={f"p{i}": f"X < {i}" for i in range(n)})),
    "Extremes": (40, lambda n: patches(n, "1, 0 <-- X[i] for i in p") | {"extremes": ["X"]}),
    "Pairs in `joint`": (10, lambda n: job(joint=[["X", "X"]] * n, trajectories=1000)),
    "Cases of a sweep": (50, sweep),
    "Patches": (500, lambda n: patches(n, "(1, 1), X[i] <--> X[i + 1] for i in p if i < size(p)")),
    "Patches with an observable each": (
        200,
        lambda n: patches(n, "crowd[i], X[i] => 0 for i in p", observables={"crowd[p]": "X[p]^2/(5 + X[p])"}),
    ),
    "Patches with a delay each": (200, lambda n: patches(n, "1, X[i] --> X[1] after gamma(2, i) for i in p")),
}


MANY_ALIKE = [
    ("Timed events", 400),
    *(("Observables `X^c`", n) for n in (400, 1000)),
    ("Passages", 400),
    ("Extremes", 400),
]
POWERS = " + ".join(f"(X + {1 + n / 1000})^0.3" for n in range(220))
SLOW = {"model": PLAIN | {"reactions": [f"{POWERS}, X => 0"]}, "t_end": 1}
SLOW_TO_COMPILE = {
    "ensemble": SLOW | {"method": "rssa"},
    "ode": {"model": PLAIN, "t_end": 1, "stop_when": f"{POWERS} < 1"},
    "master_equation": SLOW | {"model": PLAIN | {"reactions": [f"{POWERS.replace('X', 'X + t')}, X => 0"]}},
    "monte_carlo": {"expression": f"{POWERS} + {POWERS.replace('0.3', '0.2')}", "uniform": {"X": [0, 1]}},
    "rare_event": SLOW | {"method": "rssa", "condition": "X < 1"},
    "sensitivity": {"job": SLOW | {"kind": "ensemble", "method": "rssa"}, "to": ["X"]},
    "sweep": {"job": SLOW | {"kind": "ensemble", "method": "rssa"}, "grid": {"X": [5, 6]}},
    "fit": {
        "model": SLOW["model"],
        "method": "rssa",
        "data": {"time": [1], "seen": [3]},
        "observe": {"seen": "poisson(X + 1)"},
        "goal": "evaluate",
    },
}
CANCELS_AFTER = (0.3, 2)
"""Seconds: while code is being emitted, and while LLVM works on it."""


def many_alike():
    def seconds(name, size):
        return min(first_result(DIMENSIONS[name][1](size)).seconds for _ in range(3))

    one = seconds("Timed events", 1)
    print("\n| First result with | Seconds | Beside one event (target 10×) |\n|---|---|---|")
    print(f"| One event | {one:.2f} | |")
    for name, size in MANY_ALIKE:
        print(f"| {name}: {size:,} | {(many := seconds(name, size)):.2f} | {many / one:.1f}× |", flush=True)


def busy_among(processes):
    """Those that take over a third of a core for a moment."""

    def times():
        found = {}
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                found[process] = sum(process.cpu_times()[:2])
        return found

    before = times()
    time.sleep(0.15)
    return [process for process, used in times().items() if used - before[process] > 0.05]


def seconds_to_free(server, body, delay):
    """From the cancel until what was working has stopped, and a small job has then been answered."""
    worker, slow = psutil.Process(server.children("worker")[0]), server.submit(body)
    time.sleep(delay)
    working = until(lambda: busy_among([worker, *worker.children(recursive=True)]))
    began = time.perf_counter()
    assert server.http.post(f"/v1/jobs/{slow['id']}/cancel").json()["status"] == "canceled"
    until(lambda: not busy_among(working))
    server.run(job())
    return time.perf_counter() - began


def cancels():
    print("\n| Cancel while compiling | Seconds to free the worker (target 2) |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder, Server(folder) as server:
        server.run(job())
        for kind, body in SLOW_TO_COMPILE.items():
            longest = max(seconds_to_free(server, body | {"kind": kind}, delay) for delay in CANCELS_AFTER)
            print(f"| {kind} | {longest:.2f} |", flush=True)


def tenfold():
    print("| Dimension | Size | Seconds | MB | Tenfold: seconds | MB | Growth in time |\n|---|---|---|---|---|---|---|")
    for name, (size, body) in DIMENSIONS.items():
        small, large = first_result(body(size)), first_result(body(10 * size))
        figures = " | ".join(f"{it.cpu_seconds:.2f} | {it.megabytes:.0f}" for it in (small, large))
        print(f"| {name} | {size:,} | {figures} | {large.cpu_seconds / small.cpu_seconds:.1f}× |", flush=True)
    print("\nCPU time and added peak memory, from the call to the result, with nothing compiled beforehand.")


def main():
    tenfold()
    many_alike()
    cancels()


if __name__ == "__main__":
    main()
