"""Rare events beside plain sampling, and a derivative by coupled pairs beside independent ensembles."""

import json
import math
import time

from benchmarks.timing import in_turns
from jumpchain.schemas.requests import parse_request
from jumpchain.worker import inline

IMMIGRATION = {"species": {"X": 40}, "reactions": ["1, 0 --> X", "0.025, X --> 0"]}
TANDEM = {"species": {"A": 0, "B": 1}, "reactions": ["3*(A < 14), 0 => A", "2, A => B", "6, B => 0"]}
GENE = {
    "species": {"M": 0, "P": 0},
    "parameters": {"decay": 0.25},
    "reactions": ["2, 0 --> M", "10, M --> M + P", "decay, M --> 0", "1, P --> 0"],
}
RARE = [
    ("X ≥ 80 by t = 100", IMMIGRATION, {"condition": "X >= 80", "t_end": 100}, 2.9859608e-7),
    ("Tandem queue, B ≥ 14 before B = 0", TANDEM, {"condition": "B >= 14", "unless": "B == 0"}, 1.1389311e-9),
]
SLOPE, SIZE = -318.072808, 10_000


def timed(body):
    """CPU seconds, and the result."""
    began = time.process_time()
    result = json.loads(inline.run(parse_request(body), workers=1).json)
    return time.process_time() - began, result


def ensemble(model, **fields):
    return {"kind": "ensemble", "model": model, "trajectories": SIZE, "points": 1, "seed": 1, "quantiles": []} | fields


def rare_events():
    print("| To 5%, pilot included | Exact | Estimate | CPU seconds | Events | Plain sampling's | Fewer by |")
    print("|---|---|---|---|---|---|---|")
    for name, model, asked, exact in RARE:
        plain = timed(ensemble(model, t_end=asked.get("t_end", 1e6), stop_when=asked.get("unless")))[1]
        needed = plain["events"] / SIZE / (exact * 0.05**2)
        seconds, found = timed({"kind": "rare_event", "model": model, "seed": 1} | asked)
        figures = f"{exact:.3g} | {found['probability']:.3g} ± {found['sem']:.1g} | {seconds:.1f}"
        print(f"| {name} | {figures} | {found['events']:.2g} | {needed:.2g} | {needed / found['events']:.2g}× |")


def derivative():
    """Each side is timed on 10,000 pairs, and scaled to the number that its own standard error calls for."""
    job = ensemble(GENE, t_end=30, keep=0)
    coupled = {"kind": "sensitivity", "job": job, "to": ["decay"]}
    found = timed(coupled)[1]
    step, sem = found["step_sizes"]["decay"], found["derivatives"]["P"]["decay"]["sem"][0]
    sides = [job | {"set": {"decay": 0.25 + sign * step}, "seed": 2 + sign} for sign in (-1, 1)]
    spread = math.hypot(*(timed(it)[1]["statistics"]["P"]["sem"][0] for it in sides))
    ours, theirs = in_turns([lambda: timed(coupled)[0], lambda: sum(timed(it)[0] for it in sides)])
    rows = [
        (f"Coupled pairs, ±{step / 0.25:.1%}, pilot included", ours, sem),
        ("Independent ensembles, the same step", theirs, spread / (2 * step)),
        ("Independent ensembles, 1% apart", theirs, spread / 0.0025),
    ]
    print("\n| dP(30)/d decay to 1% | Pairs | CPU seconds | Time |")
    print("|---|---|---|---|")
    for name, seconds, error in rows:
        growth = (error / (0.01 * SLOPE)) ** 2
        ratio = seconds / ours * (error / sem) ** 2
        print(f"| {name} | {SIZE * growth:,.0f} | {seconds * growth:,.2f} | {ratio:,.0f}× |")


if __name__ == "__main__":
    rare_events()
    derivative()
