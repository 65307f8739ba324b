"""Large networks on one core, statistics included, beside rebop and bngsim; and how the cost grows with the network.

The networks are those of Loman et al., "Catalyst: Fast and flexible modeling of reaction networks" (2023), from
Benchmarks/Data in github.com/SciML/Catalyst_PLOS_COMPBIO_2023. Name their folder with --folder or JUMPCHAIN_NETWORKS.
"""

import argparse
import os
import random
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks import network_peers
from benchmarks.timing import in_turns, served
from jumpchain.engine.jobs.registry import engine_for
from jumpchain.formats.models import import_model
from jumpchain.schemas.language.expression import names
from jumpchain.schemas.methods import EXACT_METHODS
from jumpchain.schemas.requests import parse_request
from tests.support.server import Server

# The end time, at which a peer takes a second or more for its trajectories, and how many trajectories we run.
NETWORKS = {
    "multistate": (100, 1024),
    "multisite2": (10, 128),
    "egfr_net": (10, 16),
    "BCR": (0.1, 128),
    "fceri_gamma2": (50, 64),
}
REPEATS = 3
TABLES = ("peers", "parameters", "ring", "crossover")


def job(model, t_end, trajectories, **fields):
    return {"kind": "ensemble", "model": model, "t_end": t_end, "trajectories": trajectories, "seed": 1} | fields


def one_run(engine):
    """Seconds of processor time per event, and the result."""
    began, step, waiting = time.process_time(), engine.plan(1), []
    while step.result is None:
        waiting += step.parts
        step = engine.fold(step.state, engine.run(waiting.pop().work), 1)
    return (time.process_time() - began) / step.result["events"], step.result


def cost(body):
    """The best run of a few, so that the kernel is ready."""
    engine = engine_for(parse_request(body))
    return min((one_run(engine) for _ in range(REPEATS)), key=lambda run: run[0])


def published(folder, name):
    model = import_model(Path(folder, f"{name}.net").read_bytes()).model.model_dump()
    return job(model, *NETWORKS[name], record=list(model["observables"]))


def beside_peers(folder, timeout):
    print(
        "\n| Network | Reactions | Method | Events per trajectory | jumpchain, ns per event | rebop | bngsim | Lead |"
    )
    print("|---" * 8 + "|")
    bodies = {}
    for name, (t_end, trajectories) in NETWORKS.items():
        path, bodies[name] = Path(folder, f"{name}.net"), published(folder, name)
        ours, result = cost(bodies[name])
        events = result["events"] / trajectories
        timings = [network_peers.measure(peer, path, t_end, timeout) for peer in network_peers.PEERS]
        cells = [network_peers.cell(timing, events, timeout) for timing in timings]
        lead = min(timing.seconds if timing else np.inf for timing in timings) / events / ours
        row = [name, f"{len(result['firings']):,}", result["method"], f"{events:,.0f}", f"{ours * 1e9:.1f}", *cells]
        print(f"| {' | '.join(row)} | {f'{lead:,.1f}×' if lead < np.inf else 'none finished'} |", flush=True)
    print(
        "\n| Through the service, an instant of one trajectory | Seconds, first job | Seconds, again |\n|---|---|---|"
    )
    with tempfile.TemporaryDirectory() as data, Server(data, workers=1) as server:
        for name, body in bodies.items():
            first, *others = (served(server, body | {"t_end": 1e-9, "trajectories": 1})[0] for _ in range(REPEATS))
            print(f"| {name} | {first:.2f} | {min(others):.2f} |", flush=True)


def ring(size, count):
    reactions = [f"1, X{place} --> X{(place + 1) % size}" for place in range(size)]
    return {"species": {f"X{place}": count for place in range(size)}, "reactions": reactions}


