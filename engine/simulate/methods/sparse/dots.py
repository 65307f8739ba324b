"""Long weighted sums of neighbouring counts, as dot products in SIMD, for laws that `terms` cannot split.

They round otherwise than the sums as written. So that seeds keep their paths, only models with indices have them.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from operator import add, is_

import numpy as np

from jumpchain.engine.codegen.functions import INT32, Array, Function
from jumpchain.engine.codegen.intervals import Bounded, Interval
from jumpchain.engine.codegen.lanes import at_least
from jumpchain.engine.codegen.scope import Definition, Definitions, Slot
from jumpchain.engine.codegen.values import Operand, Shape, Value
from jumpchain.engine.model.forms import FormScope
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.simulate.kernel.memory import Arrays
from jumpchain.engine.simulate.methods.sparse.terms import DEEPEST_DEFINITION, Polynomials
from jumpchain.schemas.language.expression import Call, Expression

_SHAPE = Shape(4)  # the same on every processor
_FEWEST_TERMS, _MOST_SLOTS_PER_TERM = 8, 4
_FIRST_SLOT, _FIRST_WEIGHT, _LENGTH, _COLUMNS = range(4)


class Dot(Slot):
    """A dot product, whose index is a row of `dots`."""


class Dots:
    def __init__(self, model: LoweredModel) -> None:
        self._model, self._rows, self._weights = model, list[int](), list[float]()
        self._rewritten, self._polynomials = dict[int, Expression](), Polynomials(model)

    def tables(self) -> Arrays:
        return {"dots": np.array(self._rows, np.int32), "dot_weights": np.array(self._weights, np.float64)}

    def within(self, node: Expression, depth: int = 0) -> Expression:
        """A lowered expression of the model, with its dot products. One that has none is given back itself."""
        if isinstance(node, Definition) and depth < DEEPEST_DEFINITION:
            written_out = self.within(definition := self._model.program.definitions[node.name], depth + 1)
            return node if written_out is definition else written_out
        if isinstance(node, Call) and id(node) not in self._rewritten:
            dot = self._dot(node) if node.op == "+" and len(node.args) >= _FEWEST_TERMS else None
            args = node.args if dot else tuple([self.within(arg, depth) for arg in node.args])
            self._rewritten[id(node)] = dot or (node if all(map(is_, args, node.args)) else Call(node.op, args))
        return self._rewritten.get(id(node), node)

    def _dot(self, total: Call) -> Expression | None:
        found = list(map(self._term, total.args))
        terms = [term for term in found if term]
        slots = [slot for slot, _ in terms]
        if len(terms) < _FEWEST_TERMS or (span := max(slots) - min(slots) + 1) > _MOST_SLOTS_PER_TERM * len(terms):
            return None
        length = -(-span // _SHAPE.width) * _SHAPE.width
        self._rows += (min(slots), len(self._weights), length)
        self._weights += np.bincount(np.subtract(slots, min(slots)), [weight for _, weight in terms], length).tolist()
        dot = Dot(len(self._rows) // _COLUMNS - 1)
        others = [self.within(arg) for arg, term in zip(total.args, found, strict=True) if not term]
        return Call("+", (dot, *others)) if others else dot

    def _term(self, node: Expression) -> tuple[int, float] | None:
        """A count and what it is multiplied by, if that is all."""
        found = self._polynomials.of(node)
        if not found or found.parameters or len(found.monomials) != 1:
            return None
        ((weight, counts),) = found.monomials
        return (counts[0], weight) if len(counts) == 1 and 0 <= weight < math.inf else None


def _dot_product(f: Function, index: Operand, counts: Array) -> Value:
    """Lower ends of ranges may be −∞, and a weight of 0 must still cancel them."""
    row, total = f.array("dots", INT32).at(index * _COLUMNS), f.variable(0.0, _SHAPE)
    with f.range(0, row[_LENGTH], _SHAPE.width) as place:
        weights = f.array("dot_weights").load(row[_FIRST_WEIGHT] + place, _SHAPE)
        total.set(total + weights * at_least(counts.load(row[_FIRST_SLOT] + place, _SHAPE), 0.0))
    product: Value = reduce(add, map(total.get().lane, range(_SHAPE.width)))
    return product


class DotScope(FormScope):
    def __init__(self, f: Function, definitions: Definitions, operands: Array, ranged: bool, time: Bounded) -> None:
        """With `ranged`, each slot stands for its whole range."""
        self._f, self._own, self._ends = f, operands, ("lows", "highs") if ranged else ("state",)
        super().__init__(
            definitions, operands, lambda it: self._over(lambda ends: ends[it]), f.array("constants"), time
        )

    def _over(self, value: Callable[[Array], Value]) -> Bounded:
        ends = [value(self._f.array(name)) for name in self._ends]
        return Interval(*ends) if ends[1:] else ends[0]

    def _evaluated(self, node: Expression) -> Bounded:
        if isinstance(node, Dot):
            return self._over(partial(_dot_product, self._f, self._own[~node.index]))
        return super()._evaluated(node)
