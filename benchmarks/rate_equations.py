"""The rate equations beside libroadrunner: published models at equal accuracy, and many sets of parameters.

Usage: python -m benchmarks.rate_equations [STRIDE], which takes every STRIDE-th of the published models (6).
"""

import sys
import time
from contextlib import suppress
from functools import partial

import numpy as np
import roadrunner

from benchmarks.rate_equations_peers import FILES, Published, error
from benchmarks.timing import in_turns
from jumpchain.engine.jobs.registry import engine_for
from jumpchain.engine.model.lowered import lower
from jumpchain.engine.ode import RateEquations
from jumpchain.engine.simulate.setup import Setup
from jumpchain.formats.models import export_model
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.examples import example
from jumpchain.schemas.requests import parse_request

ACCURACIES = (1e-4, 1e-7)
RTOLS = 10.0 ** -np.arange(3, 13)
SETS = 1000
_LONGEST_SOLVE = 0.1
_EPIDEMIC = {
    "species": {"S": 990, "I": 10, "R": 0},
    "parameters": {"beta": 3e-4, "nu": 0.1},
    "reactions": ["beta, S + I --> 2 I", "nu, I --> R"],
}
_DRIFTS = {"A": "1e4*B*C - k*A", "B": "k*A - 1e4*B*C - 3e7*B*B", "C": "3e7*B*B"}
_STIFF = {
    "species": {},
    "variables": {name: {"initial": int(name == "A"), "drift": drift} for name, drift in _DRIFTS.items()},
    "parameters": {"k": 0.04},
    "reactions": [],
}
SMALL = {
    "Epidemic": (_EPIDEMIC, 200, "beta"),
    "Predators and prey": (example("lotka_ode")["model"], 2, "c2"),
    "Robertson (stiff)": (_STIFF, 1000, "k"),
}


def _seconds(call) -> float:
    began = time.process_time()
    call()
    return time.process_time() - began


def _loosest(solver, reference, accuracy):
    """The call with the widest tolerance that is accurate enough. `solver` takes the relative tolerance."""
    for rtol in (it for it in RTOLS if it <= 10 * accuracy):
        with suppress(RuntimeError):
            if error((call := solver(rtol))(), reference) <= accuracy:
                return call
    return None


def _peer(model: Published, reference, rtol: float):
    """It gets an absolute tolerance that suits the smallest of the model's values."""
    peaks = np.abs(reference).max(axis=0)
    return model.by_peer(rtol, max(rtol * 1e-3 * peaks[peaks > 0].min(initial=1.0), 1e-30))


def _job(body):
    """All that a worker does for a request, with its kernel compiled."""
    engine = engine_for(parse_request(body))
    step = engine.plan(1)
    while step.result is None:
        step = engine.fold(step.state, engine.run(step.parts[0].work), 1)


def published(stride: int) -> None:
    pairs, jobs = {accuracy: [] for accuracy in ACCURACIES}, []
    for number in list(FILES)[::stride]:
        with suppress(InputError):
            model = Published(number)
            reference = model.reference()
            for accuracy, found in pairs.items():
                ours = _loosest(partial(model.by_jumpchain, atol=None), reference, accuracy)
                theirs = _loosest(partial(_peer, model, reference), reference, accuracy)
                if ours and theirs:
                    timers = [partial(_seconds, ours), partial(_seconds, theirs)]
                    once = [timer() for timer in timers]
                    found.append(once if max(once) > _LONGEST_SOLVE else in_turns(timers))
            jobs.append(_seconds(partial(_job, model.body)))
    print("| Error allowed | Models | jumpchain, median ms | libroadrunner, median ms | Median ratio | Faster on |")
    print("|---|---|---|---|---|---|")
    for accuracy, found in pairs.items():
        ours, theirs = np.array(found).T
        medians = f"{1e3 * np.median(ours):.2f} | {1e3 * np.median(theirs):.2f} | {np.median(theirs / ours):.1f}"
        print(f"| {accuracy:g} | {len(found)} | {medians} | {(ours < theirs).sum()} |")
    print(f"\nA whole job at the default tolerance, from its request: a median of {1e3 * np.median(jobs):.1f} ms.\n")


def many_sets(title: str, model, t_end: float, name: str) -> None:
    request = parse_request({"kind": "ode", "model": model, "t_end": t_end})
    lowered, peer = (
        lower(request.network, request.outputs, [name]),
        roadrunner.RoadRunner(export_model(request.model, "sbml").decode()),
    )
    values = request.network.starting_values()[name] * np.linspace(0.5, 2, SETS)
    peer.timeCourseSelections = request.recorded

    def ours(rtol, chosen):
        equations = RateEquations(Setup(lowered, t_end, times=request.grid, rtol=rtol, atol=None))
        return lambda: np.hstack(equations.solve({name: chosen}).values)

    def theirs(rtol, chosen):
        def solve(value):
            peer.reset()
            peer[name] = value
            return np.array(peer.simulate(0, t_end, len(request.grid)))

        peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = rtol, rtol * 1e-5
        return lambda: np.hstack([solve(value) for value in chosen])

    few, calls = values[:: SETS // 10], []
    reference = theirs(1e-12, few)()
    for solver in (ours, theirs):
        calls.append(solver(next(it for it in RTOLS if error(solver(it, few)(), reference) <= 1e-6), values))
    mine, other = in_turns([partial(_seconds, call) for call in calls])
    print(f"| {title} | {1e3 * mine:.0f} | {1e3 * other:.0f} | {other / mine:.1f} |")


def main(stride: str = "6") -> None:
    if FILES:
        published(int(stride))
    print(f"| {SETS:,} sets, error 1e-6 | jumpchain, ms | libroadrunner, ms | Ratio |\n|---|---|---|---|")
    for title, case in SMALL.items():
        many_sets(title, *case)


if __name__ == "__main__":
    main(*sys.argv[1:])