def bindings(size, count):
    """Random reversible bindings, with rates over two decades."""
    chance, species = random.Random(size), [f"X{place}" for place in range(size // 3)]
    rates = [10 ** chance.uniform(-1, 1) for _ in range(size // 2)]
    reactions = ["({}, {}), {} + {} <--> {}".format(rate / count, rate, *chance.sample(species, 3)) for rate in rates]
    return {"species": dict.fromkeys(species, count), "reactions": reactions}


def named_bindings(size, count):
    """Random reversible bindings that share twenty parameters."""
    chance, species = random.Random(size), [f"X{place}" for place in range(size // 3)]
    rates = {f"k{place}": 10 ** chance.uniform(-1, 1) for place in range(20)}
    line = "({0}/{1}, {0}), {2} + {3} <--> {4}"
    reactions = [line.format(chance.choice(list(rates)), count, *chance.sample(species, 3)) for _ in range(size // 2)]
    return {"species": dict.fromkeys(species, count), "parameters": rates, "reactions": reactions}


def with_changing_rates(body):
    """The job with its most read parameter drawn; with all drawn; and with all derived from one that an event assigns.

    The values hardly move, so the work is the same.
    """
    model, network = body["model"], parse_request(body).network
    readers, read = Counter(name for law in network.laws for name in names(law)), network.reads(network.laws)
    numbers = {name: it for name, it in model["parameters"].items() if isinstance(it, int | float)}
    values = {name: it for name, it in numbers.items() if name in read and it > 0}
    drawn = {name: {"uniform": [value, value * (1 + 1e-9)]} for name, value in values.items()}
    most_read = max(values, key=readers.__getitem__)
    derived = {"dose": 1} | {name: f"{value}*dose" for name, value in values.items()}
    event = {"when": f"t >= {body['t_end'] / 2}", "assign": {"dose": 1 + 1e-9}}
    for parameters, events in (({most_read: drawn[most_read]}, []), (drawn, []), (derived, [event])):
        yield body | {"model": model | {"parameters": model["parameters"] | parameters, "events": events}}


def changing_parameters(folder):
    print("\n| Network | Method | Constants, ns per event | One drawn | All drawn | All derived from an assigned one |")
    print("|---" * 6 + "|")
    bodies = {
        "3,000 random bindings": job(named_bindings(3000, 100), 0.3, 16, record=["X0"]),
        "600 random bindings": job(named_bindings(600, 100), 0.05, 16, record=["X0"], method="direct"),
    }
    for name in list(NETWORKS)[1:] if folder else ():
        bodies[name] = published(folder, name) | {"trajectories": NETWORKS[name][1] // 8}
    for name, body in bodies.items():
        engines = [engine_for(parse_request(it)) for it in (body, *with_changing_rates(body))]
        constant, *others = in_turns([lambda engine=engine: one_run(engine)[0] for engine in engines])
        ratios = " | ".join(f"{it / constant:.2f}×" for it in others)
        print(f"| {name} | {parse_request(body).method} | {constant * 1e9:.1f} | {ratios} |", flush=True)


def ring_scaling():
    sizes = (1000, 10_000, 100_000)
    print(f"\n| Ring, rssa_cr, ns per event | {' | '.join(f'N = {size:,}' for size in sizes)} | Last over first |")
    print("|---" * (len(sizes) + 2) + "|")
    for count in (1, 10, 100):
        bodies = [job(ring(size, count), 1e7 / size / count, 1, method="rssa_cr", record=["X0"]) for size in sizes]
        costs = in_turns([lambda it=engine_for(parse_request(body)): one_run(it)[0] for body in bodies])  # noqa: B008
        cells = " | ".join(f"{it * 1e9:.1f}" for it in costs)
        print(f"| {count} of each species | {cells} | {costs[-1] / costs[0]:.1f}× |", flush=True)


def crossover():
    print(f"\n| Random bindings, ns per event | Counts | {' | '.join(EXACT_METHODS)} | auto |")
    print("|---" * (len(EXACT_METHODS) + 3) + "|")
    for size in (16, 32, 64, 128, 512, 2048):
        for count in (2, 1000):
            body = job(bindings(size, count), 2e4 / size / count, 16, record=["X0"])
            cells = " | ".join(f"{cost(body | {'method': method})[0] * 1e9:,.0f}" for method in EXACT_METHODS)
            print(f"| {size:,} reactions | {count} | {cells} | {parse_request(body).method} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", default=os.environ.get("JUMPCHAIN_NETWORKS"), help="where the .net files are")
    parser.add_argument("--timeout", type=float, default=120, help="seconds for a peer on one network")
    parser.add_argument("--only", choices=TABLES)
    options = parser.parse_args()
    found = options.folder and all(Path(options.folder, f"{name}.net").is_file() for name in NETWORKS)
    if not found and options.only in (None, "peers", "parameters"):
        print("\nThe published networks are skipped: name their folder with --folder or JUMPCHAIN_NETWORKS.")
    if found and options.only in (None, "peers"):
        beside_peers(options.folder, options.timeout)
    if options.only in (None, "parameters"):
        changing_parameters(options.folder if found else None)
    if options.only in (None, "ring"):
        ring_scaling()
    if options.only in (None, "crossover"):
        crossover()


if __name__ == "__main__":
    main()
