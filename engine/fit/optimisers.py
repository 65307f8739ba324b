"""SciPy's optimisers, made to climb a log-likelihood within bounds. The caller keeps the best point that they try."""

import math
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from jumpchain.engine.fit.scores import Slope
from jumpchain.schemas.floats import Floats

Bounds = tuple[Floats, Floats]

_MOST_STEPS, _MOST_REGION_STEPS, _STEPS_AFTER_REGIONS = 1000, 120, 20
_LEAST_GAIN = 1e-5
_CEILING = 1e7
"""Above any log-likelihood."""


def _scipy() -> Any:
    """It is slow to import, and only a search needs it."""
    return import_module("scipy.optimize")


def by_simplex(height: Callable[[Floats], float], start: Floats, bounds: Bounds, reach: Floats) -> None:
    """Nelder and Mead's, which steps in the likelihood do not mislead."""
    reach = reach * np.where(start + reach > bounds[1], -1, 1)
    simplex = np.clip(start + np.vstack([0 * reach, np.diag(reach)]), *bounds)
    options = {"initial_simplex": simplex, "xatol": 1e-4, "fatol": 1e-6, "adaptive": len(reach) > 2}
    _scipy().minimize(
        lambda x: -height(x), start, method="Nelder-Mead", bounds=_scipy().Bounds(*bounds), options=options
    )


def _is_sound(slope: Slope) -> bool:
    return slope.height > -math.inf and bool(np.isfinite(slope.gradient).all() and np.isfinite(slope.roots).all())


def by_slopes(slope_at: Callable[[Floats], Slope], start: Floats, bounds: Bounds) -> None:
    """A trust region where there is an estimate of the curvature, and then L-BFGS-B."""
    if not _is_sound(first := slope_at(start)):
        return
    if len(first.roots):
        start = _in_trust_regions(slope_at, start, bounds, len(first.roots))
    # Within bounds, its first step is the whole gradient, which would land in a far corner.
    unit = 1.0 if len(first.roots) else max(float(np.linalg.norm(first.gradient)), 1.0)
    wall = 10 + abs(first.height) - first.height

    def depth(x: Floats) -> tuple[float, Floats]:
        """A line search backs away from a finite wall, while an infinite one would end it."""
        slope = first if not len(first.roots) and (x == start).all() else slope_at(x)
        return (-slope.height / unit, -slope.gradient / unit) if _is_sound(slope) else (wall / unit, np.zeros(len(x)))

    most = _STEPS_AFTER_REGIONS if len(first.roots) else _MOST_STEPS
    options = {"maxfun": most, "maxcor": 30, "ftol": 1e-10 / unit, "gtol": 1e-4 / unit}
    _scipy().minimize(depth, start, jac=True, method="L-BFGS-B", bounds=_scipy().Bounds(*bounds), options=options)


def _in_trust_regions(slope_at: Callable[[Floats], Slope], start: Floats, bounds: Bounds, roots: int) -> Floats:
    """The reflective method of Branch, Coleman and Li (1999), which SciPy offers for least squares.

    One large residual carries the height and the gradient, and residuals of 0 carry the curvature.
    """
    jacobian, low, high = np.zeros((1 + roots, len(start))), *bounds

    def residuals(shift: Floats) -> Floats:
        found = np.zeros(1 + roots)
        if _is_sound(slope := slope_at(np.clip(origin + shift, low, high))) and slope.height < _CEILING:
            found[0] = math.sqrt(2 * (_CEILING - slope.height))
            jacobian[0], jacobian[1:] = -slope.gradient / found[0], slope.roots
            return found
        return found + np.inf

    # The first region is as wide as the start is far from 0.
    origin = start - (first := np.full(len(start), 1 / math.sqrt(len(start))))
    options = {"ftol": _LEAST_GAIN / _CEILING, "xtol": 1e-8, "gtol": 1e-5, "max_nfev": _MOST_REGION_STEPS}
    try:
        found = _scipy().least_squares(
            residuals, first, lambda _: jacobian.copy(), (low - origin, high - origin), **options
        )
    except (ValueError, np.linalg.LinAlgError):  # The start, once moved off a bound, is impossible.
        return start
    return np.asarray(np.clip(origin + found.x, low, high))
