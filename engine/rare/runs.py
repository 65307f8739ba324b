"""Runs of the weighted ensemble. A few share one population and its steps, and nothing else.

All trajectories advance to the same time. Then each is replaced by a random number of copies, whose weights add up
to its own on average. That keeps the estimate unbiased whatever decides the number (Zhang, Jasnow and Zuckerman, 2010).
Here it is the share that the trajectory has of all the weight that scores at least as high. So each factor of e in
rarity gets the same number of trajectories, there are no levels or bins to choose, and ties are treated alike.
"""

import hashlib
import math
import time
from dataclasses import dataclass, field
from functools import reduce
from operator import add

import numpy as np

from jumpchain.engine.codegen.streams import unit_interval
from jumpchain.engine.rare.learning import Snapshots, terms, weighted_sum
from jumpchain.engine.rare.paths import Lineage
from jumpchain.engine.rare.question import Sampler
from jumpchain.engine.rare.resampling import rarity, resampled
from jumpchain.engine.record import Record
from jumpchain.engine.simulate.population import Population, Status
from jumpchain.schemas.floats import Floats, Integers

WORK_OF_A_COPY, WORK_OF_A_STEP = 20, 40_000
"""In events that take about as long."""

_LEAST_WEIGHT = 1e-280
_FLOOR = 0.3
_MOVEMENT, _LARGEST_RISE = 1.2, 8.0
_FEWEST_STEPS, _MOST_STEPS = 32, 50_000
_STEPS_BETWEEN_LOOKS = 4


@dataclass(frozen=True)
class Design:
    """It decides how efficient a run is, and has no bearing on its mean."""

    density: float
    """Trajectories for each factor of e in rarity."""
    most: int
    """Trajectories at once."""
    allowance: float
    """The work after which a run is cut short."""
    together: int = 1
    """How many runs share a population, and so the cost of a step."""
    guess: float = 0.0
    """Of the probability. What weighs far less in all is not worth following."""
    learned: list[float] | None = None
    """The coefficients of a score."""
    exploring: bool = False
    """Whether the extremes of every feature are followed too."""
    longest_step: float = math.inf
    fewest_events: float = 2.0
    """For each trajectory in a step. Shorter steps may only chase a score's fast noise."""
    least_rates: list[tuple[int, float]] = field(default_factory=list)
    """Of the reactions that are forced."""
    plain: bool = False
    """Whether to sample `most` trajectories with no copying at all."""


