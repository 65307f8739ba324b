"""Tunes a design in rounds of a few small runs. None of them enters the estimate, which so stays unbiased."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jumpchain.engine.rare.estimate import FEWEST_RUNS
from jumpchain.engine.rare.learning import learn
from jumpchain.engine.rare.question import Question
from jumpchain.engine.rare.runs import WORK_OF_A_COPY, WORK_OF_A_STEP, Design
from jumpchain.engine.record import Record

RUNS = 4
"""In a round."""

_FIRST_DENSITY = 32.0
_MOST_FOR_EACH_DENSITY = 64
_MOST_TRAJECTORIES, _MOST_VALUES = 2**16, 2**22
_SEARCH_SHARE, _PILOT_SHARE, _RUN_SHARE = 0.015, 0.1, 0.04
"""Of the budget: for a round that has yet to see the event, for any other, and for one run."""
_LESSONS, _MOST_ROUNDS = 2, 7
_TOLERABLE_VARIANCE = 0.5
_STEP_WORTH = 6
_NEGLIGIBLE = 1e-12
_SELDOM, _FORCED_FIRINGS, _MOST_FORCED = 0.2, 4.0, 16


@dataclass
class Pilot:
    """Its members but for the question can be stored."""

    question: Question
    relative_error: float
    budget: float
    rounds: int = 0
    lessons: int = 0
    done: bool = False

    def first(self) -> Design:
        share = _SEARCH_SHARE / RUNS if self.question.endless else _RUN_SHARE
        return self._sized(
            Design(0.0, 0, share * self.budget, RUNS, exploring=self.question.needs_learning), _FIRST_DENSITY
        )

    def next(self, design: Design, outcomes: Sequence[Record]) -> Design:
        """The design of another round, or once `done` that of the estimate."""
        self.rounds += 1
        estimates, work = np.concatenate([it["estimates"] for it in outcomes]), sum(it["work"] for it in outcomes)
        design = replace(design, longest_step=3 * min(float(np.median([it["usual_step"] for it in outcomes])), 1e300))
        if not any(it["undecided"] for it in outcomes):  # so runs do end by themselves
            design = replace(design, allowance=_RUN_SHARE * self.budget)
        if seldom := self._seldom(design, outcomes):
            return replace(design, least_rates=[*design.least_rates, *seldom])
        if not (estimates.any() or design.guess):
            return self._searching(design, outcomes, work)
        variance = float((estimates / estimates.mean()).var(ddof=1)) if estimates.any() else float(RUNS)
        design = replace(design, guess=float(estimates.mean()) or design.guess)
        linear = len(self.question.scores) + len(self.question.causes.names)
        if self.question.needs_learning and (learned := learn(outcomes, linear)):
            self.lessons += 1
            design = replace(design, learned=learned, exploring=False)
        if variance * design.density > 1 - math.log(design.guess):  # far more than the rarity explains
            design = replace(design, fewest_events=design.fewest_events / 5)
        noisy, green = variance > _TOLERABLE_VARIANCE, self.question.needs_learning and self.lessons < _LESSONS
        if (noisy or green) and self.rounds < _MOST_ROUNDS and 3 * work < _PILOT_SHARE * self.budget:
            return self._grown(design, 2.5 if noisy else 1.5, outcomes, (RUNS, 2))
        self.done = True
        affordable = self.budget / (2 * FEWEST_RUNS * work / RUNS)
        growth = min((1.2 * variance + 0.02) / (FEWEST_RUNS * self.relative_error**2), 16.0, affordable)
        return self._grown(design, max(growth, 0.4), outcomes, (10, 5, 2))

    def _grown(self, design: Design, growth: float, outcomes: Sequence[Record], choices: Sequence[int]) -> Design:
        """As many runs share a population as keep the cost of its steps small. More would only leave workers idle."""
        each_step = sum(it["work"] for it in outcomes) / sum(it["steps"] + 1 for it in outcomes)
        each_run = growth * (each_step - WORK_OF_A_STEP) / design.together
        together = next((it for it in choices if it * each_run < _STEP_WORTH * WORK_OF_A_STEP), 1)
        return replace(self._sized(design, design.density * growth), together=together)

    def _searching(self, design: Design, outcomes: Sequence[Record], work: float) -> Design:
        """Tries harder while that is cheap. The last resort is plain sampling, which at least gives a bound."""
        allowed = _SEARCH_SHARE * self.budget
        if 4 * work < allowed and design.most < self._most and not any(it["undecided"] for it in outcomes):
            return self._grown(replace(design, exploring=bool(self.question.causes.names)), 4, outcomes, (RUNS, 2))
        self.done = True
        each = WORK_OF_A_COPY + max(it["events_each"] for it in outcomes)
        size = int(min(max(allowed / FEWEST_RUNS / each, 1), self._most))
        if any(it["undecided"] > _NEGLIGIBLE for it in outcomes):  # Plain trajectories could not be cut short.
            return replace(self._sized(design, _FIRST_DENSITY), allowance=allowed / FEWEST_RUNS, exploring=False)
        return Design(size, size, math.inf, plain=True)

    def _seldom(self, design: Design, outcomes: Sequence[Record]) -> list[tuple[int, float]]:
        """The reactions that a trajectory is unlikely to see even if they can fire all its life, with better rates."""
        setup, (rates, looks) = self.question.setup, np.sum([it["exposure"] for it in outcomes], axis=0)
        lifetime = float(np.median([it["lifetime"] for it in outcomes]))
        lifetime = lifetime if self.question.endless else setup.t_end - setup.t_start
        known = dict(design.least_rates)
        found = [
            index
            for index, rate, look in zip(self.question.causes.reactions, rates, looks, strict=True)
            if 0 < rate * lifetime < _SELDOM * look and index not in known
        ][: _MOST_FORCED - len(known)]
        rate = _FORCED_FIRINGS / math.sqrt(len(found) + len(known) or 1) / (lifetime or 1.0)
        return [(index, rate) for index in found] if self.rounds < _MOST_ROUNDS else []

    @property
    def _most(self) -> int:
        return min(max(_MOST_VALUES // (len(self.question.setup.model.slots) + 1), 64), _MOST_TRAJECTORIES)

    def _sized(self, design: Design, density: float) -> Design:
        density = min(density, self._most / 4)
        return replace(design, density=density, most=min(int(_MOST_FOR_EACH_DENSITY * density), self._most))
