"""rebop and bngsim on a .net file, each in a process that is ended if it takes too long. Setting up is not timed."""

import json
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.small_peers import initial_counts, mass_action_reactions
from jumpchain.formats.models import import_model
from jumpchain.schemas.requests import parse_request

POINTS = 101
_LEAST_SECONDS = 2.0
_EVENTS_TOLERANCE = 0.1


class Timing(NamedTuple):
    seconds: float
    """Of processor time, for the quickest batch, per trajectory."""
    events: float | None
    """Per trajectory, from a peer that counts them."""


def rebop(path, t_end):
    import rebop

    model = import_model(Path(path).read_bytes()).model.model_dump()
    request = parse_request({"kind": "ensemble", "model": model, "t_end": t_end})
    system, initial, random = rebop.Gillespie(), initial_counts(request), np.random.default_rng(1)
    for reaction in mass_action_reactions(request):
        system.add_reaction(*reaction)

    def simulate(count, seed):
        # It has no observables, so it records one species. Sparse is up to ten times faster here than its default.
        for _ in range(count):
            system.run(initial, t_end, POINTS - 1, rng=random, sparse=True, var_names=request.network.species[:1])

    return simulate


def bngsim(path, t_end):
    import bngsim

    simulator = bngsim.Simulator(bngsim.Model.from_net(path), method="ssa")

    def simulate(count, seed):
        results = simulator.run_replicates(count, (0, t_end), POINTS, seed=seed)
        return float(np.mean([result.solver_stats["n_steps"] for result in results]))

    return simulate


PEERS = {"rebop": rebop, "bngsim": bngsim}


def measure(peer, path, t_end, timeout):
    """None if it did not finish one trajectory."""
    command = [sys.executable, "-m", __name__, peer, str(path), str(t_end)]
    try:
        output = subprocess.run(command, stdout=subprocess.PIPE, timeout=timeout, check=True).stdout
    except subprocess.TimeoutExpired as late:
        output = late.stdout or b""
    return min((Timing(*json.loads(line)) for line in output.splitlines()), key=lambda it: it.seconds, default=None)


def cell(timing, events, timeout):
    """Its cost for each of our `events`. A peer that counts a different number is not doing the same work."""
    if timing is None:
        return f"did not finish in {timeout:g} s"
    text = f"{timing.seconds / events * 1e9:,.0f}"
    if timing.events is None:
        return text
    assert abs(timing.events / events - 1) < _EVENTS_TOLERANCE, (timing.events, events)
    return f"{text} ({timing.events:,.0f} events)"


def _report(peer, path, t_end):
    simulate, count, spent, seed = PEERS[peer](path, float(t_end)), 1, 0.0, 1
    while spent < _LEAST_SECONDS:
        began = time.process_time()
        events = simulate(count, seed)
        seconds = time.process_time() - began
        print(json.dumps([seconds / count, events]), flush=True)
        count, spent, seed = max(int(count * _LEAST_SECONDS / 3 / seconds), 1), spent + seconds, seed + count


if __name__ == "__main__":
    _report(*sys.argv[1:])
