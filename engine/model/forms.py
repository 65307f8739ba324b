"""General laws as a few forms with operands, so that a thousand Michaelis–Menten rates are one piece of code."""

import math
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

from jumpchain.engine.codegen import arithmetic, intervals
from jumpchain.engine.codegen.functions import Array
from jumpchain.engine.codegen.intervals import Bounded, Interval
from jumpchain.engine.codegen.lanes import Lanes, is_finite
from jumpchain.engine.codegen.scope import Constant, Definition, Definitions, Scope, Slot, inputs
from jumpchain.engine.codegen.values import Operand
from jumpchain.schemas.language.expression import TIME, Call, Expression, Name, Number, nodes
from jumpchain.schemas.language.functions import APPROXIMATE, FUNCTIONS
from jumpchain.schemas.language.shapes import Shapes, is_long_sum

_ROLLED_SUM = "rolled_sum"
"""Of the form of its terms, their number, the place of the first one's operands, and how many each has."""


@dataclass(frozen=True)
class Law:
    """A lowered expression, as a form and its operands."""

    form: int
    operands: list[int]
    """The slots and constants that the form reads under the indices −1, −2, …"""
    slots: list[int]
    """All that it reads, directly or through definitions."""
    timed: bool


class Forms:
    def __init__(self, definitions: Definitions) -> None:
        self._definitions = definitions
        self._laws: dict[int, Law] = {}
        self.indices: dict[Expression, int] = {}

    def law(self, lowered: Expression) -> Law:
        """Laws are known by their identity, so the model that holds them must stay alive."""
        if id(lowered) not in self._laws:
            operands: list[int] = []
            form = self.indices.setdefault(self.abstracted(lowered, operands), len(self.indices))
            read = inputs([lowered], self._definitions, Name)
            slots = sorted(it.index for it in read if isinstance(it, Slot))
            self._laws[id(lowered)] = Law(form, operands, slots, Name(TIME) in read)
        return self._laws[id(lowered)]

    def abstracted(self, node: Expression, operands: list[int], rolling: bool = False) -> Expression:
        """Each reading is an operand of its own, so laws share a form even where two of their operands coincide.

        With `rolling`, a long sum of terms that are alike becomes a loop, which has values but no bounds.
        """
        if isinstance(node, Slot | Constant):
            operands.append(node.index)
            return type(node)(-len(operands))
        if isinstance(node, Call):
            if rolling and is_long_sum(node) and (loop := self._rolled(node.args, operands)):
                return loop
            return Call(node.op, tuple([self.abstracted(arg, operands, rolling) for arg in node.args]))
        if isinstance(node, Definition) and node.name in self._written_out:
            return self.abstracted(self._definitions[node.name], operands, rolling)
        return node

    def _rolled(self, terms: Sequence[Expression], operands: list[int]) -> Expression | None:
        rows: list[list[int]] = [[] for _ in terms]
        first, *others = (self.abstracted(term, row, rolling=True) for term, row in zip(terms, rows, strict=True))
        if any(other != first for other in others):
            return None
        layout = len(terms), len(operands), len(rows[0])
        operands += chain.from_iterable(rows)
        return Call(_ROLLED_SUM, (first, *(Number(float(it)) for it in layout)))

    @cached_property
    def _written_out(self) -> Container[str]:
        return Shapes(
            self._definitions, lambda it: type(it).__name__ if isinstance(it, Slot | Constant) else it
        ).written_out


class FormScope(Scope):
    """Evaluates a form, and notes on what conditions its bounds hold no undefined value.

    Interval arithmetic passes over such values, as the root of a negative number, but a run must fail on them.
    """

    def __init__(
        self,
        definitions: Definitions,
        operands: Array,
        slot: Callable[[Operand], Bounded],
        constants: Array,
        time: Bounded,
    ) -> None:
        def place(index: Operand) -> Operand:
            return operands[~index] if isinstance(index, int) and index < 0 else index

        super().__init__(definitions, lambda it: slot(place(it)), lambda it: constants[place(it)], time)
        self.provisos: list[Lanes] = []
        self._operands, self._arrays = operands, (slot, constants)

    def _evaluated(self, node: Expression) -> Bounded:
        if not (isinstance(node, Call) and node.op == _ROLLED_SUM):
            return super()._evaluated(node)
        f, (term, *layout) = self._operands.function, node.args
        count, start, width = (int(it.value) for it in layout if isinstance(it, Number))
        shared = {it.name: self.value(it) for it in nodes(term) if isinstance(it, Definition)}
        total = f.variable(-0.0)
        with f.range(0, count) as place:
            own = FormScope(self._definitions, self._operands.at(start + place * width), *self._arrays, self.time)
            total.set(total + own.knowing(shared).value(term))
        return total.get()

    def _apply(self, op: str, args: list[Bounded]) -> Bounded:
        result = super()._apply(op, args)
        if not isinstance(self.time, Interval):
            return result
        if op == "^" or op in FUNCTIONS:
            least, most = FUNCTIONS["sqrt" if op == "^" else op].domain
            argument = intervals.bounds(args[0])
            self.provisos += [argument.low >= float(least)] if least > -math.inf else []
            self.provisos += [argument.high <= float(most)] if most < math.inf else []
        if op in ("/", "mod"):
            divisor = intervals.bounds(args[1])
            self.provisos.append((divisor.low > 0.0) | (divisor.high < 0.0))
        if op in APPROXIMATE or op == arithmetic.WHOLE_POWER:
            ends = intervals.bounds(result)
            self.provisos.append(is_finite(ends.low) & is_finite(ends.high))
        return result
