"""Indexed models and tables: the wait for a first result, and the cost of an event. Delays beside bioscrape."""

import argparse
import importlib.util
import math
import time

import numpy as np

from benchmarks.fresh_peers import PLAIN, first_result
from benchmarks.networks import one_run
from benchmarks.timing import in_turns
from jumpchain.engine.jobs.registry import engine_for
from jumpchain.schemas.examples import example
from jumpchain.schemas.requests import parse_request
from tests.support.running import run

CONTACTS = {
    "indices": {"age": 50},
    "species": {"S[age]": 1000, "I[age]": 1},
    "parameters": {"C[a, b]": "1/(1 + abs(a - b)) for a in age for b in age", "N[age]": 1001, "beta": 0.1},
}
DIFFUSION = example("diffusion")["model"] | {"species": {"X[patch]": 20}, "observables": {"all": "sum(X)"}}
EPIDEMIC = {
    "species": {"S[patch]": 500, "I[patch]": 100, "R[patch]": 400},
    "reactions": [
        "0.0016*(I[i] + (I[i - 1] + I[i + 1])/8), S[i] --> I[i] for i in patch if 1 < i and i < size(patch)",
        "1, I[i] --> R[i] for i in patch",
        "0.25, R[i] --> S[i] for i in patch",
    ],
    "observables": {"all": "sum(I)"},
}
"""Endemic, with 1,000 people to a patch."""
PATCHES = {"Diffusion": (DIFFUSION, 40), "SIRS, infected by the neighbours too": (EPIDEMIC, 300)}
"""With the events of a patch in unit time."""
SIZES = (100, 10_000)
KNOTS = np.arange(10_000) / 10_000
FIRST_RESULTS = {
    "One species, for comparison": PLAIN,
    "50 age groups": example("age_groups")["model"] | CONTACTS,
    "10,000 patches": DIFFUSION | {"indices": {"patch": 10_000}},
    "10,000 patches of an epidemic": EPIDEMIC | {"indices": {"patch": 10_000}},
    "A table of 10,000 knots": {
        "species": {"X": 0},
        "tables": {"rate": {"x": KNOTS.tolist(), "y": (100 + 50 * np.sin(900 * KNOTS)).tolist()}},
        "reactions": ["rate(t), 0 => X"],
    },
}
DELAYS = {
    "fixed": ("5", "fixed", {"delay": 5.0}),
    "gamma": ("gamma(4, 1.25)", "gamma", {"k": 4.0, "theta": 1.25}),
}
END, POINTS, TRAJECTORIES = 500, 501, 20


def first_results():
    print("| First result | Seconds | CPU seconds |\n|---|---|---|")
    for name, model in FIRST_RESULTS.items():
        record = {"record": ["all"]} if "all" in model.get("observables", ()) else {}
        body = {"kind": "ensemble", "model": model, "t_end": 1, "points": 11, "trajectories": 1, "seed": 1} | record
        cost = min(first_result(body) for _ in range(3))
        print(f"| {name} | {cost.seconds:.2f} | {cost.cpu_seconds:.2f} |", flush=True)


def costs(*bodies):
    """Processor time for each event, statistics included. What comes before the first event is in `first_results`."""
    engines = [engine_for(parse_request({"kind": "ensemble", "seed": 1} | body)) for body in bodies]
    return in_turns([lambda engine=engine: one_run(engine)[0] for engine in engines])


def seir(groups):
    """With a full contact matrix: by indices; written out likewise; and written out with the numbers multiplied."""
    ages, people = range(groups), 2000
    contacts = [[1 / (1 + abs(a - b)) for b in ages] for a in ages]
    beta, starts = 0.6 * groups / np.sum(contacts), {"S": people - 5, "E": 0, "I": 5, "R": 0}
    onward = ["0.3, E{0} --> I{0}", "0.2, I{0} --> R{0}"]
    yield {
        "indices": {"age": groups},
        "species": {f"{name}[age]": count for name, count in starts.items()},
        "parameters": {"C[age, age]": contacts, "N[age]": people, "beta": beta},
        "reactions": [
            "beta*sum(C[a, b]*I[b]/N[b] for b in age), S[a] --> E[a] for a in age",
            *(f"{line.format('[a]')} for a in age" for line in onward),
        ],
    }
    for term in (lambda c, b: f"{c}*I{b}/{people}", lambda c, b: f"{c / people}*I{b}"):
        forces = [" + ".join(map(term, row, ages)) for row in contacts]
        reactions = [f"{beta}*({force}), S{a} --> E{a}" for a, force in enumerate(forces)]
        reactions += [line.format(a) for line in onward for a in ages]
        yield {"species": {f"{name}{a}": n for name, n in starts.items() for a in ages}, "reactions": reactions}


