"""General laws as a few forms with operands, so that a thousand Michaelis–Menten rates are one piece of code."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from jumpchain.engine.codegen import arithmetic, intervals
from jumpchain.engine.codegen.functions import Array
from jumpchain.engine.codegen.intervals import Bounded, Interval
from jumpchain.engine.codegen.lanes import Lanes, is_finite
from jumpchain.engine.codegen.scope import Constant, Definitions, Scope, Slot, reads_clock, slots_read
from jumpchain.engine.codegen.values import Operand
from jumpchain.schemas.language.expression import (
    Call,
    Expression,
)
from jumpchain.schemas.language.functions import APPROXIMATE, FUNCTIONS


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
            form = self.indices.setdefault(_abstracted(lowered, operands), len(self.indices))
            slots, timed = slots_read([lowered], self._definitions), reads_clock([lowered], self._definitions)
            self._laws[id(lowered)] = Law(form, operands, slots, timed)
        return self._laws[id(lowered)]


def _abstracted(node: Expression, operands: list[int]) -> Expression:
    """Each reading is an operand of its own, so laws share a form even where two of their operands coincide."""
    if isinstance(node, Slot | Constant):
        operands.append(node.index)
        return type(node)(-len(operands))
    return Call(node.op, tuple([_abstracted(arg, operands) for arg in node.args])) if isinstance(node, Call) else node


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
