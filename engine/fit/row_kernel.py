"""Generated code that works out expressions of a row's cells and of many states, several states at a time."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from jumpchain.engine.codegen import arithmetic, jit
from jumpchain.engine.codegen.elementary import whole_power
from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.lanes import INFINITY, Lanes, real, where
from jumpchain.engine.codegen.scope import Constant, Slot
from jumpchain.engine.codegen.values import Shape
from jumpchain.engine.model.lowering import whole_exponent
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.language.expression import Call, Expression, Number

Terms = tuple[tuple[int, tuple[tuple[int, Expression], ...]], ...]
"""For each measured column, its place in a row, and what it adds to which results."""

PADDING = 8
"""Kernels work on whole registers, so they read and write a little past the end."""


class RowKernel:
    """Signals are read as Slots, and cells as Constants. The first result is a log density, and is never NaN."""

    def __init__(self, terms: Terms, signals: int, shape: Shape) -> None:
        self._kernel, self._signals = jit.compiled((_emit, terms, shape), partial(_emit, terms, shape)), signals
        self._planes = 1 + max(plane for _, parts in terms for plane, _ in parts)

    def __call__(self, cells: Floats, signals: Floats, size: int = 1, shared: bool = False) -> Floats:
        """By result, and then for each row its `size` states. Signals hold them likewise, or once if `shared`."""
        count = len(cells) * size
        padded = np.zeros((self._signals, (size if shared else count) + PADDING))
        padded[:, :-PADDING] = signals[: self._signals]
        results = np.zeros((self._planes, count + PADDING))
        sizes = {"count": len(cells), "size": size, "step": 0 if shared else size, "width": cells.shape[1]}
        strides = {"signal_stride": padded.shape[1], "result_stride": results.shape[1]}
        self._kernel(cells=cells, signals=padded, results=results, **sizes, **strides)
        return results[:, :count]


class _Values:
    """Emits each distinct part of some expressions once."""

    def __init__(self, f: Function, known: Mapping[Expression, Lanes]) -> None:
        self._f, self.known = f, dict(known)

    def of(self, node: Expression) -> Lanes:
        if node not in self.known:
            if not isinstance(node, Call):
                assert isinstance(node, Number)
                return self._f.literal(float(node.value))
            last = node.args[-1]
            if node.op == "^" and isinstance(last, Number) and whole_exponent(last.value):
                self.known[node] = whole_power(real(self.of(node.args[0])), int(last.value))
            else:
                self.known[node] = arithmetic.apply(node.op, [self.of(it) for it in node.args])
        return self.known[node]

    def hoist(self, node: Expression, cells: Lanes, slots: set[Slot]) -> bool:
        """Emits the parts that read only the row, and notes the Slots of the rest. Returns whether all of it does."""
        if isinstance(node, Slot):
            slots.add(node)
            return False
        if isinstance(node, Constant) and node not in self.known:
            self.known[node] = cells[node.index]
        if isinstance(node, Call) and sum(not self.hoist(it, cells, slots) for it in node.args):
            return False
        self.of(node)
        return True


def _emit(terms: Terms, shape: Shape, f: Function) -> None:
    size = f.integer("size")
    with f.range(0, f.integer("count")) as row:
        cells = f.array("cells").at(row * f.integer("width"))
        signals, results = f.array("signals").at(row * f.integer("step")), f.array("results").at(row * size)
        for column, parts in terms:
            with f.when(cells[column] == cells[column]):
                values, slots = _Values(f, {}), set[Slot]()
                for _, expression in parts:
                    values.hoist(expression, cells, slots)
                with f.range(0, size, shape.lanes) as state:
                    for slot in sorted(slots, key=lambda it: it.index):
                        values.known[slot] = signals.load(slot.index * f.integer("signal_stride") + state, shape)
                    for plane, expression in parts:
                        value, place = real(values.of(expression)), plane * f.integer("result_stride") + state
                        value = value if plane else where(value < INFINITY, value, -INFINITY)
                        results.store(place, results.load(place, shape) + value, shape)
        if shape.lanes > 1:  # What spilled into the next row's results.
            results.store(size, 0.0, shape)
