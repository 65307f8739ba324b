"""The functions of the expression language. Each is defined here once, for the parser and for every engine."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Function:
    arguments: str = "x"
    """Their names, or "…" for two or more."""
    formula: str | None = None
    """Its value, in the language, perhaps after steps such as `y = 2*x;`. Without one it is a primitive."""
    slope: str | None = None
    """Its derivative. A formula that has none is a shorthand, which the parser writes out."""
    approximate: bool = False
    """Whether it is off by a few ulp. That makes it dear, and not quite monotone."""
    domain: tuple[float, float] = (-math.inf, math.inf)
    turn: float | None = None
    """A formula with a slope is monotone throughout its domain, or on each side of this point."""

    @property
    def arity(self) -> int | None:
        return None if self.arguments == "…" else self.arguments.count(",") + 1

    @property
    def is_shorthand(self) -> bool:
        return self.formula is not None and self.slope is None


def _series(x: str, coefficients: list[float]) -> str:
    """By Horner's rule."""
    return f" + {x}*(".join(map(repr, coefficients)) + ")" * (len(coefficients) - 1)


_POSITIVE = (math.ulp(0.0), math.inf)
_JUST_UNDER_A_HALF = math.nextafter(0.5, 0)

# The angle is halved twice, which leaves Taylor's series an argument below 0.2.
_ARCTANGENT = f"""
    a = min(abs(x), 1/abs(x)); b = a/(1 + sqrt(1 + a*a)); c = b/(1 + sqrt(1 + b*b)); d = c*c;
    angle = 4*c*({_series("d", [(-1) ** k / (2 * k + 1) for k in range(13)])});
    if(x < 0, -1, 1)*if(abs(x) > 1, {math.pi / 2} - angle, angle)"""

_STIRLING = _series("w", [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188])

# Whole numbers multiply out exactly up to 22!. Others go by Stirling's series, after a shift to where that converges.
_FACTORIAL = f"""
    z = if(x < 16, x + 16, x); w = 1/(z*z);
    shifted = if(x < 16, {"*".join(f"(x + {k})" for k in range(1, 17))}, 1);
    rest = ({_STIRLING})/z;
    if(x == floor(x) and x >= 0 and x <= 22, {"*".join(f"if(x < {k}, 1, {k})" for k in range(2, 23))},
       sqrt({2 * math.pi}*z)*exp(z*(log(z) - 1) + rest)/shifted + 0*log(x + 1))"""

_LOG_GAMMA = f"""
    z = if(x < 16, x + 16, x); w = 1/(z*z); shifted = if(x < 16, x*{"*".join(f"(x + {k})" for k in range(1, 16))}, 1);
    value = (z - 0.5)*(log(z) - 1) + {0.5 * math.log(2 * math.pi) - 0.5} + ({_STIRLING})/z - log(shifted);
    if(x < 0, 0/0, if(x == 1 or x == 2, 0, value))"""

_DIGAMMA = f"""
    z = if(x < 16, x + 16, x); w = 1/(z*z);
    shifted = if(x < 16, 1/x + {" + ".join(f"1/(x + {k})" for k in range(1, 16))}, 0);
    if(x < 0, 0/0, log(z) - 0.5/z - w*({_series("w", [1 / 12, -1 / 120, 1 / 252, -1 / 240, 1 / 132])}) - shifted)"""

# The factor undoes the rounding of 1 + x (Goldberg, 1991).
_LOG_OF_ONE_PLUS = "u = 1 + x; if(u == 1, x, log(u)*if(x > 1, 1, x/(u - 1)))"

FUNCTIONS = {
    "abs": Function(slope="(x > 0) - (x < 0)"),
    "floor": Function(slope="0"),
    "ceil": Function(slope="0"),
    "sqrt": Function(slope="0.5/sqrt(x)", domain=(0.0, math.inf)),
    "exp": Function(slope="exp(x)", approximate=True),
    "log": Function(slope="1/x", approximate=True, domain=_POSITIVE),
    "log10": Function(slope=f"{math.log10(math.e)}/x", approximate=True, domain=_POSITIVE),
    "sin": Function(slope="cos(x)", approximate=True),
    "cos": Function(slope="-sin(x)", approximate=True),
    "tan": Function(slope="1 + tan(x)*tan(x)", approximate=True),
    "tanh": Function(slope="1 - tanh(x)*tanh(x)", approximate=True),
    "min": Function("…"),
    "max": Function("…"),
    "mod": Function("x, y"),
    "if": Function("condition, then, otherwise"),
    "ln": Function("x", "log(x)"),
    "pow": Function("x, y", "x^y"),
    "round": Function("x", f"if(x < 0, ceil(x - {_JUST_UNDER_A_HALF}), floor(x + {_JUST_UNDER_A_HALF}))"),
    "mm": Function("x, v, K", "v*x/(K + x)"),
    # Only a ratio is raised to the power n, since x^n alone may overflow.
    "hill": Function("x, v, K, n", "v/(1 + (K/x)^n)"),
    "hillr": Function("x, v, K, n", "v/(1 + (x/K)^n)"),
    "atan": Function("x", _ARCTANGENT, "1/(1 + x*x)", approximate=True),
    "asin": Function("x", "atan(x/sqrt((1 - x)*(1 + x)))", "1/sqrt(1 - x*x)", approximate=True, domain=(-1, 1)),
    "acos": Function("x", "2*atan(sqrt((1 - x)/(1 + x)))", "-1/sqrt(1 - x*x)", approximate=True, domain=(-1, 1)),
    "factorial": Function(
        "x",
        _FACTORIAL,
        "(factorial(x + 1e-5) - factorial(x - 1e-5))/2e-5",
        approximate=True,
        domain=(math.nextafter(-1, 0), math.inf),
        turn=0.46163214496836234,
    ),
    "log1p": Function("x", _LOG_OF_ONE_PLUS, "1/(1 + x)", approximate=True, domain=(math.nextafter(-1, 0), math.inf)),
    "lgamma": Function("x", _LOG_GAMMA, "digamma(x)", approximate=True, domain=_POSITIVE, turn=1.4616321449683623),
    "digamma": Function(
        "x", _DIGAMMA, "(digamma(x*1.00001) - digamma(x*0.99999))/(x*2e-5)", approximate=True, domain=_POSITIVE
    ),
}

APPROXIMATE = frozenset({"^", *(name for name, function in FUNCTIONS.items() if function.approximate)})
