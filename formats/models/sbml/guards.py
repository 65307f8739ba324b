"""No reaction of ours fires while a reactant is short. In SBML, the law itself must say so."""

import math
from collections.abc import Mapping

from jumpchain.formats.models.algebra import ZERO
from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.expression import Call, Expression, Name, Number, call, names, nodes, substitute
from jumpchain.schemas.language.reactions import HIGHEST_ORDER


def guarded(law: Expression, needs: Mapping[str, int]) -> Expression:
    """`A > 0` stands in place of `A >= 1`, so that a deterministic run of the law is not cut off at one molecule."""
    enough = [call(">", Name(name), Number(count - 1.0)) for name, count in needs.items()]
    return call("if", Call("and", tuple(enough)) if len(enough) > 1 else enough[0], law, ZERO)


def unguarded(law: Expression, needs: Mapping[str, int]) -> Expression:
    if needs and isinstance(law, Call) and law.op == "if" and law == guarded(law.args[1], needs):
        return law.args[1]
    return law


def needs_guard(law: Expression, needs: Mapping[str, int], constants: Mapping[str, float]) -> bool:
    """False only where the law's form shows that it is 0 whenever a reactant is short."""
    return sum(needs.values()) > HIGHEST_ORDER or not all(
        _is_zero(substitute(law, {name: Number(float(short))}), constants)
        for name, count in needs.items()
        for short in range(count)
    )


def _is_zero(expression: Expression, constants: Mapping[str, float]) -> bool:
    if not names(expression):
        return evaluate(expression, {}) == 0
    match expression:
        case Call("*", factors):
            return any(_is_zero(it, constants) for it in factors) and _is_finite(expression, constants)
        case Call("+", terms):
            return all(_is_zero(term, constants) for term in terms)
        case Call("/" | "^", (left, right)):
            return _is_zero(left, constants) and _value(right, constants) > 0
    return False


def _is_finite(expression: Expression, constants: Mapping[str, float]) -> bool:
    """Zero times S/N is not zero once N is."""
    calls = [node for node in nodes(expression) if isinstance(node, Call)]
    risky = [it.args[-1] for it in calls if it.op in ("/", "^", "mod", "log", "log10", "sqrt")]
    return all(_value(it, constants) > 0 for it in risky)


def _value(expression: Expression, constants: Mapping[str, float]) -> float:
    return evaluate(expression, constants) if all(name in constants for name in names(expression)) else math.nan
