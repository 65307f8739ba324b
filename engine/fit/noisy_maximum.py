"""The maximum of a likelihood that a filter estimates: iterated filtering, then a quadratic around the best end."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from jumpchain.engine.fit.climbing import steps_for
from jumpchain.engine.fit.inference import Next, log_mean
from jumpchain.engine.fit.maximum import Maximum
from jumpchain.engine.fit.study import Round
from jumpchain.engine.record import Record
from jumpchain.schemas.floats import Floats

_SWARM, _PASSES = 1000, 8
_COOLING, _PROFILE_COOLING = np.geomspace(0.5, 0.005, 50), np.geomspace(1.0, 0.1, 25)
_VARIANCE, _EVENTS_IN_A_PASS = 0.05, 3e7
_SURFACES, _DESIGN_WIDTH, _LONGEST_MOVE = 7, 0.7, 2.5
_PROFILE_POINTS, _PROFILE_REACH = 13, 3.3


@dataclass(eq=False)
class NoisyMaximum(Maximum):
    surfaces: int = 0

    def _iterate(self, x: Floats, spreads: Floats, then: str) -> Round:
        keys = self.random().integers(2**64, size=len(x), dtype=np.uint64)
        effort = self.effort._replace(particles=self.study.particles or max(self.particles, _SWARM))
        return Round("iterate", {"x": x, "spreads": spreads, "key": keys}, effort, then)

    def _search(self) -> Next:
        starts, self.progress = self.chosen_starts(), 0.05
        spreads = np.tile(np.outer(_COOLING, np.minimum(self.study.box.spread, 2.0)), (len(starts), 1, 1))
        return self._iterate(starts, spreads, self._iterated.__name__)

    def _iterated(self, answers: Record) -> Next:
        """The best candidate competes too, since a swarm may end where the data are impossible."""
        self.positions, self.progress = np.vstack([answers["x"], self.positions[self.heights.argmax()]]), 0.5
        return self.ask(self.study.box.values(self.positions), self._glanced, self.effort._replace(particles=_SWARM))

    def _glanced(self, answers: Record) -> Next:
        best = self.study.box.values(self.positions[[answers["log_likelihood"].argmax()]])
        return self.tune(best, 16, _VARIANCE, _EVENTS_IN_A_PASS, self._compare)

    def _compare(self) -> Next:
        return self.ask(self.study.box.values(self.positions).repeat(_PASSES, axis=0), self._compared)

    def _compared(self, answers: Record) -> Next:
        heights, errors = np.array([log_mean(it) for it in answers["log_likelihood"].reshape(-1, _PASSES)]).T
        count = len(heights) - bool(heights[:-1].max() >= heights[-1])
        self.rank(self.positions[:count], heights[:count], float(np.nan_to_num(errors[heights.argmax()], nan=1.0)))
        self.covariance = np.diag((0.1 * np.minimum(self.study.box.spread, 2.0)) ** 2)
        return self._survey()

    def _survey(self) -> Round:
        """Pairs of opposite points, so that the skew of the likelihood does not leak into its curvature."""
        box, names = self.study.box, len(self.best)
        least = np.where(self.study.stepped, steps_for(self.study), 0.0)
        factor = np.linalg.cholesky(_DESIGN_WIDTH**2 * self.covariance + np.diag(least**2))
        pairs = (40 + 3 * (names + 1) * (names + 2)) * (8 if self.surfaces == _SURFACES - 1 else 1)
        steps = self.random().normal(size=(pairs, names)) @ factor.T
        values = box.values(np.clip(self.best + np.vstack([steps, -steps]), box.low, box.high))
        self.errand = {"factor": factor}
        return self.ask(values, self._surveyed)

    def _surveyed(self, answers: Record) -> Next:
        box, factor, alive = self.study.box, self.errand["factor"], answers["log_likelihood"] > -np.inf
        whitened = (box.coordinates(self.points[alive]) - self.best) @ np.linalg.inv(factor).T
        slope, curvature = _quadratic(whitened, answers["log_likelihood"][alive])
        # One survey is trusted to change each width by a factor of 3 at most, and none grows beyond the prior's.
        bends, directions = np.linalg.eigh(curvature)
        widest = np.linalg.norm((factor @ directions).T / np.maximum(box.spread, 1.0), axis=1) ** 2
        bends = np.maximum(np.clip(bends, _DESIGN_WIDTH**2 / 9, 9 * _DESIGN_WIDTH**2), widest)
        inverse, self.surfaces = np.linalg.inv(factor), self.surfaces + 1
        self.covariance = factor @ (directions / bends) @ directions.T @ factor.T
        move = self._move(inverse.T @ slope)
        self.best = np.clip(
            self.best + move / max(np.linalg.norm(inverse @ move) / _LONGEST_MOVE, 1), box.low, box.high
        )
        self.progress += 0.02
        if self.surfaces < _SURFACES:
            return self._survey()
        self.describe(inverse.T @ curvature @ inverse)
        return self._profile() if self.study.profile else self.finish()

    def _move(self, slope: Floats) -> Floats:
        """Newton's step, in the coordinates that no bound holds back."""
        box, move = self.study.box, np.zeros(len(slope))
        free = ~(((self.best <= box.low) & (slope < 0)) | ((self.best >= box.high) & (slope > 0)))
        move[free] = np.linalg.solve(np.linalg.inv(self.covariance)[np.ix_(free, free)], slope[free])
        return move

    def _profile(self) -> Next:
        """Each point starts where the quadratic puts it, and filtering moves the other names on from there."""
        box, sd, starts, spreads = self.study.box, np.sqrt(np.diag(self.covariance)), [], []
        for index in map(self.study.priors.names.index, self.study.profile):
            ends = np.clip(
                self.best[index] + _PROFILE_REACH * sd[index] * np.array([-1.3, 1.3]), box.low[index], box.high[index]
            )
            shifts = np.linspace(ends[0], ends[1], _PROFILE_POINTS) - self.best[index]
            starts.append(
                np.clip(self.best + np.outer(shifts, self.covariance[index] / sd[index] ** 2), box.low, box.high)
            )
            spreads += [np.outer(_PROFILE_COOLING, sd * (np.arange(len(sd)) != index))] * _PROFILE_POINTS
        self.positions = box.coordinates(box.values(np.vstack(starts)))
        if len(sd) == 1:
            return self._profiled({"x": self.positions})
        return self._iterate(self.positions, np.array(spreads), self._profiled.__name__)

    def _profiled(self, answers: Record) -> Next:
        self.positions = answers["x"]
        return self.ask(self.study.box.values(self.positions).repeat(2 * _PASSES, axis=0), self._measured)

    def _measured(self, answers: Record) -> Next:
        """The interval is read off a quartic through the points near the top."""
        heights = np.array([log_mean(it)[0] for it in answers["log_likelihood"].reshape(-1, 2 * _PASSES)])
        for at, name in enumerate(self.study.profile):
            own = slice(at * _PROFILE_POINTS, (at + 1) * _PROFILE_POINTS)
            x, smooth = self.positions[own, self.study.priors.names.index(name)], heights[own].copy()
            near = smooth > smooth.max() - 8
            if len(np.unique(x[near])) > 6:
                smooth[near] = np.polynomial.Polynomial.fit(x[near], smooth[near], 4)(x[near])
            self.add_profile(name, x, heights[own], smooth)
        return self.finish()


def _quadratic(points: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """The slope at 0 and the negated second derivatives, by least squares. Points far down are noisy and count less."""
    names = points.shape[1]
    first, second = np.array(list(combinations_with_replacement(range(names), 2))).T
    terms = np.column_stack([np.ones(len(points)), points, points[:, first] * points[:, second]])
    weights = 1 / (1 + np.maximum(np.median(heights) - heights - 3, 0)) if len(heights) else heights
    found, curvature = np.linalg.lstsq(terms * weights[:, None], heights * weights)[0], np.zeros((names, names))
    curvature[first, second] = -found[1 + names :]
    return found[1 : 1 + names], curvature + curvature.T
