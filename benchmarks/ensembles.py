"""Small models through the service on one worker, statistics included, beside other simulators on one core.

python -m benchmarks.ensembles [ensembles] [long] [features] [sweep]
"""

import sys
import tempfile
import time

import numpy as np

from benchmarks import small_peers
from benchmarks.serving import served
from jumpchain.schemas.examples import example
from jumpchain.schemas.requests import parse_request
from tests.support.server import Server

PEER_SECONDS = 1.5
REPEATS = 3


def job(name, t_end, trajectories, **changes):
    model = example(name)["model"] | changes
    return {"kind": "ensemble", "model": model, "t_end": t_end, "trajectories": trajectories, "seed": 1}


SIR = job("sir", 250, 400_000)
ENSEMBLES = {"Lotka": job("lotka", 2, 12_000), "SIR": SIR, "Vilar": job("vilar", 200, 512)}
# Scaled up or run longer, so that one trajectory has some ten million events.
LONG = {
    "Lotka": job("lotka", 10, 1, species={"Y1": 1e5, "Y2": 1e5}, parameters={"c1": 10, "c2": 1e-4, "c3": 10}),
    "SIR": job("sir", 1000, 1, species={"S": 2e7, "I": 1000, "R": 0}, parameters={"c1": 5e-9, "c2": 0.01}),
    "Vilar": job("vilar", 5000, 1),
}
_SEASONAL = ["c1*(1 + 0.5*sin(2*pi*t/365)), S + I --> 2 I", "c2, I --> R"]
FEATURES = {
    "a timed event": job("sir", 250, 200_000, events=[{"when": "t >= 25", "assign": {"c1": "0.9*c1"}}]),
    "an event on the state": job("sir", 250, 200_000, events=[{"when": "I >= 500", "assign": {"c1": "0.9*c1"}}]),
    "a passage": job("sir", 250, 200_000) | {"passages": {"extinct": "I == 0"}},
    "a seasonal rate": job("sir", 250, 100_000, reactions=_SEASONAL),
}


def quickest(server, body):
    """The shortest time that a job takes, and its result."""
    best = np.inf
    for _ in range(REPEATS):
        seconds, job = served(server, body)
        best = min(best, seconds)
        server.http.delete(job["links"]["self"])
    return best, job["result"]


def peer_seconds(peer, body, ours):
    """Per trajectory. A peer whose mean differs from ours is not doing the same work."""
    request = parse_request(body)
    simulate, count, best = peer(request), 1, np.inf
    for _ in range(REPEATS + 1):
        began = time.perf_counter()
        finals = simulate(count)
        best = min(best, (time.perf_counter() - began) / count)
        if best > PEER_SECONDS:
            break
        count = min(max(int(PEER_SECONDS / best / REPEATS), 1), body["trajectories"])
    expected = ours["statistics"][request.network.species[0]]
    if len(finals) >= 30:
        assert abs(np.mean(finals) - expected["mean"][-1]) < 6 * expected["sd"][-1] / np.sqrt(len(finals)), peer
    return best


def compare(server, title, jobs):
    peers = small_peers.installed()
    print(f"\n| {title} | jumpchain, ns per event | " + " | ".join(peers) + " | Lead over the fastest |")
    print("|---" * (len(peers) + 3) + "|")
    for name, body in jobs.items():
        seconds, result = quickest(server, body)
        ours, events = seconds / result["events"], result["events"] / result["trajectories"]
        theirs = [peer_seconds(peer, body, result) / events for peer in peers.values()]
        cells = " | ".join(f"{cost * 1e9:,.0f}" for cost in theirs)
        print(f"| {name} | {ours * 1e9:.1f} | {cells} | {min(theirs) / ours:.1f}× |", flush=True)


def features(server):
    seconds, result = quickest(server, SIR | {"trajectories": 200_000})
    plain = seconds / result["events"]
    print("\n| SIR with | ns per event | Cost beside plain SIR |\n|---|---|---|")
    for name, body in FEATURES.items():
        seconds, result = quickest(server, body)
        print(f"| {name} | {seconds / result['events'] * 1e9:.1f} | {seconds / result['events'] / plain:.2f}× |")


def sweep(server):
    whole, _ = quickest(server, SIR | {"trajectories": 1_000_000})
    rates = np.linspace(0.99e-4, 1.01e-4, 1000).tolist()
    swept, _ = quickest(server, {"kind": "sweep", "job": SIR | {"trajectories": 1000}, "grid": {"c1": rates}})
    print("\n| A million SIR trajectories | Seconds |\n|---|---|")
    print(f"| As one ensemble | {whole:.1f} |\n| As 1,000 cases of 1,000 | {swept:.1f} ({swept / whole:.2f}×) |")


TABLES = {
    "ensembles": lambda server: compare(server, "Ensemble", ENSEMBLES),
    "long": lambda server: compare(server, "One long trajectory", LONG),
    "features": features,
    "sweep": sweep,
}


def main():
    with tempfile.TemporaryDirectory() as folder, Server(folder, workers=1) as server:
        for name in sys.argv[1:] or TABLES:
            TABLES[name](server)


if __name__ == "__main__":
    main()
