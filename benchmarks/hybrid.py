"""Leaping beside the exact method, and jumps coupled to a variable beside GillesPy2 and SciPy, on one core."""

import importlib.util
import os
import shutil
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.timing import in_turns
from jumpchain.engine.simulate.methods.tau_leap.stepper import TauLeap
from jumpchain.schemas.examples import example
from tests.support.running import run

REPEATS = 3
PEER_TRAJECTORIES = 20

LARGE_SIR = {
    "kind": "ensemble",
    "model": {
        "species": {"S": 9_999_000, "I": 1000, "R": 0},
        "reactions": ["1e-8, S + I --> 2 I", "0.01, I --> R"],
    },
    "t_end": 250,
    "seed": 1,
}
AGE_GROUPS = {
    "kind": "ensemble",
    "model": {
        "indices": {"age": 16},
        "species": {"S[age]": 1990, "E[age]": 0, "I[age]": 10, "R[age]": 0},
        "parameters": {"C[a, b]": "0.12/2000/(1 + abs(a - b)) for a in age for b in age"},
        "reactions": [
            "sum(C[a, b]*I[b] for b in age), S[a] --> E[a] for a in age",
            "0.3, E[a] --> I[a] for a in age",
            "0.2, I[a] --> R[a] for a in age",
        ],
    },
    "t_end": 150,
    "seed": 1,
}
VARIABLE_RATE = example("sir_variable_rate") | {"trajectories": 5000}


def cpu_seconds():
    """Child processes included, since a peer may run in one."""
    return sum(os.times()[:4])


def ours(body, repeats=REPEATS):
    """The least CPU time for one trajectory, statistics included, and the result."""
    run(body | {"t_end": 1e-3})  # compiles
    best = np.inf
    for _ in range(repeats):
        began = time.process_time()
        result = run(body)
        best = min(best, time.process_time() - began)
    return best / body["trajectories"], result


def leaping():
    exact_seconds, exact = ours(LARGE_SIR | {"trajectories": 256}, repeats=1)
    leap_seconds, leapt = ours(LARGE_SIR | {"trajectories": 10_000, "method": "tau_leap"})
    gaps = []
    for name, statistics in exact["statistics"].items():
        gap = np.subtract(leapt["statistics"][name]["mean"], statistics["mean"])
        gaps.append(abs(gap).max() / max(statistics["mean"]))
    print("| SIR of ten million | ms per trajectory | Lead | Largest gap in a mean, of its peak |\n|---|---|---|---|")
    print(f"| {exact['method']} | {exact_seconds * 1e3:.1f} | | |")
    print(
        f"| tau_leap | {leap_seconds * 1e3:.3f} | {exact_seconds / leap_seconds:.0f}× | {max(gaps):.2%} |", flush=True
    )


def lanes():
    def timer(body, most_lanes):
        def seconds():
            with mock.patch.object(TauLeap, "most_lanes", most_lanes):
                return ours(body, repeats=1)[0]

        return seconds

    print("\n| tau_leap, µs per trajectory | In lanes | One at a time | Lead |\n|---|---|---|---|")
    for name, body, size in (("SIR of ten million", LARGE_SIR, 4096), ("SEIR, 16 groups of 2,000", AGE_GROUPS, 1024)):
        leaping = body | {"method": "tau_leap", "trajectories": size}
        together, alone = in_turns([timer(leaping, TauLeap.most_lanes), timer(leaping, lambda setup: 1)], 2)
        print(f"| {name} | {together * 1e6:,.0f} | {alone * 1e6:,.0f} | {alone / together:.1f}× |", flush=True)
    exact_seconds, exact = ours(AGE_GROUPS | {"trajectories": 512}, repeats=1)
    print(f"\nThe SEIR by {exact['method']}: {exact_seconds * 1e6:,.0f} µs, {exact_seconds / together:.1f}× as long.")


def gillespy2_hybrid(solver_name):
    import gillespy2

    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"  # it builds with scons
    model = gillespy2.Model("benchmark")
    counts = {"S": 999, "Inf": 1, "R": 0}
    model.add_species([gillespy2.Species(name, start, mode="discrete") for name, start in counts.items()])
    model.add_species(gillespy2.Species("u", 1.0, mode="continuous", allow_negative_populations=True))
    model.add_rate_rule(gillespy2.RateRule(name="drift", variable="u", formula="Inf*R/100000 - S*Inf/100000"))
    reactions = [
        ({"S": 1, "Inf": 1}, {"Inf": 2}, "0.0001*S*Inf"),
        ({"Inf": 1}, {"R": 1}, "0.01*Inf"),
        ({"Inf": 1}, {"R": 1}, "0.005*(u + (u*u)**0.5)*Inf/(Inf + 0.000000001)"),  # it has no max, and no guard
    ]
    for n, (reactants, products, rate) in enumerate(reactions):
        model.add_reaction(gillespy2.Reaction(f"r{n}", reactants, products, propensity_function=rate))
    model.timespan(np.linspace(0, 250, 101))
    tolerances = {"rtol": 1e-6, "atol": 1e-9}
    solver, options = getattr(gillespy2, solver_name)(model), {"seed": 1, "integrator_options": tolerances}
    return lambda count: [path["R"][-1] for path in solver.run(number_of_trajectories=count, **options)]


def scipy_loop(count):
    """Integrates the variable and the total rate until that reaches an exponential draw, jump after jump."""
    random, finals = np.random.default_rng(1), []

    def rates(u):
        return [1e-4 * s * i, 0.01 * i, 0.01 * max(0.0, u) * (i > 0)]

    def drift(_, y):
        return [(i * r - s * i) / 1e5, sum(rates(y[0]))]

    def jump(_, y):
        return y[1]

    jump.terminal = True
    for _ in range(count):
        now, u, s, i, r = 0.0, 1.0, 999, 1, 0
        while True:
            path = solve_ivp(drift, (now, 250), [u, -random.exponential()], events=jump, rtol=1e-6, atol=1e-9)
            now, u = path.t[-1], path.y[0, -1]
            if path.status != 1:
                break
            infection = random.uniform() * sum(rates(u)) < rates(u)[0]
            s, i, r = (s - 1, i + 1, r) if infection else (s, i - 1, r + 1)
        finals.append(r)
    return finals


def variable_rate():
    seconds, result = ours(VARIABLE_RATE)
    # A peer gives the final R of each of so many trajectories. Building it is not timed.
    recovered = result["statistics"]["R"]
    peers = {"SciPy, solve_ivp with events": scipy_loop}
    if importlib.util.find_spec("gillespy2"):
        solvers = ["TauHybridSolver", *["TauHybridCSolver"] * bool(shutil.which("g++"))]
        peers |= {f"GillesPy2, {name}": gillespy2_hybrid(name) for name in solvers}
    print("\n| sir_variable_rate | ms per trajectory | Our lead | Mean final R |\n|---|---|---|---|")
    print(f"| jumpchain | {seconds * 1e3:.3f} | | {recovered['mean'][-1]:.0f} ± {recovered['sem'][-1]:.0f} |")
    for name, peer in peers.items():
        began, finals = cpu_seconds(), peer(PEER_TRAJECTORIES)
        theirs, error = (cpu_seconds() - began) / len(finals), recovered["sd"][-1] / len(finals) ** 0.5
        print(
            f"| {name} | {theirs * 1e3:,.0f} | {theirs / seconds:,.0f}× | {np.mean(finals):.0f} ± {error:.0f} |",
            flush=True,
        )


def main():
    leaping()
    lanes()
    variable_rate()


if __name__ == "__main__":
    main()
