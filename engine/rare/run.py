"""One run of the weighted ensemble.

All trajectories advance to the same time. Then each is replaced by a random number of copies, whose weights add up
to its own on average. That keeps the estimate unbiased whatever decides the number (Zhang, Jasnow and Zuckerman, 2010).
Here it is the share that the trajectory has of all the weight that scores at least as high. So each factor of e in
rarity gets the same number of trajectories, there are no levels or bins to choose, and ties are treated alike.
"""

import hashlib
import math
import time
from dataclasses import dataclass, field

import numpy as np

from jumpchain.engine.rare.learning import Snapshots, terms, weighted_sum
from jumpchain.engine.rare.paths import Lineage
from jumpchain.engine.rare.question import Sampler
from jumpchain.engine.record import Record
from jumpchain.engine.simulate.population import Integers, Population, Reals, Status

WORK_OF_A_COPY, WORK_OF_A_STEP = 20, 30_000
"""In events that take about as long."""

_LEAST_WEIGHT = 1e-280
_FLOOR, _WIDEST_GAP = 0.3, 16.0
_MOVEMENT, _LARGEST_RISE = 2.0, 30.0
_FEWEST_STEPS, _MOST_STEPS = 32, 50_000
_LEFT_ALONE = 1.5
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
    guess: float = 0.0
    """Of the probability. What weighs far less in all is not worth following."""
    learned: list[float] | None = None
    """The coefficients of a score."""
    exploring: bool = False
    """Whether the extremes of every feature are followed too."""
    longest_step: float = math.inf
    fewest_events: float = 1.0
    """For each trajectory in a step. Shorter steps may only chase a score's fast noise."""
    least_rates: list[tuple[int, float]] = field(default_factory=list)
    """Of the reactions that are forced."""
    plain: bool = False
    """Whether to sample `most` trajectories with no copying at all."""


def rarity(score: Reals, weights: Reals, floor: float) -> tuple[Reals, Integers]:
    """For each trajectory, 1 over the weight that scores higher; and their order, from the highest.

    Ties stand halfway, by the geometric mean. So a count that seldom rises by one gets more copies than one that often.
    """
    order = np.argsort(-score, kind="stable")
    ranked, found = score[order], np.empty(len(score))
    ends = np.append(np.flatnonzero(ranked[1:] != ranked[:-1]), len(score) - 1)
    reached = np.cumsum(weights[order])[ends] + floor
    passed = np.maximum(np.append(floor, reached[:-1]) / reached, 1 / _WIDEST_GAP)
    found[order] = np.repeat(1 / (reached * np.sqrt(passed)), np.diff(ends, prepend=-1))
    return found, order


