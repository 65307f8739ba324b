"""Lowered expressions, which read only the time and numbered symbols, and their values in one state."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from jumpchain.engine.codegen import arithmetic, intervals, lookups
from jumpchain.engine.codegen.intervals import Bounded, Interval
from jumpchain.engine.codegen.lanes import Lanes, real, truth
from jumpchain.schemas.language.distributions import DISTRIBUTIONS
from jumpchain.schemas.language.expression import TIME, Call, Expression, Name, Number, interpret, nodes_through


@dataclass(frozen=True, slots=True, init=False)
class Symbol(Name):
    """A numbered input of a lowered expression. Its name is a label, so that whatever walks a tree can walk it."""

    index: int

    def __init__(self, index: int) -> None:
        object.__setattr__(self, "index", index)
        object.__setattr__(self, "name", f"{type(self).__name__}{index}")


class Slot(Symbol):
    """A place in the state: what can change during a run, or differ between trajectories."""


class Constant(Symbol):
    """A place in the model's parameter vector, which kernels are passed as `constants`."""


class Definition(Symbol):
    """A derived parameter or an observable that changes."""


class Definitions(dict[str, Expression]):
    """Each Definition's expression by its name, after those it reads. It never changes, so it can be hashed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.values()))


Kind = TypeVar("Kind", bound=Name)


def inputs(expressions: Iterable[Expression], definitions: Definitions, kind: type[Kind]) -> set[Kind]:
    """The symbols of one kind that are read, directly or through definitions. `Name` gives all, and the time."""
    return {node for node in nodes_through(expressions, definitions) if isinstance(node, kind)}


def slots_read(expressions: Iterable[Expression], definitions: Definitions) -> list[int]:
    return sorted(slot.index for slot in inputs(expressions, definitions, Slot))


def reads_clock(expressions: Iterable[Expression], definitions: Definitions) -> bool:
    return Name(TIME) in inputs(expressions, definitions, Name)


def portable_value(expression: Expression, scope: Mapping[str, Lanes]) -> Lanes:
    """An expression of names, not lowered, on NumPy values and with the kernels' own functions."""
    if not isinstance(expression, Call):
        return scope[expression.name] if isinstance(expression, Name) else arithmetic.number(expression.value)
    with np.errstate(all="ignore"):
        return real(interpret(expression, scope, arithmetic.number, arithmetic.apply))


class Scope:
    """Evaluates lowered expressions in one state, reading each input once. The time and the slots may be intervals.

    In generated code a scope remembers emitted values, so make a new one in each branch, and after a store.
    """

    def __init__(
        self,
        definitions: Definitions,
        slot: Callable[[int], Bounded],
        constant: Callable[[Lanes], Lanes],
        time: Bounded,
    ) -> None:
        self._definitions, self._slot, self._constant, self.time = definitions, slot, constant, time
        self._known: dict[str, Bounded] = {TIME: time}
        self.draw: Callable[[str, list[Lanes]], Lanes] = lambda name, arguments: arithmetic.number("nan")
        """Whoever makes a random jump sets it."""

    def slot(self, index: int) -> Bounded:
        return self._evaluated(Slot(index))

    def symbol(self, symbol: Symbol) -> Bounded:
        return self._evaluated(symbol)

    def reader_of(self, slots: tuple[int, ...]) -> Callable[[Lanes], Bounded] | None:
        """What reads one of these slots by a place that is known only at run time, if this scope has a way."""
        return None

    def knowing(self, values: Mapping[str, Bounded]) -> Self:
        """This scope with some symbols worked out already, such as before a loop over many sets of operands."""
        self._known.update(values)
        return self

    def value(self, expression: Expression) -> Lanes:
        return real(self._evaluated(expression))

    def holds(self, condition: Expression) -> Lanes:
        return truth(self._evaluated(condition))

    def bounds(self, expression: Expression) -> Interval:
        return intervals.bounds(self._evaluated(expression))

    def certainty(self, condition: Expression) -> Interval:
        return intervals.certainty(self._evaluated(condition))

    def _apply(self, op: str, args: list[Bounded]) -> Bounded:
        if op in lookups.OPERATIONS:
            return intervals.look_up(op, lookups.Table(self._constant, args[0]), args[1:])
        return self.draw(op, args) if op in DISTRIBUTIONS else intervals.apply(op, args)

    def _evaluated(self, node: Expression) -> Bounded:
        if isinstance(node, Call):
            return self._apply(node.op, [self._evaluated(arg) for arg in node.args])
        if isinstance(node, Number):
            return arithmetic.number(node.value)
        if node.name not in self._known:
            if isinstance(node, Slot | Constant):
                self._known[node.name] = (self._slot if isinstance(node, Slot) else self._constant)(node.index)
            else:  # In order, not by recursion: a chain of definitions may be deeper than Python's stack.
                for needed in sorted(inputs([node], self._definitions, Definition), key=lambda it: it.index):
                    if needed.name not in self._known:
                        self._known[needed.name] = self._evaluated(self._definitions[needed.name])
        return self._known[node.name]
