"""The master equation of the SIR example to t = 250, beside a matrix built in Python and SciPy's expm_multiply.

Each side runs in a process of its own, on one thread, so that its peak memory can be told apart.
"""

import json
import os
import resource
import subprocess
import sys
import time

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from jumpchain.engine.jobs.registry import engine_for
from jumpchain.schemas.examples import example
from jumpchain.schemas.requests import parse_request

PEOPLE, INFECTION, RECOVERY, END = 1000, 1e-4, 0.01, 250


def jumpchain() -> tuple[int, np.ndarray, float]:
    """With the marginals of S, I and R at 101 times."""
    engine = engine_for(parse_request({"kind": "master_equation", "model": example("sir")["model"], "t_end": END}))
    step = engine.plan(1)
    while not isinstance(step.result, dict):
        step = engine.fold(step.state, engine.run(step.parts[0].work), 1)
    marginal = step.result["marginals"]["R"]
    law = np.bincount(marginal["values"].astype(int), marginal["probabilities"][-1], PEOPLE + 1)
    return step.result["states"], law, step.result["error_bound"]


def scipy() -> tuple[int, np.ndarray, float]:
    """Only at the last time, which is the least work for it."""
    states = [(s, i) for s in range(PEOPLE) for i in range(PEOPLE - s + 1)]
    index = {state: number for number, state in enumerate(states)}
    rows, columns, rates = [], [], []
    for number, (s, i) in enumerate(states):
        for target, rate in (((s - 1, i + 1), INFECTION * s * i), ((s, i - 1), RECOVERY * i)):
            if rate:
                rows += [index[target], number]
                columns += [number, number]
                rates += [rate, -rate]
    start = np.zeros(len(states))
    start[index[PEOPLE - 1, 1]] = 1
    law = expm_multiply(sparse.csr_array((rates, (rows, columns)), shape=(len(states),) * 2) * END, start)
    return len(states), np.bincount([PEOPLE - s - i for s, i in states], law), 0.0


def measure(side: str) -> None:
    began = time.process_time()
    states, law, bound = {"jumpchain": jumpchain, "scipy": scipy}[side]()
    seconds = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps({"seconds": seconds, "peak": peak, "states": states, "law": law.tolist(), "bound": bound}))


def main() -> None:
    def measured(side: str) -> dict:
        command = [sys.executable, "-m", "benchmarks.master_equation", side]
        return json.loads(subprocess.check_output(command, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}))

    ours, peer = measured("jumpchain"), measured("scipy")
    print("| SIR of 1,000 people to t = 250 | States held | CPU seconds | Peak memory | Speed |")
    print("|---|---|---|---|---|")
    for name, it in (("jumpchain, 101 times", ours), ("SciPy `expm_multiply`, last time only", peer)):
        speed = peer["seconds"] / it["seconds"]
        print(f"| {name} | {it['states']:,} | {it['seconds']:.1f} | {it['peak'] / 1e6:,.0f} MB | {speed:.1f}× |")
    gap = np.abs(np.subtract(ours["law"], peer["law"])).sum()
    print(f"\nThe two laws of R(250) differ by {gap:.1e} in L1; jumpchain's `error_bound` is {ours['bound']:.1e}.")


if __name__ == "__main__":
    measure(sys.argv[1]) if sys.argv[1:] else main()
