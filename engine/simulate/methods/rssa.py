"""The rejection-based stochastic simulation algorithm (Thanh, Priami and Zunino, 2014).

Candidates are drawn by upper bounds on the propensities, which seldom change. The bounds are the leaves of a tree of
sums with eight children to a node, so a level is one cache line and one vector comparison.
"""

import numpy as np

from jumpchain.engine.codegen.functions import INT32, Function
from jumpchain.engine.codegen.jit import aligned_zeros
from jumpchain.engine.codegen.lanes import at_most
from jumpchain.engine.codegen.streams import unit_interval
from jumpchain.engine.codegen.values import Operand, Shape, Value
from jumpchain.engine.simulate.kernel.memory import Arrays
from jumpchain.engine.simulate.methods.sparse.sampler import Draw, Sampler
from jumpchain.engine.simulate.methods.sparse.trials import TrialStepper

_BITS = 3
_FAN = 1 << _BITS


class SumTree(Sampler):
    """Node n has the children 8n + 8 … 8n + 15, and the root is −1. `sums` holds what is below a node, and `before`
    what is below its elder siblings. Both are added afresh from the children, so nothing drifts.
    """

    tolerance = 0.6
    most_ahead = 16  # the tree is in the cache, so drawing further ahead only wastes draws

    def __init__(self, families: int) -> None:
        super().__init__(families)
        self._depth = max(-(-(families - 1).bit_length() // _BITS), 1)
        self._first_leaf = sum(_FAN**level for level in range(1, self._depth))

    @property
    def structure(self) -> int:
        return self._depth

    def memory(self) -> Arrays:
        # Rounding can lead a search into the empty part of the tree, so `before` is all there.
        nodes = self._first_leaf + _FAN**self._depth
        # Broods are the sets of eight siblings. Those that need adding up are listed, after their number.
        broods = {"listed": np.zeros(nodes // _FAN, np.int32), "broods": np.zeros(nodes // _FAN + 2, np.int32)}
        return {"sums": aligned_zeros(nodes), "before": aligned_zeros(nodes), "root": aligned_zeros(1), **broods}

    def clear(self, f: Function) -> None:
        f.array("root")[0] = 0.0
        with f.range(0, self._first_leaf + f.integer("family_count"), _FAN) as node:
            f.array("sums").store(node, 0.0, Shape(_FAN))
            f.array("before").store(node, 0.0, Shape(_FAN))

    def weigh(self, f: Function, family: Value, weight: Value) -> None:
        sums, broods, node = f.array("sums"), f.array("broods", INT32), family + self._first_leaf
        broods[0] = self._list_if(f, sums[node] != weight, node >> _BITS, broods[0])
        sums[node] = weight

    def close(self, f: Function) -> Value:
        """Adds up level by level, so that weights that changed together share the work."""
        sums, before, broods = f.array("sums"), f.array("before"), f.array("broods", INT32)
        count = broods[0]
        for level in reversed(range(self._depth)):
            parents = f.variable(0)
            with f.range(0, count) as place:
                brood = broods[1 + place]
                f.array("listed", INT32)[brood], total = 0, sums[brood * _FAN]
                for sibling in range(1, _FAN):
                    before[brood * _FAN + sibling] = total
                    total = total + sums[brood * _FAN + sibling]
                if level:
                    sums[brood - 1] = total
                    parents.set(self._list_if(f, f.literal(True), (brood - 1) >> _BITS, parents.get()))
                else:
                    f.array("root")[0] = total
            count = parents.get()
        broods[0] = 0
        return f.array("root")[0]

    @staticmethod
    def _list_if(f: Function, changed: Value, brood: Value, count: Value) -> Value:
        """Lists a brood once at most, and returns the new count."""
        listed = f.array("listed", INT32)
        new = changed.to_int() & (1 - listed[brood])
        f.array("broods", INT32)[1 + count], listed[brood] = brood, listed[brood] | new
        longer: Value = count + new
        return longer

    def draw(self, f: Function, random: Value) -> Draw:
        before, height = f.array("before"), unit_interval(random) * f.array("root")[0]
        node: Operand = -1
        for _ in range(self._depth):
            eldest = (node + 1) * _FAN
            node = (before.load(eldest, Shape(_FAN)) <= height).count() + (eldest - 1)
            height = height - before[node]
        return Draw(at_most(node - self._first_leaf, f.integer("family_count")), f.array("sums")[node], height)


class Rssa(TrialStepper):
    sampler_class = SumTree
    loose = True
