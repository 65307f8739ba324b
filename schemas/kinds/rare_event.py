"""The `rare_event` job: a probability far too small for plain sampling."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from jumpchain.schemas import limits
from jumpchain.schemas.base import Answer, PositiveCount, Real, whole
from jumpchain.schemas.errors import InputError, Path, at
from jumpchain.schemas.kinds.common import Result, Table
from jumpchain.schemas.kinds.sampled import SampledRequest
from jumpchain.schemas.language.expression import Expression, call
from jumpchain.schemas.language.size import Size
from jumpchain.schemas.trajectories import DEFAULT_POINTS, PathShape

_COLUMNS = ("probability", "sem", "relative_error", "mean_time", "runs", "events")


class RunningProbability(Answer):
    """The estimate after so many runs."""

    runs: list[int]
    probability: list[float]


class RareEventResult(Result):
    kind: Literal["rare_event"]
    method: str
    exact: bool
    """Whether the trajectories were sampled without approximation."""
    seed: int
    stream: int
    probability: float
    """Unbiased. If the event was never reached it is 0, and `ci95` holds a bound."""
    sem: float | None
    ci95: list[float]
    relative_error: float | None
    mean_time: float | None
    """The mean of `t` on arrival, given that the event is reached."""
    times: list[float] | None
    cdf: list[float] | None
    """The probability by each time. Its early values are less precise than the last."""
    events: int
    """Reaction firings simulated, the pilot's included."""
    pilot_events: int
    runs: int
    """The independent runs that the estimate is the mean of."""
    convergence: RunningProbability
    learned_score: bool
    """Whether the pilot added a score of its own."""
    forced: list[str]
    """The reactions that were too slow to wait for, and were sped up by importance sampling."""
    paths: int
    """How many paths to the event the trajectory routes serve."""


class RareEventRequest(SampledRequest):
    """The probability that a condition holds by `t_end`, and before `unless` does. Give either, or both."""

    result_schema = RareEventResult

    kind: Literal["rare_event"] = "rare_event"
    t_end: Real | None = None
    """Required, unless `unless` or `times` is given."""
    condition: str
    unless: str | None = None
    """A trajectory in which this holds first does not count. One in which both turn true at once does."""
    score: str | None = None
    """An expression that grows towards the event, in place of the one that follows from the condition."""
    relative_error: Annotated[Real, Field(ge=1e-4, lt=1)] = 0.05
    """The job runs until the standard error is this share of the estimate."""
    max_total_events: PositiveCount = 20_000_000_000
    """About the most work for the whole job. Copying a trajectory counts as 20 events."""
    keep: Annotated[int, *whole(0, 100)] = 10
    """How many paths to the event are wanted. Each comes from a run of its own."""

    @property
    def endless(self) -> bool:
        return self.t_end is None and not self.times

    @cached_property
    def grid(self) -> NDArray[np.float64]:
        """Without an end, only its length counts: the paths' grid ends when the last of them arrives."""
        if self.endless:
            return self.t_start + np.arange(float(self.points or DEFAULT_POINTS))
        return super().grid

    @cached_property
    def asked(self) -> tuple[Expression, Expression | None, Expression | None]:
        """The condition, `unless` and the score."""
        unless, score = (
            None if text is None else self.expression(text, field)
            for field, text in (("unless", self.unless), ("score", self.score))
        )
        return self.expression(self.condition, "condition"), unless, score

    @property
    def watched(self) -> dict[Path, Expression]:
        condition, unless, _ = self.asked
        return super().watched | {("condition",): condition} | ({("unless",): unless} if unless else {})

    def _complete_grid(self) -> None:
        if not self.endless:
            super()._complete_grid()
        elif self.unless is None:
            raise InputError("Give 't_end', or a condition 'unless' that ends the attempt, or both.", "t_end")
        else:
            self.points = self.points or DEFAULT_POINTS
            limits.POINTS.check(self.points, "points")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.method == "ode":
            raise InputError("The rate equations have no noise to split on. Use a method that samples.", "method")
        if self.endless and self.sde_dt is None and any(flow.noise for flow in self.network.variables.values()):
            raise InputError("Without 't_end', variables with noise need the step 'sde_dt'.", "sde_dt")
        self.complete_sampling()
        condition, unless, _ = self.asked
        stop = call("or", condition, unless) if unless else condition
        watching = replace(self.outputs, passages={"condition": condition}, stop=stop)
        with at("model"):
            Size(self.network, watching, copies=2)  # as it is, and with reactions forced
        advice = "Keep fewer paths, or use fewer points or names."
        limits.OUTPUT_VALUES.check(len(self.grid) * len(self.recorded) * self.keep, "keep", advice=advice)
        return self

    @property
    def plots(self) -> dict[str, object]:
        shown = self.keep and self.recorded
        return {"convergence": True, "paths": shown, "cdf": not self.endless}

    @property
    def path_shape(self) -> PathShape | None:
        return PathShape(len(self.recorded), len(self.grid)) if self.keep else None

    def path_count(self, result: Mapping[str, Any]) -> int:
        return int(result["paths"])

    @property
    def plotted_paths(self) -> dict[str, int]:
        return {"paths": self.keep}

    @classmethod
    def table(cls, result: Mapping[str, Any]) -> Table:
        yield [*_COLUMNS[:2], "ci95_low", "ci95_high", *_COLUMNS[2:]]
        values = [result[name] for name in _COLUMNS]
        yield [*values[:2], *result["ci95"], *values[2:]]
