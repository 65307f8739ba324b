"""The records of a network's tables, which `tables` writes and the kernels read."""

from collections.abc import Hashable
from dataclasses import dataclass
from enum import IntEnum
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from jumpchain.engine.codegen.functions import INT32, Array, Function
from jumpchain.engine.codegen.jit import aligned_zeros
from jumpchain.engine.codegen.values import Operand, Value
from jumpchain.engine.simulate.kernel.memory import Arrays
from jumpchain.schemas.language.expression import Expression

WIDEST_ROW = 4
LARGEST_PLAIN_CONSTANT = 1e250


class Extra(IntEnum):
    """Slots after the program's own. Those of the coefficients follow them."""

    ONE = 0
    """Stands in for a missing reactant."""
    CLOCK = 1
    """Only its upper end is used: the end of the window over which rates that read t are bounded."""
    SINK = 2
    """The first of those that take the unused changes of a row."""
    UNKNOWN = SINK + WIDEST_ROW
    """Always NaN: the coefficient of a general family. It is last, beyond the reach of a dot product's padding."""
    COUNT = UNKNOWN + 1


class Family(IntEnum):
    """The 32-bit columns of a family, whose propensity is constant × coefficient × first × (second − paired).

    Where that is NaN, its `General` record gives the propensity.
    """

    CONSTANT = 0  # a double, in two columns
    FIRST = 2
    SECOND = 3
    PAIRED = 4
    ROW = 5
    MEMBERS = 6
    COEFFICIENT = 7  # a slot, as FIRST and SECOND are
    COLUMNS = 8


class General(IntEnum):
    """The columns of a law. Its reactants are triples of a slot, the count needed, and its order in the rate."""

    FORM = 0
    OPERANDS = 1
    REACTANTS = 2
    REACTANTS_END = 3
    TIMED = 4
    SCALE = 5  # the exponent field of a double
    COLUMNS = 6


@dataclass(frozen=True)
class Layout:
    """All that the code depends on."""

    forms: tuple[Expression, ...]
    general: bool
    """Whether any family is general."""
    coefficients: bool
    """Whether any has a coefficient."""
    timed: bool
    bundled: bool
    """Whether any family has several members."""
    large: bool
    """Whether the tables outgrow the nearer caches. It affects only speed."""
    width: int
    """A reaction's row is its index, whether it needs care, and this many pairs of a slot and its change. It needs care
    if it is not plain, changes what is watched, or does not fit. If any family is bundled, two words for the alias
    method follow, so that one cache miss serves both."""
    effects: Hashable

    @property
    def row_length(self) -> int:
        return 2 + 2 * self.width + 4 * self.bundled


def table(values: Any, dtype: DTypeLike = np.int32) -> NDArray[Any]:
    """Values as a flat array, aligned so that no record straddles two cache lines."""
    flat = np.asarray(values, dtype).ravel()
    aligned = aligned_zeros(len(flat), dtype=dtype)
    aligned[:] = flat
    return aligned


def _starts(lengths: Any) -> NDArray[np.int32]:
    return table(np.concatenate([[0], np.cumsum(lengths)]))


def both_ways(name: str, inverse: str, rows: list[list[int]], slots: int) -> Arrays:
    """Tables of the slots in each row, and of the rows that hold each slot."""
    lengths, held = [len(row) for row in rows], table(list(chain.from_iterable(rows)))
    holders = np.repeat(np.arange(len(rows), dtype=np.int32), lengths)[np.argsort(held, kind="stable")]
    arrays = {f"{name}_starts": _starts(lengths), f"{name}s": held, f"{inverse}s": table(holders)}
    return arrays | {f"{inverse}_starts": _starts(np.bincount(held, minlength=slots))}


def family_record(f: Function, family: Operand) -> Array:
    return f.array("families", INT32).at(family * int(Family.COLUMNS))


def family_constant(f: Function, family: Operand) -> Value:
    return f.array("family_constants")[family * (Family.COLUMNS // 2)]


def general_record(f: Function, family: Operand) -> Array:
    return f.array("generals", INT32).at(family * int(General.COLUMNS))
