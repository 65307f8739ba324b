"""Each dimension of a request, made ten times larger. Time and memory should grow no more than tenfold."""

from benchmarks.fresh_peers import PLAIN, first_result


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


def main():
    print("| Dimension | Size | Seconds | MB | Tenfold: seconds | MB | Growth in time |\n|---|---|---|---|---|---|---|")
    for name, (size, body) in DIMENSIONS.items():
        small, large = first_result(body(size)), first_result(body(10 * size))
        figures = " | ".join(f"{it.cpu_seconds:.2f} | {it.megabytes:.0f}" for it in (small, large))
        print(f"| {name} | {size:,} | {figures} | {large.cpu_seconds / small.cpu_seconds:.1f}× |", flush=True)
    print("\nCPU time and added peak memory, from the call to the result, with nothing compiled beforehand.")


main()
