"""Formulas as Julia and BioNetGen write them: `2k`, `c ? a : b`, `!x`, `f()` and their own function names."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

from jumpchain.schemas import limits
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.expression import COMPARISONS, Call, Expression, Number, call, nodes
from jumpchain.schemas.language.parser import fault_in

NAME = r"[^\W\d][\w\u0300-\u036f\u2070-\u209f′]*+"
_DIGITS = r"[0-9]++(?:_[0-9]++)*+"
# Julia writes 2.5f-3 for a single-precision number, and takes any minus sign in an exponent.
_NUMBER = rf"0x[0-9a-fA-F_]++|0b[01_]++|0o[0-7_]++|(?:{_DIGITS}\.?(?:{_DIGITS})?|\.{_DIGITS})(?:[eEf][-+−]?[0-9]+)?"
_TOKEN = re.compile(rf"(?P<number>{_NUMBER})|(?P<name>{NAME})|(?P<symbol>\*\*|//|<=|>=|==|[!~]=|&&|\|\||\S)")
_SPELLINGS = {"**": "^", "−": "-", "≤": "<=", "≥": ">=", "≠": "!=", "~=": "!="}
# In Julia, `&` binds like a product and `|` like a sum.
_BINDING = {
    "?": 0,
    "||": 1,
    "&&": 2,
    **dict.fromkeys(COMPARISONS, 4),
    **dict.fromkeys("+-|", 5),
    **dict.fromkeys("*/&%÷", 6),
    "//": 7,
    "^": 9,
}
_SIGN = 8
_OPERATORS = {"||": "or", "|": "or", "&&": "and", "&": "and", "-": "+", "//": "/"}
_AS_FUNCTIONS = {"%": "rem", "÷": "div", "√": "sqrt", "∛": "cbrt"}


class Dialect(NamedTuple):
    """What a format means by a name, and by a function applied to arguments."""

    name: Callable[[str], Expression]
    function: Callable[[str, list[Expression]], Expression]


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def read_formula(text: str, dialect: Dialect, start: int = 0, end: int | None = None) -> Expression:
    """The tree of `text[start:end]`. Faults carry their line and column in `text`."""
    end = len(text) if end is None else end
    limits.EXPRESSION_LENGTH.check(end - start)
    reader = _Reader(text, dialect, start, end)
    tree = reader.operation(0, 0)
    reader.expect("")
    return tree


class _Reader:
    def __init__(self, text: str, dialect: Dialect, start: int, end: int) -> None:
        self.text, self.dialect = text, dialect
        found = _TOKEN.finditer(text, start, end)
        tokens = [_Token(str(m.lastgroup), _SPELLINGS.get(m[0], m[0]), *m.span()) for m in found]
        self.tokens = [_Token("end", "", end, end), *reversed(tokens)]
        self.deepest = limits.EXPRESSION_DEPTH.value
        self.terms = 0

    def operation(self, weakest: int, depth: int) -> Expression:
        self.check_depth(depth)
        op, args = "", [self.operand(depth)]
        while (binding := _BINDING.get(self.tokens[-1].text, -1)) >= weakest:
            token = self.tokens.pop()
            next_op = _OPERATORS.get(token.text, token.text)
            if next_op in COMPARISONS and op in COMPARISONS:
                raise fault_in(self.text, token.start, "Comparisons do not chain here: write '(a < b) && (b < c)'.")
            if next_op in _AS_FUNCTIONS:
                pair = [Call(op, tuple(args)) if op else args[0], self.operation(binding + 1, depth := depth + 1)]
                op, args = "", [self.function(_AS_FUNCTIONS[next_op], pair)]
                continue
            if next_op != op or op not in ("+", "*", "and", "or"):
                args, depth = [Call(op, tuple(args)) if op else args[0]], depth + 1
                op = "if" if next_op == "?" else next_op
            if token.text == "?":
                args.append(self.operation(0, depth))
                self.expect(":")
            right = self.operation({"^": _SIGN, "?": 0}.get(token.text, binding + 1), depth)
            args.append(call("neg", right) if token.text == "-" else right)
        return Call(op, tuple(args)) if op else args[0]

    def operand(self, depth: int) -> Expression:
        token = self.tokens.pop()
        if token.text in ("-", "+", "!"):
            inner = self.operation(_SIGN, depth + 1)
            return inner if token.text == "+" else call("neg" if token.text == "-" else "not", inner)
        if token.text in ("√", "∛"):
            return self.function(_AS_FUNCTIONS[token.text], [self.operation(_SIGN, depth + 1)])
        if token.text == "(":
            inner, closing = self.operation(0, depth + 1), self.tokens[-1]
            self.expect(")")
            return self.coefficient(inner, closing, depth) if self.tokens[-1].kind == "name" else inner
        if token.kind == "number":
            return self.number(token, depth)
        if token.kind != "name":
            raise self.unexpected(token, "a number, a name or '('")
        args = self.arguments(depth) if self.tokens[-1].text == "(" else None
        try:
            return self.dialect.name(token.text) if args is None else self.function(token.text, args)
        except InputError as error:
            raise fault_in(self.text, token.start, error.faults[0].detail) from None

    def function(self, name: str, args: list[Expression]) -> Expression:
        tree = self.dialect.function(name, args)
        # An identity repeats its arguments, so nested ones grow exponentially.
        self.terms += sum(1 for _ in nodes(tree))
        limits.COMPILED_TERMS.check(self.terms)
        return tree

    def number(self, token: _Token, depth: int) -> Expression:
        text = token.text.replace("_", "")
        if text[1:2] in ("x", "b", "o") and 2 < len(text) < 200:
            value = float(int(text, 0))
        elif text[1:2] in ("x", "b", "o") or math.isinf(value := float(text.replace("f", "e").replace("−", "-"))):
            raise fault_in(self.text, token.start, f"The number {quote(token.text)} is too large, or has no digits.")
        return self.coefficient(Number(value), token, depth)

    def coefficient(self, value: Expression, last: _Token, depth: int) -> Expression:
        """A coefficient binds tighter than all but a power on its right: 1/2x is 1/(2x), and 2x^2 is 2(x^2)."""
        following = self.tokens[-1]
        if following.start == last.end and (following.kind == "name" or following.text in ("(", "√")):
            return call("*", value, self.operation(_SIGN, depth + 1))
        return value

    def arguments(self, depth: int) -> list[Expression]:
        self.tokens.pop()
        args = [] if self.tokens[-1].text == ")" else [self.operation(0, depth + 1)]
        while self.tokens[-1].text == ",":
            self.tokens.pop()
            args.append(self.operation(0, depth + 1))
        self.expect(")")
        return args

    def check_depth(self, depth: int) -> None:
        if depth > self.deepest:
            limits.EXPRESSION_DEPTH.check(depth)

    def expect(self, text: str) -> None:
        if (token := self.tokens.pop()).text != text:
            raise self.unexpected(token, quote(text) if text else "an operator such as '*'")

    def unexpected(self, token: _Token, wanted: str) -> InputError:
        found = "the end" if token.kind == "end" else quote(token.text)
        return fault_in(self.text, token.start, f"Expected {wanted}, but found {found}.")
