"""General laws as a few forms with operands, so that a thousand Michaelis–Menten rates are one piece of code."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from jumpchain.engine.codegen import arithmetic, intervals
from jumpchain.engine.codegen.functions import Array
from jumpchain.engine.codegen.intervals import Bounded, Interval
from jumpchain.engine.codegen.lanes import Lanes, is_finite
from jumpchain.engine.codegen.values import Operand
from jumpchain.engine.model.lowering import CONSTANT, SLOT, Definitions, Lowering, Scope, inputs
from jumpchain.schemas.language.expression import TIME, Expression, Name, Number, call, interpret, names, substitute
from jumpchain.schemas.language.functions import APPROXIMATE, FUNCTIONS
from jumpchain.schemas.language.network import Channel


@dataclass(frozen=True)
class Law:
    """A reaction's law, divided by its symmetry."""

    form: int
    operands: list[int]
    """The slots and constants that the form reads as `s-1`, `c-2`, …"""
    slots: list[int]
    """All that it reads, directly or through definitions."""
    timed: bool


class Forms:
    def __init__(self, lowering: Lowering) -> None:
        self._lowering, self._definitions = lowering, lowering.definitions
        self._laws: dict[tuple[int, float], Law] = {}
        self.indices: dict[Expression, int] = {}

    def law(self, reaction: Channel) -> Law:
        key = id(reaction.law), reaction.symmetry
        if key not in self._laws:
            law = reaction.law if key[1] == 1 else call("/", reaction.law, Number(key[1]))
            self._laws[key] = self.abstracted(self._lowering.lower(law))
        return self._laws[key]

    def abstracted(self, law: Expression) -> Law:
        operands = [name for name in names(law) if name[0] in (SLOT, CONSTANT)]
        form = substitute(law, {name: Name(f"{name[0]}{~place}") for place, name in enumerate(operands)})
        read = inputs([law], self._definitions)
        slots = sorted(int(name[1:]) for name in read if name[0] == SLOT)
        index = self.indices.setdefault(form, len(self.indices))
        return Law(index, [int(name[1:]) for name in operands], slots, TIME in read)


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
        def place(index: int) -> Operand:
            return operands[~index] if index < 0 else index

        super().__init__(definitions, lambda it: slot(place(it)), lambda it: constants[place(it)], time)
        self._over_intervals = isinstance(time, Interval)
        self.provisos: list[Lanes] = []

    def _evaluated(self, expression: Expression) -> Bounded:
        return interpret(expression, self, arithmetic.number, self._apply if self._over_intervals else intervals.apply)

    def _apply(self, op: str, args: list[Bounded]) -> Bounded:
        result = intervals.apply(op, args)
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
