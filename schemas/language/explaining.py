"""How a reaction was understood, as validation shows it."""

from typing import Any

from jumpchain.schemas.language.expression import render
from jumpchain.schemas.language.network import Assignments, Channel


def explained(reaction: Channel, counting: bool) -> dict[str, Any]:
    """Unless `counting`, its propensity is its term in the rate equations."""
    always = {
        "name": reaction.name,
        "reactants": reaction.reactants,
        "products": reaction.products,
        "propensity": render(reaction.propensity() if counting else reaction.flux()),
        "assign": _rendered(reaction.assign),
    }
    where_given = {
        "let": _rendered(reaction.let),
        "delay": reaction.delay and render(reaction.delay),
        "later": _rendered(reaction.later),
        "in_transit": reaction.in_transit,
    }
    return always | {field: it for field, it in where_given.items() if it}


def _rendered(assignments: Assignments) -> dict[str, str]:
    return {name: render(value) for name, value in assignments.items()}
