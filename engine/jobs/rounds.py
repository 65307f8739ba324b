"""Work in rounds of numbered items, where each round is planned from the outcomes of those before it.

Outcomes are taken in the order of their numbers, so a result does not depend on workers or timing.
"""

import time
from abc import ABC, abstractmethod
from typing import NamedTuple

from jumpchain.engine.jobs.protocol import PART_SECONDS, Record, Step
from jumpchain.engine.jobs.sharing import WorkSplitter

_MOST_ITEMS_AHEAD = 64
"""For each worker. Outcomes wait in the state for those before them, so this bounds its size."""


class Round(NamedTuple):
    items: int
    task: Record
    """What each of them needs to know."""


class Unfinished(NamedTuple):
    checkpoint: Record


class RoundsEngine(ABC):
    """`tally` is the subclass's own part of the state. An outcome may tell its `events`."""

    @property
    def blocking(self) -> bool:
        """Whether an item may not be able to keep its deadline."""
        return False

    @abstractmethod
    def begin(self, tally: Record) -> Round: ...

    @abstractmethod
    def work(self, task: Record, item: int, checkpoint: Record | None, deadline: float) -> Record | Unfinished:
        """The outcome of one item. The deadline is on `time.perf_counter`."""

    @abstractmethod
    def take(self, tally: Record, task: Record, outcome: Record) -> None: ...

    @abstractmethod
    def conclude(self, tally: Record, task: Record) -> Round | Step:
        """At the end of a round: another, or the step that holds the result."""

    @abstractmethod
    def progress(self, tally: Record, share_of_round: float) -> float: ...

    def plan(self, workers: int) -> Step:
        state: Record = {"tally": {}, "progress": 0.0}
        return self._open(Step(state), self.begin(state["tally"]), workers)

    def run(self, work: Record) -> Record:
        began, first, stop = time.perf_counter(), work["first"], work["first"] + work["count"]
        outcomes: list[Record] = []
        checkpoint, deadline = work.get("checkpoint"), began + PART_SECONDS
        while (item := first + len(outcomes)) < stop and (
            item == first or time.perf_counter() - began < work["seconds"]
        ):
            outcome = self.work(work["task"], item, checkpoint, deadline)
            if checkpoint := outcome.checkpoint if isinstance(outcome, Unfinished) else None:
                break
            assert isinstance(outcome, dict)
            outcomes.append(outcome)
        seconds = time.perf_counter() - began
        return {"first": first, "stop": stop, "outcomes": outcomes, "checkpoint": checkpoint, "seconds": seconds}

    def fold(self, state: Record, partial: Record, workers: int) -> Step:
        splitter, outcomes, early = WorkSplitter(state["ledger"]), partial["outcomes"], state["early"]
        step = Step(state, events=sum(outcome.get("events", 0) for outcome in outcomes))
        splitter.receive(len(outcomes), partial["seconds"])
        left = partial["first"] + len(outcomes)
        if partial["checkpoint"]:
            work = {"first": left, "count": 1, "seconds": PART_SECONDS, "checkpoint": partial["checkpoint"]}
            step.parts.append(splitter.send(work))
            left += 1
        if left < partial["stop"]:
            splitter.add({"first": left, "count": partial["stop"] - left})
        early |= {str(item): outcome for item, outcome in enumerate(outcomes, partial["first"])}
        while (outcome := early.pop(str(state["taken"]), None)) is not None:
            self.take(state["tally"], state["task"], outcome)
            state["taken"] += 1
        if state["taken"] < state["items"]:
            return self._issue(step, workers)
        following = self.conclude(state["tally"], state["task"])
        if isinstance(following, Round):
            return self._open(step, following, workers)
        following.progress, following.events = 1.0, step.events
        return following

    def _open(self, step: Step, opened: Round, workers: int) -> Step:
        splitter, released = WorkSplitter(), min(opened.items, _MOST_ITEMS_AHEAD)
        step.state |= opened._asdict() | {"ledger": splitter.record, "taken": 0, "released": released, "early": {}}
        step.parts.append(splitter.probe(released, workers))
        return self._issue(step, workers, more=False)

    def _issue(self, step: Step, workers: int, more: bool = True) -> Step:
        state, splitter = step.state, WorkSplitter(step.state["ledger"])
        if more:
            released = min(state["items"], state["taken"] + _MOST_ITEMS_AHEAD * workers)
            if released > state["released"]:
                splitter.add({"first": state["released"], "count": released - state["released"]})
                state["released"] = released
            step.parts += splitter.issue(workers)
        step.parts = [type(part)(part.work | {"task": state["task"]}, self.blocking) for part in step.parts]
        share = (state["taken"] + len(state["early"])) / state["items"]
        step.progress = state["progress"] = max(state["progress"], min(self.progress(state["tally"], share), 1.0))
        return step
