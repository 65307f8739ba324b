"""One path to the event from each run: its line of descent is noted, and then simulated again on its own."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jumpchain.engine.rare.question import Sampler
from jumpchain.engine.record import Record
from jumpchain.engine.simulate.population import Integers, Population, Reals
from jumpchain.engine.simulate.simulator import Simulator

_STEPS_BETWEEN_PRUNINGS = 64


class Lineage:
    """A view of the record of who descends from whom. Lines that have died out are dropped."""

    def __init__(self, record: Record) -> None:
        self.record = record

    @staticmethod
    def blank(size: int) -> Record:
        return {"places": [np.arange(size)], "parents": [np.zeros(size, np.int64)], "pauses": [], "chosen": None}

    def note(self, pause: float, parents: Integers) -> None:
        record = self.record
        record["pauses"].append(pause)
        record["places"].append(np.arange(len(parents)))
        record["parents"].append(parents)
        if len(record["pauses"]) % _STEPS_BETWEEN_PRUNINGS == 0:
            self._prune()

    def _prune(self) -> None:
        places, parents = self.record["places"], self.record["parents"]
        for step in reversed(range(len(places) - 1)):
            needed, parents[step + 1] = np.unique(parents[step + 1], return_inverse=True)
            if len(needed) == len(places[step]) and step < len(places) - 2 - _STEPS_BETWEEN_PRUNINGS:
                return
            places[step], parents[step] = places[step][needed], parents[step][needed]

    def offer(self, places: Integers, weights: Reals, arrivals: Reals, mark: float, pause: float) -> None:
        """Chooses the one that has just got there on which `mark` falls, if it falls within their weights."""
        if (which := int(np.searchsorted(np.cumsum(weights), mark))) == len(places):
            return
        entry, line = places[which], []
        for kept, parents in zip(self.record["places"][::-1], self.record["parents"][::-1], strict=True):
            line.append(kept[entry])
            entry = parents[entry]
        pauses = np.array([*self.record["pauses"], pause])
        self.record["chosen"] = {"places": np.array(line[::-1]), "pauses": pauses, "arrival": float(arrivals[which])}


def retrace(simulator: Simulator, seed: int, line: Record) -> Iterator[Population]:
    """The one trajectory after each step. A copy's stream follows from its place, so it needs none of the others."""
    places = line["places"].tolist()
    population = simulator.start(1, seed, first=places[0])
    for step, pause in enumerate(line["pauses"].tolist()):
        if step:
            population.first = places[step]
            population = population.take([0])
        simulator.advance(population, pause)
        yield population


def on_grid(sampler: Sampler, seed: int, line: Record, times: Reals) -> Reals:
    """The recorded values by name and time. They stay as they are once the event is reached."""
    setup = replace(sampler.setup, times=times)
    *_, population = retrace(Simulator(setup), seed, line)
    return population.rows[0, : setup.cells].reshape(len(times), -1).T.copy()


def by_jump(sampler: Sampler, seed: int, line: Record, most: int) -> Reals:
    """The first rows of the trace: a time, a cause and the recorded values, from the start and after each jump."""
    tick, pieces, count = len(sampler.question.network.reactions), list[Reals](), 0
    for population in retrace(Simulator(replace(sampler.setup, page=(0, 8 * most + 1024))), seed, line):
        rows = population.trace[bool(pieces) : population.traced[0]].copy()  # each step begins with a row of its own
        population.traced[0] = 0
        if sampler.ratio is not None:
            rows = rows[rows[:, 1] != tick]
            rows[:, 1] -= rows[:, 1] > tick
        pieces.append(rows)
        if (count := count + len(rows)) >= most:
            break
    return np.concatenate(pieces)[:most]
