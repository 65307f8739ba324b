"""Expressions with loop variables in them: parsed once, then filled in for each turn of the loops."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from operator import add, itemgetter, mul
from typing import Any, NamedTuple

from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.arithmetic import COMPARE, apply
from jumpchain.schemas.language.expression import Call, Expression, Name, Number, nodes
from jumpchain.schemas.language.indices import Budget, Index, Label, label_of

Turn = dict[str, Label]
"""The label of each loop variable."""
Fill = Callable[[Turn], Expression]
Static = Callable[[Turn], Any]
"""Gives a label or a number, or None for a step beyond the ends of an index."""

_QUICK = {"+": add, "*": mul, **COMPARE}


class LoopVariable(NamedTuple):
    source: Index
    column: int = 0

    @property
    def is_text(self) -> bool:
        return self.source.is_text[self.column]


Scope = Mapping[str, LoopVariable]


@dataclass(frozen=True, slots=True)
class Hole(Name):
    """Stands in a tree for what depends on the turn: an element, a sum."""

    fill: Fill
    terms: float = 1


@dataclass(frozen=True, slots=True)
class Mark(Name):
    """Stands in a tree for a loop variable, or without one for a label."""

    variable: LoopVariable | None
    fault: Callable[[str], InputError] = field(compare=False)

    def has(self, label: str) -> bool:
        return bool(self.variable and label in self.variable.source.grouped(self.variable.column))


class Template(NamedTuple):
    fill: Fill
    terms: float
    """About how many each filling makes."""
    outside_sums: int = 1
    """A sum pays for its own as it is filled."""

    def reserve(self, budget: Budget, turns: int) -> None:
        """Refuses so many fillings ahead of the first, if they would be too large."""
        budget.expect(self.terms * turns)
        budget.spend(self.outside_sums * turns)

    @classmethod
    def of(cls, tree: Expression) -> "Template":
        if fill := _filler(tree):
            terms = [node.terms if isinstance(node, Hole) else 1 for node in nodes(tree)]
            return cls(fill, sum(terms), len(terms))
        return cls.fixed(tree)

    @classmethod
    def fixed(cls, tree: Expression) -> "Template":
        return cls(lambda _: tree, 1)


def _filler(tree: Expression) -> Fill | None:
    """None for a tree that is the same in every turn, which all turns then share."""
    if isinstance(tree, Hole):
        return tree.fill
    if isinstance(tree, Mark) or (isinstance(tree, Call) and tree.op in COMPARE and any(map(_text_in, tree.args))):
        value = _numeric(tree)
        return lambda turn: Number(float(value(turn)))
    if not isinstance(tree, Call) or not any(fills := [_filler(arg) for arg in tree.args]):
        return None
    op, parts = tree.op, list(zip(fills, tree.args, strict=True))
    return lambda turn: Call(op, tuple([fill(turn) if fill else arg for fill, arg in parts]))


def _text_in(tree: Expression) -> Mark | None:
    """The label, or the variable over text labels, that an expression is or steps from."""
    first = tree.args[0] if isinstance(tree, Call) and tree.op == "+" else tree
    return first if isinstance(first, Mark) and (not first.variable or first.variable.is_text) else None


def static(tree: Expression) -> Static:
    """A subscript. Numbers compute as usual; `a + 1` of a text label is the next label of a's index."""
    if not (mark := _text_in(tree)):
        return _numeric(tree)
    if not isinstance(tree, Call):
        label = label_of(mark.name)
        return itemgetter(mark.name) if mark.variable else lambda _: label
    index, step = _ordered(mark), _numeric(Call("+", tree.args[1:]))

    def stepped(turn: Turn) -> Label | None:
        position = index.positions[turn[mark.name]] + step(turn)
        return index.rows[int(position)][0] if 0 <= position < len(index.rows) and position == int(position) else None

    return stepped


def _ordered(mark: Mark) -> Index:
    if not mark.variable or mark.variable.source.width > 1:
        raise mark.fault(f"{quote(mark.name)} has no order. Only a variable over a list of labels has one.")
    return mark.variable.source


def _numeric(tree: Expression) -> Static:
    if isinstance(tree, Mark):
        if _text_in(tree):
            advice = "It can be a subscript, or be compared with a label. For a number, read an array with it."
            raise tree.fault(f"{quote(tree.name)} stands for a label, not a number. {advice}")
        return itemgetter(tree.name)
    if isinstance(tree, Number):
        return lambda _: tree.value
    if not isinstance(tree, Call):
        raise InputError(f"A label can be compared with labels, but not with {quote(tree.name)}.")
    if tree.op in COMPARE and (marks := [mark for arg in tree.args if (mark := _text_in(arg))]):
        return _comparison(tree, max(marks, key=lambda it: bool(it.variable)))
    op, parts = tree.op, [_numeric(arg) for arg in tree.args]
    if len(parts) == 2 and (combine := _QUICK.get(op)):
        left, right = parts
        return lambda turn: combine(left(turn), right(turn))
    return lambda turn: apply(op, [part(turn) for part in parts])


def _comparison(tree: Call, mark: Mark) -> Static:
    """Text labels are equal by their text, and ordered as their index lists them."""
    # A label that is also the name of a species, say, was parsed as that name.
    sides = [Mark(it.name, None, mark.fault) if type(it) is Name and mark.has(it.name) else it for it in tree.args]
    compare, (left, right) = COMPARE[tree.op], map(static, sides)
    if tree.op in ("==", "!="):
        return lambda turn: compare(left(turn), right(turn))
    index = _ordered(mark)

    def position(label: object) -> int:
        if label not in index.positions:
            raise mark.fault(f"Only labels of {quote(index.name)} can be ordered here, and {quote(label)} is none.")
        return index.positions[label]

    return lambda turn: compare(position(left(turn)), position(right(turn)))


def during(turn: Turn) -> str:
    """For a message."""
    shown = [f"{name} = {label}" for name, label in turn.items() if name.isidentifier()]
    return f" (when {', '.join(shown)})" if shown else ""
