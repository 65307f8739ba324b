"""The primitives, beyond Python's operators, that work on generated values and on NumPy arrays alike."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.values import FLAG, INT, REAL, Value, kind_of, literal, select, unify

Lanes = Any
"""A generated Value, or a NumPy array or scalar: one number for each trajectory. NumPy's integers are unsigned."""

INFINITY = float("inf")
NAN = float("nan")


def where(condition: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    if isinstance(condition, Value):
        return select(condition, then, otherwise)
    for arm in (then, otherwise):
        if isinstance(arm, Value):
            return select(literal(arm.code, condition, FLAG), then, otherwise)
    return np.where(condition, then, otherwise)


def seldom(condition: Lanes, then: Callable[[], Lanes], otherwise: Lanes) -> Lanes:
    """A choice in each lane, whose `then` is worked out only if some lane needs it."""
    if not (isinstance(condition, Value) and isinstance(f := condition.code, Function)):
        return np.where(condition, then(), otherwise) if np.any(condition) else otherwise
    result = f.variable(otherwise, condition.shape)
    with f.when(condition.any(), rare=True):
        result.set(where(condition, then(), otherwise))
    return result.get()


def floor(x: Lanes) -> Lanes:
    return x.intrinsic("floor") if isinstance(x, Value) else np.floor(x)


def ceil(x: Lanes) -> Lanes:
    return x.intrinsic("ceil") if isinstance(x, Value) else np.ceil(x)


def sqrt(x: Lanes) -> Lanes:
    return x.intrinsic("sqrt") if isinstance(x, Value) else np.sqrt(x)


def bits(x: Lanes) -> Lanes:
    return x.cast("bitcast", INT) if isinstance(x, Value) else np.asarray(x, np.float64).view(np.uint64)


def from_bits(x: Lanes) -> Lanes:
    return x.cast("bitcast", REAL) if isinstance(x, Value) else np.asarray(x, np.uint64).view(np.float64)


def at_most(x: Lanes, ceiling: Lanes) -> Lanes:
    """The lesser of the two. NaN in `x` stays."""
    return where(ceiling < x, ceiling, x)


def at_least(x: Lanes, least: Lanes) -> Lanes:
    """The greater of the two. NaN in `x` stays."""
    return where(least > x, least, x)


def is_nan(x: Lanes) -> Lanes:
    return x != x


def is_finite(x: Lanes) -> Lanes:
    return abs(x) < INFINITY


def is_flag(x: Lanes) -> bool:
    return (x.dtype.kind == "b") if isinstance(x, np.ndarray) else kind_of(x) == FLAG


def real(x: Lanes) -> Lanes:
    """A flag as 1 or 0; a real as it is."""
    return where(x, 1.0, 0.0) if is_flag(x) else x


def truth(x: Lanes) -> Lanes:
    """A real as a flag: anything but 0 is true."""
    return x if is_flag(x) else x != 0.0


def rotated(x: Lanes, places: int) -> Lanes:
    """A 64-bit word with its bits rotated to the left."""
    if isinstance(x, Value):
        return x.intrinsic("fshl", x, unify(x, places)[1])
    return (x << places) | (x >> (64 - places))


def next_up(x: Lanes) -> Lanes:
    """The smallest double above a finite x."""
    pattern = bits(x + 0.0)  # adding zero turns −0 into 0
    return where(x < 0.0, from_bits(pattern - 1), from_bits(pattern + 1))
