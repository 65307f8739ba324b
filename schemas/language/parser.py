"""Text to expression trees, by precedence climbing. Nothing is ever evaluated as code."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal
from functools import cache
from typing import NamedTuple

from jumpchain.schemas import limits
from jumpchain.schemas.base import LARGEST_COUNT
from jumpchain.schemas.errors import InputError, quote, suggest
from jumpchain.schemas.language.distributions import DISTRIBUTIONS
from jumpchain.schemas.language.expression import (
    COMPARISONS,
    RESERVED,
    TIME,
    Call,
    Expression,
    Name,
    Number,
    Value,
    call,
    interpret,
    nodes,
    substitute,
)
from jumpchain.schemas.language.functions import FUNCTIONS
from jumpchain.schemas.language.lookups import Curve

JUST_BEYOND_COUNTS = LARGEST_COUNT + 2.0
"""What 2^53 + 1 is read as. It is as near to this as to 2^53, which would pass for a count."""

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<symbol>\*\*|<=|>=|==|!=|&&|\|\||[-+*/^(),<>−×≤≥≠])
      | (?P<name>[^\s!-/:-@\[-^`{-~−×≤≥≠]+)
      | (?P<quoted>"[^"\n]{0,100}"|'[^'\n]{0,100}')
      | (?P<stray>\S)""",
    re.VERBOSE,
)
_SPELLINGS = {"**": "^", "&&": "and", "||": "or", "−": "-", "×": "*", "≤": "<=", "≥": ">=", "≠": "!="}
_BINDING = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_NOT, _NEGATION = 3, 7
_CHAINED = frozenset({"+", "*", "and", "or"})
_STRAY_HINTS = {"=": " Compare with '=='.", "%": " Write mod(a, b).", "!": " Write 'not'.", "&": " Write 'and'."}


class Token(NamedTuple):
    kind: str
    text: str
    offset: int


def is_name(text: str) -> bool:
    """Whether a model may call something this."""
    return text.isidentifier() and text not in RESERVED


def check_name(text: str, *path: str | int) -> None:
    if not is_name(text):
        rule = "Use letters, digits and '_', not starting with a digit, and not t, and, or, not or if."
        raise InputError(f"{quote(text)} cannot be a name. {rule}", *path)


def fault_in(text: str, offset: int, detail: str) -> InputError:
    return InputError(detail, line=text.count("\n", 0, offset) + 1, column=offset - text.rfind("\n", 0, offset))


def parse(
    text: str,
    known: Collection[str] | None = None,
    start: int = 0,
    end: int | None = None,
    *,
    tables: Mapping[str, Curve] | None = None,
    draws: bool = False,
) -> Expression:
    """The tree of `text[start:end]`. Given `known`, any other name but `t` is refused.

    A model's own expressions, with their arrays and `fired`, go through its `Vocabulary`.
    """
    return Parser(text, known, start, end, tables or {}, draws).whole()


