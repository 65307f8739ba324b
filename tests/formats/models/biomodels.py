"""Published models as ensembles. `python -m tests.formats.models.biomodels` prints the tally of docs/formats.md.

With `--means`, it also compares each ensemble with the rate equations.
"""

import re
import sys
from collections import defaultdict

import numpy as np

from jumpchain.formats.models import import_model
from jumpchain.schemas.errors import InputError, JobError
from tests.support.running import SHARED_DATA, run

FILES = {int(path.stem[-4:]): path for path in sorted((SHARED_DATA / "biomodels").glob("*.xml"))}
RUNS = "runs and fires"
NO_REACTIONS = "has no reactions"
# These count as failures, without the wait.
NOT_RUN = dict.fromkeys([13, 70, 506, 835], "not run: would fire over 1e9 times, even with a few molecules") | {
    471: "not run: its 552 reactions and 73 variables take minutes to compile"
}
_CAUSES = {
    "web page": "a web page, saved in place of the model",
    "Fast reactions": "fast reactions",
    "max_events": "needs more firings than allowed",
    "became (nan|inf)": "a law divides by a count of 0, or takes its logarithm",
}


def at_scale(number, scale):
    answer = import_model(FILES[number].read_bytes(), scale=scale)
    return answer.model.model_dump(mode="json"), answer.scale


def sampled(model, **fields):
    return run({"kind": "ensemble", "model": model, "seed": 1, "keep": 0, "quantiles": [], **fields})


def outcome(number, t_end, max_events):
    try:
        model, _ = at_scale(number, "auto")
        if not model["reactions"]:
            return NO_REACTIONS
        if number in NOT_RUN:
            return NOT_RUN[number]
        result = sampled(model, t_end=t_end, points=2, trajectories=1, max_events=max_events)
    except (InputError, JobError) as error:
        cause = next((cause for words, cause in _CAUSES.items() if re.search(words, str(error))), str(error))
        return f"refused: {cause}" if isinstance(error, InputError) else cause
    return RUNS if any(result["firings"].values()) else "nothing fires from the file's initial state"


def distances(number, t_end, factors, trajectories=8):
    """From the ensemble's mean to the rate equations, at multiples of the automatic scale.

    Each is the root mean square over times and species, in units of each species' largest value.
    """
    model, automatic = at_scale(number, "auto")
    grid = {"t_end": t_end, "points": 6, "record": list(model["species"])}
    exact = run({"kind": "ode", "model": at_scale(number, None)[0], **grid})["values"]
    exact = np.array([exact[name] for name in grid["record"]], dtype=float)
    found = []
    for factor in factors:
        statistics = sampled(at_scale(number, automatic * factor)[0], trajectories=trajectories, **grid)["statistics"]
        means = np.array([statistics[name]["mean"] for name in grid["record"]]) / (automatic * factor)
        # A species that stays below one molecule at the automatic scale is judged against that one molecule.
        size = np.maximum(abs(exact).max(axis=1), 1 / automatic)[:, None]
        found.append(float(np.sqrt(np.mean(((means - exact) / size) ** 2))))
    return found


def main():
    outcomes, approaching = defaultdict(list), defaultdict(list)
    for number in FILES:
        outcomes[found := outcome(number, 100, 10_000_000)].append(number)
        if found == RUNS and "--means" in sys.argv:
            try:
                coarse, fine = distances(number, 0.5, (1, 100), 2)
                found = "approaches" if fine <= max(coarse / 3, 0.01) else "does not approach"
                print(number, f"{coarse:.1e} {fine:.1e}", found, flush=True)
            except (InputError, JobError) as error:
                print(number, found := str(error)[:150], flush=True)
            approaching[found].append(number)
    for found, numbers in (*outcomes.items(), *approaching.items()):
        print(f"| {found} | {len(numbers)} | {', '.join(map(str, numbers[:20]))} |")


if __name__ == "__main__":
    main()
