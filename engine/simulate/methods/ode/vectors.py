"""The solver's memory as generated code sees it: vectors with one entry for each moving slot, and single numbers."""

from collections.abc import Iterator

from jumpchain.engine.codegen.functions import Function, Variable
from jumpchain.engine.codegen.lanes import INFINITY, at_least, where
from jumpchain.engine.codegen.values import Operand, Shape, Value

ROWS = 6
"""Of `history`: the coefficients of a polynomial."""


def shape_for(size: int) -> Shape:
    """It does not depend on the processor, so neither does the order of a sum."""
    return Shape(4 if size <= 4 else 8)


def padded(size: int) -> int:
    width = shape_for(size).width
    return max(-(-size // width), 1) * width


class Block:
    """A register's worth of each vector: `block["slopes"]`, or `block["history", 2]` for a row of a matrix."""

    def __init__(self, f: Function, size: int, at: Operand) -> None:
        self._f, self._shape, self._length, self._at = f, shape_for(size), padded(size), at

    def _place(self, key: str | tuple[str, Operand]) -> tuple[str, Operand]:
        name, row = (key, 0) if isinstance(key, str) else key
        return name, self._at + row * self._length

    def __getitem__(self, key: str | tuple[str, Operand]) -> Value:
        name, at = self._place(key)
        return self._f.array(name).load(at, self._shape)

    def __setitem__(self, key: str | tuple[str, Operand], value: Operand) -> None:
        name, at = self._place(key)
        self._f.array(name).store(at, value, self._shape)


def blocks(f: Function, size: int) -> Iterator[Block]:
    """A loop, as `Function.each` is. The entries past `size` are 0."""
    width, length = shape_for(size).width, padded(size)
    if length == width:
        yield Block(f, size, 0)
    else:
        with f.range(0, length, width) as at:
            yield Block(f, size, at)


class Largest:
    """The greatest magnitude among the values that it is shown. NaN counts as infinite."""

    def __init__(self, f: Function, size: int) -> None:
        self._lanes: Variable = f.variable(0.0, shape_for(size))

    def add(self, values: Value) -> None:
        size = abs(values)
        self._lanes.set(at_least(self._lanes.get(), where(size < INFINITY, size, INFINITY)))

    def is_finite(self) -> Value:
        overflowed: Value = self._lanes == INFINITY
        return ~overflowed.any()

    def get(self) -> Value:
        lanes, width = self._lanes.get(), self._lanes.shape.width
        for places in (4, 2, 1)[width < 8 :]:
            lanes = at_least(lanes, lanes.shifted(places, 0.0))
        return lanes.lane(width - 1)


class Numbers:
    """The solver's single numbers, as `numbers["length"]`. They share the array `numbers`."""

    NAMES = (
        # The solver's clock reads `age` at `origin + age`. It runs for `span`, to `limit`; rates read up to `latest`.
        *("origin", "age", "span", "limit", "latest"),
        # How far the last step lets the lane go, and how far no pulse can hide.
        *("reach", "resolved"),
        # The last step, the changes to its length and order for the next, and how many were taken like it.
        *("length", "order", "ratio", "shift", "steady"),
        # Rejections of this step and of late; steps since one; restarts without headway; whether a rate was not finite.
        *("failures", "streak", "calm", "stalls", "undefined"),
        # Newton's iteration: the γ of the matrix, the steps that it has served, and the rate of convergence.
        *("factored_for", "uses", "contraction"),
        # See `tolerances`, `signs` and `Equations.add_up`.
        *("time_scale", "first_output", "youth", "dipped", "cancelling"),
    )

    def __init__(self, f: Function) -> None:
        self._array = f.array("numbers")

    def __getitem__(self, name: str) -> Value:
        return self._array[self.NAMES.index(name)]

    def __setitem__(self, name: str, value: Operand) -> None:
        self._array[self.NAMES.index(name)] = value
