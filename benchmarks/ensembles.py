"""Small models through the service on one worker, statistics included, beside other simulators on one core.

python -m benchmarks.ensembles [ensembles] [long] [features] [hill] [grids] [sweep]
"""

import sys
import tempfile
import time

import numpy as np

from benchmarks import small_peers
from benchmarks.timing import in_turns, served
from jumpchain.schemas.examples import example
from jumpchain.schemas.requests import parse_request
from tests.support.server import Server

PEER_SECONDS = 1.0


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


def our_timer(server, body):
    """A function that gives the seconds for the job, and its result."""

    def run():
        seconds, job = served(server, body)
        server.http.delete(job["links"]["self"])
        return seconds, job["result"]

    return lambda: run()[0], run()[1]


def peer_timer(peer, body, ours):
    """For the seconds that the whole job would take. A peer whose mean differs from ours is not doing the same work."""
    request = parse_request(body)
    simulate, expected = peer(request), ours["statistics"][request.network.species[0]]

    def seconds_each(count):
        began = time.perf_counter()
        finals = simulate(count)
        seconds = time.perf_counter() - began
        if count >= 30:
            assert abs(np.mean(finals) - expected["mean"][-1]) < 6 * expected["sd"][-1] / np.sqrt(count), peer
        return seconds / count

    count = 1
    for _ in range(2 if body["trajectories"] > 1 else 0):
        count = min(max(int(PEER_SECONDS / seconds_each(count)), 1), body["trajectories"])
    return lambda: seconds_each(count) * body["trajectories"]


def compare(server, title, jobs):
    peers = small_peers.installed()
    print(f"\n| {title} | jumpchain, ns per event | " + " | ".join(peers) + " | Lead over the fastest |")
    print("|---" * (len(peers) + 3) + "|")
    for name, body in jobs.items():
        timer, result = our_timer(server, body)
        seconds = in_turns([timer, *(peer_timer(peer, body, result) for peer in peers.values())])
        ours, *theirs = np.array(seconds) * 1e9 / result["events"]
        cells = " | ".join(f"{cost:,.0f}" for cost in theirs)
        print(f"| {name} | {ours:.2f} | {cells} | {min(theirs) / ours:.1f}× |", flush=True)


def nanoseconds_an_event(server, bodies):
    timers, results = zip(*(our_timer(server, body) for body in bodies), strict=True)
    return np.array(in_turns(timers)) * 1e9 / [result["events"] for result in results]


def features(server):
    plain, *costs = nanoseconds_an_event(server, [SIR | {"trajectories": 200_000}, *FEATURES.values()])
    print("\n| SIR with | ns per event | Cost beside plain SIR |\n|---|---|---|")
    for name, cost in zip(FEATURES, costs, strict=True):
        print(f"| {name} | {cost:.1f} | {cost / plain:.2f}× |")


def hill(server):
    def gene(power):
        reactions = [f"100*50^{power}/(50^{power} + X^{power}), 0 => X", "1, X --> 0"]
        return SIR | {"model": {"species": {"X": 0}, "reactions": reactions}, "t_end": 100, "trajectories": 20_000}

    whole, broken = nanoseconds_an_event(server, [gene(2), gene(2.5)])
    print("\n| ns per event | n = 2 | n = 2.5 | Cost | Target |\n" + "|---" * 5 + "|")
    print(f"| A Hill function | {whole:.1f} | {broken:.1f} | {broken / whole:.1f}× | ≤ 2× |", flush=True)


def grids(server):
    print("\n| SIR trajectories | Points | µs for each | Beside | µs for each | Cost | Target |\n" + "|---" * 7 + "|")
    for count, fine, coarse, target in ((100_000, 1001, 2, 4), (10_000, 10_001, 1001, 12)):
        timers = [our_timer(server, SIR | {"trajectories": count, "points": points})[0] for points in (fine, coarse)]
        dear, cheap = np.array(in_turns(timers)) * 1e6 / count
        cells = f"{fine:,} | {dear:.1f} | {coarse:,} | {cheap:.1f} | {dear / cheap:.1f}× | ≤ {target}×"
        print(f"| {count:,} | {cells} |", flush=True)


def sweep(server):
    rates = np.linspace(0.99e-4, 1.01e-4, 1000).tolist()
    cases = {"kind": "sweep", "job": SIR | {"trajectories": 1000}, "grid": {"c1": rates}}
    whole, swept = in_turns([our_timer(server, body)[0] for body in (SIR | {"trajectories": 1_000_000}, cases)])
    print("\n| A million SIR trajectories | Seconds |\n|---|---|")
    print(f"| As one ensemble | {whole:.1f} |\n| As 1,000 cases of 1,000 | {swept:.1f} ({swept / whole:.2f}×) |")


TABLES = {
    "ensembles": lambda server: compare(server, "Ensemble", ENSEMBLES),
    "long": lambda server: compare(server, "One long trajectory", LONG),
    "features": features,
    "hill": hill,
    "grids": grids,
    "sweep": sweep,
}


def main():
    with tempfile.TemporaryDirectory() as folder, Server(folder, workers=1) as server:
        for name in sys.argv[1:] or TABLES:
            TABLES[name](server)


if __name__ == "__main__":
    main()
