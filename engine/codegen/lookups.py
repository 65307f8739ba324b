"""Tables of data, read from the parameter vector so that their length costs no compiling.

A lookup is two operations. SEGMENT finds the last knot at or before the argument, and is a step function like `floor`,
so whatever looks for discontinuities finds the knots. KNOT_VALUE or INTERPOLATED then gives the value. Each takes first
the table's place in the vector.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.lanes import NAN, Lanes, at_least, at_most, bits, floor, from_bits, is_nan, where
from jumpchain.engine.codegen.values import Value
from jumpchain.schemas.language.lookups import Curve
from jumpchain.schemas.language.timing import SEGMENT

KNOT_VALUE, INTERPOLATED, SEGMENT_SLOPE = "knot_value", "interpolated", "segment_slope"
"""Of (table, segment), (table, segment, argument) and (table, segment, argument)."""
OPERATIONS = frozenset({SEGMENT, KNOT_VALUE, INTERPOLATED, SEGMENT_SLOPE})

_FIRST, _LAST, _BUCKETS_PER_UNIT, _FIRST_STRIDE, _SIZE, _HEADER = range(6)
# Arrays of twice the size, which is a power of two. The trees hold the least and the greatest value under each node.
_KNOTS, _BUCKETS, _LOW_TREE, _HIGH_TREE = range(4)


@lru_cache(maxsize=16)
def packed(curve: Curve) -> NDArray[np.float64]:
    """Even buckets tell the last knot before each, so that evenly spaced knots are found in one step."""
    x, size = np.array(curve.x), 1 << len(curve.x).bit_length()
    per_unit = min((2 * size - 2) / (x[-1] - x[0]), 1e300) if len(x) > 1 else 0.0
    in_bucket = np.bincount(np.floor((x - x[0]) * per_unit).astype(np.intp), minlength=2 * size)
    arrays = np.full((4, 2 * size), np.inf)
    arrays[_KNOTS, : len(x)] = x
    arrays[_BUCKETS] = np.maximum(in_bucket.cumsum() - in_bucket - 1, 0)
    for tree, combine in ((arrays[_LOW_TREE], np.minimum), (arrays[_HIGH_TREE], np.maximum)):
        tree[size:], width = np.pad(curve.y, (0, size - len(x)), "edge"), size
        while width := width // 2:
            tree[width : 2 * width] = combine(tree[2 * width : 4 * width : 2], tree[2 * width + 1 : 4 * width : 2])
    stride = 1 << (int(in_bucket.max()).bit_length() - 1)
    return np.concatenate([[x[0], x[-1], per_unit, stride, size], arrays.ravel()])


def looked_up(curve: Curve, x: Lanes) -> Lanes:
    """A table's value at NumPy arguments, to the same bits as in a kernel."""
    table = Table(packed(curve).__getitem__, np.float64(0))
    if curve.period:
        x = curve.x[0] + (x - curve.x[0] - curve.period * floor((x - curve.x[0]) / curve.period))
    return table.knot_value(table.segment(x)) if curve.step else table.interpolated(table.segment(x), x)


class Table:
    """A packed table, with a method for each operation. Places are reals, like all else in an expression."""

    def __init__(self, element: Callable[[Lanes], Lanes], place: Lanes) -> None:
        self._element, self._place = element, place

    def _read(self, offset: Lanes) -> Lanes:
        place = self._place + offset
        return self._element(place.to_int() if isinstance(place, Value) else np.asarray(place).astype(np.intp))

    def _entry(self, array: int, index: Lanes) -> Lanes:
        """An index that is NaN reads the first."""
        return self._read(self._read(float(_SIZE)) * (2.0 * array) + (where(index > 0.0, index, 0.0) + float(_HEADER)))

    def _within(self, x: Lanes) -> Lanes:
        return at_most(at_least(x, self._read(float(_FIRST))), self._read(float(_LAST)))

    def segment(self, x: Lanes) -> Lanes:
        x, stride = self._within(x), self._read(float(_FIRST_STRIDE))
        found = self._entry(_BUCKETS, floor((x - self._read(float(_FIRST))) * self._read(float(_BUCKETS_PER_UNIT))))

        def further(knot: Lanes, by: Lanes) -> Lanes:
            return knot + where(self._entry(_KNOTS, knot + by) <= x, by, 0.0)

        if isinstance(stride, Value) and isinstance(f := stride.code, Function):
            found, stride = f.variable(found), f.variable(stride)
            with f.loop() as halving:
                found.set(further(found.get(), stride.get()))
                stride.set(stride * 0.5)
                halving.leave_if(stride < 1.0)
        else:
            while np.any(stride >= 1.0):
                found, stride = further(found, stride), stride * 0.5
        return where(is_nan(x), NAN, found)

    def knot_value(self, segment: Lanes) -> Lanes:
        return where(is_nan(segment), NAN, self._entry(_LOW_TREE, segment + self._read(float(_SIZE))))

    def interpolated(self, segment: Lanes, x: Lanes) -> Lanes:
        """Rounding cannot take it beyond the values at the knots."""
        start, (first, second) = self._entry(_KNOTS, segment), map(self.knot_value, (segment, segment + 1.0))
        value = first + (second - first) * ((self._within(x) - start) / (self._entry(_KNOTS, segment + 1.0) - start))
        return at_most(at_least(value, at_most(first, second)), at_least(first, second))

    def segment_slope(self, segment: Lanes, x: Lanes) -> Lanes:
        rise = self.knot_value(segment + 1.0) - self.knot_value(segment)
        slope = rise / (self._entry(_KNOTS, segment + 1.0) - self._entry(_KNOTS, segment))
        return where(x < self._read(float(_FIRST)), 0.0, slope)

    def extremes(self, first: Lanes, last: Lanes) -> tuple[Lanes, Lanes]:
        """Bounds on the values at a run of knots: those of the two nodes of the trees that cover it."""
        covered = from_bits((bits(at_least(last - first, 1.0)) + (2**52 - 1)) >> 52 << 52)
        nodes = [floor((knot + self._read(float(_SIZE))) / covered) for knot in (first, last)]
        lows, highs = ([self._entry(tree, node) for node in nodes] for tree in (_LOW_TREE, _HIGH_TREE))
        return at_most(*lows), at_least(*highs)
