"""How values map to the buckets of a histogram.

A scale has a unit, a power of two, and a number of binary digits. Buckets are one unit wide near zero, and further out
hold the values that agree in that many digits after the leading one. A coarser scale only ever joins whole buckets of a
finer one, the unit shrinks only while nothing but 0 is near zero, and the scale of a column depends on nothing but its
extremes: so counts are the same in any order of merging.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen.lanes import Lanes, at_least, bits, floor, from_bits, where
from jumpchain.schemas.floats import Flags, Floats

_ALL_DIGITS = 52
_OCTAVES = np.array([15, 31, 63, 127, 255, 511, 960])
"""Below its largest magnitude, over which a column of reals keeps its relative accuracy: the fewest that reach."""
_SMALLEST_EXPONENT, _SMALLEST_UNIT = -900, -1000


class Scale(NamedTuple):
    per_unit: Lanes
    dropped: Lanes
    """The binary digits of a double that are not kept."""
    threshold: Lanes
    """2 to the power of the digits that are kept."""

    def key(self, x: Lanes) -> Lanes:
        """The number of a value's bucket. Those below zero count down from −1."""
        units = floor(abs(x) * self.per_unit)
        key = (bits(units + at_least(units, self.threshold)) - bits(self.threshold)) >> self.dropped
        return where(x < 0.0, ~key, key)

    def inner_edge(self, key: Lanes) -> Lanes:
        """The magnitude at which a bucket from 0 up begins."""
        spread = from_bits((key << self.dropped) + bits(self.threshold))
        return where(spread < 2.0 * self.threshold, spread - self.threshold, 0.5 * spread) / self.per_unit

    def signed_key(self, x: Floats) -> NDArray[np.int64]:
        key: NDArray[np.int64] = self.key(x).view(np.int64)
        return key

    def edges(self, key: NDArray[np.int64]) -> tuple[Floats, Floats]:
        """The inner and the outer magnitude of buckets, with their sign."""
        outward, sign = np.where(key < 0, ~key, key).view(np.uint64), np.where(key < 0, -1.0, 1.0)
        return sign * self.inner_edge(outward), sign * self.inner_edge(outward + 1)


def _scale(unit_exponent: Lanes, digits: Lanes) -> Scale:
    return Scale(np.ldexp(1.0, -unit_exponent), (_ALL_DIGITS - digits).astype(np.uint64), np.ldexp(1.0, digits))


def _largest_exponent(low: Floats, high: Floats) -> NDArray[np.int32]:
    exponent: NDArray[np.int32] = np.frexp(np.maximum(np.maximum(-low, high), 2.0**_SMALLEST_EXPONENT))[1]
    return exponent


def _least_coarsening(span: Callable[[Lanes], Lanes], buckets: Lanes, most: int, columns: int) -> Lanes:
    """For each column, the fewest steps (up to `most`) after which its `span` of keys fits."""
    steps = np.zeros(columns, np.int32)
    if (span(steps) >= buckets).any():
        too_fine = steps - 1
        for bit in reversed(range(most.bit_length())):
            trial = np.minimum(too_fine + (1 << bit), most)
            too_fine = np.where(span(trial) >= buckets, trial, too_fine)
        steps = np.minimum(too_fine + 1, most)
    return steps


def relative_scale(low: Floats, high: Floats, smallest: Floats, whole: Flags, buckets: int, widest: int) -> Scale:
    """For quantiles: as many digits as fit. Counts that span fewer than `buckets` values are exact.

    Floats keep their digits down to the `smallest` magnitude but 0, for which they may take up to `widest` buckets.
    """
    top = _largest_exponent(low, high)
    one_sided = (low > 0) | (high < 0)
    needed = np.where(np.isfinite(smallest), top - np.frexp(smallest)[1] + 1, 0)
    octaves = _OCTAVES[np.searchsorted(_OCTAVES[:-1], needed)]
    per_octave = np.minimum(buckets // (2 * (_OCTAVES[0] + 1)), widest // (2 * (octaves + 1)))
    fewest_real_digits = np.frexp(np.maximum(per_octave, 1))[1] - 1

    def span(dropped: Lanes) -> Lanes:
        digits, shift = _ALL_DIGITS - dropped, dropped.astype(np.uint64)
        counting = _scale(0 * digits, digits)
        of_counts = counting.signed_key(high) - counting.signed_key(low)
        of_reals = np.where(one_sided, abs(((bits(high) >> shift) - (bits(low) >> shift)).view(np.int64)), buckets)
        return np.where(whole, of_counts, np.where(digits <= fewest_real_digits, 0, of_reals))

    digits = _ALL_DIGITS - _least_coarsening(span, buckets, _ALL_DIGITS, len(low))
    return _scale(np.where(whole, 0, np.maximum(top - digits - octaves, _SMALLEST_UNIT)), digits)


def even_scale(low: Floats, high: Floats, whole: Flags, buckets: Lanes) -> Scale:
    """For display: buckets of one width, as narrow as fit."""
    finest = _largest_exponent(low, high) - (_ALL_DIGITS + 1)
    finest = np.where(whole, np.maximum(finest - 1, 0), finest)
    digits = np.full(len(low), _ALL_DIGITS, np.int32)

    def span(doublings: Lanes) -> Lanes:
        scale = _scale(finest + doublings, digits)
        return scale.signed_key(high) - scale.signed_key(low)

    return _scale(finest + _least_coarsening(span, buckets, _ALL_DIGITS + 2, len(low)), digits)
