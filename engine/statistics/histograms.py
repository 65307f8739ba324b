"""A histogram for each of many columns, in one array that grows with their ranges."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.jit import COLUMN_TILE, compiled
from jumpchain.engine.codegen.lanes import is_finite, where
from jumpchain.engine.codegen.values import INT, SCALAR, Operand, Shape
from jumpchain.engine.record import Record
from jumpchain.engine.statistics.buckets import Flags, Reals, Scale
from jumpchain.engine.statistics.moments import tile_shape
from jumpchain.schemas.errors import InputError, JobError
from jumpchain.schemas.trajectories import QUANTILE_BUCKETS

_DISCARD = 0
"""The place in `counts` where values that are not finite go."""


def _scale_of(f: Function, prefix: str, column: Operand, shape: Shape = SCALAR) -> Scale:
    per_unit, threshold = (f.array(prefix + name).load(column, shape) for name in ("per_unit", "threshold"))
    return Scale(per_unit, f.array(prefix + "dropped", INT).load(column, shape), threshold)


def _emit_count(f: Function) -> None:
    """A tile of columns at a time, so that their buckets stay in the cache."""
    shape, counts = tile_shape(), f.array("counts", INT)
    with f.range(0, f.integer("columns"), COLUMN_TILE) as column:
        scale, zero = _scale_of(f, "", column, shape), f.array("zero", INT).load(column, shape)
        with f.range(0, f.integer("count")) as row:
            source = f.array("rows").at(row * f.integer("width") + column)
            source.prefetch(COLUMN_TILE)
            values = source.load(0, shape)
            places = where(is_finite(values), zero + scale.key(values), _DISCARD)
            for lane in range(COLUMN_TILE):
                place = places.lane(lane)
                counts[place] = counts[place] + 1


def _emit_smallest(f: Function) -> None:
    """Lowers `least` to each column's smallest magnitude but 0."""
    shape = tile_shape()
    with f.range(0, f.integer("columns"), COLUMN_TILE) as column:
        least = f.variable(f.array("least").load(column, shape))
        with f.range(0, f.integer("count")) as row:
            size = abs(f.array("rows").load(row * f.integer("width") + column, shape))
            least.set(where((size > 0.0) & (size < least), size, least))
        f.array("least")[column] = least


def _emit_absorb(f: Function) -> None:
    """Adds the buckets of a histogram on a scale at least as fine."""
    counts, bounds = f.array("counts", INT), f.array("other_bounds", INT)
    with f.range(0, f.integer("columns")) as column:
        scale, other = _scale_of(f, "", column), _scale_of(f, "other_", column)
        with f.range(bounds[column], bounds[column + 1]) as source:
            count = f.array("other_counts", INT)[source]
            with f.when(count != 0):
                key = source - f.array("other_zero", INT)[column]
                outward = scale.key(other.inner_edge(where(key < 0, ~key, key)))
                place = f.array("zero", INT)[column] + where(key < 0, ~outward, outward)
                counts[place] = counts[place] + count