def age_groups():
    print("\n| SEIR, ns for each event | With indices | Written out | Lead | With its numbers multiplied | Lead |")
    print("|---" * 6 + "|")
    for groups, trajectories in ((16, 32), (50, 8)):
        indexed, *others = costs(*({"model": it, "t_end": 150, "trajectories": trajectories} for it in seir(groups)))
        cells = " | ".join(f"{it * 1e9:.1f} | {it / indexed:.1f}×" for it in others)
        print(f"| {groups} age groups | {indexed * 1e9:.1f} | {cells} |", flush=True)


def patches():
    print("\n| ns for each event | 100 patches | 10,000 | Growth |\n|---|---|---|---|")
    for name, (model, events_in_unit_time) in PATCHES.items():
        body, t_end = {"record": ["all"], "trajectories": 1}, 1e7 / events_in_unit_time
        few, many = costs(*(body | {"model": model | {"indices": {"patch": n}}, "t_end": t_end / n} for n in SIZES))
        print(f"| {name} | {few * 1e9:.1f} | {many * 1e9:.1f} | {many / few:.1f}× |", flush=True)


def ours(delay):
    """Transcription, whose product appears after a delay; translation; and the decay of both."""
    reactions = [f"10, 0 --> M after {delay}", "2, M --> M + P", "0.5, M --> 0", "0.2, P --> 0"]
    body = {"kind": "ensemble", "model": {"species": {"M": 0, "P": 0}, "reactions": reactions}, "seed": 1}
    began = time.process_time()
    result = run(body | {"t_end": END, "points": POINTS, "trajectories": 5 * TRAJECTORIES, "keep": 0})
    return (time.process_time() - began) / result["trajectories"], result


def bioscrape_timer(kind, arguments, expected):
    """By its compiled simulator itself, which is quicker than its usual call. Its delays are rounded to the grid."""
    from bioscrape.simulator import ArrayDelayQueue, DelaySSASimulator, ModelCSimInterface
    from bioscrape.types import Model

    reactions = [([], [], "massaction", {"k": 10.0}, kind, [], ["M"], arguments)]
    reactions += [(["M"], ["M", "P"], "massaction", {"k": 2.0})]
    reactions += [([name], [], "massaction", {"k": k}) for name, k in (("M", 0.5), ("P", 0.2))]
    model = Model(species=["M", "P"], reactions=reactions, initial_condition_dict={"M": 0, "P": 0})
    interface, simulator, times = ModelCSimInterface(model), DelaySSASimulator(), np.linspace(0, END, POINTS)
    interface.py_set_dt(times[1])

    def timer():
        began, levels = time.process_time(), []
        for _ in range(TRAJECTORIES):
            queue = ArrayDelayQueue.setup_queue(len(reactions), POINTS, times[1])
            paths = simulator.py_delay_simulate(interface, queue, times).py_get_result()
            levels.append(paths[POINTS // 2 :, model.get_species_index("P")].mean())
        assert math.isclose(np.mean(levels), expected, rel_tol=0.05), "bioscrape ran another model"
        return (time.process_time() - began) / TRAJECTORIES

    return timer


def delays():
    if not importlib.util.find_spec("bioscrape"):
        print("\nbioscrape is not installed.")
        return
    print("\n| Delay | ns for each event | bioscrape | Lead |\n|---|---|---|---|")
    for name, (delay, kind, arguments) in DELAYS.items():
        _, result = ours(delay)
        events, level = result["events"] / result["trajectories"], np.mean(result["statistics"]["P"]["mean"][250:])
        own, peer = in_turns([lambda delay=delay: ours(delay)[0], bioscrape_timer(kind, arguments, level)])
        print(f"| {name} | {own / events * 1e9:.1f} | {peer / events * 1e9:.1f} | {peer / own:.1f}× |", flush=True)


TABLES = {"first": first_results, "ages": age_groups, "patches": patches, "delays": delays}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=TABLES)
    only = parser.parse_args().only
    for table in [TABLES[only]] if only else TABLES.values():
        table()


if __name__ == "__main__":
    main()
