"""Probabilities of rare events."""

from collections.abc import Iterator
from typing import Any, Literal

from jumpchain.client.arrays import Floats, Integers, Members
from jumpchain.client.calls import Calls, ModelSource
from jumpchain.client.job import Result


class RunningProbability(Members):
    runs: Integers
    probability: Floats


class RareEventResult(Result):
    kind: Literal["rare_event"]
    method: str
    exact: bool
    seed: int
    stream: int
    probability: float
    sem: float | None
    ci95: Floats
    relative_error: float | None
    mean_time: float | None
    times: Floats | None
    cdf: Floats | None
    events: int
    pilot_events: int
    runs: int
    convergence: RunningProbability
    learned_score: bool
    forced: list[str]
    paths: int

    def _summary(self) -> Iterator[list[Any]]:
        yield ["", "estimate", "sem", "95% from", "to"]
        yield ["probability", self.probability, self.sem, *self.ci95]


class RareEventCalls(Calls):
    def rare_event(self, model: ModelSource, condition: str, **fields: Any) -> RareEventResult:
        return self._run_as(RareEventResult, kind="rare_event", model=model, condition=condition, **fields)
