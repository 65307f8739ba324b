"""Chains from visits beside R's msm, and the cost of drawing a cohort's parameters. All times are wall times.

    python -m benchmarks.chain_data [msm] [scaling] [samples]

msm is timed where `Rscript` on the PATH has it (conda-forge: r-msm), on its own table `cav`.
"""

import shutil
import subprocess
import sys
import time
import warnings
from functools import partial
from timeit import timeit

import numpy as np

from benchmarks.timing import in_turns
from jumpchain import local
from tests.engine.markov.chains import ILLNESS, visits

COHORT = local.example("cohort")
CAV_MOVES = [[1, 2], [1, 4], [2, 1], [2, 3], [2, 4], [3, 2], [3, 4]]
WRITE_CAV = "library(msm); write.csv(cav, row.names = FALSE)"
FIT_ON_REQUEST = """
library(msm)
start <- rbind(c(0, .25, 0, .25), c(.166, 0, .166, .166), c(0, .25, 0, .25), c(0, 0, 0, 0))
requests <- file("stdin", "r")
while (length(readLines(requests, 1))) {
  seconds <- system.time(fit <- msm(state ~ years, PTNUM, data = cav, qmatrix = start, deathexact = 4))[3]
  cat(seconds, format(fit$minus2loglik, digits = 10), "\\n")
  flush(stdout())
}
"""


def timer(function, *arguments, **options):
    return partial(timeit, partial(function, *arguments, **options), number=1)


def msm():
    table = shutil.which("Rscript") and subprocess.run(["Rscript", "-e", WRITE_CAV], capture_output=True).stdout
    if not table:
        print("The comparison with msm is skipped: there is no `Rscript` with that package on the PATH.")
        return
    options, deviances = {"allowed": CAV_MOVES, "exact": [4]}, []
    chain = local.import_chain(table, **options)["chain"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(["Rscript", "-e", FIT_ON_REQUEST], **pipes) as peer:

        def by_msm():
            print(file=peer.stdin, flush=True)
            seconds, deviance = map(float, peer.stdout.readline().split())
            deviances.append(deviance)
            return seconds

        theirs, *ours = in_turns(
            [by_msm, timer(local.markov_chain, chain), timer(local.markov_chain, table, **options)]
        )
    deviance = -2 * local.markov_chain(chain).estimate.log_likelihood
    print(
        "| `cav`: 7 rates and their intervals | jumpchain | msm | Lead | −2 log L | msm's |\n|---|---|---|---|---|---|"
    )
    for name, seconds in zip(("From columns", "From the file's text"), ours, strict=True):
        times = f"{seconds:.3f} s | {theirs:.2f} s | {theirs / seconds:.0f}×"
        print(f"| {name} | {times} | {deviance:.4f} | {deviances[0]:.4f} |")


def scaling():
    print("| Visits at random times, with a covariate | Seconds | For each visit | Largest error of a rate |")
    print("|---|---|---|---|")
    for subjects in (240, 2400, 24_000, 240_000):
        panel = visits(subjects, seed=1, effect=0.3)
        chain = {"time": "continuous", "panel": panel, "allowed": np.argwhere(ILLNESS > 0), "exact": [2]}
        for _ in range(1 + (subjects < 100_000)):  # The first of its size may start a process.
            began = time.perf_counter()
            matrix = local.markov_chain(chain).estimate.matrix
            seconds, count = time.perf_counter() - began, len(panel["time"])
        error = np.abs(matrix[ILLNESS > 0] / ILLNESS[ILLNESS > 0] - 1).max()
        print(f"| {count:,} | {seconds:.2f} | {1e6 * seconds / count:.1f} µs | {error:.1%} |")


def samples():
    drawn = COHORT | {"set": {"progress": {"beta": [10, 90]}, "drug": {"gamma": [4, 100]}}, "seed": 1}
    counts = (10_000, 100_000)
    single, *many = in_turns([timer(local.run, COHORT), *(timer(local.run, drawn | {"samples": it}) for it in counts)])
    print(f"| `cohort` | Time | In single runs |\n|---|---|---|\n| One run | {1e3 * single:.1f} ms | 1 |")
    for count, seconds in zip(counts, many, strict=True):
        print(f"| {count:,} samples | {1e3 * seconds:.0f} ms | {seconds / single:.0f} |")


def main(wanted=()):
    warnings.simplefilter("ignore")
    for table in (msm, scaling, samples):
        if not wanted or table.__name__ in wanted:
            table()
            print()


if __name__ == "__main__":
    main(sys.argv[1:])
