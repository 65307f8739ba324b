"""Loops that are written out for a small model and driven by tables for a large one, from the same source."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from jumpchain.engine.codegen.functions import MOST_UNROLLED, Function
from jumpchain.engine.codegen.values import INT, Operand, Value
from jumpchain.engine.simulate.kernel.memory import Arrays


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
