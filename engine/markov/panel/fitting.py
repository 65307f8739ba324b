"""Finds the maximum by Newton's method, and tells from the information matrix how well each rate is known."""

from dataclasses import dataclass

import numpy as np

from jumpchain.engine.markov.panel.likelihood import Likelihood, Point
from jumpchain.schemas.chain.panel import Intervals
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.floats import Flags, Floats

_Z95 = 1.959963984540054
_CHEAP_STEPS = 8
_MOST_STEPS = 300
_LONGEST_STEP = 2.0
_GAIN_LEFT = 1e-9
_ROUGH = 1.0
"""A standard error of a logarithm past which the search is made again from other starts."""
_RESTARTS = 6
_MOST_FOR_RESTARTS = 20_000
_BETTER = 1e-4
_HALVINGS = 25
_FASTEST = 100
"""Jumps within a short interval. Visits cannot tell a faster rate from an infinite one."""
_MOST_JUMPS = 1e5
"""Within the longest interval."""
_VAGUE = 5.0
"""A standard error of a logarithm past which the interval spans eight powers of ten."""
_RIDGE = 1e-5
_UNSEEN = 1e-6
"""So few expected jumps in all the data stand for a rate of zero."""


@dataclass(frozen=True)
class Fit:
    """Matrices run from row to column. An end of an interval is NaN where the data do not set it."""

    matrix: Floats
    """The generator or transition matrix, at covariates of 0."""
    ci95: Floats
    hazard_ratios: dict[str, Floats]
    hazard_ratios_ci95: dict[str, Floats]
    log_likelihood: float
    undetermined: Flags
    """The moves whose rate the data do not determine."""
    converged: bool


def fit(intervals: Intervals, start: Floats, continuous: bool) -> Fit:
    """`start` is a matrix that is positive at each allowed move, and in discrete time on its diagonal."""
    spans, (source, target) = intervals.span, np.nonzero(intervals.allowed)
    fastest = min(_FASTEST / np.quantile(spans, 0.1), _MOST_JUMPS / spans.max()) if continuous else 1e100
    likelihood = Likelihood(intervals, continuous, fastest)
    rates = start[source, target] / (1 if continuous else start[source, source])
    coefficients = np.zeros((len(source), 1 + len(intervals.covariates)))
    coefficients[:, 0] = np.log(np.minimum(rates, fastest / len(start)))
    with np.errstate(all="ignore"):
        best, converged = _maximum(likelihood, coefficients)
        # Where the data say little of some coefficient, the likelihood often has several peaks.
        vague = _Inference(intervals, likelihood, best).largest_error > _ROUGH and len(spans) < _MOST_FOR_RESTARTS
        for shift in _shifts(coefficients.shape) if vague else ():
            if likelihood.at(start := coefficients + shift):
                other = _maximum(likelihood, start)
                best, converged = other if other[0].merit > best.merit + _BETTER else (best, converged)
        return _Inference(intervals, likelihood, best).fit(continuous, converged)


