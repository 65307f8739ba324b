"""Count, range, mean and variance of each column, merged pairwise (Chan, Golub and LeVeque, 1979).

Rows are merged over one fixed binary tree of their indices, so rounding does not depend on how they were batched.
Sums are taken from the smallest value, which keeps them exact for counts, however large. Only finite values count.
"""

from abc import ABC, abstractmethod
from functools import reduce
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen.functions import Array, Function
from jumpchain.engine.codegen.jit import COLUMN_TILE, aligned_zeros, compiled, vector_width
from jumpchain.engine.codegen.lanes import INFINITY, Lanes, at_least, at_most, bits, from_bits, is_finite, real, where
from jumpchain.engine.codegen.values import Shape

_DEEPEST_TREE = 32
_GROUP, _LINES_FETCHED_TOGETHER = 16, 4
_LARGEST_UNIT, _SMALLEST_PLAIN_RANGE = 2.0**960, 2.0**-400
_EXPONENT, _INVERTING = 2047 << 52, 2046 << 52


class Node(NamedTuple):
    size: Lanes
    low: Lanes
    high: Lanes
    excess: Lanes
    """The sum of the values less `low`."""
    squares: Lanes
    """The sum of squared deviations from the mean, in `unit`s, so that it neither underflows nor overflows."""

    @property
    def unit(self) -> Lanes:
        """A power of two near the range. Scaling by it changes no rounding."""
        return from_bits(bits(at_most(at_least(self.high - self.low, 1 / _LARGEST_UNIT), _LARGEST_UNIT)) & _EXPONENT)

    @property
    def per_unit(self) -> Lanes:
        return from_bits(_INVERTING - bits(self.unit))

    @property
    def mean(self) -> Lanes:
        with np.errstate(all="ignore"):
            total = self.low * self.size + self.excess
            exact = (self.low == np.floor(self.low)) & (abs(self.low) * self.size + self.excess < 2.0**53)
            return np.where(exact, total / self.size, self.low + self.excess / self.size)

    @property
    def sd(self) -> Lanes:
        with np.errstate(all="ignore"):
            return np.where(self.size > 1, np.sqrt(self.squares / (self.size - 1)) * self.unit, np.nan)


def _leaf(value: Lanes) -> Node:
    counts, zero = is_finite(value), value.constant(0.0)
    return Node(real(counts), where(counts, value, INFINITY), where(counts, value, -INFINITY), zero, zero)


def _joined(a: Node, b: Node) -> Node:
    size, low = a.size + b.size, at_most(a.low, b.low)
    left, right = (it.excess + it.size * where(it.low < INFINITY, it.low - low, 0.0) for it in (a, b))
    node = Node(size, low, at_least(a.high, b.high), left + right, 0.0)
    per_unit = node.per_unit
    first, second = (it.squares * (ratio := it.unit * per_unit) * ratio for it in (a, b))
    gap = right * per_unit * a.size - left * per_unit * b.size
    return node._replace(squares=(first + second) + gap * gap / at_least(a.size * b.size * size, 1.0))


