"""The distributions of SBML's package `distrib` that the model language has too."""

from jumpchain.formats.models.algebra import ONE, literal
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.distributions import DISTRIBUTIONS
from jumpchain.schemas.language.expression import Call, Expression, Number, call

_ALIKE = ("uniform", "normal", "lognormal", "laplace", "gamma", "poisson", "binomial")
"""With the same arguments in both. SBML's `exponential` takes the rate, and ours the mean."""


def our_draw(law: str, args: list[Expression]) -> Call:
    match law, args:
        case "exponential", [rate]:
            return call("exponential", _reciprocal(rate))
        case "bernoulli", [chance]:
            return call("binomial", ONE, chance)
        case "chisquare", [degrees]:
            return call("gamma", call("/", degrees, Number(2.0)), Number(2.0))
        case _ if law in _ALIKE and len(args) == len(DISTRIBUTIONS[law].arguments):
            return Call(law, tuple(args))
    raise InputError(
        f"Of the SBML package 'distrib', {', '.join(_ALIKE)}, exponential, bernoulli and chisquare are supported, "
        f"without truncation. This is {quote(law)} with {len(args)} arguments."
    )


def sbml_arguments(draw: Call) -> tuple[Expression, ...]:
    if draw.op == "exponential":
        return (_reciprocal(draw.args[0]),)
    if draw.op not in _ALIKE:
        raise InputError(f"SBML cannot say a draw from {quote(draw.op)}.")
    return draw.args


def _reciprocal(value: Expression) -> Expression:
    """It undoes itself, so that an exported mean comes back to the last bit."""
    if isinstance(value, Call) and value.op == "/" and literal(value.args[0]) == 1:
        return value.args[1]
    return call("/", ONE, value)
