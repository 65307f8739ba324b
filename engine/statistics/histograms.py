"""A histogram for each of many columns, in one array that grows with their ranges."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen.functions import INT32, UINT16
from jumpchain.engine.codegen.jit import Kernel, compiled
from jumpchain.engine.codegen.values import INT, Operand
from jumpchain.engine.record import Record
from jumpchain.engine.statistics import counting
from jumpchain.engine.statistics.buckets import Scale
from jumpchain.engine.statistics.moments import tile_shape
from jumpchain.schemas.errors import InputError, JobError
from jumpchain.schemas.floats import Flags, Floats
from jumpchain.schemas.trajectories import QUANTILE_BUCKETS

_FEWEST_STRAYS = 4096
_ELEMENTS: dict[type[np.integer[Any]], str] = {np.uint16: UINT16, np.int32: INT32, np.int64: INT}


def _refuse_too_many(buckets: int) -> None:
    advice = 'Use fewer points or names, or turn quantiles off with "quantiles": [].'
    try:
        QUANTILE_BUCKETS.check(buckets, advice=advice)
    except InputError as error:
        raise JobError(error.faults[0].detail) from None


class Histograms:
    """Column c has the buckets `counts[bounds[c]:bounds[c + 1]]`, and that of key 0 would be at `zero[c]`.

    `rule(low, high, smallest)` gives the scale for a range and its smallest magnitude but 0, which is followed only
    in the `relative` columns and is infinite elsewhere. Columns come in whole tiles.
    """

    def __init__(
        self,
        rule: Callable[[Floats, Floats, Floats], Scale],
        record: Record | None = None,
        relative: Flags | None = None,
    ) -> None:
        self._rule, self._relative = rule, relative
        self._arrays: dict[str, NDArray[Any]] = dict(record or {})
        self._size = int(self._arrays.pop("size", 0))
        """The values in a column, which one bucket may come to hold. Counts are as narrow as will do for that."""
        self._is_shared = bool(record)
        """Whether a record holds the counts too, so that they must be copied before they change."""
        self._strays: list[Floats] = []
        """Values that await a wider layout, each beside its column. Laying out anew for each would cost far more."""
        self._range: tuple[Floats, ...] = ()
        self._fitted_to: tuple[Floats, ...] = ()
        """The range and the smallest magnitudes that the scale was last worked out from."""
        if record:
            self._arrays["counts"] = record["counts"].astype(self._dtype, copy=False)

    def record(self) -> Record:
        if not self._arrays:
            return {}
        self._take_in_strays()
        counts, self._is_shared = self._arrays["counts"], True
        narrowest = counts.astype(np.min_scalar_type(counts.max()), copy=False)
        return self._arrays | {"counts": narrowest, "size": self._size}

    @property
    def columns(self) -> int:
        return len(self._arrays["zero"])

    @property
    def scale(self) -> Scale:
        return Scale(*(self._arrays[name] for name in Scale._fields))

    def add(self, rows: Floats, low: Floats, high: Floats) -> None:
        """`low` and `high` span all values so far, these among them; the columns are the first of the rows'."""
        least, sizes = np.full(len(low), np.inf), {"rows": rows, "count": len(rows), "width": rows.shape[1]}
        if self._relative is not None and self._relative.any():
            _kernel(counting.find_smallest)(least=least, columns=len(low), **sizes)
            least[~self._relative] = np.inf
        self._range = low, high
        self._expect(len(rows), least)
        self._own_counts()
        strays = np.empty((len(rows) * len(low) + 1, 2))  # pages that are never written cost nothing
        if found := self._call(counting.count, strays=strays, **sizes):
            self._strays.append(strays[:found].copy())
            if sum(map(len, self._strays)) > _FEWEST_STRAYS + len(self._arrays["counts"]) // 4:
                self._lay_out()

    def merge(self, other: "Histograms", low: Floats, high: Floats) -> None:
        if other._arrays:
            other._take_in_strays()
            self._range = low, high
            self._expect(other._size, other._arrays.get("smallest", np.full(len(low), np.inf)))
            held, own, theirs = self._arrays, self.scale, other.scale
            is_narrow = (low < held["floor"]).any() or (high > held["ceiling"]).any()
            if is_narrow or (own.per_unit > theirs.per_unit).any() or (own.dropped < theirs.dropped).any():
                self._lay_out()
            self._own_counts()
            self._absorb(other._arrays)

    def fit_range(self, low: Floats, high: Floats) -> None:
        """Moves to the scale that the final range calls for, which growing only when forced may have put off."""
        self._range, extremes = (low, high), (low, high, self._arrays["smallest"])
        if self._fitted_to and not self._strays and all(map(np.array_equal, extremes, self._fitted_to)):
            return
        if self._strays or not all(map(np.array_equal, self._scale_for_range()[0], self.scale)):
            self._lay_out(growing=False)

    def keys_at(self, ranks: list[int]) -> NDArray[np.int64]:
        """By rank and column. Ranks count from 1, and must not decrease."""
        self._take_in_strays()
        keys = np.empty((len(ranks), self.columns), np.int64)
        self._call(counting.find_ranks, ranks=np.array(ranks, np.int64), rank_count=len(ranks), keys=keys)
        return keys

    def count_occupied(self) -> int:
        return int(np.count_nonzero(self._arrays["counts"]))

    def lump_around(self, first: NDArray[np.int64], last: NDArray[np.int64], size: int) -> None:
        """Keeps the buckets from each key of `first` to that of `last`, and moves each gap's counts to one of its ends.

        Keys are those of `keys_at`. A column of fewer than `size` values has none, and is left alone.
        """
        counts, bounds, zero = (self._arrays[name] for name in ("counts", "bounds", "zero"))
        windows = np.stack([zero + first, zero + last + 1], axis=1).reshape(-1, len(zero))
        cuts = np.maximum.accumulate(np.vstack([bounds[:-1], windows, bounds[1:]])).T
        lengths = np.diff(cuts)
        sums = np.zeros_like(lengths)
        sums[lengths > 0] = np.add.reduceat(counts, cuts[:, :-1][lengths > 0], dtype=counts.dtype)
        is_gap = (np.arange(lengths.shape[1]) % 2 == 0) & (sums > 0) & (sums.sum(axis=1, keepdims=True) == size)
        counts[bounds[0] :][np.repeat(is_gap.ravel(), lengths.ravel())] = 0
        # The outer ends of a column may be spare buckets, which must stay empty.
        ends = np.column_stack([cuts[:, 1] - 1, cuts[:, 1:-1]])
        counts[ends[is_gap]] = sums[is_gap]

    def occupied(self) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
        """The column, key and count of each bucket that is not empty, in order."""
        bounds, counts = self._arrays["bounds"], self._arrays["counts"]
        places = bounds[0] + np.flatnonzero(counts[bounds[0] :])
        columns = np.searchsorted(bounds, places, side="right") - 1
        return columns, places - self._arrays["zero"][columns], counts[places].astype(np.int64)

    @property
    def _dtype(self) -> type[np.integer[Any]]:
        return np.uint16 if self._size < 2**16 else np.int32 if self._size < 2**31 else np.int64

    def _expect(self, more: int, smallest: Floats) -> None:
        """Prepares for so many more values in each column, down to these magnitudes."""
        self._size, held = self._size + more, self._arrays
        before = held.get("smallest", np.inf)
        held["smallest"] = np.minimum(before, smallest)
        if "counts" not in held or ((smallest < before) & (smallest < held["threshold"] / held["per_unit"])).any():
            self._lay_out()

    def _own_counts(self) -> None:
        self._arrays["counts"] = self._arrays["counts"].astype(self._dtype, copy=self._is_shared)
        self._is_shared = False

    def _take_in_strays(self) -> None:
        if self._strays:
            self._lay_out(growing=False)

    def _scale_for_range(self) -> tuple[Scale, NDArray[np.int64], NDArray[np.int64]]:
        """With the first and the last key of each column."""
        low, high = self._range
        least, most = np.where(low <= high, self._range, 0.0)
        with np.errstate(all="ignore"):
            scale = self._rule(least, most, self._arrays.get("smallest", np.full(len(low), np.inf)))
            return scale, scale.signed_key(least), scale.signed_key(most)

    def _lay_out(self, growing: bool = True) -> None:
        """While the range is `growing`, there is room to spare at both ends."""
        before, (low, high), (scale, first, last) = self._arrays, self._range, self._scale_for_range()
        _refuse_too_many(int((last - first + 1).sum()))
        floor, ceiling = low, high
        if growing:
            spare = (last - first) // 4 + 2
            first, last = np.maximum(first - spare, np.where(first < 0, first - spare, 0)), last + spare
            with np.errstate(all="ignore"):  # The inner edge of a bucket at either end is safely within those held.
                floor = np.where(low <= high, np.minimum(scale.edges(first)[0], low), low)
                ceiling = np.where(low <= high, np.maximum(scale.edges(last - 1)[0], high), high)
        bounds = np.concatenate([[counting.DISCARD + 1], last - first + 1]).cumsum()
        layout = {"bounds": bounds, "zero": bounds[:-1] - first, "counts": np.zeros(bounds[-1], self._dtype)}
        ends = {"floor": floor, "ceiling": ceiling, "smallest": before.get("smallest", np.full(len(low), np.inf))}
        self._arrays, self._is_shared = scale._asdict() | layout | ends, False
        self._fitted_to = low, high, ends["smallest"]
        if "counts" in before:
            self._absorb(before)
        while self._strays:
            self._call(counting.count_strays, strays=(strays := self._strays.pop()), count=len(strays))

    def _absorb(self, other: dict[str, NDArray[Any]]) -> None:
        self._call(counting.absorb, _element(other), **{f"other_{name}": array for name, array in other.items()})

    def _call(self, body: Callable[..., Operand], *others: str, **arguments: Any) -> int:
        held = self._arrays
        return _kernel(body, _element(held), *others)(**held, **arguments, columns=self.columns)


def _element(arrays: dict[str, NDArray[Any]]) -> str:
    return _ELEMENTS[arrays["counts"].dtype.type]


def _kernel(body: Callable[..., Operand], *elements: str) -> Kernel:
    return compiled((body, elements, tile_shape()), partial(body, *elements))