def _shifts(shape: tuple[int, ...]) -> Floats:
    """The same for every fit. They come in opposite pairs, so that each coefficient is tried on both sides."""
    shifts = np.random.RandomState(0).normal(size=(_RESTARTS // 2, *shape))
    return np.concatenate([shifts, -shifts])


def _maximum(likelihood: Likelihood, start: Floats) -> tuple[Point, bool]:
    point, observed = likelihood.at(start), False
    if point is None:
        raise JobError("The longest interval between visits holds too many steps or jumps. Leave it out.")
    for count in range(_MOST_STEPS):
        step = _newton_step(point)
        gain = float(step @ point.gradient) / 2
        if observed and gain < _GAIN_LEFT:
            return point, True
        better = _along(likelihood, point, step.reshape(start.shape))
        if observed and better is None:  # Rounding hides what is left to gain.
            return point, gain < 1e-4
        point = better or point
        if observed := observed or better is None or gain < 0.01 or count >= _CHEAP_STEPS:
            point = likelihood.at(point.coefficients, observed=True)
            assert point
    return point, False


def _newton_step(point: Point) -> Floats:
    """Uphill along every eigenvector, whatever the sign of its curvature, and never far along a flat one."""
    curvatures, directions = np.linalg.eigh(point.information)
    lengths = (point.gradient @ directions) / np.maximum(np.abs(curvatures), 1e-9)
    step: Floats = directions @ np.clip(lengths, -_LONGEST_STEP, _LONGEST_STEP)
    return step


def _along(likelihood: Likelihood, point: Point, step: Floats) -> Point | None:
    for halvings in range(_HALVINGS):
        trial = likelihood.at(point.coefficients + step / 2**halvings)
        if trial and trial.merit > point.merit:
            return trial
    return None


class _Inference:
    """Wald intervals: on the logarithm of a rate or ratio, and on the logit of a probability."""

    def __init__(self, intervals: Intervals, likelihood: Likelihood, best: Point) -> None:
        self._intervals, self._best, self._size = intervals, best, len(intervals.exact)
        self._source, self._target = self._moves = np.nonzero(intervals.allowed)
        self._scales = likelihood.scales
        self._at_zero = np.append(1, -likelihood.centres / likelihood.scales)
        # A ridge shows as a tiny eigenvalue once each coefficient is measured by its own information.
        units = np.sqrt(np.maximum(np.abs(best.information.diagonal()), 1e-12))
        curvatures, directions = np.linalg.eigh(best.information / np.outer(units, units))
        self._root = directions / units[:, None] / np.sqrt(np.where(curvatures < _RIDGE, 1e-9, curvatures))
        self._root = self._root.reshape(*best.coefficients.shape, -1)

    @property
    def largest_error(self) -> float:
        return np.inf if self._best.penalty.any() else float(np.linalg.norm(self._root, axis=2).max())

    def fit(self, continuous: bool, converged: bool) -> Fit:
        intervals, source, moves = self._intervals, self._source, self._moves
        rates, own = np.exp(self._best.coefficients @ self._at_zero), np.eye(len(source))
        undetermined = np.zeros_like(intervals.allowed)
        undetermined[moves] = vague = np.isnan(self._margins(own, self._at_zero))
        absent = vague & (rates * (intervals.span.sum()) < _UNSEEN) & (not intervals.covariates)
        rates[absent] = 0
        from_state = np.arange(self._size)[:, None] == source
        leaving = from_state @ rates
        shares = np.nan_to_num(from_state * rates / leaving[:, None])
        matrix, ci95 = np.zeros((self._size, self._size)), np.zeros((self._size, self._size, 2))
        total = leaving[:, None] * _factors(self._margins(shares, self._at_zero))
        diagonal = np.diag_indices(self._size)
        if continuous:
            matrix[moves], ci95[moves] = rates, rates[:, None] * _factors(self._margins(own, self._at_zero))
            matrix[diagonal], ci95[diagonal] = 0.0 - leaving, 0.0 - total[:, ::-1]
        else:
            others = (from_state * rates)[source] * (1 - own)
            rest = 1 + others.sum(axis=1, keepdims=True)
            odds = rates[:, None] / rest * _factors(self._margins(own - others / rest, self._at_zero))
            matrix[moves], ci95[moves] = rates / (1 + leaving[source]), odds / (1 + odds)
            matrix[diagonal], ci95[diagonal] = 1 / (1 + leaving), 1 / (1 + total[:, ::-1])
            undetermined[moves] = np.isnan(odds[:, 0])
        ci95[source[absent], self._target[absent], 0] = 0
        ratios, bounds = {}, {}
        for index, (name, scale) in enumerate(zip(intervals.covariates, self._scales, strict=True), 1):
            margins = self._margins(own, np.eye(len(self._at_zero))[index]) / scale
            ratios[name], bounds[name] = np.full(matrix.shape, np.nan), np.full(ci95.shape, np.nan)
            ratios[name][moves] = np.exp(self._best.coefficients[:, index] / scale)
            bounds[name][moves] = ratios[name][moves][:, None] * _factors(margins)
        if not np.isfinite(matrix).all():
            raise JobError(
                "At covariates of 0 a rate is too large to hold. Subtract a typical value from each covariate."
            )
        return Fit(matrix, ci95, ratios, bounds, self._best.log_likelihood, undetermined, converged)

    def _margins(self, of_moves: Floats, of_terms: Floats) -> Floats:
        """Half the interval of each row's combination of coefficients. NaN if the data leave it open."""
        errors = np.linalg.norm(of_moves @ (of_terms @ self._root), axis=1)
        too_fast = (np.abs(of_moves) > 0.01) @ (self._best.penalty > 0)
        return np.where(too_fast | (errors > _VAGUE * np.linalg.norm(of_terms)), np.nan, _Z95 * errors)


def _factors(margins: Floats) -> Floats:
    return np.exp(np.outer(margins, [-1, 1]))
