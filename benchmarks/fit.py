"""Fitting beside jsmfsb and COPASI, in processor time on one core. It needs the folder of public test files."""

import time
from itertools import count

import numpy as np

from benchmarks import fit_peers
from benchmarks.timing import in_turns
from jumpchain.engine.fit.problem import Effort
from jumpchain.engine.jobs.registry import engine_for
from jumpchain.formats import petab
from jumpchain.formats.data import read_table
from jumpchain.schemas.examples import example
from jumpchain.schemas.requests import parse_request
from tests.support.running import SHARED_DATA, run

BOEHM, BEST, NEAR = SHARED_DATA / "petab" / "Boehm_JProteomeRes2014", -138.221997, 0.1
SEARCH_SECONDS = 12
COPASI_METHODS = {"NL2SOL": {}, "Levenberg - Marquardt": {"Iteration Limit": 200}}


def timer(function):
    def seconds():
        began = time.process_time()
        function()
        return time.process_time() - began

    return seconds


def peer(make, name):
    try:
        return make()
    except ImportError:
        print(f"{name} is not installed, and is left out.\n")
        return None


def row(what, ours, theirs, name):
    beside = f"{theirs * 1e3:,.2f} ms ({name}) | {theirs / ours:.1f}×" if theirs else " | "
    print(f"| {what} | {ours * 1e3:,.2f} ms | {beside} |", flush=True)


def likelihood_of(body):
    return engine_for(parse_request(body | {"seed": 1})).tasks.likelihood("likelihood")


def filters(theirs):
    reactions = ["1, x --> 2 x", "0.005, x + y --> 2 y", "0.6, y --> 0"]
    body = {"kind": "fit", "goal": "evaluate", "model": {"species": {"x": 50, "y": 100}, "reactions": reactions}}
    body["data"] = read_table((SHARED_DATA / "observations" / "lv_noise_10.csv").read_bytes()).columns()
    body["observe"] = {"prey": "normal(x, 10)", "predator": "normal(y, 10)"}
    ours, keys = likelihood_of(body), count()

    def one_pass(particles):
        return timer(lambda: ours(np.zeros((1, 0)), np.array([next(keys)], np.uint64), Effort(particles)))

    small, other = in_turns([one_pass(1000), timer(theirs) if theirs else float])
    row("A pass of 1,000 particles over the predators and prey", small, other, "jsmfsb")
    row("A pass of 10,000", one_pass(10_000)(), 0, "")
    run(example("boarding_school") | {"goal": "evaluate", "particles": 100})
    began, result = time.process_time(), run(example("boarding_school") | {"samples": 600})
    what = f"The boarding school's posterior, worth {result['ess']:.0f} draws"
    row(what, time.process_time() - began, 50 * other, "50 such passes")


def seconds_a_hit(search):
    """From random starts, until the time is up. Without a hit, the time is a lower bound."""
    random, began, hits, starts = np.random.default_rng(1), time.process_time(), 0, 0
    while time.process_time() - began < SEARCH_SECONDS:
        hits, starts = hits + search(random), starts + 1
    return (time.process_time() - began) / max(hits, 1), f"{hits} of {starts} starts" + ", so a lower bound" * (
        not hits
    )


def rate_equations(request, copasi):
    engine = engine_for(parse_request(request | {"seed": 1}))
    ours, values, box = engine.tasks.likelihood("likelihood"), engine.study.own_values, engine.study.box

    def each(sets):
        return lambda: (
            timer(lambda: [ours(np.tile(values, (sets, 1)), None, Effort()) for _ in range(10)])() / sets / 10
        )

    alone, shared, other = in_turns([each(1), each(16), copasi.seconds_an_evaluation if copasi else float])
    row("Boehm's likelihood, one set of values at a time", alone, other, "COPASI")
    row("The same, 16 at a time as in a job", shared, other, "COPASI")

    def climb(random):
        """As in a job, a start is the best of five draws."""
        drawn = random.uniform(box.low, box.high, (5, len(values)))
        start = drawn[[ours(box.values(drawn), None, Effort())["log_likelihood"].argmax()]]
        return engine.tasks.run("climb", {"x": start}, Effort())["log_likelihood"][0] > BEST - NEAR

    ours.slope_at(values)
    seconds, tally = seconds_a_hit(climb)
    for method, settings in COPASI_METHODS.items() if copasi else [("", {})]:

        def search(random, method=method, settings=settings):
            squares = copasi.run(random.uniform(-5, 5, len(copasi.rates)), method, **settings)[0]
            return squares < len(request["data"]["time"]) * len(request["observe"]) + 2 * NEAR

        other, theirs = seconds_a_hit(search) if copasi else (0, "")
        row(f"Reaching Boehm's maximum ({tally})", seconds, other, f"COPASI, {method}, {theirs}")


def main():
    if not SHARED_DATA.is_dir():
        print("The folder of public test files is absent.")
        return
    index = next(BOEHM.glob("*.yaml"))
    request = petab.import_folder(index.read_bytes(), BOEHM).request
    jsmfsb = peer(lambda: fit_peers.jsmfsb_pass(1000), "jsmfsb")
    copasi = peer(lambda: fit_peers.Copasi(BOEHM, request), "copasi-basico")
    print("| | jumpchain | Peer | Ratio |\n|---|---|---|---|")
    filters(jsmfsb)
    rate_equations(request, copasi)


if __name__ == "__main__":
    main()
