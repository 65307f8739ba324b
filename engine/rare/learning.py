"""Learning a score from the ancestors of the trajectories that got there.

What a trajectory's descendants brought to the event, over its own weight, is an unbiased estimate of its chance of
getting there (the committor). The score is the regression of that on the state, among trajectories that were alive at
the same time and ranked about alike. So it finds what the ranking missed, such as the queue that feeds another.
"""

from collections.abc import Sequence

import numpy as np

from jumpchain.engine.record import Record
from jumpchain.schemas.floats import Floats, Integers

_MOST_SNAPSHOTS, _MOST_VALUES = 48, 2**21
_MOST_WITH_PRODUCTS = 4
_OCTAVES_IN_A_STRATUM = 4
_RIDGE, _RIDGE_OF_PRODUCTS = 1e-4, 0.3
_DIGITS = 3


def terms(scores: Floats, features: Floats) -> Floats:
    """What a learned score is a sum of, by term and trajectory. A few features also enter as products."""
    count = len(features) if len(features) <= _MOST_WITH_PRODUCTS else 0
    products = [features[row] * features[: row + 1] for row in range(count)]
    return np.concatenate([scores, features, *products])


def weighted_sum(coefficients: Sequence[float], rows: Floats) -> Floats:
    """Term by term, since a matrix product rounds differently on different processors."""
    total = np.zeros(rows.shape[1])
    for coefficient, row in zip(coefficients, rows, strict=True):
        total += coefficient * row
    return total


class Snapshots:
    """A view of the record of a population at evenly spaced steps, linked by descent."""

    def __init__(self, record: Record) -> None:
        self.record = record

    @staticmethod
    def blank() -> Record:
        return {"taken": [], "every": 1, "origins": None}

    def credit(self, places: Integers, weights: Floats) -> None:
        """These trajectories have got there."""
        if taken := self.record["taken"]:
            credits = taken[-1]["credits"]
            taken[-1]["credits"] = credits + np.bincount(self.record["origins"][places], weights, len(credits))

    def note(self, step: int, live: Integers, parents: Integers, seen: Record) -> None:
        """The `live` trajectories, as they are `seen`, are about to be replaced by copies of the `parents`."""
        record, taken = self.record, self.record["taken"]
        origins = record["origins"][live] if taken else live
        if step % record["every"]:
            record["origins"] = origins[parents]
            return
        ranks = np.frexp(seen["importance"] / seen["importance"].min())[1] // _OCTAVES_IN_A_STRATUM
        strata = seen["runs"] * (ranks.max() + 1) + ranks
        taken.append(seen | {"importance": None, "strata": strata, "origins": origins, "credits": np.zeros(len(live))})
        record["origins"] = parents
        if len(taken) % 2 and len(taken) > max(min(_MOST_SNAPSHOTS, _MOST_VALUES // seen["rows"].size), 8):
            for kept, dropped, following in zip(taken[::2], taken[1::2], taken[2::2], strict=False):
                _pass_back(dropped, kept)
                following["origins"] = dropped["origins"][following["origins"]]
            record["taken"], record["every"] = taken[::2], 2 * record["every"]

    def moments(self, estimates: Floats) -> Record | None:
        """The normal equations of the regression, for runs that have ended with these estimates.

        A run counts as the root of its estimate, so that neither a lucky run nor those that lost the way decide all.
        """
        taken, votes = self.record["taken"], np.sqrt(estimates)
        if not votes.any() or not taken:
            return None
        for later, earlier in zip(taken[:0:-1], taken[-2::-1], strict=True):
            _pass_back(later, earlier)
        size = len(taken[0]["rows"])
        spread, shift = np.zeros((size, size)), np.zeros(size)
        for snapshot in taken:
            strata, shares = snapshot["strata"], snapshot["credits"] / np.where(votes > 0, votes, 1.0)[snapshot["runs"]]
            weights = snapshot["weights"] / np.bincount(strata, snapshot["weights"])[strata]
            rows = np.nan_to_num(snapshot["rows"], posinf=0.0, neginf=0.0)
            centred = np.array([row - np.bincount(strata, weights * row)[strata] for row in rows])
            centred[np.abs(centred) <= 1e-12 * np.abs(rows)] = 0.0
            spread += (centred * (weights * np.bincount(strata, shares)[strata])) @ centred.T
            shift += centred @ shares
        return {"spread": spread, "shift": shift, "votes": float(votes.sum())}


def _pass_back(later: Record, earlier: Record) -> None:
    earlier["credits"] = earlier["credits"] + np.bincount(later["origins"], later["credits"], len(earlier["credits"]))


def learn(outcomes: Sequence[Record], linear: int) -> list[float] | None:
    """The coefficients of the `terms`, whose first `linear` are no products. None if the runs teach nothing."""
    lessons = [it["moments"] for it in outcomes if it["moments"]]
    if not lessons:
        return None
    total = sum(it["votes"] for it in lessons)
    spread, shift = (np.sum([it[name] for it in lessons], axis=0) / total for name in ("spread", "shift"))
    scale = np.sqrt(np.diag(spread))
    if not (np.isfinite(spread).all() and scale.any()):
        return None
    scale[scale == 0] = np.inf
    matrix = spread / np.outer(scale, scale) + _RIDGE * np.eye(len(scale))
    across = matrix[:linear, linear:]
    unexplained = matrix[linear:, linear:] - across.T @ np.linalg.solve(matrix[:linear, :linear], across)
    matrix[linear:, linear:] += _RIDGE_OF_PRODUCTS * np.diag(np.diag(unexplained))
    # Rounded, so that the last bits of the linear algebra, which differ between processors, have no say in a result.
    return [float(f"{it:.{_DIGITS}e}") for it in np.linalg.solve(matrix, shift / scale).round(6) / scale]
