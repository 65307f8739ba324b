"""What it costs to pause a population and to copy it, beyond the events themselves. Processor time, no service."""

import time

import numpy as np

from benchmarks.timing import in_turns
from jumpchain.schemas.methods import EXACT_METHODS
from tests.support.ensembles import model
from tests.support.simulators import simulator_of

PARTICLES, LEGS = 1000, 100
WARD = model({"S": 48, "I": 2}, "1.2/50, S + I --> 2 I", "0.4, I --> 0")


def milliseconds(simulator, copying):
    """For an advance, and for a take, over legs so short that next to nothing fires."""
    population, advancing, taking = simulator.start(PARTICLES, seed=1), 0.0, 0.0
    for leg in range(1, LEGS + 1):
        began = time.process_time()
        simulator.advance(population, leg * 1e-9)
        between = time.process_time()
        population = population.take(np.arange(PARTICLES)) if copying else population
        advancing, taking = advancing + between - began, taking + time.process_time() - between
    return 1e3 * advancing / LEGS, 1e3 * taking / LEGS


def main():
    print(f"| {PARTICLES:,} particles | `advance` after `take`, ms | `advance` alone | `take` |\n|---|---|---|---|")
    for method in EXACT_METHODS[:3]:
        filtering, seamless = (simulator_of(WARD, 8, method=method, seamless=it) for it in (False, True))
        timers = [
            lambda it=filtering: milliseconds(it, copying=True)[0],
            lambda it=seamless: milliseconds(it, copying=False)[0],
            lambda it=filtering: milliseconds(it, copying=True)[1],
        ]
        print(f"| `{method}` | " + " | ".join(f"{it:.3f}" for it in in_turns(timers)) + " |", flush=True)


if __name__ == "__main__":
    main()