class Run:
    """`at` and the population are its whole state, so it can pause anywhere with no effect on its outcome."""

    def __init__(self, sampler: Sampler, design: Design, seed: int, checkpoint: Record | None, **keeping: bool) -> None:
        """With `lessons` it notes what `learning` needs, and with `path` one way to the event."""
        self.sampler, self.design, self.seed, self.question = sampler, design, seed, sampler.question
        if checkpoint:
            self.at, self.population = dict(checkpoint), Population.restored(checkpoint["population"])
            return
        many = design.plain or sampler.model.network.drawn
        size = design.most if many else min(math.ceil(design.density), design.most)
        self.population = sampler.simulator.start(size, seed)
        self.at = {
            "weights": np.full(size, 1 / size),
            "importance": None,
            "pause": sampler.setup.t_end if design.plain else sampler.setup.t_start,
            "lengths": [],
            "length": 0.0,
            "snapshots": Snapshots.blank() if keeping.get("lessons") else None,
            "lineage": Lineage.blank(size) if keeping.get("path") else None,
            "by_time": np.zeros(len(self.question.setup.grid) + 1),
            "exposure": np.zeros((2, len(self.question.causes.reactions))),
            **dict.fromkeys(
                ("estimate", "time_sum", "undecided", "lifetime", "events", "events_each", "work", "steps"), 0
            ),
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
        return self.at | {"population": self.population.record()}

    def outcome(self) -> Record:
        at = self.at
        kept = ("estimate", "time_sum", "by_time", "undecided", "events", "work", "events_each", "exposure", "lifetime")
        return {name: at[name] for name in kept} | {
            "usual_step": float(np.median(at["lengths"])) if at["lengths"] else math.inf,
            "moments": at["snapshots"] and Snapshots(at["snapshots"]).moments(at["estimate"]),
            "line": at["lineage"] and at["lineage"]["chosen"],
        }

    def _step(self) -> bool:
        """Sees to a population that has reached the pause. Returns whether any of it goes on."""
        at, sampler, population = self.at, self.sampler, self.population
        events, weights = float(population.events.sum()), at["weights"]
        at["events"] += int(events)
        at["events_each"] += events / len(population)
        at["work"] += events + WORK_OF_A_COPY * len(population) + WORK_OF_A_STEP
        if sampler.ratio is not None:
            weights = weights * population.states[:, sampler.ratio]
            population.states[:, sampler.ratio] = 1.0
        digest = hashlib.sha256(b"marks %d %d" % (self.seed, at["steps"])).digest()
        marks = [int.from_bytes(it) / 2**48 for it in (digest[:6], digest[6:12])]
        self._count_arrivals(weights, marks[0])
        live = np.flatnonzero((population.status < Status.ENDED) & (weights > _LEAST_WEIGHT))
        ended = 1 - len(live) / len(population)
        if at["steps"] % _STEPS_BETWEEN_LOOKS == 0 and len(live):
            live = self._look_at_rates(live)
        weights = weights[live]
        if not len(live) or at["work"] > self.design.allowance:
            at["undecided"] = float(weights.sum())
            return False

        scores = np.nan_to_num(sampler.scores(population, live), nan=-np.inf)
        importance, order, rows = self._importance(live, scores, weights)
        parents, expected = self._resample(weights * importance, order, marks[1])
        if not len(parents):
            return False
        if at["snapshots"]:
            Snapshots(at["snapshots"]).note(at["steps"], live, parents, rows, weights, 1 / importance)
        if at["lineage"]:
            Lineage(at["lineage"]).note(at["pause"], live[parents])
        self._plan_pause(live, importance, ended, events / len(population))
        at["lifetime"] += float(weights.sum()) * at["length"]
        at["weights"], at["importance"] = (weights / expected)[parents], importance[parents]
        at["steps"] += 1
        self.population = population.take(live[parents])
        self.population.lanes = sampler.simulator.lanes_for(len(parents))
        return True

    def _count_arrivals(self, weights: Reals, mark: float) -> None:
        at, arrivals = self.at, self.sampler.arrivals(self.population)
        if not len(places := np.flatnonzero(arrivals == arrivals)):
            return
        weights, arrivals, grid = weights[places], arrivals[places], self.question.setup.grid
        at["estimate"] += float(weights.sum())
        at["time_sum"] += float((weights * arrivals).sum())
        at["by_time"] = at["by_time"] + np.bincount(np.searchsorted(grid, arrivals), weights, len(grid) + 1)
        if at["snapshots"]:
            Snapshots(at["snapshots"]).credit(places, weights)
        if at["lineage"]:
            Lineage(at["lineage"]).offer(places, weights, arrivals, mark * at["estimate"], at["pause"])

    def _look_at_rates(self, live: Integers) -> Integers:
        """Notes how fast each reaction is while it can fire, and drops the trajectories that have stalled."""
        at, rates = self.at, self.sampler.rates(self.population, live)
        possible = rates > 0
        at["exposure"] = at["exposure"] + np.array([np.where(possible, rates, 0.0).sum(axis=1), possible.sum(axis=1)])
        if not at["steps"]:
            speed = float(np.nan_to_num(rates).sum(axis=0).max())
            at["length"] = 1 / speed if speed > 0 else math.inf
        return live[possible.any(axis=0)] if self.question.can_stall else live

    def _importance(self, live: Integers, scores: Reals, weights: Reals) -> tuple[Reals, Integers, Reals]:
        """The copies wanted for each unit of weight; the order by the main score; and the terms of a learned one."""
        design, sampler, states = self.design, self.sampler, self.population.states
        rows = features = scores
        if design.learned or design.exploring or self.at["snapshots"]:
            features = (states[live][:, sampler.features] - sampler.centre).T
            rows = terms(scores, features)
        ranked = [(score, (0.25 if design.learned else 1.0) / len(scores)) for score in scores]
        if design.learned:
            with np.errstate(all="ignore"):
                ranked.insert(0, (np.nan_to_num(weighted_sum(design.learned, rows), nan=-np.inf), 0.75))
        if design.exploring:
            ranked += [(sign * row, 0.5 / len(features[:6])) for row in features[:6] for sign in (1, -1)]
        if sampler.forced is not None:
            ranked.append((states[live, sampler.forced], 0.25))
        floor = _FLOOR * max(design.guess, self.at["estimate"]) + _LEAST_WEIGHT
        found = [(*rarity(score, weights, floor), share) for score, share in ranked]
        importance = np.sum([share * design.density * each for each, _, share in found], axis=0)
        return importance, found[0][1], rows

    def _resample(self, wanted: Reals, order: Integers, mark: float) -> tuple[Integers, Reals]:
        """Systematically, in the order of the score. Returns the parents, and the mean number of copies of each."""
        expected = wanted * min(1.0, self.design.most / wanted.sum())
        expected[(expected < _LEFT_ALONE) & (expected * _LEFT_ALONE > 1)] = 1.0  # a small correction is only noise
        teeth = np.floor(np.cumsum(expected[order]) + mark).astype(np.int64)
        return np.repeat(order, np.diff(teeth, prepend=0)), expected

    def _plan_pause(self, live: Integers, importance: Reals, ended: float, events: float) -> None:
        """A step is so long that a trajectory's importance changes by a factor of 2 or 3."""
        at, setup = self.at, self.sampler.setup
        length, span = at["length"], setup.t_end - setup.t_start
        if at["importance"] is not None:
            change = np.minimum(importance / at["importance"][live], _LARGEST_RISE) - 1
            movement = float((change * change).mean()) + 3 * ended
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
