"""Derivatives of expression trees, lowered or not. Where an expression steps or has a kink, one side is taken."""

from collections.abc import Iterable, Mapping
from functools import cache

import numpy as np

from jumpchain.engine.codegen import lookups
from jumpchain.engine.codegen.arithmetic import TIMES_COUNTS, WHOLE_POWER
from jumpchain.schemas.language.expression import Call, Expression, Name, Number, call, substitute
from jumpchain.schemas.language.functions import FUNCTIONS
from jumpchain.schemas.language.lookups import Curve, Lookup
from jumpchain.schemas.language.parser import parse
from jumpchain.schemas.language.timing import STEPWISE

ZERO, ONE = Number(0.0), Number(1.0)

_parsed = cache(parse)


def total(terms: Iterable[Expression]) -> Expression:
    kept = tuple(term for term in terms if term != ZERO)
    return Call("+", kept) if len(kept) > 1 else kept[0] if kept else ZERO


def product(*factors: Expression) -> Expression:
    kept = tuple(factor for factor in factors if factor != ONE)
    return ZERO if ZERO in kept else Call("*", kept) if len(kept) > 1 else kept[0] if kept else ONE


def partial(node: Call, place: int) -> Expression:
    """The derivative of one operation by one of its arguments. It shares its parts with the node."""
    op, args, x = node.op, node.args, node.args[0]
    if op in STEPWISE or (op, place) in (("if", 0), (WHOLE_POWER, 1)):
        return ZERO
    if op in lookups.OPERATIONS:
        return Call(lookups.SEGMENT_SLOPE, args) if (op, place) == (lookups.INTERPOLATED, 2) else ZERO
    if isinstance(op, Lookup):
        return ZERO if op.table.step else call(_slopes(op.table).lookup, x)
    if op in ("+", "neg"):
        return ONE if op == "+" else Number(-1.0)
    if op in ("*", TIMES_COUNTS):
        return product(*args[:place], *args[place + 1 :])
    if op == "/":
        return call("neg", call("/", node, args[1])) if place else call("/", ONE, args[1])
    if op == "if":
        return call("!=" if place == 1 else "==", x, ZERO)
    if op in ("min", "max"):
        return call("and", call("==", args[place], node), *(call("!=", earlier, node) for earlier in args[:place]))
    if op == "mod":
        return call("neg", call("floor", call("/", *args))) if place else ONE
    if op == "^" and place:
        return call("if", call("==", node, ZERO), ZERO, product(node, call("log", x)))
    if op in ("^", WHOLE_POWER):
        return _power_slope(node)
    return node if op == "exp" else substitute(_parsed(str(FUNCTIONS[op].slope)), {"x": x})


def _slopes(table: Curve) -> Curve:
    x, slopes = table.x, (*(np.diff(table.y) / np.diff(table.x)).tolist(), 0.0)
    if not table.period:
        x, slopes = (x[0] - (x[-1] - x[0] + abs(x[0]) + 1), *x), (0.0, *slopes)
    return Curve(f"slope of {table.name}", x, slopes, True, table.period)


def _power_slope(node: Call) -> Expression:
    x, exponent = node.args
    if isinstance(exponent, Number):
        return product(exponent, call(node.op, x, Number(exponent.value - 1))) if exponent.value else ZERO
    # Dividing is far cheaper than another power.
    at_zero = call("if", call("or", call(">", exponent, ONE), call("==", exponent, ZERO)), ZERO, call("/", ONE, x))
    at_zero = call("if", call("==", exponent, ONE), ONE, at_zero)
    return call("if", call("==", x, ZERO), at_zero, product(exponent, call("/", node, x)))


def derivative(expression: Expression, rates: Mapping[str, Expression]) -> Expression:
    """An expression's derivative by the chain rule, given those of its names. It is ZERO if it reads none of them."""
    if not isinstance(expression, Call):
        return rates.get(expression.name, ZERO) if isinstance(expression, Name) else ZERO
    op, inner = expression.op, [derivative(arg, rates) for arg in expression.args]
    if op == "if":  # The branch that is not taken may be undefined.
        return ZERO if inner[1] == inner[2] == ZERO else call("if", expression.args[0], *inner[1:])
    return total(product(partial(expression, place), rate) for place, rate in enumerate(inner) if rate != ZERO)
