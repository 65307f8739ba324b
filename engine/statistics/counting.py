"""The kernels behind `Histograms`. An `element` is the type of the counts."""

from functools import reduce
from operator import add

from jumpchain.engine.codegen.functions import Array, Function, Variable
from jumpchain.engine.codegen.jit import COLUMN_TILE
from jumpchain.engine.codegen.lanes import at_least, at_most, is_finite, where
from jumpchain.engine.codegen.values import INT, SCALAR, Operand, Shape, Value
from jumpchain.engine.statistics.buckets import Scale
from jumpchain.engine.statistics.moments import tile_shape

DISCARD = 0
"""The place in `counts` where values go that are not counted."""

_STRIP, _RUN, _BITS_IN_A_LINE = 64, 16, 512
_SKIP = 4 * COLUMN_TILE


def _scale_of(f: Function, prefix: str, column: Operand, shape: Shape = SCALAR) -> Scale:
    per_unit, threshold = (f.array(prefix + name).load(column, shape) for name in ("per_unit", "threshold"))
    return Scale(per_unit, f.array(prefix + "dropped", INT).load(column, shape), threshold)


def count(element: str, f: Function) -> Value:
    """A strip of columns at a time, so that their buckets stay in the cache, while those of the next are fetched.

    The places of a run of rows are found before any is counted, or each count would wait for the place before it.
    Values outside their column's buckets are listed as `strays`, each after its column. Returns how many.
    """
    shape, counts, strays = tile_shape(), f.array("counts", element), f.variable(0)
    size, width, columns, bounds = *map(f.integer, ("count", "width", "columns")), f.array("bounds", INT)
    places = f.scratch(_RUN * COLUMN_TILE, INT)
    with f.range(0, columns, _STRIP) as strip:
        stop = at_most(strip + _STRIP, columns)
        ahead, last = f.variable(bounds[stop]), bounds[at_most(stop + _STRIP, columns)]
        with f.range(0, size, _RUN) as first, f.range(strip, stop, COLUMN_TILE) as column:
            scale, zero = _scale_of(f, "", column, shape), f.array("zero", INT).load(column, shape)
            least, most = (f.array(name).load(column, shape) for name in ("floor", "ceiling"))
            rows, length = f.array("rows").at(first * width + column), at_most(size - first, _RUN)
            next_run = rows.at(where(first + _RUN < size, _RUN * width, _STRIP - first * width))
            outside = f.variable(False, shape)
            with f.range(0, length) as row:
                values = rows.load(row * width, shape)
                inside = (values >= least) & (values <= most)
                places[row * COLUMN_TILE] = where(inside, zero + scale.key(values), DISCARD)
                outside.set(outside | (is_finite(values) & ~inside))
            with f.range(0, length) as row:
                next_run.prefetch(row * width, soon=True)
                counts.prefetch(ahead)
                ahead.set(at_most(ahead + _BITS_IN_A_LINE // int(element[1:]), last))
                for lane in range(COLUMN_TILE):
                    place = places[row * COLUMN_TILE + lane]
                    counts[place] = counts[place] + 1
            with f.when(outside.any(), rare=True), f.range(0, length) as row:
                _list_strays(f, rows.at(row * width), column, strays)
    counts[DISCARD] = 0
    return strays


def _list_strays(f: Function, tile: Array, first_column: Value, strays: Variable) -> None:
    with f.range(0, COLUMN_TILE) as at:
        value, column, entry = tile[at], first_column + at, f.array("strays").at(2 * strays)
        is_outside = (value < f.array("floor")[column]) | (value > f.array("ceiling")[column])
        entry[0], entry[1] = column.to_real(), value
        strays.set(strays + (is_finite(value) & is_outside).to_int())


def count_strays(element: str, f: Function) -> None:
    counts = f.array("counts", element)
    with f.range(0, 2 * f.integer("count"), 2) as at:
        column = f.array("strays")[at].to_int()
        place = f.array("zero", INT)[column] + _scale_of(f, "", column).key(f.array("strays")[at + 1])
        counts[place] = counts[place] + 1


def find_smallest(f: Function) -> None:
    """Lowers `least` to each column's smallest magnitude but 0."""
    shape = tile_shape()
    with f.range(0, f.integer("columns"), COLUMN_TILE) as column:
        least = f.variable(f.array("least").load(column, shape))
        with f.range(0, f.integer("count")) as row:
            size = abs(f.array("rows").load(row * f.integer("width") + column, shape))
            least.set(where((size > 0.0) & (size < least), size, least))
        f.array("least")[column] = least


def absorb(element: str, other_element: str, f: Function) -> None:
    """Adds the buckets of a histogram, each of which lies within one of these."""
    counts, others, bounds = (
        f.array("counts", element),
        f.array("other_counts", other_element),
        f.array("other_bounds", INT),
    )
    with f.range(0, f.integer("columns")) as column:
        scale, other = _scale_of(f, "", column), _scale_of(f, "other_", column)
        zero, other_zero = f.array("zero", INT)[column], f.array("other_zero", INT)[column]
        first, stop = f.variable(bounds[column]), bounds[column + 1]
        with f.when((scale.per_unit == other.per_unit) & (scale.dropped == other.dropped)):
            # What either has to spare at its ends is empty.
            own, shift = f.array("bounds", INT).at(column), zero - other_zero
            start, end = at_least(first, own[0] - shift), at_most(stop, own[1] - shift)
            with f.range(start, whole := start + (at_least(end - start, 0) & -COLUMN_TILE), COLUMN_TILE) as source:
                counts.store(
                    source + shift, counts.load(source + shift, shape := tile_shape()) + others.load(source, shape)
                )
            first.set(whole)
        with f.range(first.get(), stop) as source, f.when(others[source] != 0):
            key = source - other_zero
            outward = scale.key(other.inner_edge(where(key < 0, ~key, key)))
            place = zero + where(key < 0, ~outward, outward)
            counts[place] = counts[place] + others[source]


def find_ranks(element: str, f: Function) -> None:
    """The key of the bucket that holds each of some increasing ranks."""
    counts, bounds, columns = f.array("counts", element), f.array("bounds", INT), f.integer("columns")
    with f.range(0, columns) as column:
        place = f.variable(bounds[column])
        reached = f.variable(counts[place])
        with f.range(0, f.integer("rank_count")) as index:
            rank, stop = f.array("ranks", INT)[index], bounds[column + 1]
            with f.loop() as skipping:
                skipping.leave_if(place + _SKIP >= stop)
                sums = reduce(add, [counts.load(place + at, tile_shape()) for at in range(1, _SKIP, COLUMN_TILE)])
                after = reduce(add, map(sums.lane, range(COLUMN_TILE)), reached.get())
                skipping.leave_if(after >= rank)
                place.set(place + _SKIP)
                reached.set(after)
            with f.loop() as loop:
                loop.leave_if((reached >= rank) | (place + 1 >= stop))
                place.set(place + 1)
                reached.set(reached + counts[place])
            f.array("keys", INT)[index * columns + column] = place - f.array("zero", INT)[column]
