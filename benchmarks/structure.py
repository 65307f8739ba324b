"""The wait for a first result from large indexed models and tables, and delayed reactions beside bioscrape."""

import importlib.util
import math
import time

import numpy as np

from benchmarks.fresh_peers import PLAIN, first_result
from benchmarks.timing import in_turns
from jumpchain.schemas.examples import example
from jumpchain.schemas.requests import parse_request
from jumpchain.worker import inline
from tests.support.running import run

CONTACTS = {
    "indices": {"age": 50},
    "species": {"S[age]": 1000, "I[age]": 1},
    "parameters": {"C[a, b]": "1/(1 + abs(a - b)) for a in age for b in age", "N[age]": 1001, "beta": 0.1},
}
KNOTS = np.arange(10_000) / 10_000
FIRST_RESULTS = {
    "One species, for comparison": PLAIN,
    "50 age groups": example("age_groups")["model"] | CONTACTS,
    "10,000 patches": example("diffusion")["model"] | {"indices": {"patch": 10_000}, "observables": {"all": "sum(X)"}},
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


def patches():
    """Diffusion along a line, with 20 molecules a patch, for the same number of events at each size."""

    def timer(size):
        model = example("diffusion")["model"] | {"indices": {"patch": size}, "species": {"X[patch]": 20}}
        body = {"kind": "ensemble", "model": model, "points": 2, "record": ["X[1]"], "trajectories": 1, "seed": 1}
        short, long = (parse_request(body | {"t_end": events / (40 * size)}) for events in (1e6, 1.1e7))

        def seconds(request):
            began = time.process_time()
            inline.run(request, workers=1)
            return time.process_time() - began

        return lambda: (seconds(long) - seconds(short)) / 1e7

    few, many = np.median([[it() for it in timers] for timers in [[timer(100), timer(10_000)]] * 5], axis=0)
    print("\n| ns for each further event | 100 patches | 10,000 | Growth |\n|---|---|---|---|")
    print(f"| Diffusion | {few * 1e9:.0f} | {many * 1e9:.0f} | {many / few:.1f}× |", flush=True)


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
    print("\n| Delay | ns for each event | bioscrape | Lead |\n|---|---|---|---|")
    for name, (delay, kind, arguments) in DELAYS.items():
        _, result = ours(delay)
        events, level = result["events"] / result["trajectories"], np.mean(result["statistics"]["P"]["mean"][250:])
        own, peer = in_turns([lambda delay=delay: ours(delay)[0], bioscrape_timer(kind, arguments, level)])
        print(f"| {name} | {own / events * 1e9:.1f} | {peer / events * 1e9:.1f} | {peer / own:.1f}× |", flush=True)


first_results()
patches()
if importlib.util.find_spec("bioscrape"):
    delays()
else:
    print("\nbioscrape is not installed.")
