"""Conditions with `==` that a run could pass over."""

from collections.abc import Mapping

from jumpchain.schemas.errors import InputError, Path, quote
from jumpchain.schemas.language.checks import listed
from jumpchain.schemas.language.expression import TIME, Call, Expression, Name, Number, render
from jumpchain.schemas.language.network import Network
from jumpchain.schemas.language.timing import continuously_varying, equalities, varies_continuously

_ZERO = Number(0.0)
_ADVICE = "Use >= or <= instead."


def refuse_equalities_of_variables(network: Network, conditions: Mapping[Path, Expression]) -> None:
    """For an ensemble, which looks at a variable only at the times that a double can hold."""
    moving = [name for name, flow in network.variables.items() if flow.drift != _ZERO or flow.noise]
    varying = continuously_varying(network.definitions, moving)
    for path, condition in conditions.items() if moving else ():
        for node in equalities(condition, network.definitions):
            if any(varies_continuously(side, varying) for side in node.args):
                detail = f"A variable passes through the one value that makes {quote(render(node))} true unseen."
                raise InputError(f"{detail} {_ADVICE}", *path)


def clock_warnings(network: Network, conditions: list[Expression]) -> list[str]:
    """`t == 0.3` and `mod(t, 0.3) == 0` hold at some double, but `t*t == 0.3` and `mod(t, 1) == 0.3` may at none."""
    varying = continuously_varying(network.definitions) if conditions else set()

    def is_sure(side: Expression, other: Expression) -> bool:
        is_remainder = isinstance(side, Call) and side.op == "mod" and side.args[0] == Name(TIME) and other == _ZERO
        return not varies_continuously(side, varying) or side == Name(TIME) or is_remainder

    doubtful = [
        quote(render(node))
        for condition in conditions
        for node in equalities(condition, network.definitions)
        if not (is_sure(*node.args) and is_sure(*reversed(node.args)))
    ]
    return [f"Rounding may keep {listed(doubtful)} from ever being true. {_ADVICE}"] if doubtful else []


def leap_warnings(network: Network, conditions: list[Expression]) -> list[str]:
    """For conditions that are looked at only between leaps. No count can pass over 0."""
    passed = [
        quote(render(node))
        for condition in conditions
        for node in equalities(condition, network.definitions)
        if _ZERO not in node.args and not network.reads([node]).isdisjoint(network.species)
    ]
    return [f"A leap may pass over the one value that makes {listed(passed)} true. {_ADVICE}"] if passed else []