def _full_subtree(values: list[Lanes]) -> Node:
    """`_joined` where no value is missing, with plain squares. Sizes are then known, and most work falls away."""
    size = float(len(values))
    if size == 2:
        gap = abs(values[0] - values[1])  # not finite if either value is not
        return Node(size, at_most(*values), at_least(*values), gap, gap * gap * 0.5)
    a, b = _full_subtree(values[: len(values) // 2]), _full_subtree(values[len(values) // 2 :])
    low = at_most(a.low, b.low)
    left, right = (it.excess + it.size * (it.low - low) for it in (a, b))
    gap = (right - left) * a.size
    squares = (a.squares + b.squares) + gap * gap * (1 / (a.size * b.size * size))
    return Node(size, low, at_least(a.high, b.high), left + right, squares)


def tile_shape() -> Shape:
    return Shape(vector_width(), COLUMN_TILE // vector_width())


def _fetch_ahead(group: Array, column: Lanes, width: Lanes) -> None:
    """Memory is quicker for neighbouring lines. So a few tiles in turn each fetch some rows of the next few."""
    lines = _LINES_FETCHED_TOGETHER
    turn = (column >> (COLUMN_TILE.bit_length() - 1)) & (lines - 1)
    ahead = group.at(turn * width + (lines - turn) * COLUMN_TILE)
    for row, line in product(range(0, _GROUP, lines), range(lines)):
        ahead.prefetch(row * width + line * COLUMN_TILE, soon=True)


def _emit_subtree(f: Function) -> None:
    """Merges a power of two of rows, a tile of columns at a time, keeping one pending node for each level."""
    shape, width, count = tile_shape(), f.integer("width"), f.integer("count")
    stack = f.scratch(_DEEPEST_TREE * len(Node._fields) * COLUMN_TILE)
    node = [f.variable(0.0, shape) for _ in Node._fields]

    def level(depth: Lanes) -> Array:
        return stack.at(depth * (len(Node._fields) * COLUMN_TILE))

    def load(source: Array) -> Node:
        return Node(*(source.load(field * COLUMN_TILE, shape) for field in range(len(Node._fields))))

    def keep(fields: Node) -> None:
        for variable, field in zip(node, fields, strict=True):
            variable.set(field)

    with f.range(0, width, COLUMN_TILE) as column:
        depth, row = f.variable(0), f.variable(0)
        with f.loop() as rows:
            first = row.get()
            rows.leave_if(first >= count)
            source, carry = f.array("rows").at(first * width + column), f.variable(first)
            keep(_leaf(source.load(0, shape)))
            row.set(first + 1)
            with f.when(((first & (_GROUP - 1)) == 0) & (count >= _GROUP)):
                group = _full_subtree([source.load(place * width, shape) for place in range(_GROUP)])
                _fetch_ahead(source, column, width)
                faint = (group.high > group.low) & (group.high - group.low < _SMALLEST_PLAIN_RANGE)
                with f.when(~(faint | ~is_finite(group.squares)).any()):
                    keep(group._replace(squares=group.squares * group.per_unit * group.per_unit))
                    row.set(first + _GROUP)
                    carry.set(first >> (_GROUP.bit_length() - 1))
            with f.loop() as merging:
                merging.leave_if((carry & 1) == 0)
                depth.set(depth - 1)
                keep(_joined(load(level(depth)), Node(*node)))
                carry.set(carry >> 1)
            for place, variable in enumerate(node):
                level(depth)[place * COLUMN_TILE] = variable
            depth.set(depth + 1)
        for place, field in enumerate(load(stack)):
            f.array("node")[place * width + column] = field


def _emit_join(f: Function) -> None:
    """Merges `count` nodes from the last to the first."""
    shape, width, fields = tile_shape(), f.integer("width"), range(len(Node._fields))

    def load(index: Lanes, column: Lanes) -> Node:
        return Node(*(f.array("nodes").load((index * len(fields) + it) * width + column, shape) for it in fields))

    with f.range(0, width, COLUMN_TILE) as column:
        total = [f.variable(field) for field in load(f.integer("count") - 1, column)]
        with f.range(2, f.integer("count") + 1) as back:
            joined = _joined(load(f.integer("count") - back, column), Node(*total))
            for variable, field in zip(total, joined, strict=True):
                variable.set(field)
        for field in fields:
            f.array("node")[field * width + column] = total[field]


class Subtrees(ABC):
    """The nodes of the largest whole subtrees seen so far, by their first row and their size."""

    def __init__(self, record: list[list[Lanes]] | None = None) -> None:
        self._subtrees: dict[tuple[int, int], NDArray[np.float64]] = {(it[0], it[1]): it[2] for it in record or ()}

    def record(self) -> list[list[Lanes]]:
        return [[first, size, node] for (first, size), node in self._subtrees.items()]

    def add(self, first: int, rows: NDArray[np.float64]) -> None:
        while len(rows):
            size = 1 << (len(rows).bit_length() - 1)
            size = min(size, first & -first or size)
            self._insert(first, size, self._subtree(rows[:size]))
            first, rows = first + size, rows[size:]

    def merge(self, other: Self) -> None:
        for (first, size), node in other._subtrees.items():
            self._insert(first, size, node)

    def _whole(self) -> NDArray[np.float64]:
        return self._join(*(self._subtrees[key] for key in sorted(self._subtrees)))

    def _insert(self, first: int, size: int, node: NDArray[np.float64]) -> None:
        while (sibling := self._subtrees.pop((first ^ size, size), None)) is not None:
            node = self._join(sibling, node) if first & size else self._join(node, sibling)
            first, size = first & ~size, 2 * size
        self._subtrees[first, size] = node

    @abstractmethod
    def _subtree(self, rows: NDArray[np.float64]) -> NDArray[np.float64]:
        """The node of a power of two of rows."""

    @abstractmethod
    def _join(self, *nodes: NDArray[np.float64]) -> NDArray[np.float64]:
        """Merges nodes from the last to the first."""


class Moments(Subtrees):
    def range(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        nodes = [Node(*node) for node in self._subtrees.values()]
        return reduce(np.minimum, [it.low for it in nodes]), reduce(np.maximum, [it.high for it in nodes])

    def total(self) -> Node:
        """Of all the rows that have been added."""
        return Node(*self._whole())

    def _subtree(self, rows: NDArray[np.float64]) -> NDArray[np.float64]:
        node = aligned_zeros(len(Node._fields), rows.shape[1])
        kernel = compiled((_emit_subtree, tile_shape()), _emit_subtree)
        kernel(rows=rows, count=len(rows), width=rows.shape[1], node=node)
        return node

    def _join(self, *nodes: NDArray[np.float64]) -> NDArray[np.float64]:
        node = np.empty_like(nodes[0])
        kernel = compiled((_emit_join, tile_shape()), _emit_join)
        kernel(nodes=np.array(nodes), count=len(nodes), width=node.shape[1], node=node)
        return node
