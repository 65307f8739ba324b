"""The operators of the model language, on lanes. Conditions stay flags until they are needed as numbers."""

import operator
from collections.abc import Callable
from functools import reduce

import numpy as np

from jumpchain.engine.codegen import elementary
from jumpchain.engine.codegen.lanes import NAN, Lanes, ceil, floor, is_nan, real, sqrt, truth, where
from jumpchain.engine.codegen.lookups import looked_up
from jumpchain.schemas.language.arithmetic import COMPARE
from jumpchain.schemas.language.lookups import Lookup
from jumpchain.schemas.language.parser import by_formula

WHOLE_POWER = "whole_power"
"""What lowering makes of `^` with a small, constant, whole exponent, which stays a Number."""

TIMES_COUNTS = "times_counts"
"""A product whose later factors, taken together, are never negative. Its bounds are cheaper than those of `*`."""

number = np.float64


def _from_the_left(combine: Callable[[Lanes, Lanes], Lanes]) -> Callable[..., Lanes]:
    return lambda *operands: reduce(combine, operands)


def _remainder(a: Lanes, b: Lanes) -> Lanes:
    """The remainder with the sign of b, or NaN where there are too many turns for a double to count."""
    turns = floor(a / b)
    return where(abs(turns) <= 2.0**53, a - b * turns, NAN)


_ON_REALS: dict[str, Callable[..., Lanes]] = {
    "+": _from_the_left(operator.add),
    "*": _from_the_left(operator.mul),
    TIMES_COUNTS: _from_the_left(operator.mul),
    "/": operator.truediv,
    "neg": operator.neg,
    "^": elementary.power,
    WHOLE_POWER: lambda x, exponent: elementary.whole_power(x, int(exponent)),
    "min": _from_the_left(lambda a, b: where((a < b) | is_nan(a), a, b)),
    "max": _from_the_left(lambda a, b: where((a > b) | is_nan(a), a, b)),
    "mod": _remainder,
    "abs": abs,
    "floor": floor,
    "ceil": ceil,
    "sqrt": sqrt,
    "exp": elementary.exp,
    "log": elementary.log,
    "log10": elementary.log10,
    "sin": elementary.sin,
    "cos": elementary.cos,
    "tan": elementary.tan,
    "tanh": elementary.tanh,
    **COMPARE,
}
_ON_FLAGS: dict[str, Callable[..., Lanes]] = {
    "and": _from_the_left(operator.and_),
    "or": _from_the_left(operator.or_),
    "not": operator.invert,
}


def apply(op: str, args: list[Lanes]) -> Lanes:
    """The value of one operator or function. On NumPy values, call it inside `np.errstate(all="ignore")`."""
    if op == "if":
        return where(truth(args[0]), real(args[1]), real(args[2]))
    if op in _ON_FLAGS:
        return _ON_FLAGS[op](*map(truth, args))
    if op in _ON_REALS:
        return _ON_REALS[op](*map(real, args))
    if isinstance(op, Lookup):
        return looked_up(op.table, real(args[0]))
    return by_formula(op, list(map(real, args)), number, apply)
