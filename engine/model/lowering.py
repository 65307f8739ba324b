"""Separates a network's structure from its numbers, so that one kernel serves every value of its parameters.

A lowered expression reads only `t`, slots (`s0`, `s1`, …: what can change during a run or differ between
trajectories), constants (`c0`, …: passed as an array) and definitions (`d0`, …: derived parameters and observables).
"""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen import arithmetic, intervals
from jumpchain.engine.codegen.elementary import LARGEST_MULTIPLIED_POWER
from jumpchain.engine.codegen.intervals import Bounded, Interval
from jumpchain.engine.codegen.lanes import Lanes, real, truth
from jumpchain.schemas.language.expression import TIME, Call, Expression, Name, Number, interpret, names
from jumpchain.schemas.language.network import Network
from jumpchain.schemas.model import Distribution

SLOT, CONSTANT, DEFINITION = "s", "c", "d"

Definitions = tuple[Expression, ...]
"""Definition i is read as `d<i>`, and reads only earlier ones."""


def portable_value(expression: Expression, scope: Mapping[str, Lanes]) -> Lanes:
    """An expression of the model on NumPy values, with the kernels' own functions."""
    with np.errstate(all="ignore"):
        return real(interpret(expression, scope, arithmetic.number, arithmetic.apply))


class Lowering:
    """Slots hold the species, then the variables, then the parameters that are assigned or drawn."""

    def __init__(self, network: Network, time_origin: float = 0.0) -> None:
        """Lowered expressions read the time as `time_origin + t`."""
        self.network = network
        changing = [name for name in network.parameters if name in network.assigned or name in network.drawn]
        self.slots = {name: slot for slot, name in enumerate([*network.species, *network.variables, *changing])}
        self._constants: list[float] = []
        self._definitions: list[Expression] = []
        self._lowered: dict[int, tuple[Expression, Expression]] = {}
        self._meaning: dict[str, Expression] = {name: Name(f"{SLOT}{slot}") for name, slot in self.slots.items()}
        self._meaning[TIME] = Call("+", (self._hoisted(Number(time_origin)), Name(TIME))) if time_origin else Name(TIME)
        for name, source in (*network.parameters.items(), *network.observables.items()):
            if name not in self.slots and not isinstance(source, Distribution):
                self._meaning[name] = self._defined(self._folded(source))

    @property
    def definitions(self) -> Definitions:
        return tuple(self._definitions)

    @property
    def constants(self) -> NDArray[np.float64]:
        """Complete once every expression has been lowered."""
        return np.array(self._constants, dtype=np.float64)

    def lower(self, expression: Expression) -> Expression:
        return self._hoisted(self.fold(expression))

    def fold(self, expression: Expression) -> Expression:
        """As `lower`, but an expression that never changes becomes a Number."""
        if id(expression) not in self._lowered:
            self._lowered[id(expression)] = expression, self._folded(expression)
        return self._lowered[id(expression)][1]

    def starting_slots(self, drawn: Mapping[str, NDArray[np.float64]] | None = None) -> list[Lanes]:
        """The unrounded start of each slot: a number, or an array where it depends on the values `drawn`."""
        values: dict[str, Lanes] = dict(drawn or {})
        for name, source in (*self.network.parameters.items(), *self.network.initial.items()):
            if isinstance(source, Number):
                values[name] = arithmetic.number(source.value)
            elif not isinstance(source, Distribution):
                values[name] = portable_value(source, values)
        return [values[name] for name in self.slots]

    def _defined(self, expression: Expression) -> Expression:
        if not isinstance(expression, Call):
            return expression
        self._definitions.append(expression)
        return Name(f"{DEFINITION}{len(self._definitions) - 1}")

    def _hoisted(self, expression: Expression) -> Expression:
        if not isinstance(expression, Number):
            return expression
        self._constants.append(expression.value)
        return Name(f"{CONSTANT}{len(self._constants) - 1}")

    def _folded(self, expression: Expression) -> Expression:
        if not isinstance(expression, Call):
            return self._meaning[expression.name] if isinstance(expression, Name) else expression
        op, args = expression.op, [self._folded(arg) for arg in expression.args]
        known = next((count for count, arg in enumerate(args) if not isinstance(arg, Number)), len(args))
        if known == len(args):
            return Number(float(portable_value(Call(op, tuple(args)), {})))
        if op in ("+", "*") and known > 1:
            args[:known] = [self._folded(Call(op, tuple(args[:known])))]
        if op == "^" and isinstance(exponent := args[1], Number) and _is_small_and_whole(exponent.value):
            return Call(arithmetic.WHOLE_POWER, (args[0], exponent))
        return Call(op, tuple([self._hoisted(arg) for arg in args]))


def _is_small_and_whole(exponent: float) -> bool:
    return abs(exponent) <= LARGEST_MULTIPLIED_POWER and float(exponent).is_integer()


def inputs(expressions: Iterable[Expression], definitions: Definitions) -> set[str]:
    """Every name that lowered expressions read, directly or through definitions."""
    found = {name for expression in expressions for name in names(expression)}
    waiting = [name for name in found if name[0] == DEFINITION]
    while waiting:
        fresh = set(names(definitions[int(waiting.pop()[1:])])) - found
        found |= fresh
        waiting += [name for name in fresh if name[0] == DEFINITION]
    return found


def slots_read(expressions: Iterable[Expression], definitions: Definitions) -> list[int]:
    return sorted(int(name[1:]) for name in inputs(expressions, definitions) if name[0] == SLOT)


class Scope(dict[str, Bounded]):
    """Evaluates lowered expressions in one state, reading each input once. The time and the slots may be intervals.

    In generated code a scope remembers emitted values, so make a new one in each branch, and after a store.
    """

    def __init__(
        self, definitions: Definitions, slot: Callable[[int], Bounded], constant: Callable[[int], Lanes], time: Bounded
    ) -> None:
        super().__init__({TIME: time})
        self._definitions, self._slot, self._constant = definitions, slot, constant

    def __missing__(self, name: str) -> Bounded:
        if name[0] != DEFINITION:
            self[name] = (self._slot if name[0] == SLOT else self._constant)(int(name[1:]))
            return self[name]
        # In order, not by recursion: a chain of definitions may be deeper than Python's stack.
        needed = [
            int(it[1:]) for it in inputs([Name(name)], self._definitions) if it[0] == DEFINITION and it not in self
        ]
        for index in sorted(needed):
            self[f"{DEFINITION}{index}"] = self._evaluated(self._definitions[index])
        return self[name]

    def _evaluated(self, expression: Expression) -> Bounded:
        return interpret(expression, self, arithmetic.number, intervals.apply)

    def value(self, expression: Expression) -> Lanes:
        return real(self._evaluated(expression))

    def holds(self, condition: Expression) -> Lanes:
        return truth(self._evaluated(condition))

    def bounds(self, expression: Expression) -> Interval:
        return intervals.bounds(self._evaluated(expression))

    def certainty(self, condition: Expression) -> Interval:
        return intervals.certainty(self._evaluated(condition))
