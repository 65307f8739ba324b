"""What two columns do together: their covariance, and a histogram of both. Neither depends on the order of merging."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.record import Record
from jumpchain.engine.statistics.moments import Subtrees
from jumpchain.schemas.floats import Floats

_BINS_OF_COUNTS, _BINS_OF_REALS = 256, 64
_FINEST_EXPONENT = -1000


class Comoments(Subtrees):
    """Rows are indexed by trajectory, member of the pair and column. Only those with two finite values count.

    A node holds the size, the two means and the sum of products of deviations (Pébay, 2008).
    """

    def covariance(self) -> Floats:
        """With n − 1 in the denominator."""
        size, _, _, products = self._whole()
        with np.errstate(all="ignore"):
            return np.where(size > 1, products / (size - 1), np.nan)

    def _subtree(self, rows: Floats) -> Floats:
        counts = np.isfinite(rows).all(axis=1)
        nodes = np.array([counts, *(np.where(counts, rows[:, it], 0.0) for it in (0, 1)), 0.0 * counts], np.float64)
        while nodes.shape[1] > 1:
            nodes = self._join(nodes[:, 0::2], nodes[:, 1::2])
        return np.ascontiguousarray(nodes[:, 0])

    def _join(self, *nodes: Floats) -> Floats:
        b = nodes[-1]
        with np.errstate(all="ignore"):
            for a in reversed(nodes[:-1]):
                size, first_gap, second_gap = a[0] + b[0], b[1] - a[1], b[2] - a[2]
                share = b[0] / np.maximum(size, 1.0)
                products = (a[3] + b[3]) + (first_gap * share) * (second_gap * a[0])
                b = np.array([size, a[1] + first_gap * share, a[2] + second_gap * share, products])
        return b


class JointHistogram:
    """The cells that are not empty. Along each axis a cell is a power of two wide, as narrow as the range allows."""

    def __init__(self, whole: tuple[bool, bool], record: Record | None = None) -> None:
        self.whole, self._held = whole, record or {}

    def record(self) -> Record:
        return self._held

    def add(self, values: Floats) -> None:
        """`values` has a row for each of the two."""
        values = values[:, np.isfinite(values).all(axis=0)]
        if values.size:
            low, high = values.min(axis=1), values.max(axis=1)
            exponents = self._exponents(low, high)
            keys = _keys(values, exponents[:, None])
            self._absorb(
                {"low": low, "high": high, "exponents": exponents, "keys": keys, "counts": np.ones_like(keys[0])}
            )

    def merge(self, other: "JointHistogram") -> None:
        if other._held:
            self._absorb(other._held)

    def table(self) -> tuple[list[Floats], NDArray[np.int64], list[float | None]]:
        """The values along each axis, the counts by the two, and each axis's bin width, or None where it is exact."""
        if not (held := self._held):
            return [np.zeros(0)] * 2, np.zeros((0, 0), np.int64), [None, None]
        axes, places, widths = [], [], list[float | None]()
        for keys, exponent, whole, low, high in zip(
            held["keys"], held["exponents"].tolist(), self.whole, held["low"], held["high"], strict=True
        ):
            occupied, place = np.unique(keys, return_inverse=True)
            width = 2.0**exponent
            axes.append(np.array([low]) if low == high else occupied * width + (width - whole) / 2)
            widths.append(None if low == high or (whole and width == 1) else width)
            places.append(place)
        counts = np.zeros([len(it) for it in axes], np.int64)
        counts[tuple(places)] = held["counts"]
        return axes, counts, widths

    def _exponents(self, low: Floats, high: Floats) -> NDArray[np.int64]:
        bins = np.where(self.whole, _BINS_OF_COUNTS, _BINS_OF_REALS)
        finest = np.frexp(np.maximum(np.maximum(-low, high), 2.0**_FINEST_EXPONENT))[1].astype(np.int64) - 54
        exponents: NDArray[np.int64] = np.maximum(finest, np.where(self.whole, 0, _FINEST_EXPONENT))
        while (too_fine := _keys(high, exponents) - _keys(low, exponents) >= bins).any():
            exponents = exponents + too_fine
        return exponents

    def _absorb(self, other: Record) -> None:
        parts = [it for it in (self._held, other) if it]
        low, high = np.min([it["low"] for it in parts], axis=0), np.max([it["high"] for it in parts], axis=0)
        exponents = self._exponents(low, high)
        first = _keys(low, exponents)[:, None]
        keys = np.hstack([it["keys"] >> np.minimum(exponents - it["exponents"], 63)[:, None] for it in parts]) - first
        counts = np.bincount(keys[0] * _BINS_OF_COUNTS + keys[1], np.concatenate([it["counts"] for it in parts]))
        cells = np.flatnonzero(counts)
        keys = np.array(np.divmod(cells, _BINS_OF_COUNTS)) + first
        self._held = {"low": low, "high": high, "exponents": exponents, "keys": keys}
        self._held["counts"] = counts[cells].astype(np.int64)


def _keys(values: Floats, exponents: NDArray[Any]) -> NDArray[np.int64]:
    """A negative value stays below zero even if scaling it underflows."""
    keys = np.floor(np.ldexp(values, -exponents)).astype(np.int64)
    signed: NDArray[np.int64] = np.where(values < 0, np.minimum(keys, -1), keys)
    return signed
