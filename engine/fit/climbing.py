"""Local searches on a likelihood without noise: for a maximum, for its curvature, and along a profile."""

import math
from typing import Protocol, runtime_checkable

import numpy as np

from jumpchain.engine.fit.problem import Effort, Likelihood
from jumpchain.engine.fit.study import Study
from jumpchain.engine.record import Record
from jumpchain.schemas.fit.observations import Floats

DROP_95 = 1.920729410347062
"""Half the 95% point of chi-squared with one degree of freedom."""
_STEP, _STEP_OVER_COUNTS = 1e-4, 0.05
_MOST_ITERATIONS, _MOST_PROFILE_POINTS, _PROFILE_DEPTH = 1000, 40, 3.0


@runtime_checkable
class Differentiable(Protocol):
    def with_gradient(self, point: Floats) -> tuple[float, Floats, str]:
        """The log-likelihood, its gradient, and why the model failed if it did."""


def steps_for(study: Study) -> Floats:
    """For differences, in the box's coordinates. They pass over the steps that rounded counts make."""
    box = study.box
    return np.where(box.whole, 1 / box.slopes(box.low * 0), np.where(study.stepped, _STEP_OVER_COUNTS, _STEP))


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

    def __init__(self, study: Study, likelihood: Likelihood) -> None:
        self._study, self._box, self._likelihood, self._steps = study, study.box, likelihood, steps_for(study)

    def _heights(self, x: Floats, tally: _Tally) -> Floats:
        answers = self._likelihood(self._box.values(x), np.zeros(len(x), np.uint64), Effort())
        tally.add(len(x), answers["cause"])
        return np.asarray(answers["log_likelihood"])

    def _with_gradient(self, x: Floats, tally: _Tally) -> tuple[float, Floats]:
        box = self._box
        self._study.problem.heartbeat()
        if isinstance(self._likelihood, Differentiable) and not self._study.stepped.any():
            height, gradient, cause = self._likelihood.with_gradient(box.values(x))
            tally.add(1, [cause])
            return height, gradient * box.slopes(x)
        ends = [np.clip(x + sign * np.diag(self._steps), box.low, box.high) for sign in (1, -1)]
        heights = self._heights(np.vstack([x, *ends]), tally)
        with np.errstate(all="ignore"):
            return float(heights[0]), np.subtract(*heights[1:].reshape(2, -1)) / np.diag(ends[0] - ends[1])

    def gradient(self, x: Floats) -> Record:
        height, gradient = self._with_gradient(x, tally := _Tally())
        return tally.beside(height, gradient=gradient)

    def climb(self, x: Floats) -> Record:
        x, height = self._climbed(x, np.ones(len(x), bool), tally := _Tally())
        return tally.beside(height, x=x)

    def _climbed(self, start: Floats, free: np.ndarray, tally: _Tally) -> tuple[Floats, float]:
        """The best point that the optimiser met, moving only what is `free`."""
        from scipy.optimize import Bounds, minimize  # slow to import, and only a search needs it

        best, bounds = (start, -math.inf), Bounds(self._box.low[free], self._box.high[free])

        def placed(part: Floats) -> Floats:
            x = start.copy()
            x[free] = part
            return x

        def depth(part: Floats) -> float:
            nonlocal best
            height = float(self._heights((x := placed(part))[None], tally)[0])
            best = (x, height) if height > best[1] else best
            return -height

        def depth_and_slope(part: Floats) -> tuple[float, Floats]:
            nonlocal best
            height, gradient = self._with_gradient(x := placed(part), tally)
            best = (x, height) if height > best[1] else best
            if height > -math.inf and np.isfinite(gradient).all():
                return -height, -gradient[free]
            # A line search backs away from a finite wall, while an infinite one would end it.
            return -best[1] + 10 + abs(best[1]) if best[1] > -math.inf else 0.0, np.zeros(len(part))

        with np.errstate(all="ignore"):
            if not free.any():
                depth(start[free])
            elif self._study.stepped[free].any():
                reach = np.maximum(0.3 * self._box.spread, 2 * self._steps)[free]
                reach *= np.where(start[free] + reach > bounds.ub, -1, 1)
                simplex = np.clip(start[free] + np.vstack([0 * reach, np.diag(reach)]), bounds.lb, bounds.ub)
                options = {"initial_simplex": simplex, "xatol": 1e-4, "fatol": 1e-6, "adaptive": len(reach) > 2}
                minimize(depth, start[free], method="Nelder-Mead", bounds=bounds, options=options)
            else:
                options = {"maxiter": _MOST_ITERATIONS, "maxcor": 30, "ftol": 1e-11, "gtol": 1e-5}
                minimize(depth_and_slope, start[free], jac=True, method="L-BFGS-B", bounds=bounds, options=options)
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
