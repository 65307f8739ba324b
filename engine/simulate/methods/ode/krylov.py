"""BiCGSTAB (van der Vorst, 1992) with incomplete factors, where species that bind to hundreds of others fill the full
ones in. Vectors are measured as the solver measures its errors."""

import numpy as np

from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.lanes import NAN, at_least, where
from jumpchain.engine.codegen.values import Value
from jumpchain.engine.simulate.kernel.memory import Arrays
from jumpchain.engine.simulate.methods.ode.elimination import Elimination
from jumpchain.engine.simulate.methods.ode.products import Products
from jumpchain.engine.simulate.methods.ode.vectors import blocks, padded, shape_for

_ITERATIONS, _RESIDUAL = 50, 1e-4
_UNITS, _SOLUTION, _REMAINDER, _SHADOW, _DIRECTION, _IMAGE, _SECOND_IMAGE, _ROWS = range(8)


class Krylov:
    def __init__(self, size: int, elimination: Elimination) -> None:
        self._size, self._elimination, self._entries = size, elimination, Products("entries", elimination.entries)
        self.tables = self._entries.tables

    def memory(self) -> Arrays:
        return {
            "unfactored": np.zeros(padded(self._elimination.length)),
            "krylov": np.zeros(_ROWS * padded(self._size)),
        }

    def keep(self, f: Function) -> None:
        """Before the matrix is factored."""
        for block in blocks(f, self._elimination.length):
            block["unfactored"] = block["matrix"]

    def solve(self, f: Function) -> None:
        """A function's body: replaces `residual` by the solution, or by NaN if the iteration does not get there."""
        f.call(self._elimination.solve)
        for block in blocks(f, self._size):
            first = block["residual"]
            size = at_least(at_least(abs(block["history"]), abs(block["places"])), abs(first))
            block["krylov", _UNITS] = where(size > 0.0, 1.0 / (block["floor"] + block["share"] * size), 0.0)
            for row, value in ((_SOLUTION, 0.0), (_REMAINDER, first), (_SHADOW, first), (_DIRECTION, first)):
                block["krylov", row] = value
        rho = f.variable(self._dot(f, _SHADOW, _REMAINDER))
        goal, iterations = _RESIDUAL**2 * rho, f.variable(0)
        with f.loop() as iterating:
            iterating.leave_if(rho == 0.0)
            f.call(self._apply, _DIRECTION, _IMAGE)
            alpha = rho / self._dot(f, _SHADOW, _IMAGE)
            iterating.leave_if(self._move(f, alpha, _DIRECTION, _IMAGE) <= goal)
            f.call(self._apply, _REMAINDER, _SECOND_IMAGE)
            omega = self._dot(f, _SECOND_IMAGE, _REMAINDER) / self._dot(f, _SECOND_IMAGE, _SECOND_IMAGE)
            iterating.leave_if((left := self._move(f, omega, _REMAINDER, _SECOND_IMAGE)) <= goal)
            iterations.set(where(left == left, iterations + 1, _ITERATIONS))
            iterating.leave_if(iterations >= _ITERATIONS)
            later = self._dot(f, _SHADOW, _REMAINDER)
            beta = (later / rho) * (alpha / omega)
            rho.set(later)
            for block in blocks(f, self._size):
                turned = block["krylov", _DIRECTION] - omega * block["krylov", _IMAGE]
                block["krylov", _DIRECTION] = block["krylov", _REMAINDER] + beta * turned
        for block in blocks(f, self._size):
            block["residual"] = where(iterations < _ITERATIONS, block["krylov", _SOLUTION], NAN)

    def _apply(self, f: Function, row: Value, into: Value) -> None:
        """The matrix, then the inverse of its incomplete factors."""
        for block in blocks(f, self._size):
            block["residual"] = block["unfactored"] * block["krylov", row]
        self._entries.emit(
            f, f.array("residual"), f.array("unfactored"), f.array("krylov").at(row * padded(self._size))
        )
        f.call(self._elimination.solve)
        for block in blocks(f, self._size):
            block["krylov", into] = block["residual"]

    def _move(self, f: Function, by: Value, direction: int, image: int) -> Value:
        """Gives the square of what remains."""
        for block in blocks(f, self._size):
            block["krylov", _SOLUTION] = block["krylov", _SOLUTION] + by * block["krylov", direction]
            block["krylov", _REMAINDER] = block["krylov", _REMAINDER] - by * block["krylov", image]
        return self._dot(f, _REMAINDER, _REMAINDER)

    def _dot(self, f: Function, left: int, right: int) -> Value:
        sums = f.variable(0.0, shape := shape_for(self._size))
        for block in blocks(f, self._size):
            units = block["krylov", _UNITS]
            sums.set(sums + (units * block["krylov", left]) * (units * block["krylov", right]))
        lanes = sums.get()
        return sum((lanes.lane(index) for index in range(1, shape.width)), lanes.lane(0))
