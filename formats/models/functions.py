"""Functions of other formats, rewritten by identities into those of the model language."""

import math
from collections.abc import Callable

from jumpchain.formats.models.algebra import ONE, ZERO, minus, total
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.expression import Call, Expression, Number, call, names, substitute
from jumpchain.schemas.language.functions import FUNCTIONS
from jumpchain.schemas.language.parser import parse

_TRUNCATED = "if(x/y < 0, ceil(x/y), floor(x/y))"
_COSH = "((exp(x) + exp(-x))/2)"
# The arguments are x, y, z, u and v, in that order.
_IDENTITIES = {
    name: parse(text)
    for name, text in {
        "ln": "log(x)",
        "log2": f"log(x)/{math.log(2)!r}",
        "exp2": "2^x",
        "exp10": "10^x",
        "abs2": "x^2",
        "inv": "1/x",
        "sign": "(x > 0) - (x < 0)",
        "sec": "1/cos(x)",
        "csc": "1/sin(x)",
        "cot": "1/tan(x)",
        "cosh": _COSH,
        "sinh": f"tanh(x)*{_COSH}",  # The difference of two exponentials would cancel near 0.
        "sech": f"1/{_COSH}",
        "csch": f"1/(tanh(x)*{_COSH})",
        "coth": "1/tanh(x)",
        "asinh": "if(x < 0, -1, 1)*log(abs(x) + sqrt(x^2 + 1))",
        "acosh": "log(x + sqrt(x^2 - 1))",
        "atanh": "log((1 + x)/(1 - x))/2",
        "asech": "log((1 + sqrt(1 - x^2))/x)",
        "acsch": "if(x < 0, -1, 1)*log(1/abs(x) + sqrt(1/x^2 + 1))",
        "acoth": "log((x + 1)/(x - 1))/2",
        "quotient": _TRUNCATED,
        "rem": f"x - y*{_TRUNCATED}",
        "implies": "not x or y",
        "ifelse": "if(x, y, z)",
        "clamp": "min(max(x, y), z)",
        "mm": "mm(x, y, z)",
        "mmr": "y*z/(x + z)",
        "hill": "hill(x, y, z, u)",
        "hillr": "hillr(x, y, z, u)",
        "hillar": "z*x^v/(x^v + y^v + u^v)",
    }.items()
}
_ARGUMENTS = "xyzuv"
_OF_NUMBERS_ONLY: dict[str, Callable[[float], float]] = {
    "asin": math.asin,
    "acos": math.acos,
    "atan": math.atan,
    "asec": lambda x: math.acos(1 / x),
    "acsc": lambda x: math.asin(1 / x),
    "acot": lambda x: math.atan(1 / x) if x else math.pi / 2,
    "factorial": lambda x: math.gamma(x + 1),
}


def applied(function: str, args: list[Expression], written: str | None = None) -> Expression:
    """`function(*args)` in the model language. `written` is the file's name for it."""
    shown = quote(written or function)
    if function == "xor":
        return call("==", call("mod", total(call("!=", it, ZERO) for it in args), Number(2.0)), ONE)
    if function in ("min", "max") and args:
        return Call(function, tuple(args)) if len(args) > 1 else args[0]
    if function in _IDENTITIES:
        _check_count(shown, len(names(_IDENTITIES[function])), args)
        return substitute(_IDENTITIES[function], dict(zip(_ARGUMENTS, args, strict=False)))
    if function in FUNCTIONS and not FUNCTIONS[function].formula:
        _check_count(shown, FUNCTIONS[function].arity or 1, args)
        return Call(function, tuple(args))
    if function not in _OF_NUMBERS_ONLY:
        raise InputError(f"The function {shown} is not supported.")
    _check_count(shown, 1, args)
    if names(args[0]):
        raise InputError(f"The function {shown} is supported only where its argument is a number.")
    try:
        return Number(_OF_NUMBERS_ONLY[function](evaluate(args[0], {})))
    except (ArithmeticError, ValueError):
        raise InputError(f"The function {shown} has no finite value at {evaluate(args[0], {}):g}.") from None


def falling_factorial(count: Expression, order: int) -> list[Expression]:
    """The factors of count·(count − 1)·…, as the engines multiply them."""
    return [minus(count, Number(float(taken))) if taken else count for taken in range(order)] or [ONE]


def _check_count(shown: str, wanted: int, args: list[Expression]) -> None:
    if len(args) != wanted:
        raise InputError(f"The function {shown} takes {wanted} argument{'s' * (wanted != 1)}, not {len(args)}.")
