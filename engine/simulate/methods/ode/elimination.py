"""Sparse Gaussian elimination of I − γJ in generated code, in an order fixed ahead by Markowitz's rule (1957).

It does not pivot, as the matrix tends to I when the step shrinks. So the result does not depend on the units of the
values, and one of 1e-100 is not swamped by the rounding of one of 1.
"""

import heapq
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen.functions import INT32, Function
from jumpchain.engine.simulate.methods.ode.products import Products
from jumpchain.engine.simulate.methods.ode.vectors import blocks, padded

MOST_OPERATIONS = 200_000
"""Factors that cost more multiply-adds than this are left incomplete: no entry is filled in."""
_MOST_WRITTEN_OUT = 70

Pivot = tuple[int, list[int], list[int]]
"""A row, the later rows that have an entry in its column, and the later columns that it has an entry in."""


def _members(bits: int) -> Iterator[int]:
    while bits:
        yield (lowest := bits & -bits).bit_length() - 1
        bits ^= lowest


def _pivots(size: int, entries: Iterable[tuple[int, int]], filling: bool) -> list[Pivot] | None:
    """None if filling in costs too much."""
    rows, columns = [0] * size, [0] * size
    for i, j in entries:
        if i != j:
            rows[i] |= 1 << j
            columns[j] |= 1 << i

    def cost(k: int) -> int:
        return rows[k].bit_count() * columns[k].bit_count()

    waiting, left, pivots, operations = sorted((cost(k), k) for k in range(size)), set(range(size)), [], 0
    while waiting:
        known, k = heapq.heappop(waiting)
        if k not in left or known != cost(k):
            continue
        left.remove(k)
        if (operations := operations + known) > MOST_OPERATIONS and filling:
            return None
        below, beside = list(_members(columns[k])), list(_members(rows[k]))
        pivots.append((k, below, beside))
        for lines, touched in ((rows, below), (columns, beside)):
            for line in touched:
                lines[line] = (lines[line] | lines[k] * filling) & ~(1 << k | 1 << line)
        for line in {*below, *beside}:
            heapq.heappush(waiting, (cost(line), line))
    return pivots


class Elimination:
    """`matrix` starts with the diagonal, as a vector. Factored, that is inverted and the other entries are negated."""

    def __init__(self, size: int, entries: set[tuple[int, int]]) -> None:
        pivots = _pivots(size, entries, filling=True)
        self.is_complete = pivots is not None
        self._pivots = pivots = _pivots(size, entries, filling=False) or [] if pivots is None else pivots
        self._size, self.places = size, {(k, k): k for k in range(size)}
        """Of each entry in `matrix`."""
        start, spans, lower, upper = padded(size), [], [], []
        for k, below, beside in pivots:
            lower += [(i, at, k) for at, i in enumerate(below, start)]
            upper += [(k, at, j) for at, j in enumerate(beside, start + len(below))]
            spans.append((k, start, start + len(below), start := start + len(below) + len(beside)))
        self.places |= {(i, j): at for i, at, j in lower + upper}
        self.length, self.entries = start, lower + upper
        self._spans = spans
        self._updates = self._update_table()
        rank = {k: rank for rank, (k, _, _) in enumerate(pivots)}
        # By columns, so that successive sums do not wait for each other.
        self._lower, self._upper = (
            Products("lower", lower),
            Products("upper", sorted(upper, key=lambda it: -rank[it[2]])),
        )
        starts = np.searchsorted(self._updates[:, 1], [span[1] for span in spans] + [start])
        table = [(*span, 3 * first, 3 * stop) for span, first, stop in zip(spans, starts, starts[1:], strict=False)]
        self.tables = self._lower.tables | self._upper.tables
        self.tables |= {"pivots": np.array(table, np.int32), "updates": self._updates}
        self._table = table

    def _update_table(self) -> NDArray[np.int32]:
        """For each pivot, the entries that gain the product of one below it and one beside it."""
        updates, places = [], self.places
        for (_, below, beside), (_, first, middle, _) in zip(self._pivots, self._spans, strict=True):
            for left, i in enumerate(below, first):
                updates += [(places[i, j], left, at) for at, j in enumerate(beside, middle) if (i, j) in places]
        return np.array(updates, np.int32).reshape(-1, 3)

    def factorise(self, f: Function) -> None:
        matrix = f.array("matrix")
        if self.length + len(self._updates) <= _MOST_WRITTEN_OUT:
            for k, first, middle, stop, *updates in self._table:
                matrix[k] = inverse = 1.0 / matrix[k]
                for at in range(first, middle):
                    matrix[at] = matrix[at] * -inverse
                Products("updates", self._updates[updates[0] // 3 : updates[1] // 3]).emit(f, matrix, matrix, matrix)
                for at in range(middle, stop):
                    matrix[at] = matrix[at] * -inverse
            return
        table = f.array("updates", INT32)
        with f.range(0, 6 * self._size, 6) as row:
            pivot, begin, between, end, first_update, last_update = (
                f.array("pivots", INT32)[row + it] for it in range(6)
            )
            matrix[pivot] = inverse = 1.0 / matrix[pivot]
            with f.range(begin, between) as entry:
                matrix[entry] = matrix[entry] * -inverse
            with f.range(first_update, last_update, 3) as entry:
                target = matrix.at(table[entry])
                target[0] = target[0] + matrix[table[entry + 1]] * matrix[table[entry + 2]]
            with f.range(between, end) as entry:
                matrix[entry] = matrix[entry] * -inverse

    def solve(self, f: Function) -> None:
        """A function's body: replaces `residual` by the solution."""
        matrix, vector = f.array("matrix"), f.array("residual")
        self._lower.emit(f, vector, matrix, vector)
        for block in blocks(f, self._size):
            block["residual"] = block["residual"] * block["matrix"]
        self._upper.emit(f, vector, matrix, vector)
