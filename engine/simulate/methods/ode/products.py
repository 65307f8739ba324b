"""Sparse arithmetic as a list of multiply-adds: written out if it is short, and else a loop over a table."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen.functions import INT32, Array, Function
from jumpchain.engine.codegen.values import Value

MOST_WRITTEN_OUT = 120

Triple = tuple[int, int, int]


class Products:
    """For each (i, j, k) in turn, `out[i] += left[j] * right[k]`."""

    def __init__(self, name: str, triples: Sequence[Triple] | NDArray[np.int32]) -> None:
        self._name, self._table = name, np.array(triples, np.int32).reshape(-1, 3)
        self.tables = {name: self._table}

    def emit(self, f: Function, out: Array, left: Array, right: Array) -> None:
        if len(self._table) > MOST_WRITTEN_OUT:
            table = f.array(self._name, INT32)
            with f.range(0, self._table.size, 3) as at:
                target = out.at(table[at])
                target[0] = target[0] + left[table[at + 1]] * right[table[at + 2]]
            return
        sums: dict[int, Value] = {}

        def read(array: Array, index: int) -> Value:
            return sums[index] if array == out and index in sums else array[index]

        for i, j, k in self._table.tolist():
            sums[i] = read(out, i) + read(left, j) * read(right, k)
        for i, total in sums.items():
            out[i] = total

    def emit_exactly(self, f: Function, out: Array, lost: Array, left: Array, right: Array) -> None:
        """With what each addition rounds off gathered in `lost`, by Knuth's two-sum."""
        table = f.array(self._name, INT32)
        with f.range(0, self._table.size, 3) as at:
            old, term = out[table[at]], left[table[at + 1]] * right[table[at + 2]]
            out[table[at]] = new = old + term
            taken = new - old
            lost[table[at]] = lost[table[at]] + ((old - (new - taken)) + (term - taken))
