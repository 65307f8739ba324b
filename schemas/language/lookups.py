"""Tables of data that expressions call like functions."""

import hashlib
import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Curve:
    """The function that a table defines. It is constant beyond its ends, and a step takes its value at its knot."""

    name: str
    x: tuple[float, ...]
    """Strictly increasing. With a period, the last is one period after the first."""
    y: tuple[float, ...]
    step: bool
    period: float | None = None

    @classmethod
    def of(cls, name: str, x: Sequence[float], y: Sequence[float], step: bool, period: float | None) -> "Curve":
        """A periodic table that stops short of its period is closed with its first value."""
        if period and x[0] + period > x[-1]:
            x, y = [*x, x[0] + period], [*y, y[0]]
        return cls(name, tuple(x), tuple(y), step, period)

    def __call__(self, at: float) -> float:
        x, y = self.x, self.y
        if math.isnan(at) or (self.period and math.isinf(at)):
            return math.nan
        if self.period:
            at = x[0] + (at - x[0]) % self.period
        after = bisect_right(x, at)
        if self.step or after in (0, len(x)):
            return y[max(after - 1, 0)]
        return y[after - 1] + (y[after] - y[after - 1]) * ((at - x[after - 1]) / (x[after] - x[after - 1]))

    @cached_property
    def lookup(self) -> "Lookup":
        data = np.array([self.step, self.period or 0.0, *self.x, *self.y], np.float64)
        op = Lookup(f"{self.name}@{hashlib.sha256(data.tobytes()).hexdigest()[:32]}")
        op.table = self
        return op


class Lookup(str):
    """The `op` of a call of a table, with one argument. Two are equal if their tables are, and none equals a function.

    Since the op carries the table, whatever rebuilds or interprets a tree passes the table on.
    """

    table: Curve
