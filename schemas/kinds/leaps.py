"""What can be told about a leaping job before it runs."""

from jumpchain.schemas.errors import quote
from jumpchain.schemas.language.checks import listed
from jumpchain.schemas.language.expression import Call, Expression, Number, nodes, render
from jumpchain.schemas.language.network import Network


def leap_warnings(network: Network, conditions: list[Expression]) -> list[str]:
    """For conditions that are looked at only between leaps. No count can pass over 0."""
    equalities = [
        quote(render(node))
        for condition in conditions
        for node in nodes(condition)
        if isinstance(node, Call) and node.op == "==" and Number(0.0) not in node.args
        if not network.reads([node]).isdisjoint(network.species)
    ]
    if not equalities:
        return []
    return [f"A leap may pass over the one value that makes {listed(equalities)} true. Use >= or <= instead."]
