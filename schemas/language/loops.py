"""Loops such as `for i in patch for (a, b) in road if a == i`."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from jumpchain.schemas.errors import quote, suggest
from jumpchain.schemas.language.expression import Call, Expression, names
from jumpchain.schemas.language.indices import TERMS_IN_A_TURN, Budget, Index, Labels, masked
from jumpchain.schemas.language.parser import fault_in, is_name
from jumpchain.schemas.language.templates import LoopVariable, Mark, Scope, Static, Turn, static

_VARIABLES = r"(?P<variables>\w++(?:\s*+,\s*+\w++){0,9})"
_HEAD = rf"(?:\(\s*+)?{_VARIABLES}(?:\s*+\))?\s*+\bin\b"
_FOR_OR_BRACKET = re.compile(rf"[()]|\bfor\b(?=\s*+{_HEAD})")
_LOOP = re.compile(rf"\s*+(?:for\b\s*+)?{_HEAD}\s*+(?P<index>\w++)\s*+(?:if\b(?P<condition>.*))?", re.DOTALL)
_MOST_NESTED = 20


def _keywords(text: str, start: int, end: int) -> Iterator[int]:
    depth = 0
    for found in _FOR_OR_BRACKET.finditer(masked(text[start:end])):
        depth += (found[0] == "(") - (found[0] == ")")
        if found[0] == "for" and depth <= 0:
            yield start + found.start()


def loops_start(text: str, start: int = 0, end: int | None = None) -> int:
    """Where the loops that close `text[start:end]` begin; its end if there are none."""
    end = len(text) if end is None else end
    return next(_keywords(text, start, end), end) if "for" in text else end


@dataclass(frozen=True)
class Loop:
    variables: Sequence[str]
    index: Index
    rows: Callable[[Turn], Sequence[Labels]]
    """Those that may meet the condition."""
    mean_rows: float
    condition: Static | None = None

    @classmethod
    def over(cls, variables: Sequence[str], index: Index, condition: Expression | None = None) -> "Loop":
        """A condition `a == i` looks its rows up, so that a sum over each node's edges does not try every edge."""
        test = static(condition) if condition else None
        for term in condition.args if isinstance(condition, Call) and condition.op == "and" else [condition]:
            sides = term.args if isinstance(term, Call) and term.op == "==" else ()
            for own, other in zip(sides, reversed(sides), strict=True):
                if isinstance(own, Mark) and own.name in variables and set(variables).isdisjoint(names(other)):
                    groups = index.grouped(variables.index(own.name))
                    return cls(
                        variables, index, _looking_up(groups, static(other)), len(index.rows) / len(groups), test
                    )
        return cls(variables, index, lambda _: index.rows, len(index.rows), test)

    @property
    def scope(self) -> dict[str, LoopVariable]:
        return {name: LoopVariable(self.index, column) for column, name in enumerate(self.variables)}


def _looking_up(groups: Mapping[object, list[Labels]], key: Static) -> Callable[[Turn], Sequence[Labels]]:
    return lambda turn: groups.get(key(turn), ())


@dataclass(frozen=True)
class Loops:
    loops: Sequence[Loop]
    scope: Scope
    """The variables of these loops and of those around them."""
    budget: Budget

    @property
    def variables(self) -> list[str]:
        return [name for loop in self.loops for name in loop.variables]

    @property
    def most_turns(self) -> float:
        return math.prod(float(loop.mean_rows) for loop in self.loops)

    def turns(self, outer: Turn) -> list[Turn]:
        turns = [outer]
        for loop in self.loops:
            tried, variables, condition = [loop.rows(turn) for turn in turns], loop.variables, loop.condition
            self.budget.spend(TERMS_IN_A_TURN * sum(map(len, tried)))
            inner = (
                turn | dict(zip(variables, row, strict=False))
                for turn, rows in zip(turns, tried, strict=True)
                for row in rows
            )
            turns = list(filter(condition, inner) if condition else inner)
        return turns


def read_loops(
    text: str,
    start: int,
    end: int,
    around: Loops,
    indices: Mapping[str, Index],
    parse_condition: Callable[[int, int, Scope], Expression],
) -> Loops:
    """The loops in `text[start:end]`, which may leave out the first `for`."""
    loops, scope = list[Loop](), dict(around.scope)
    cuts = [start, *(cut for cut in _keywords(text, start, end) if text[start:cut].strip()), end]
    for first, last in pairwise(cuts):
        if len(scope) >= _MOST_NESTED:
            raise fault_in(text, first, f"Loops may nest up to {_MOST_NESTED} variables.")
        if not (found := _LOOP.fullmatch(text, first, last)):
            raise fault_in(text, first, "Expected a loop such as 'for a in age' or 'for (a, b) in road if a < b'.")
        name, variables = found["index"], [it.strip() for it in found["variables"].split(",")]
        if name not in indices:
            hint = suggest(name, indices) or " Declare it among the indices."
            raise fault_in(text, found.start("index"), f"Unknown index {quote(name)}.{hint}")
        if (width := indices[name].width) != len(variables):
            detail = f"A loop over {quote(name)} takes {width} variable{'s' * (width > 1)}, not {len(variables)}."
            raise fault_in(text, found.start("variables"), detail)
        for column, variable in enumerate(variables):
            if not is_name(variable) or variable in scope:
                why = "is already a loop variable here" if variable in scope else "cannot be a name"
                raise fault_in(text, found.start("variables"), f"{quote(variable)} {why}. Choose another.")
            scope[variable] = LoopVariable(indices[name], column)
        condition = None if found["condition"] is None else parse_condition(*found.span("condition"), scope)
        loops.append(Loop.over(variables, indices[name], condition))
    return Loops(loops, scope, around.budget)
