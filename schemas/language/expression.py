"""Expression trees: what they are, how they are walked and how they are written out."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeVar

from jumpchain.schemas.language.lookups import Lookup

Value = TypeVar("Value")

TIME = "t"
RESERVED = frozenset({TIME, "and", "or", "not", "if"})
COMPARISONS = frozenset({"<", "<=", ">", ">=", "==", "!="})
LOGIC = frozenset({"and", "or", "not"})


@dataclass(frozen=True, slots=True)
class Number:
    value: float


@dataclass(frozen=True, slots=True)
class Name:
    name: str


@dataclass(frozen=True, slots=True)
class Call:
    """An operator or function and its arguments.

    `+`, `*`, `and`, `or`, `min` and `max` take any number, combined from the left, so a long sum is not a deep tree.
    `a - b` is `+(a, neg(b))`. Shorthands such as `hill` never appear: the parser writes them out.
    A condition is 1 or 0, and any number but 0 is true. The op of a table's call is a `Lookup`, and that of a draw is
    the name of its distribution.
    """

    op: str
    args: tuple["Expression", ...]


Expression = Number | Name | Call


def call(op: str, *args: Expression) -> Call:
    return Call(op, args)


def nodes(expression: Expression) -> Iterator[Expression]:
    waiting = [expression]
    while waiting:
        node = waiting.pop()
        yield node
        if isinstance(node, Call):
            waiting.extend(reversed(node.args))


def names(expression: Expression) -> list[str]:
    """The names an expression reads, in order of first appearance."""
    return list(dict.fromkeys(node.name for node in nodes(expression) if isinstance(node, Name)))


def nodes_through(expressions: Iterable[Expression], definitions: Mapping[str, Expression]) -> Iterator[Expression]:
    """The nodes of the expressions and of each definition that they read, however indirectly."""
    waiting, seen = list(expressions)[::-1], set()
    while waiting:
        yield (node := waiting.pop())
        if isinstance(node, Call):
            waiting.extend(reversed(node.args))
        elif isinstance(node, Name) and node.name in definitions and node.name not in seen:
            seen.add(node.name)
            waiting.append(definitions[node.name])


def readers(definitions: Mapping[str, Expression], sources: Iterable[str]) -> set[str]:
    """The sources, and the definitions that depend on them. Each definition must come after those it reads."""
    found = set(sources)
    for name, definition in definitions.items():
        if not found.isdisjoint(names(definition)):
            found.add(name)
    return found


def substitute(expression: Expression, replacements: Mapping[str, Expression]) -> Expression:
    if isinstance(expression, Call):
        return Call(expression.op, tuple([substitute(arg, replacements) for arg in expression.args]))
    return replacements.get(expression.name, expression) if isinstance(expression, Name) else expression


def interpret(
    expression: Expression,
    scope: Mapping[str, Value],
    number: Callable[[float], Value],
    apply: Callable[[str, list[Value]], Value],
) -> Value:
    """The value of an expression in any arithmetic: floats, arrays, intervals or generated code."""
    if isinstance(expression, Call):
        return apply(expression.op, [interpret(arg, scope, number, apply) for arg in expression.args])
    return scope[expression.name] if isinstance(expression, Name) else number(expression.value)


_BINDING = {"or": 1, "and": 2, "not": 3, **dict.fromkeys(COMPARISONS, 4), "+": 5, "*": 6, "/": 6, "neg": 7, "^": 8}


def render(expression: Expression, context: int = 0) -> str:
    """Text that parses back to the same values, in parentheses if it binds more loosely than `context`."""
    if isinstance(expression, Name):
        return expression.name
    if isinstance(expression, Number):
        text = repr(float(expression.value)).removesuffix(".0")
        return f"({text})" if text.startswith("-") and context > _BINDING["neg"] else text
    op, args = expression.op, expression.args
    if op not in _BINDING:
        return f"{op.table.name if isinstance(op, Lookup) else op}({', '.join([render(arg) for arg in args])})"
    text = _render_operator(op, args)
    return f"({text})" if _BINDING[op] < context else text


def _render_operator(op: str, args: tuple[Expression, ...]) -> str:
    binding = _BINDING[op]
    if op in ("neg", "not"):
        return ("-" if op == "neg" else "not ") + render(args[0], binding)
    if op == "^":
        return f"{render(args[0], binding + 1)}^{render(args[1], binding)}"
    pieces = [render(args[0], binding + (op in COMPARISONS))]
    for arg in args[1:]:
        if op == "+" and isinstance(arg, Call) and arg.op == "neg":
            pieces += [" - ", render(arg.args[0], binding + 1)]
        else:
            pieces += [op if op in "*/" else f" {op} ", render(arg, binding + 1)]
    return "".join(pieces)
