"""Dear functions of one count, such as a Hill function with a fractional power, worked out once for each count.

A memo holds the very bits of the formula, so it changes no result.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jumpchain.engine.codegen.intervals import Bounded
from jumpchain.engine.codegen.lanes import bits, from_bits, where
from jumpchain.engine.codegen.scope import Scope, Slot, reads_clock, slots_read
from jumpchain.engine.codegen.values import INT
from jumpchain.engine.model.program import Jump, Program
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane
from jumpchain.schemas.language.expression import Call, Expression, Number, call, nodes_through
from jumpchain.schemas.language.functions import APPROXIMATE

_MEMO = "memo"
_COUNTS = 2**16
"""Larger ones share one more entry, which stays empty."""
_EMPTY = 0x7FF80000DEADBEEF
"""Entries are stored xor this NaN, so that zeroed memory is empty."""


class Memos:
    def __init__(self, program: Program, jumps: tuple[Jump, ...]) -> None:
        self._program, self._rows = program, dict[Expression, int]()
        self.jumps = tuple(replace(it, propensity=self._marked(it.propensity)) if it.fallible else it for it in jumps)

    def scratch(self) -> Arrays:
        return {"memos": np.zeros((len(self._rows), _COUNTS + 1), np.int64)}

    def _marked(self, node: Expression) -> Expression:
        definitions = self._program.definitions
        if not any(isinstance(it, Call) and it.op in APPROXIMATE for it in nodes_through([node], definitions)):
            return node
        slots = slots_read([node], definitions)
        if len(slots) == 1 and slots[0] < self._program.species and not reads_clock([node], definitions):
            return call(_MEMO, node, Number(slots[0]), Number(self._rows.setdefault(node, len(self._rows))))
        return Call(node.op, tuple(map(self._marked, node.args))) if isinstance(node, Call) else node


class MemoScope(Scope):
    def __init__(self, lanes: Lane, time: Bounded, read: Callable[[int], Bounded]) -> None:
        super().__init__(lanes.program.definitions, read, lanes.f.array("constants").load, time)
        self._lanes = lanes

    def _evaluated(self, node: Expression) -> Bounded:
        match node:
            case Call(op, (formula, Number(slot), Number(row))) if op == _MEMO:
                return self._recalled(formula, int(slot), int(row))
        return super()._evaluated(node)

    def _recalled(self, formula: Expression, slot: int, row: int) -> Bounded:
        f, count = self._lanes.f, self.value(Slot(slot))
        memo = f.array("memos", INT).at(row * (_COUNTS + 1))
        place = bits(where((count >= 0.0) & (count < float(_COUNTS)), count, float(_COUNTS)) + 2.0**52) & (
            2 * _COUNTS - 1
        )
        stored = f.variable(memo[place])
        with f.when((stored == 0).any(), rare=True):
            stored.set(bits(self._lanes.scope(self.time, lambda _: count).value(formula)) ^ _EMPTY)
            for lane in range(count.shape.lanes):
                memo[place.lane(lane)] = stored.get().lane(lane)
            memo[_COUNTS] = 0
        return from_bits(stored ^ _EMPTY)
