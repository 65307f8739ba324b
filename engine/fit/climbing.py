"""Local searches on a likelihood without noise: for a maximum, for its curvature, and along a profile."""

import math
from contextlib import suppress
from typing import Protocol, runtime_checkable

import numpy as np

from jumpchain.engine.fit import optimisers
from jumpchain.engine.fit.problem import Effort, Likelihood
from jumpchain.engine.fit.scores import Slope
from jumpchain.engine.fit.study import Study
from jumpchain.engine.record import Record
from jumpchain.schemas.floats import Floats

DROP_95 = 1.920729410347062
"""Half the 95% point of chi-squared with one degree of freedom."""
_FURTHER = 2
"""A search may go on to values that need this many times the work that was allowed for its starts."""
_STEP, _STEP_OVER_COUNTS = 1e-4, 0.05
_MOST_PROFILE_POINTS, _PROFILE_DEPTH, _MOST_FAILURES = 40, 3.0, 6


@runtime_checkable
class Differentiable(Protocol):
    def slope_at(self, point: Floats) -> Slope: ...


def steps_for(study: Study) -> Floats:
    """For differences, in the box's coordinates. They pass over the steps that rounded counts make."""
    box = study.box
    return np.where(box.whole, 1 / box.slopes(box.low * 0), np.where(study.stepped, _STEP_OVER_COUNTS, _STEP))


class _Stuck(Exception):
    """A search keeps running into values at which the model fails, each of which costs the most steps allowed."""


class _Tally:
    def __init__(self) -> None:
        self.evaluations, self.failures, self.cause = 0, 0, ""

    def add(self, evaluations: int, causes: list[str]) -> None:
        causes = list(filter(None, causes))
        self.evaluations, self.failures = self.evaluations + evaluations, self.failures + len(causes)
        self.cause = self.cause or next(iter(causes), "")

    def beside(self, height: float, **answer: object) -> Record:
        return answer | vars(self) | {"log_likelihood": height, "failed": float(height == -math.inf)}


class Climber:
    """Its tasks take and give the box's coordinates."""

    def __init__(self, study: Study, likelihood: Likelihood, effort: Effort) -> None:
        self._effort = effort._replace(events=_FURTHER * effort.events)
        self._study, self._box, self._likelihood, self._steps = study, study.box, likelihood, steps_for(study)

    def _heights(self, x: Floats, tally: _Tally) -> Floats:
        answers = self._likelihood(self._box.values(x), np.zeros(len(x), np.uint64), self._effort)
        tally.add(len(x), answers["cause"])
        return np.asarray(answers["log_likelihood"])

    def _slope(self, x: Floats, tally: _Tally) -> Slope:
        box = self._box
        if isinstance(self._likelihood, Differentiable):
            found, scales = self._likelihood.slope_at(box.values(x)), box.slopes(x)
            tally.add(1, [found.cause])
            return Slope(found.height, found.gradient * scales, found.roots * scales)
        ends = [np.clip(x + sign * np.diag(self._steps), box.low, box.high) for sign in (1, -1)]
        (height,), gradient = self._heights(x[None], tally), np.zeros(len(x))
        if height > -math.inf:
            with np.errstate(all="ignore"):
                gradient = np.subtract(*self._heights(np.vstack(ends), tally).reshape(2, -1)) / np.diag(
                    ends[0] - ends[1]
                )
        return Slope(float(height), gradient, np.zeros((0, len(x))))

    def gradient(self, x: Floats) -> Record:
        slope = self._slope(x, tally := _Tally())
        return tally.beside(slope.height, gradient=slope.gradient)

    def climb(self, x: Floats) -> Record:
        x, height = self._climbed(x, np.ones(len(x), bool), tally := _Tally())
        return tally.beside(height, x=x)

    def _climbed(self, start: Floats, free: np.ndarray, tally: _Tally) -> tuple[Floats, float]:
        """The best point that an optimiser met, moving only what is `free`."""
        best, failed_before = (start, -math.inf), tally.failures

        def placed(part: Floats) -> Floats:
            x = start.copy()
            x[free] = part
            return x

        def height(part: Floats) -> float:
            nonlocal best
            found = float(self._heights((x := placed(part))[None], tally)[0])
            best = (x, found) if found > best[1] else best
            return found

        def slope(part: Floats) -> Slope:
            nonlocal best
            if tally.failures > failed_before + _MOST_FAILURES:
                raise _Stuck
            found = self._slope(x := placed(part), tally)
            best = (x, found.height) if found.height > best[1] else best
            return Slope(found.height, found.gradient[free], found.roots[:, free])

        bounds = self._box.low[free], self._box.high[free]
        with np.errstate(all="ignore"), suppress(_Stuck):
            if not free.any():
                height(start[free])
            elif self._study.stepped[free].any():
                optimisers.by_simplex(
                    height, start[free], bounds, np.maximum(0.3 * self._box.spread, 2 * self._steps)[free]
                )
            else:
                optimisers.by_slopes(slope, start[free], bounds)
        return best

    def walk(self, x: Floats, top: float, index: int, step: float) -> Record:
        """One side of a profile, in steps that each lose a little height, until it is well down or at a bound."""
        tally, box, free = _Tally(), self._box, np.arange(len(x)) != index
        least = self._steps[index] if self._study.stepped[index] else 1e-9
        path, trend, height = list[list[float]](), np.zeros(len(x)), top
        for _ in range(_MOST_PROFILE_POINTS):
            step = math.copysign(max(round(abs(step) / least), 1) * least, step)
            start = np.clip(np.where(free, x + trend * step, x + step), box.low, box.high)
            if start[index] == x[index] or top - height > _PROFILE_DEPTH:
                break
            there, reached = self._climbed(start, free, tally)
            if (lost := height - reached) > 1.2 and abs(step) > 1.5 * least:
                step /= 3
                continue
            path.append([*there.tolist(), reached])
            trend, x, height = (there - x) / (there[index] - x[index]), there, reached
            step *= min(max(0.35 / max(lost, 1e-9), 0.5), 2.0)
        return tally.beside(height, path=path)
