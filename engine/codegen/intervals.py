"""Interval arithmetic (Moore, 1966): bounds on an expression while some of its inputs move within ranges.

Rounding is monotone, so the same operations on the ends enclose what `arithmetic` computes at any point between.
Our own elementary functions are monotone only to a few ulp, and their bounds are widened by that much.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

from jumpchain.engine.codegen import arithmetic, elementary
from jumpchain.engine.codegen.lanes import (
    INFINITY,
    Lanes,
    at_least,
    at_most,
    floor,
    is_flag,
    is_nan,
    real,
    sqrt,
    truth,
    where,
)
from jumpchain.engine.codegen.lookups import SEGMENT_SLOPE, Table
from jumpchain.schemas.language.functions import FUNCTIONS
from jumpchain.schemas.language.timing import SEGMENT

_SLACK = 2.0**-49


@dataclass(frozen=True, eq=False)
class Interval:
    """A range of values. For a condition, the ends are flags: whether it must hold, and whether it may."""

    low: Lanes
    high: Lanes


Bounded = Interval | Lanes
"""An interval, or a plain value where nothing that it reads moves."""


def bounds(x: Bounded) -> Interval:
    """A value or a condition, as a range of reals."""
    if isinstance(x, Interval):
        return Interval(real(x.low), real(x.high))
    value = real(x)
    return Interval(value, value)


def certainty(x: Bounded) -> Interval:
    """A value or a condition, as a pair of flags: whether it must be true, and whether it may."""
    if not isinstance(x, Interval):
        holds = truth(x)
        return Interval(holds, holds)
    return x if is_flag(x.low) else Interval((x.low > 0.0) | (x.high < 0.0), (x.low != 0.0) | (x.high != 0.0))


def apply(op: str, args: list[Bounded]) -> Bounded:
    if not any(isinstance(arg, Interval) for arg in args):
        return arithmetic.apply(op, args)
    if op == "if":
        return _choice(certainty(args[0]), bounds(args[1]), bounds(args[2]))
    if op == "not":
        condition = certainty(args[0])
        return Interval(~condition.high, ~condition.low)
    operands = [certainty(arg) if op in ("and", "or") else bounds(arg) for arg in args]
    if op in _RULES:
        return _RULES[op](*operands)
    return _of_formula(op, *operands) if op in FUNCTIONS and FUNCTIONS[op].formula else _rising(op, *operands)


def look_up(op: str, table: Table, args: list[Bounded]) -> Bounded:
    """One of the operations on a table."""
    operation = getattr(table, op)
    if not any(isinstance(arg, Interval) for arg in args):
        return operation(*map(real, args))
    low, high = (operation(*(getattr(bounds(arg), end) for arg in args)) for end in ("low", "high"))
    if op == SEGMENT:
        return Interval(low, high)
    first, last = bounds(args[0]).low, bounds(args[0]).high
    ends = Interval(_lesser(low, high), _greater(low, high))
    if op == SEGMENT_SLOPE:
        return _unless(first < last, ends)
    least, most = table.extremes(at_most(first + 1.0, last), last)
    return _choice(certainty(first < last), Interval(_lesser(ends.low, least), _greater(ends.high, most)), ends)


def _rising(op: str, *operands: Interval) -> Interval:
    return Interval(arithmetic.apply(op, [x.low for x in operands]), arithmetic.apply(op, [x.high for x in operands]))


def _lesser(a: Lanes, b: Lanes) -> Lanes:
    """NaN is passed over. In this form the choice is one instruction, as it is in `_greater`."""
    return where(a < (b := where(is_nan(b), a, b)), a, b)


def _greater(a: Lanes, b: Lanes) -> Lanes:
    return where(a > (b := where(is_nan(b), a, b)), a, b)


def _ends(x: Interval) -> list[Lanes]:
    return [x.low] if x.low is x.high else [x.low, x.high]


def _corners(op: str, a: Interval, b: Interval) -> Interval:
    """Bounds on an operation that is monotone in each operand. A corner such as 0 × ∞ is passed over."""
    corners = [arithmetic.apply(op, [x, y]) for x in _ends(a) for y in _ends(b)]
    return Interval(reduce(_lesser, corners), reduce(_greater, corners))


def _unless(unknown: Lanes, x: Interval) -> Interval:
    """No bound is the largest double, not infinity, so that zero times it is still zero."""
    return Interval(where(unknown, -sys.float_info.max, x.low), where(unknown, sys.float_info.max, x.high))


def _widened(x: Interval, slack: float = _SLACK) -> Interval:
    low, high = x.low * where(x.low > 0.0, 1 - slack, 1 + slack), x.high * where(x.high > 0.0, 1 + slack, 1 - slack)
    return Interval(low, high)


def _clipped(x: Interval, least: float, most: float = INFINITY) -> Interval:
    return Interval(at_most(at_least(x.low, least), most), at_most(at_least(x.high, least), most))


def _choice(condition: Interval, then: Interval, otherwise: Interval) -> Interval:
    low = where(condition.high, _lesser(then.low, otherwise.low), otherwise.low)
    high = where(condition.high, _greater(then.high, otherwise.high), otherwise.high)
    return Interval(where(condition.low, then.low, low), where(condition.low, then.high, high))


def _product(*factors: Interval) -> Interval:
    return reduce(lambda a, b: _corners("*", a, b), factors)


def _times_counts(rate: Interval, *counts: Interval) -> Interval:
    return _rising("*", rate, *counts) if all(it.low is it.high for it in counts) else _product(rate, *counts)


def _quotient(a: Interval, b: Interval) -> Interval:
    if b.low is b.high:
        return _corners("/", a, b)
    return _unless((b.low < 0.0) & (b.high >= 0.0), _corners("/", a, Interval(b.low + 0.0, b.high)))


def _magnitude(x: Interval) -> Interval:
    return Interval(at_least(_greater(x.low, -x.high), 0.0), _greater(-x.low, x.high))


def _whole_power(x: Interval, exponent: Interval) -> Interval:
    degree = int(exponent.low)
    base = x if degree % 2 else _magnitude(x)
    raised = Interval(elementary.whole_power(base.low, abs(degree)), elementary.whole_power(base.high, abs(degree)))
    return raised if degree >= 0 else _quotient(bounds(arithmetic.number(1)), raised)


def _power(x: Interval, exponent: Interval) -> Interval:
    size = _widened(_corners("^", _magnitude(x), exponent), 2.0**-40)
    may_be_negative = x.low < 0.0
    if exponent.low is exponent.high:
        may_be_negative = may_be_negative & (floor(exponent.low * 0.5) * 2.0 != exponent.low)
    return Interval(where(may_be_negative, -size.high, size.low), size.high)


def _remainder(a: Interval, b: Interval) -> Interval:
    turns = _rising("floor", _quotient(a, b))
    taken = _corners("*", b, Interval(turns.low, turns.low))
    whole_range = Interval(at_most(b.low, 0.0), at_least(b.high, 0.0))
    within_one_turn = turns.low == turns.high
    return _choice(certainty(within_one_turn), Interval(a.low - taken.high, a.high - taken.low), whole_range)


def _wave(function: Callable[[Lanes], Lanes], x: Interval) -> Interval:
    """Sine or cosine, from its value and slope in the middle. The slope is √(1 − value²), so one evaluation does."""
    middle = 0.5 * (x.low + x.high)
    radius = 0.5 * (x.high - x.low) + abs(middle) * 2.0**-51
    value = function(middle)
    reach = radius * (sqrt((1.0 + _SLACK) - value * value) + 0.5 * radius) + _SLACK
    low, high = value - reach, value + reach
    return Interval(where(low > -1.0, low, -1.0), where(high < 1.0, high, 1.0))


def _tangent(x: Interval) -> Interval:
    ends = _rising("tan", x)
    return _unless(~((x.high - x.low < math.pi / 2) & (ends.low <= ends.high)), _widened(ends))


def _of_formula(name: str, x: Interval) -> Interval:
    """Bounds on a function with a formula, whose extremes lie at the ends or where it turns."""
    function, x = FUNCTIONS[name], _clipped(x, *map(float, FUNCTIONS[name].domain))
    turns = [] if function.turn is None else [at_most(at_least(x.low, function.turn), x.high)]
    values = [arithmetic.apply(name, [point]) for point in (x.low, x.high, *turns)]
    return _widened(Interval(reduce(_lesser, values), reduce(_greater, values)), 2.0**-40)


def _equal(a: Interval, b: Interval) -> Interval:
    return Interval((a.low == b.high) & (a.high == b.low), ~((a.low > b.high) | (a.high < b.low)))


_RULES: dict[str, Callable[..., Interval]] = {
    "neg": lambda x: Interval(-x.high, -x.low),
    "*": _product,
    arithmetic.TIMES_COUNTS: _times_counts,
    "/": _quotient,
    "^": _power,
    arithmetic.WHOLE_POWER: _whole_power,
    "mod": _remainder,
    "abs": _magnitude,
    "sqrt": lambda x: _rising("sqrt", Interval(at_least(x.low, 0.0), x.high)),
    "exp": lambda x: _widened(_rising("exp", x)),
    "log": lambda x: _widened(_rising("log", _clipped(x, 0.0))),
    "log10": lambda x: _widened(_rising("log10", _clipped(x, 0.0))),
    "tanh": lambda x: _clipped(_widened(_rising("tanh", x)), -1.0, 1.0),
    "sin": lambda x: _wave(elementary.sin, x),
    "cos": lambda x: _wave(elementary.cos, x),
    "tan": _tangent,
    "<": lambda a, b: Interval(a.high < b.low, a.low < b.high),
    "<=": lambda a, b: Interval(a.high <= b.low, a.low <= b.high),
    ">": lambda a, b: Interval(a.low > b.high, a.high > b.low),
    ">=": lambda a, b: Interval(a.low >= b.high, a.high >= b.low),
    "==": _equal,
    "!=": lambda a, b: apply("not", [_equal(a, b)]),
}
