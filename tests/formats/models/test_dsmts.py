"""The Discrete Stochastic Model Test Suite (Evans, Gillespie and Wilkinson, 2008), through import and the service."""

import os
from functools import cache

import numpy as np
import pytest

from jumpchain.schemas.methods import EXACT_METHODS
from tests.formats.models.files import expected_of, settings_of
from tests.support.running import SHARED_DATA, needs_shared_data

ASKED = int(float(os.environ.get("DSMTS_TRAJECTORIES", 0)))
LONG = pytest.mark.conformance
RUNS = [("direct", 10_000), pytest.param("direct", 100_000, marks=LONG)]
RUNS += [pytest.param(method, 10_000, marks=LONG) for method in EXACT_METHODS[1:]]
# These take up to 10^5 firings a trajectory. Unless a size is asked for, they run at these shares of the size.
SHARES = {"00005": 0.03, "00023": 0.03, "00039": 0.2}
CASES = {"00005": 300, "00023": 300, "00039": 2000}
CASES = sorted(path.name for path in (SHARED_DATA / "dsmts").glob("0*")) or ["absent"]
SEEDS = (1, 2, 3)
SECONDS = max(300, ASKED // 25)

pytestmark = [needs_shared_data, pytest.mark.timeout(SECONDS)]


@cache
def import_case(server, case, level):
    answer = server.http.post("/v1/models/import", content=(case / f"{case.name}-sbml-{level}.xml").read_bytes())
    assert answer.status_code == 200, answer.text
    return answer.json()["model"]


def misses(server, case, model, method, size, seed):
    """Each (name, statistic, time) that falls outside the suite's ranges."""
    wanted, expected = settings_of(case)["variables"], expected_of(case)
    powers = {f"{name}_{power}_": f"{name}^{power}" for name in wanted for power in (3, 4)}
    model = model | {"observables": model.get("observables", {}) | powers}
    job = {"kind": "ensemble", "model": model, "t_end": 50, "points": 51, "record": [*wanted, *powers]}
    n = ASKED or max(round(size * SHARES.get(case.name, 1)), 10_000 * (method == "direct"))
    job |= {"trajectories": n, "seed": seed, "method": method, "keep": 0, "quantiles": []}
    statistics, found = server.run(job, SECONDS)["result"]["statistics"], set()
    for name in wanted:
        mu, sigma = expected[f"{name}-mean"], expected[f"{name}-sd"]
        mean, sd = (np.array(statistics[name][key]) for key in ("mean", "sd"))
        third, fourth = (np.array(statistics[f"{name}_{power}_"]["mean"]) for power in (3, 4))
        variance = sd**2 * (n - 1) / n
        central_fourth = fourth - 4 * mean * third + 6 * mean**2 * variance + 3 * mean**4
        with np.errstate(all="ignore"):
            z = np.sqrt(n) * (mean - mu) / sigma
            # The suite's Y divides by √2, the value of √(kurtosis − 1) for a normal law.
            y = np.sqrt(n / (central_fourth / variance**2 - 1)) * (sd**2 / sigma**2 - 1)
        passes = {"mean": np.where(sigma > 0, abs(z) < 3, mean == mu), "sd": np.where(sigma > 0, abs(y) < 5, sd == 0)}
        found |= {(name, key, int(time)) for key, passed in passes.items() for time in np.flatnonzero(~passed)}
    return found


def recurring_misses(server, case, model, method, size):
    recurring = misses(server, case, model, method, size, SEEDS[0])
    for seed in SEEDS[1:]:
        recurring = recurring and recurring & misses(server, case, model, method, size, seed)
    return sorted(recurring)


@pytest.mark.parametrize(("method", "size"), RUNS)
@pytest.mark.parametrize("number", CASES)
def test_case_passes_in_both_levels(server, number, method, size):
    case = SHARED_DATA / "dsmts" / number
    level_2, level_3 = (import_case(server, case, level) for level in ("l2v4", "l3v1"))
    # Equal models give equal results from a seed, so they are run once.
    for model in [level_3] if level_2 == level_3 else [level_2, level_3]:
        assert recurring_misses(server, case, model, method, size) == []


def test_the_criterion_catches_a_rate_that_is_one_percent_off(server):
    case = SHARED_DATA / "dsmts" / "00001"
    model = import_case(server, case, "l3v1")
    faster_deaths = model["parameters"] | {"Mu": 1.01 * model["parameters"]["Mu"]}
    assert recurring_misses(server, case, model | {"parameters": faster_deaths}, "direct", 10_000)
