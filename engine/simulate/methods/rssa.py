"""The rejection-based stochastic simulation algorithm (Thanh, Priami and Zunino, 2014).

Candidates are drawn by upper bounds on the propensities, which seldom change. The bounds are the leaves of a tree of
sums with eight children to a node, so a level is one cache line and one vector comparison.
"""

from jumpchain.engine.codegen.functions import Function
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
        return {"sums": aligned_zeros(nodes), "before": aligned_zeros(nodes), "root": aligned_zeros(1)}

    def clear(self, f: Function) -> None:
        f.array("root")[0] = 0.0
        with f.range(0, self._first_leaf + f.integer("family_count"), _FAN) as node:
            f.array("sums").store(node, 0.0, Shape(_FAN))
            f.array("before").store(node, 0.0, Shape(_FAN))

    def weigh(self, f: Function, family: Value, weight: Value) -> None:
        sums, before, node = f.array("sums"), f.array("before"), family + self._first_leaf
        with f.when(sums[node] != weight):
            for _ in range(self._depth):
                sums[node], eldest = weight, node & -_FAN
                weight = sums[eldest]
                for sibling in range(1, _FAN):
                    before[eldest + sibling] = weight
                    weight = weight + sums[eldest + sibling]
                node = (node >> _BITS) - 1
            f.array("root")[0] = weight

    def close(self, f: Function) -> Value:
        return f.array("root")[0]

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
