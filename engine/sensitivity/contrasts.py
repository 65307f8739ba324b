"""Weighted sums of a model's variants, such as a difference, and their means over many trajectories."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jumpchain.schemas.floats import Floats


class Contrast(NamedTuple):
    settings: list[dict[str, float]]
    weights: list[float]

    def of(self, values: Floats) -> Floats:
        """`values` is indexed by setting first. Weights that add up to 0 give exactly 0 where nothing differs."""
        base = values[0] if len(values) > 1 else 0.0
        total: Floats = np.sum([weight * (it - base) for weight, it in zip(self.weights, values, strict=True)], axis=0)
        return total


AS_GIVEN = Contrast([{}], [1.0])


@dataclass(frozen=True)
class Mean:
    """Of each column. Blocks are joined as Chan, Golub and LeVeque (1979) do, which does not cancel."""

    size: int
    value: Floats
    squares: Floats

    @classmethod
    def of(cls, rows: Floats) -> "Mean":
        value = rows[0] + (rows - rows[0]).mean(axis=0)
        return cls(len(rows), value, ((rows - value) ** 2).sum(axis=0))

    def joined(self, other: "Mean") -> "Mean":
        size, gap = self.size + other.size, other.value - self.value
        squares = self.squares + other.squares + gap * gap * (self.size * other.size / size)
        return Mean(size, self.value + gap * (other.size / size), squares)

    @property
    def sd(self) -> Floats:
        return np.sqrt(self.squares / (self.size - 1)) if self.size > 1 else np.full_like(self.value, np.nan)

    @property
    def sem(self) -> Floats:
        sem: Floats = self.sd / np.sqrt(self.size)
        return sem