def _emit_ranks(f: Function) -> None:
    """The key of the bucket that holds each of some increasing ranks."""
    counts, bounds, columns = f.array("counts", INT), f.array("bounds", INT), f.integer("columns")
    with f.range(0, columns) as column:
        place = f.variable(bounds[column])
        reached = f.variable(counts[place])
        with f.range(0, f.integer("rank_count")) as index:
            with f.loop() as loop:
                loop.leave_if((reached >= f.array("ranks", INT)[index]) | (place + 1 >= bounds[column + 1]))
                place.set(place + 1)
                reached.set(reached + counts[place])
            f.array("keys", INT)[index * columns + column] = place - f.array("zero", INT)[column]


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
        self, rule: Callable[[Reals, Reals, Reals], Scale], record: Record | None = None, relative: Flags | None = None
    ) -> None:
        self._rule, self._relative = rule, relative
        self._arrays: dict[str, NDArray[Any]] = dict(record or {})
        if record:
            self._arrays["counts"] = record["counts"].astype(np.int64)

    def record(self) -> Record:
        if not self._arrays:
            return {}
        counts = self._arrays["counts"]
        return self._arrays | {"counts": counts.astype(np.min_scalar_type(counts.max()))}

    @property
    def scale(self) -> Scale:
        return Scale(*(self._arrays[name] for name in Scale._fields))

    def add(self, rows: Reals, low: Reals, high: Reals) -> None:
        """`low` and `high` span all values so far, these among them; the columns are the first of the rows'."""
        least = np.full(len(low), np.inf)
        if self._relative is not None and self._relative.any():
            sizes = {"columns": len(low), "count": len(rows), "width": rows.shape[1]}
            compiled((_emit_smallest, tile_shape()), _emit_smallest)(rows=rows, least=least, **sizes)
            least[~self._relative] = np.inf
        self._cover(low, high, least)
        self._call(_emit_count, rows=rows, count=len(rows), width=rows.shape[1])

    def merge(self, other: "Histograms", low: Reals, high: Reals) -> None:
        if other._arrays:
            self._cover(low, high, other._arrays.get("smallest", np.full(len(low), np.inf)))
            if (self.scale.per_unit > other.scale.per_unit).any() or (self.scale.dropped < other.scale.dropped).any():
                self._lay_out(low, high)
            self._absorb(other._arrays)

    def settle(self, low: Reals, high: Reals) -> None:
        """Moves to the scale that the final range calls for, which growing only when forced may have put off."""
        held = self._arrays
        now = {"low": low, "high": high, "planned": held.get("smallest", ())}
        if not all(np.array_equal(held.get(name, ()), it) for name, it in now.items()):
            self._lay_out(low, high)

    def keys_at(self, ranks: list[int]) -> NDArray[np.int64]:
        """By rank and column. Ranks count from 1, and must not decrease."""
        keys = np.empty((len(ranks), len(self._arrays["zero"])), np.int64)
        self._call(_emit_ranks, ranks=np.array(ranks, np.int64), rank_count=len(ranks), keys=keys)
        return keys

    def occupied(self, column: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The keys and counts of one column's buckets that are not empty."""
        start, stop = self._arrays["bounds"][column : column + 2]
        places = start + np.flatnonzero(self._arrays["counts"][start:stop])
        return places - self._arrays["zero"][column], self._arrays["counts"][places]

    def _cover(self, low: Reals, high: Reals, smallest: Reals) -> None:
        held = self._arrays
        if not held:
            self._lay_out(low, high, smallest)
            return
        before = held.get("smallest", np.inf)
        held["smallest"] = np.minimum(before, smallest)
        is_blurred = (smallest < before) & (smallest < held["threshold"] / held["per_unit"])
        if (low < held["floor"]).any() or (high > held["ceiling"]).any() or is_blurred.any():
            self._lay_out(low, high)

    def _lay_out(self, low: Reals, high: Reals, smallest: Reals | None = None) -> None:
        """A range that has grown once is likely to grow again, so from the second time on there is room to spare."""
        smallest = self._arrays.get("smallest", np.full(len(low), np.inf)) if smallest is None else smallest
        before, seen = self._arrays, low <= high
        least, most = np.where(seen, low, 0.0), np.where(seen, high, 0.0)
        with np.errstate(all="ignore"):
            scale = self._rule(least, most, smallest)
            first, last = scale.signed_key(least), scale.signed_key(most)
            _refuse_too_many(int((last - first + 1).sum()))
            floor, ceiling = low, high
            if before:
                spare = (last - first) // 4 + 2
                first, last = np.maximum(first - spare, np.where(first < 0, first - spare, 0)), last + spare
                # The inner edge of a bucket at either end is safely within the buckets held.
                floor = np.where(seen, np.minimum(scale.edges(first)[0], low), low)
                ceiling = np.where(seen, np.maximum(scale.edges(last - 1)[0], high), high)
        bounds = np.concatenate([[_DISCARD + 1], last - first + 1]).cumsum()
        layout = {"bounds": bounds, "zero": bounds[:-1] - first, "counts": np.zeros(bounds[-1], np.int64)}
        ends = {"low": low, "high": high, "floor": floor, "ceiling": ceiling, "smallest": smallest, "planned": smallest}
        self._arrays = scale._asdict() | layout | ends
        if before:
            self._absorb(before)

    def _absorb(self, other: dict[str, NDArray[Any]]) -> None:
        self._call(_emit_absorb, **{f"other_{name}": array for name, array in other.items()})

    def _call(self, body: Callable[[Function], None], **arguments: Any) -> None:
        compiled((body, tile_shape()), body)(**self._arrays, **arguments, columns=len(self._arrays["zero"]))
