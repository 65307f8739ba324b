"""The parameter table: nominal values, bounds and priors."""

import math
from typing import Any

from jumpchain.formats.petab.files import Row, as_number
from jumpchain.schemas.base import validated
from jumpchain.schemas.errors import InputError, quote, suggest
from jumpchain.schemas.fit.priors import Prior

_LAWS = {
    **{name: name for name in ("uniform", "normal", "laplace", "cauchy", "exponential", "gamma", "rayleigh")},
    "logNormal": "lognormal",
    "logLaplace": "loglaplace",
    "chisquare": "gamma",
    "log-normal": "lognormal",
    "log-laplace": "loglaplace",
    "log-uniform": "loguniform",
    **{f"parameterScale{name.title()}": name for name in ("uniform", "normal", "laplace")},
}
_LOGS_OF_BASES = {"lin": 0.0, "log": 1.0, "log10": math.log(10)}
_FLAGS = {"1": True, "1.0": True, "true": True, "0": False, "0.0": False, "false": False}
_WIDE = 3.0


def is_estimated(row: Row) -> bool:
    if (flag := _FLAGS.get(row.needed("estimate").lower())) is None:
        raise InputError(f"'estimate' must be true or false, or 1 or 0, not {quote(row['estimate'])}.")
    return flag and _bounds(row)[0] != _bounds(row)[1]


def _bounds(row: Row) -> tuple[float, float]:
    return row.number("lowerBound", -math.inf), row.number("upperBound", math.inf)


def nominal(row: Row) -> float:
    """An estimated value need have none, and then starts between its bounds."""
    low, high = _bounds(row)
    if row["nominalValue"] or not (is_estimated(row) or low == high):
        value = row.number("nominalValue")
    elif math.isinf(high - low):
        value = min(max(1.0, low), high)
    else:
        value = math.sqrt(low * high) if low > 0 else (low + high) / 2
    if math.isinf(value):
        raise InputError("The nominal value must be finite.")
    return value


def stated_prior(row: Row) -> str:
    return row["objectivePriorType"] or row["priorDistribution"]


def prior(row: Row) -> dict[str, Any]:
    """By default it is flat on the parameter's scale. Bounds cut off any other."""
    (low, high), scale = _bounds(row), row["parameterScale"] or "lin"
    if scale not in _LOGS_OF_BASES:
        raise InputError(f"The scales are {', '.join(_LOGS_OF_BASES)}, and {quote(scale)} is none of them.")
    law, arguments = _law(row, _LOGS_OF_BASES[scale], low, high)
    found: dict[str, Any] = {law: arguments[0] if len(arguments) == 1 else arguments}
    least, most = validated(Prior.model_validate, found).ends
    if low > least or high < most:
        found["bounds"] = [low if low > least else None, high if high < most else None]
        validated(Prior.model_validate, found)
    return found


def _law(row: Row, log_of_base: float, low: float, high: float) -> tuple[str, list[float]]:
    kind, given = stated_prior(row), row["objectivePriorParameters"] or row["priorParameters"]
    if kind and kind not in _LAWS:
        raise InputError(f"The prior {quote(kind)} is not supported.{suggest(kind, _LAWS)}")
    if not given and kind in ("", "uniform", "parameterScaleUniform"):
        if math.isfinite(high - low):
            return "loguniform" if log_of_base and low > 0 and kind != "uniform" else "uniform", [low, high]
        centre = nominal(row)
        return (
            ("lognormal", [math.log(centre), _WIDE])
            if low >= 0 < centre
            else ("normal", [centre, 10 * max(abs(centre), 1)])
        )
    numbers = [it for it in map(as_number, given.split(";")) if it is not None]
    if len(numbers) != given.count(";") + 1:
        raise InputError(f"The prior's parameters must be numbers with semicolons between, not {quote(given)}.")
    law = _LAWS[kind or "parameterScaleUniform"]
    if kind == "chisquare":
        return law, [numbers[0] / 2, 2.0, *numbers[1:]]
    if not (log_of_base and (not kind or kind.startswith("parameterScale"))):
        return law, numbers
    natural = [it * log_of_base for it in numbers]
    return f"log{law}", [math.exp(min(it, 709)) for it in natural] if law == "uniform" else natural