class Runs:
    """`at` and the population are their whole state, so they can pause anywhere with no effect on their outcome."""

    def __init__(
        self, sampler: Sampler, design: Design, seed: int, checkpoint: Record | None, lessons: bool, paths: int
    ) -> None:
        """With `lessons` they note what `learning` needs. The first `paths` of them note a way to the event."""
        self.sampler, self.design, self.seed, self.question = sampler, design, seed, sampler.question
        if checkpoint:
            self.at, self.population = dict(checkpoint), Population.restored(checkpoint["population"])
            self.at["lineage"] = checkpoint["lineage"] and Lineage.parted(checkpoint["lineage"])
            return
        many = design.plain or sampler.model.network.drawn
        size = design.most if many else min(math.ceil(design.density), design.most)
        self.population = sampler.simulator.start(size * design.together, seed)
        self.at = {
            "runs": np.arange(design.together).repeat(size),
            "weights": np.full(len(self.population), 1 / size),
            "estimates": np.zeros(design.together),
            "importance": None,
            "pause": sampler.setup.t_end if design.plain else sampler.setup.t_start,
            "lengths": [],
            "length": 0.0,
            "snapshots": Snapshots.blank() if lessons else None,
            "lineage": Lineage.blank(len(self.population), min(paths, design.together)) if paths > 0 else None,
            "by_time": np.zeros(len(self.question.setup.grid) + 1),
            "exposure": np.zeros((2, len(self.question.causes.reactions))),
            **dict.fromkeys(("time_sum", "undecided", "lifetime", "events", "events_each", "work", "steps"), 0),
        }

    def advance(self, deadline: float) -> bool:
        """Whether it has ended."""
        while self.sampler.simulator.advance(self.population, self.at["pause"], deadline - time.perf_counter()):
            if not self._step():
                return True
            if time.perf_counter() > deadline:
                break
        return False

    def checkpoint(self) -> Record:
        lineage = self.at["lineage"]
        return self.at | {"population": self.population.record(), "lineage": lineage and Lineage(lineage).joined()}

    def outcome(self) -> Record:
        at = self.at
        sums = ("time_sum", "by_time", "undecided", "events", "work", "exposure")
        return {name: at[name] for name in (*sums, "estimates", "steps", "events_each", "lifetime")} | {
            "usual_step": float(np.median(at["lengths"])) if at["lengths"] else math.inf,
            "moments": at["snapshots"] and Snapshots(at["snapshots"]).moments(at["estimates"]),
            "lines": [it | {"seed": self.seed} for it in at["lineage"]["chosen"] if it] if at["lineage"] else [],
        }

    def _step(self) -> bool:
        """Sees to a population that has reached the pause. Returns whether any of it goes on."""
        at, sampler, population, together = self.at, self.sampler, self.population, self.design.together
        events, weights = float(population.events.sum()), at["weights"]
        at["events"] += int(events)
        at["events_each"] += events / len(population)
        at["work"] += events + WORK_OF_A_COPY * len(population) + WORK_OF_A_STEP
        if sampler.ratio is not None:
            weights = weights * population.states[:, sampler.ratio]
            population.states[:, sampler.ratio] = 1.0
        digest = hashlib.shake_128(b"%d %d" % (self.seed, at["steps"])).digest(16 * together)
        marks = unit_interval(np.frombuffer(digest, "<u8").reshape(2, together))
        self._count_arrivals(weights, marks[0])
        live = ((population.status < Status.ENDED.value) & (weights > _LEAST_WEIGHT)).nonzero()[0]
        ended = 1 - len(live) / len(population)
        if at["steps"] % _STEPS_BETWEEN_LOOKS == 0 and len(live):
            live = self._look_at_rates(live)
        weights, runs = weights[live], at["runs"][live]
        if not len(live) or at["work"] > self.design.allowance * together:
            at["undecided"] = float(weights.sum())
            return False

        importance, order, rows = self._importance(live, weights, runs)
        parents, expected = resampled(weights * importance, order, runs, marks[1], self.design.most)
        if not len(parents):
            return False
        if at["snapshots"]:
            seen = {"rows": rows, "weights": weights, "runs": runs, "importance": importance}
            Snapshots(at["snapshots"]).note(at["steps"], live, parents, seen)
        if at["lineage"]:
            Lineage(at["lineage"]).note(at["pause"], live[parents])
        self._plan_pause(live, importance, ended, events / len(population))
        at["lifetime"] += float(weights.sum()) / together * at["length"]
        at["weights"], at["importance"], at["runs"] = (weights / expected)[parents], importance[parents], runs[parents]
        at["steps"] += 1
        self.population = population.take(live[parents])
        self.population.lanes = sampler.simulator.lanes_for(len(parents))
        return True

    def _count_arrivals(self, weights: Floats, marks: Floats) -> None:
        at, arrivals = self.at, self.sampler.arrivals(self.population)
        if not len(places := (arrivals == arrivals).nonzero()[0]):
            return
        weights, arrivals, runs, grid = weights[places], arrivals[places], at["runs"][places], self.question.setup.grid
        gains = np.bincount(runs, weights, len(marks))
        at["estimates"] = at["estimates"] + gains
        at["time_sum"] += float((weights * arrivals).sum())
        at["by_time"] = at["by_time"] + np.bincount(grid.searchsorted(arrivals), weights, len(grid) + 1)
        if at["snapshots"]:
            Snapshots(at["snapshots"]).credit(places, weights)
        if at["lineage"]:  # Each arrival so far has the same chance for its weight of being the run's path.
            marks = marks * at["estimates"]
            for run in (marks < gains)[: len(at["lineage"]["chosen"])].nonzero()[0]:
                own = (runs == run).nonzero()[0]
                which = own[min(weights[own].cumsum().searchsorted(marks[run]), len(own) - 1)]
                Lineage(at["lineage"]).choose(run, places[which], float(arrivals[which]), at["pause"])

    def _look_at_rates(self, live: Integers) -> Integers:
        """Notes how fast each reaction is while it can fire, and drops the trajectories that have stalled."""
        at, rates = self.at, self.sampler.rates(self.population, live)
        possible = rates > 0
        at["exposure"] = at["exposure"] + np.array([np.where(possible, rates, 0.0).sum(axis=1), possible.sum(axis=1)])
        if not at["steps"]:
            speed = float(np.nan_to_num(rates).sum(axis=0).max())
            at["length"] = 1 / speed if speed > 0 else math.inf
        return live[possible.any(axis=0)] if self.question.can_stall else live

    def _importance(self, live: Integers, weights: Floats, runs: Integers) -> tuple[Floats, Integers, Floats]:
        """The copies wanted for each unit of weight; the order by the main score; and the terms of a learned one."""
        design, sampler, states = self.design, self.sampler, self.population.states
        scores = sampler.scores(self.population, live)
        rows = features = scores
        if design.learned or design.exploring or self.at["snapshots"]:
            features = (states.take(live, axis=0)[:, sampler.features] - sampler.centre).T
            rows = terms(scores, features)
        ranked = [(score, (0.25 if design.learned else 1.0) / len(scores)) for score in scores]
        if design.learned:
            with np.errstate(all="ignore"):
                ranked.insert(0, (weighted_sum(design.learned, rows), 0.75))
        if design.exploring:
            ranked += [(sign * row, 0.5 / len(features[:6])) for row in features[:6] for sign in (1, -1)]
        if sampler.forced is not None:
            ranked.append((states[live, sampler.forced], 0.25))
        floors = _FLOOR * np.maximum(design.guess, self.at["estimates"]) + _LEAST_WEIGHT
        bounds = runs.searchsorted(np.arange(design.together + 1))
        found = [(*rarity(np.fmax(score, -np.inf), weights, bounds, floors), share) for score, share in ranked]
        return reduce(add, [share * design.density * each for each, _, share in found]), found[0][1], rows

    def _plan_pause(self, live: Integers, importance: Floats, ended: float, events: float) -> None:
        """A step is so long that a trajectory's importance changes by a factor of 2 or 3."""
        at, setup = self.at, self.sampler.setup
        length, span = at["length"], setup.t_end - setup.t_start
        if at["importance"] is not None:
            change = np.minimum(importance / at["importance"][live], _LARGEST_RISE) - 1
            movement = float((change * change).mean()) + 2 * ended
            factor = min(max(math.sqrt(_MOVEMENT / (movement + 1e-9)), 0.5), 2.0)
            if events < self.design.fewest_events and not self.question.network.variables:
                factor = max(factor, 1.0 if 2 * events > self.design.fewest_events else 1.25)
            length *= factor
            if movement > _MOVEMENT / 2 and len(at["lengths"]) < 1000:
                at["lengths"].append(length)
        if self.question.endless:
            length = min(length, self.design.longest_step) if length < math.inf else 1.0
            length = max(length, (at["pause"] - setup.t_start) / (_MOST_STEPS / 50))
        else:
            length = max(min(length, self.design.longest_step, span / _FEWEST_STEPS), span / _MOST_STEPS)
        at["length"] = length
        at["pause"] = min(max(at["pause"] + length, math.nextafter(at["pause"], math.inf)), setup.t_end)
