"""Loops that are written out for a small model and driven by tables for a large one, from the same source."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from jumpchain.engine.codegen.functions import MOST_UNROLLED, Function
from jumpchain.engine.codegen.values import INT, REAL, Operand, Value
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane


class Workspace:
    """An array that a lane fills before each use. So a store takes no mask, and spoils it for lanes that sit out."""

    def __init__(self, lane: Lane, name: str, element: str = REAL) -> None:
        self._lane, self._array = lane, lane.f.array(name, element).at(lane.index)

    def __getitem__(self, item: Operand) -> Value:
        return self._array.load(item * self._lane.lanes, self._lane.shape)

    def __setitem__(self, item: Operand, value: Operand) -> None:
        self._array.store(item * self._lane.lanes, value, self._lane.shape, masked=False)


class Rows:
    """For each reaction, some pairs of an index and a number."""

    def __init__(self, name: str, rows: Sequence[Sequence[tuple[int, float]]]) -> None:
        self._name = name
        self._unrolled = tuple(map(tuple, rows)) if len(rows) <= MOST_UNROLLED else ()
        self.empty = not any(rows)
        self.structure: Hashable = (self.empty, self._unrolled)
        self.tables: Arrays = {
            f"{name}_starts": np.cumsum([0, *map(len, rows)], dtype=np.int64),
            f"{name}_indices": np.array([index for row in rows for index, _ in row], np.int64),
            f"{name}_numbers": np.array([number for row in rows for _, number in row], np.float64),
        }

    def of(self, f: Function, reaction: Operand) -> Iterator[tuple[Operand, Value]]:
        """A loop, as `Function.each` is."""
        if self.empty:
            return
        if isinstance(reaction, int) and len(row := self._unrolled[reaction]) <= MOST_UNROLLED:
            yield from ((index, f.literal(float(number))) for index, number in row)
            return
        starts = f.array(f"{self._name}_starts", INT)
        with f.range(starts[reaction], starts[reaction + 1]) as at:
            yield f.array(f"{self._name}_indices", INT)[at], f.array(f"{self._name}_numbers")[at]
