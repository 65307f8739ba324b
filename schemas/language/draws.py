"""What follows from a draw such as `binomial(I, 0.5)`, as expressions of its arguments."""

import math
import sys
from collections.abc import Iterable, Sequence
from functools import cache

from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.distributions import DISTRIBUTIONS
from jumpchain.schemas.language.expression import Call, Expression, Number, nodes, render, substitute
from jumpchain.schemas.language.parser import parse

_parsed = cache(parse)


def draws_in(expressions: Iterable[Expression]) -> list[Call]:
    """Each is drawn apart from the others, even from one that is written alike."""
    return [node for it in expressions for node in nodes(it) if isinstance(node, Call) and node.op in DISTRIBUTIONS]


def _applied(formula: str, draw: Call, **others: Expression) -> Expression:
    return substitute(_parsed(formula), dict(zip(DISTRIBUTIONS[draw.op].arguments, draw.args, strict=True)) | others)


def is_valid(draw: Call) -> Expression:
    """The condition that its arguments must meet."""
    family = DISTRIBUTIONS[draw.op]
    finite = [f"abs({it}) <= {sys.float_info.max}" for it in family.arguments]
    return _applied(" and ".join([family.condition, *finite]), draw)


def mean(draw: Call) -> Expression:
    return _applied(DISTRIBUTIONS[draw.op].mean, draw)


def support(draw: Call) -> tuple[Expression, Expression]:
    """The least and the greatest value, which may work out to infinities."""
    return _applied(DISTRIBUTIONS[draw.op].low, draw), _applied(DISTRIBUTIONS[draw.op].high, draw)


def log_density(draw: Call, x: Expression) -> Expression:
    """For valid arguments, at any x: it is −∞ outside the support. It repeats x and the arguments, so pass names."""
    family = DISTRIBUTIONS[draw.op]
    possible = f"x >= {family.low} and x <= {family.high}" + " and x == floor(x)" * family.discrete
    formula = f"if({possible}, {family.log_density}, log(0))"
    if family.certain != "0":
        formula = f"if({family.certain}, log(x == {family.mean}), {formula})"
    return _applied(formula, draw, x=x)


def with_means(expression: Expression) -> Expression:
    """The expression with its mean in place of each draw."""
    if not isinstance(expression, Call):
        return expression
    node = Call(expression.op, tuple([with_means(arg) for arg in expression.args]))
    return mean(node) if node.op in DISTRIBUTIONS else node


def why_impossible(name: str, arguments: Sequence[float]) -> str | None:
    """Sentences for a message, or None if these arguments are valid."""
    draw = Call(name, tuple([Number(float(it)) for it in arguments]))
    if evaluate(is_valid(draw), {}):
        return None
    rule = DISTRIBUTIONS[name].rule if all(map(math.isfinite, arguments)) else "Its arguments must be finite"
    return f"{render(draw)} cannot be drawn. {rule}."
