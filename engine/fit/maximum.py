"""The maximum of the likelihood from many starts, with intervals from its curvature or its profiles."""

import math
from dataclasses import dataclass, field

import numpy as np

from jumpchain.engine.fit import diagnostics
from jumpchain.engine.fit.climbing import DROP_95, steps_for
from jumpchain.engine.fit.inference import Inference, Next, empty
from jumpchain.engine.fit.study import Round
from jumpchain.engine.record import Record
from jumpchain.schemas.floats import Floats

_CANDIDATES_A_START, _FORECAST_DRAWS, _MOST_RESTARTS = 5, 400, 20
_Z_95, _FLAT, _HIGHER = 1.959963984540054, 4.0, 0.01


@dataclass(eq=False)
class Maximum(Inference):
    """For a likelihood without noise. Positions are the box's coordinates."""

    best: Floats = field(default_factory=empty)
    top: float = -math.inf
    covariance: Floats = field(default_factory=empty)
    """In a direction that the data leave open, it is about as wide as the prior."""
    open_groups: list[list[str]] = field(default_factory=list)
    """Names that can change together, or one that can alone, while the likelihood stays."""
    restarts: int = 0

    @property
    def starts(self) -> int:
        names = len(self.study.priors.names)
        return self.study.starts or (min(10 * names, 100) if self.study.likelihood == "ode" else min(2 + 2 * names, 16))

    def begin(self) -> Round:
        return self.scatter(self.starts, self._search)

    def candidates(self) -> tuple[Floats, Floats]:
        """The model's own values come first. Every other is spread evenly over the box, if that is bounded."""
        study, box, random = self.study, self.study.box, self.random()
        shape = (max(_CANDIDATES_A_START * self.starts, 64), len(box.low))
        x = box.coordinates(study.priors.values(random.normal(size=shape)))
        x[::2] = np.where(box.bounded, random.uniform(box.low, box.high, shape), x)[::2]
        own = box.coordinates(np.clip(study.own_values, study.priors.low, study.priors.high))
        x[0] = np.where(np.isfinite(own), own, x[0])
        x = np.clip(x, box.low, box.high)
        self.best = self.best if len(self.best) else x[0]
        return x, box.values(x)

    def chosen_starts(self) -> Floats:
        is_own = (self.positions == self.best).all(axis=1)
        return self.positions[np.lexsort((-self.heights, ~is_own))[: self.starts]]

    def _search(self) -> Next:
        self.progress = 0.05
        return Round("climb", {"x": self.chosen_starts()}, self.effort, self._climbed.__name__)

    def _climbed(self, answers: Record) -> Next:
        self.rank(answers["x"], answers["log_likelihood"], 0.0)
        return self._climb_on(self.best)

    def _climb_on(self, x: Floats) -> Round:
        """One climb has few steps, so that poor starts cost little. The best goes on for as long as it gains."""
        self.restarts += 1
        return Round("climb", {"x": x[None]}, self.effort, self._climbed_on.__name__)

    def _climbed_on(self, answers: Record) -> Next:
        gain = float(answers["log_likelihood"][0]) - self.top
        if gain > 0:
            self.best, self.top = answers["x"][0], self.top + gain
        return self._climb_on(self.best) if gain > _HIGHER / 10 and self.restarts < _MOST_RESTARTS else self._bend()

    def rank(self, ends: Floats, heights: Floats, noise: float) -> None:
        order = np.argsort(-heights, kind="stable")
        self.best, self.top, self.progress = ends[order[0]], float(heights[order[0]]), 0.7
        self.findings["starts"] = heights[order]
        self.warnings += diagnostics.of_starts(heights[order], noise)

    def _bend(self) -> Round:
        box, steps = self.study.box, np.diag(np.maximum(steps_for(self.study), 1e-3))
        centre = np.clip(
            self.best, box.low + np.diag(steps) * self.study.stepped, box.high - np.diag(steps) * self.study.stepped
        )
        self.positions = np.clip(np.vstack([centre + steps, centre - steps]), box.low, box.high)
        return Round("gradient", {"x": self.positions}, self.effort, self._bent.__name__)

    def _bent(self, answers: Record) -> Next:
        (above, below), (rising, falling) = np.split(self.positions, 2), np.split(answers["gradient"], 2)
        curvature = np.nan_to_num((falling - rising) / np.diag(above - below)[:, None], posinf=0.0, neginf=0.0)
        self.describe((curvature + curvature.T) / 2)
        if not self.study.profile:
            return self.finish()
        indices = np.repeat([self.study.priors.names.index(it) for it in self.study.profile], 2)
        steps = np.minimum(0.5 * np.sqrt(np.diag(self.covariance)), 0.5)[indices] * np.resize([-1, 1], len(indices))
        items = {"x": np.tile(self.best, (len(indices), 1)), "top": np.full(len(indices), self.top)}
        return Round("walk", items | {"index": indices, "step": steps}, self.effort, self._walked.__name__)

    def _walked(self, answers: Record) -> Next:
        sides = [np.reshape(path, (-1, len(self.best) + 1)) for path in answers["path"]]
        highest = max(np.vstack(sides), key=lambda it: float(it[-1]), default=None)
        if highest is not None and highest[-1] > self.top + _HIGHER and self.restarts < _MOST_RESTARTS:
            return self._climb_on(highest[:-1])
        for name, below, above in zip(self.study.profile, sides[::2], sides[1::2], strict=True):
            path = np.vstack([below[::-1], [*self.best, self.top], above])
            self.add_profile(name, path[:, self.study.priors.names.index(name)], path[:, -1], path[:, -1])
        return self.finish()

    def describe(self, curvature: Floats) -> None:
        """Wald's intervals in the box's coordinates, from the negated second derivatives of the log-likelihood."""
        box, names = self.study.box, self.study.priors.names
        widths = np.maximum(box.spread, 1.0)
        bends, directions = np.linalg.eigh(curvature * np.outer(widths, widths))
        flat = bends < _FLAT**-2
        self.covariance = (directions / np.where(flat, 1.0, bends)) @ directions.T * np.outer(widths, widths)
        sd, unknown = np.sqrt(np.diag(self.covariance)), (directions[:, flat] ** 2).sum(axis=1) > 0.02
        ends = [np.clip(self.best + sign * _Z_95 * sd, box.low, box.high) for sign in (-1, 1)]
        low = np.where(unknown, self.study.priors.low, box.values(ends[0]))
        high = np.where(unknown, self.study.priors.high, box.values(ends[1]))
        columns = np.array([box.values(self.best), np.where(unknown, np.nan, sd * box.slopes(self.best)), low, high])
        rows = zip(names, columns.T.tolist(), strict=True)
        self.findings["estimates"] = {name: {"value": it[0], "sd": it[1], "ci95": it[2:]} for name, it in rows}
        self.findings["correlation"] = np.where(unknown | unknown[:, None], np.nan, self.covariance / np.outer(sd, sd))
        shared = np.abs(directions[:, flat] @ directions[:, flat].T) > 0.05
        groups = [
            tuple(names[other] for other in np.flatnonzero(shared[at] & unknown)) for at in np.flatnonzero(unknown)
        ]
        self.open_groups = [list(it) for it in dict.fromkeys(groups) if it]

    def add_profile(self, name: str, x: Floats, heights: Floats, smooth: Floats) -> None:
        """The interval is read off the square root of the drop, which is linear where the profile is a parabola."""
        index, peak, priors = self.study.priors.names.index(name), int(smooth.argmax()), self.study.priors
        roots, ends = np.sqrt(np.minimum(smooth[peak] - smooth, 1e6)), [priors.low[index], priors.high[index]]

        def value(coordinate: float) -> float:
            return float(
                self.study.box.values(np.where(np.arange(len(self.best)) == index, coordinate, self.best))[index]
            )

        for end, side in enumerate((slice(peak, None, -1), slice(peak, None))):
            for beyond in np.flatnonzero(roots[side] > math.sqrt(DROP_95))[:1].tolist():
                around = slice(beyond - 1, beyond + 1)
                ends[end] = value(np.interp(math.sqrt(DROP_95), roots[side][around], x[side][around]))
        interval = self.findings["estimates"][name]["ci95"] = list(map(float, ends))
        profile = {"values": list(map(value, x)), "log_likelihood": np.ascontiguousarray(heights), "ci95": interval}
        self.findings["profiles"] = self.findings.get("profiles", {}) | {name: profile}

    def finish(self) -> Round:
        box, names = self.study.box, self.study.priors.names
        near = (0.2 if self.study.noisy else 0.01) * np.minimum(np.sqrt(np.diag(self.covariance)), 1.0)
        pressed = np.minimum(self.best - box.low, box.high - self.best) <= near
        if self.restarts >= _MOST_RESTARTS:
            self.warnings.append("The search was still gaining when it ended. Fit again with 'set' at these estimates.")
        self.warnings += diagnostics.on_bounds([name for name, it in zip(names, pressed, strict=True) if it])
        self.warnings += diagnostics.undetermined(self.open_groups) + diagnostics.confounded(
            names, self.findings["correlation"]
        )
        return self.conclude(box.values(self.best), with_bands=True)

    def so_far(self, then: str, pieces: list[Record]) -> Record:
        ends = [(it["log_likelihood"][at], x) for it in pieces if then == "_climbed" for at, x in enumerate(it["x"])]
        top, best = max([(self.top, self.best), *ends], key=lambda it: float(it[0]))
        if top == -math.inf:
            return {}
        values = zip(self.study.priors.names, self.study.box.values(best).tolist(), strict=True)
        estimates = {name: {"value": value, "sd": None, "ci95": None} for name, value in values}
        return {"estimates": estimates, "log_likelihood": float(top)}

    def band_points(self) -> Next:
        """From the normal approximation. The first is the maximum itself."""
        box = self.study.box
        x = self.random().multivariate_normal(
            self.best, self.covariance, _FORECAST_DRAWS, check_valid="ignore", method="eigh"
        )
        return self.ask(box.values(np.clip(np.vstack([self.best, x]), box.low, box.high)), self._screened)

    def _screened(self, answers: Record) -> Next:
        """Where the approximation is poor, it proposes values that the data rule out."""
        names, heights = len(self.best), answers["log_likelihood"]
        return self.spread(self.points[heights >= heights[0] - (names / 2 + 3 * math.sqrt(names / 2) + 4)])
