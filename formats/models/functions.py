"""Functions of other formats, rewritten by identities into those of the model language."""

import math

from jumpchain.formats.models.algebra import ONE, ZERO, minus, total
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.expression import Call, Expression, Number, call, names, substitute
from jumpchain.schemas.language.functions import FUNCTIONS
from jumpchain.schemas.language.parser import parse

MATHML_NAMES = {
    **{name: name for name in ("abs", "floor", "exp", "sin", "cos", "tan", "tanh", "min", "max", "factorial")},
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan")},
    "ceil": "ceiling",
    "sqrt": "root",
    "log": "ln",
    "log10": "log",
}
"""Of the language's functions that MathML has."""

MATHML_DEFINITIONS = {
    "mod": parse("x - y*floor(x/y)"),
    "log1p": parse("log(1 + x)"),
    "lgamma": parse("log(factorial(x - 1))"),
}
"""Those that an exported file defines. Written out in place, `mod` would double its arguments at each level."""

ARGUMENTS = "xyzuv"

_TRUNCATED = "if(x/y < 0, ceil(x/y), floor(x/y))"
_COSH = "((exp(x) + exp(-x))/2)"
_ASINH = "if(x < 0, -1, 1)*if(abs(x) > 1e8, log(abs(x)) + log(2), log1p(abs(x) + x^2/(1 + sqrt(1 + x^2))))"
_ATANH = "(log1p(x) - log1p(-x))/2"
# The arguments are x, y, z, u and v, in that order. Each is written so that nothing cancels near 0.
_IDENTITIES = {
    name: parse(text)
    for name, text in {
        **{name: f"{name}({', '.join(ARGUMENTS[: it.arity])})" for name, it in FUNCTIONS.items() if it.arity},
        "log2": f"log(x)/{math.log(2)!r}",
        "expm1": "tanh(x/2)*(exp(x) + 1)",
        "exp2": "2^x",
        "exp10": "10^x",
        "cbrt": "if(x < 0, -1, 1)*abs(x)^(1/3)",
        "abs2": "x^2",
        "inv": "1/x",
        "sign": "(x > 0) - (x < 0)",
        "sec": "1/cos(x)",
        "csc": "1/sin(x)",
        "cot": "1/tan(x)",
        "sinpi": f"sin({math.pi}*x)",
        "cospi": f"cos({math.pi}*x)",
        "asec": "acos(1/x)",
        "acsc": "asin(1/x)",
        "acot": "atan(1/x)",
        "atan2": f"if(y > 0 or x == 0 and y == 0, atan(x/max(y, 1e-300)), if(x < 0, -1, 1)*{math.pi / 2} - atan(y/x))",
        "cosh": _COSH,
        "sinh": f"tanh(x)*{_COSH}",
        "sech": f"1/{_COSH}",
        "csch": f"1/(tanh(x)*{_COSH})",
        "coth": "1/tanh(x)",
        "asinh": _ASINH,
        "acosh": "log(x + sqrt(x - 1)*sqrt(x + 1))",
        "atanh": _ATANH,
        "asech": "log((1 + sqrt((1 - x)*(1 + x)))/x)",
        "acsch": _ASINH.replace("x", "(1/x)"),
        "acoth": _ATANH.replace("x", "(1/x)"),
        "trunc": "if(x < 0, ceil(x), floor(x))",
        "round_to_even": "if(mod(abs(x), 2) == 0.5, if(x < 0, ceil(x), floor(x)), round(x))",
        "quotient": _TRUNCATED,
        "rem": f"x - y*{_TRUNCATED}",
        "implies": "not x or y",
        "ifelse": "if(x, y, z)",
        "clamp": "min(max(x, y), z)",
        "mmr": "y*z/(x + z)",
        "hillar": "z/(1 + if(y == 0, 0^v, (y/x)^v) + (u/x)^v)",
    }.items()
}


def applied(function: str, args: list[Expression], written: str | None = None) -> Expression:
    """`function(*args)` in the model language. `written` is the file's name for it."""
    shown = quote(written or function)
    if function == "xor":
        return call("==", call("mod", total(call("!=", it, ZERO) for it in args), Number(2.0)), ONE)
    if function in ("min", "max") and args:
        return Call(function, tuple(args)) if len(args) > 1 else args[0]
    if function not in _IDENTITIES:
        raise InputError(f"The function {shown} is not supported.")
    if len(args) != (wanted := len(names(_IDENTITIES[function]))):
        raise InputError(f"The function {shown} takes {wanted} argument{'s' * (wanted != 1)}, not {len(args)}.")
    return substitute(_IDENTITIES[function], dict(zip(ARGUMENTS, args, strict=False)))


def falling_factorial(count: Expression, order: int) -> list[Expression]:
    """The factors of count·(count − 1)·…, as the engines multiply them."""
    return [minus(count, Number(float(taken))) if taken else count for taken in range(order)] or [ONE]