class Parser:
    def __init__(
        self,
        text: str,
        known: Collection[str] | None,
        start: int,
        end: int | None,
        tables: Mapping[str, Curve],
        draws: bool,
    ) -> None:
        self.text, self.known, self.tables, self.draws = text, known, tables, draws
        end = len(text) if end is None else end
        limits.EXPRESSION_LENGTH.check(end - start)
        found = _TOKEN.finditer(text, start, end)
        self.tokens = [Token(str(m.lastgroup), _SPELLINGS.get(m[0], m[0]), m.start()) for m in found]
        self.tokens.append(Token("end", "", end))
        self.tokens.reverse()
        self.deepest = limits.EXPRESSION_DEPTH.value

    def whole(self) -> Expression:
        tree, _ = self.operation(0, 0)
        self.expect("")
        return tree

    def operation(self, weakest: int, nesting: int) -> tuple[Expression, int]:
        """The longest run of operators that bind at least as tightly as `weakest`, and the height of its tree."""
        self.check_depth(nesting)
        first, height = self.operand(nesting)
        op, args = "", [first]
        while (binding := _BINDING.get(self.tokens[-1].text, -1)) >= weakest:
            token = self.tokens.pop()
            if token.text in COMPARISONS and op in COMPARISONS:
                raise self.fault(token, "Comparisons do not chain: write 'a < b and b < c'.")
            right, right_height = self.operation(_NEGATION if token.text == "^" else binding + 1, nesting + 1)
            next_op = token.text
            if next_op == "-":
                next_op, right = "+", call("neg", right)
            if next_op != op or op not in _CHAINED:
                op, args, height = next_op, [Call(op, tuple(args)) if op else first], height + 1
            args.append(right)
            height = max(height, right_height + 1)
            self.check_depth(height)
        return (Call(op, tuple(args)) if op else first), height

    def operand(self, nesting: int) -> tuple[Expression, int]:
        token = self.tokens.pop()
        if token.kind == "number":
            if math.isinf(value := float(token.text)):
                raise self.fault(token, f"The number {quote(token.text)} is too large.")
            is_beyond = value == LARGEST_COUNT and Decimal(token.text) > LARGEST_COUNT
            return Number(JUST_BEYOND_COUNTS if is_beyond else value), 0
        if token.text in ("-", "+", "not"):
            inner, height = self.operation(_NOT if token.text == "not" else _NEGATION, nesting + 1)
            return (inner if token.text == "+" else call("not" if token.text == "not" else "neg", inner)), height + 1
        if token.text == "(":
            bracketed = self.operation(0, nesting + 1)
            self.expect(")")
            return bracketed
        if token.kind != "name" or token.text in ("and", "or"):
            raise self.unexpected(token, "a number, a name or '('")
        return self.function(token, nesting) if self.tokens[-1].text == "(" else (self.name(token), 0)

    def name(self, token: Token) -> Expression:
        if token.text != TIME and not is_name(token.text):
            raise self.fault(token, f"{quote(token.text)} is not a name.")
        if self.known is not None and token.text != TIME and token.text not in self.known:
            if token.text in self.tables:
                raise self.fault(token, f"{quote(token.text)} is a table. Call it, as in '{token.text}(t)'.")
            hint = " The time is 't'." if token.text.lower() == "time" else suggest(token.text, self.known)
            raise self.fault(token, f"Unknown name {quote(token.text)}.{hint}")
        return Name(token.text)

    def function(self, token: Token, nesting: int) -> tuple[Expression, int]:
        op, wanted = self.callee(token)
        self.tokens.pop()
        parsed = [self.operation(0, nesting + 1)]
        while self.tokens[-1].text == ",":
            self.tokens.pop()
            parsed.append(self.operation(0, nesting + 1))
        self.expect(")")
        if len(parsed) != (wanted or max(2, len(parsed))):
            takes = "1 argument" if wanted == 1 else f"{wanted or 'at least 2'} arguments"
            takes += f" ({', '.join(DISTRIBUTIONS[op].arguments)})" if op in DISTRIBUTIONS else ""
            raise self.fault(token, f"{token.text} takes {takes}, not {len(parsed)}.")
        args = [tree for tree, _ in parsed]
        height = max(height for _, height in parsed) + 1
        if op not in FUNCTIONS or not FUNCTIONS[op].is_shorthand:
            return Call(op, tuple(args)), height
        formula = formula_of(op)
        if op == "round" and self.draws and _has_draw(args[0]):  # a draw has no exact halves to send away from 0
            return call("floor", call("+", args[0], Number(0.5))), height + 1
        for name, arg in zip(formula.arguments, args, strict=True):
            if self.draws and _has_draw(arg) and list(nodes(formula.value)).count(Name(name)) > 1:
                raise self.fault(token, f"{op} reads its argument more than once. Name the draw with 'let' first.")
        # Writing out may repeat arguments, so that nesting doubles the tree: a level weighs a tenth of the depth.
        height += self.deepest // 10
        self.check_depth(height)
        return substitute(formula.value, dict(zip(formula.arguments, args, strict=True))), height

    def callee(self, token: Token) -> tuple[str, int | None]:
        """The op and its number of arguments. A table hides a function or a distribution of its name."""
        word = token.text
        if word in self.tables:
            return self.tables[word].lookup, 1
        if word in FUNCTIONS:
            return word, FUNCTIONS[word].arity
        if word in DISTRIBUTIONS and self.draws:
            return word, len(DISTRIBUTIONS[word].arguments)
        if word in (self.known or ()):
            raise self.fault(token, f"Unknown function {quote(word)}. To multiply, write '*'.")
        if word in DISTRIBUTIONS:
            raise self.fault(token, f"{word}(…) draws at random, which only assign, let, later and delay may do.")
        hint = suggest(word, [*self.tables, *FUNCTIONS, *(DISTRIBUTIONS if self.draws else ())])
        raise self.fault(token, f"Unknown function {quote(word)}.{hint}")

    def check_depth(self, depth: int) -> None:
        if depth > self.deepest:
            limits.EXPRESSION_DEPTH.check(depth)

    def expect(self, text: str) -> None:
        if (token := self.tokens.pop()).text != text:
            wanted = "an operator such as '*'" if token.kind in ("name", "number") or not text else quote(text)
            raise self.unexpected(token, wanted)

    def unexpected(self, token: Token, wanted: str) -> InputError:
        found = "the end" if token.kind == "end" else quote(token.text)
        return self.fault(token, f"Expected {wanted}, but found {found}.{_STRAY_HINTS.get(token.text, '')}")

    def fault(self, token: Token, detail: str) -> InputError:
        return fault_in(self.text, token.offset, detail)


def _has_draw(expression: Expression) -> bool:
    return any(isinstance(node, Call) and node.op in DISTRIBUTIONS for node in nodes(expression))


class Formula(NamedTuple):
    arguments: list[str]
    steps: dict[str, Expression]
    value: Expression


@cache
def formula_of(function: str) -> Formula:
    """The parsed formula of a function that has one."""
    *steps, value = str(FUNCTIONS[function].formula).split(";")
    named = {name.strip(): parse(text) for name, _, text in (step.partition("=") for step in steps)}
    return Formula(FUNCTIONS[function].arguments.split(", "), named, parse(value))


def by_formula(
    function: str, args: list[Value], number: Callable[[float], Value], apply: Callable[[str, list[Value]], Value]
) -> Value:
    """The value of a function that has a formula, in any arithmetic."""
    formula = formula_of(function)
    scope = dict(zip(formula.arguments, args, strict=True))
    for name, step in formula.steps.items():
        scope[name] = interpret(step, scope, number, apply)
    return interpret(formula.value, scope, number, apply)
