"""Expressions in plain floats, for validation and file readers. Like the engines, it yields NaN and never raises."""

import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from jumpchain.schemas.language.expression import Expression, interpret
from jumpchain.schemas.language.functions import FUNCTIONS
from jumpchain.schemas.language.lookups import Lookup
from jumpchain.schemas.language.parser import by_formula

COMPARE: dict[str, Callable[..., Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_PLAIN: dict[str, Callable[..., Any]] = {
    "+": lambda *terms: reduce(operator.add, terms),
    "*": lambda *factors: reduce(operator.mul, factors),
    "neg": operator.neg,
    **COMPARE,
    "and": lambda *conditions: all(conditions),
    "or": lambda *conditions: any(conditions),
    "not": operator.not_,
    "if": lambda condition, then, otherwise: then if condition else otherwise,
    "abs": abs,
}
_IEEE: dict[str, Callable[..., Any]] = {
    "/": np.divide,
    "^": np.power,
    "mod": lambda a, b: a - b * turns if abs(turns := np.floor(np.divide(a, b))) <= 2**53 else np.nan,
    "min": lambda *values: np.min(values),
    "max": lambda *values: np.max(values),
}


def apply(op: str, args: list[float]) -> float:
    if op in _PLAIN:
        return float(_PLAIN[op](*args))
    if isinstance(op, Lookup):
        return op.table(*args)
    if op in FUNCTIONS and FUNCTIONS[op].formula:
        return by_formula(op, args, float, apply)
    with np.errstate(all="ignore"):
        return float((_IEEE.get(op) or getattr(np, op))(*args))


def evaluate(expression: Expression, scope: Mapping[str, float]) -> float:
    return interpret(expression, scope, float, apply)
