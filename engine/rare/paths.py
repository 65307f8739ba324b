"""One path to the event from each run: its line of descent is noted, and then simulated again on its own."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jumpchain.engine.codegen.streams import seeded
from jumpchain.engine.rare.question import Sampler
from jumpchain.engine.record import Record
from jumpchain.engine.simulate.population import Population
from jumpchain.engine.simulate.simulator import Simulator
from jumpchain.schemas.floats import Floats, Integers

_STEPS_BETWEEN_PRUNINGS = 64
_BY_STEP = ("places", "parents")


class Lineage:
    """A view of the record of who descends from whom. Lines that have died out are dropped."""

    def __init__(self, record: Record) -> None:
        self.record = record

    @staticmethod
    def blank(size: int, paths: int) -> Record:
        return {
            "places": [np.arange(size)],
            "parents": [np.zeros(size, np.int64)],
            "pauses": [],
            "chosen": [None] * paths,
        }

    def joined(self) -> Record:
        """For a checkpoint, in which thousands of small arrays would be slow."""
        ends = np.cumsum([len(it) for it in self.record["places"]])
        return self.record | {"ends": ends} | {name: np.concatenate(self.record[name]) for name in _BY_STEP}

    @staticmethod
    def parted(joined: Record) -> Record:
        return joined | {name: np.split(joined[name], joined["ends"][:-1]) for name in _BY_STEP}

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

    def choose(self, run: int, place: int, arrival: float, pause: float) -> None:
        """A trajectory that has just got there becomes its run's path."""
        entry, line = place, []
        for kept, parents in zip(self.record["places"][::-1], self.record["parents"][::-1], strict=True):
            line.append(kept[entry])
            entry = parents[entry]
        pauses = np.array([*self.record["pauses"], pause])
        self.record["chosen"][run] = {"places": np.array(line[::-1]), "pauses": pauses, "arrival": arrival}


def retrace(simulator: Simulator, lines: Sequence[Record]) -> Iterator[Population]:
    """Lines of one population, after each step. A copy's stream follows from its place, so no other is needed."""
    seed, pauses = lines[0]["seed"], max((it["pauses"] for it in lines), key=len)
    places = np.array([np.pad(it["places"], (0, len(pauses) - len(it["places"]))) for it in lines]).T
    population = simulator.start(len(lines), seed)
    population.states[:] = [simulator.start(1, seed, first=int(it)).states[0] for it in places[0]]
    for step, pause in enumerate(pauses.tolist()):
        population = population.take(np.arange(len(lines))) if step else population
        population.streams[:] = seeded(population.seed, 0, int(places[step].max()) + 1)[:, places[step]].T
        simulator.advance(population, pause)
        yield population


def on_grid(sampler: Sampler, lines: Sequence[Record], times: Floats) -> Floats:
    """The recorded values by line, name and time. They stay as they are once the event is reached."""
    setup = replace(sampler.setup, times=times)
    (population,) = deque(retrace(Simulator(setup), lines), maxlen=1)
    return population.rows[:, : setup.cells].reshape(len(lines), len(times), -1).swapaxes(1, 2).copy()


def by_jump(sampler: Sampler, line: Record, most: int) -> Floats:
    """The first rows of the trace: a time, a cause and the recorded values, from the start and after each jump."""
    tick, pieces, count = len(sampler.question.network.reactions), list[Floats](), 0
    for population in retrace(Simulator(replace(sampler.setup, page=(0, 8 * most + 1024))), [line]):
        rows = population.trace[bool(pieces) : population.traced[0]].copy()  # each step begins with a row of its own
        population.traced[0] = 0
        if sampler.ratio is not None:
            rows = rows[rows[:, 1] != tick]
            rows[:, 1] -= rows[:, 1] > tick
        pieces.append(rows)
        if (count := count + len(rows)) >= most:
            break
    return np.concatenate(pieces)[:most]
