"""Mass-action rates that are in proportion to their own reactant through an observable, and so count it twice."""

from collections.abc import Container, Mapping

from jumpchain.schemas.language.checks import listed
from jumpchain.schemas.language.expression import Call, Expression, Name
from jumpchain.schemas.language.network import Network


def double_counting_warnings(network: Network, confirmed: Container[int]) -> list[str]:
    """`confirmed` are the entries that say `multiply`. A reactant in a total, as in beta/N, is no factor."""
    if not network.observables:
        return []
    defined: dict[str, frozenset[str]] = {}
    for name, definition in network.observables.items():
        defined[name] = _factors(definition, defined)
    factors = {id(law): _factors(law, defined) for law in network.laws}
    doubled = [
        f"{it.name} ({name})"
        for it in network.reactions
        if it.mass_action and it.entry not in confirmed
        for name in it.reactants
        if name in factors[id(it.law)]
    ]
    cause = "Some rates hold their own reactant as a factor, through an observable, and are multiplied by it again"
    advice = "If one is the whole firing rate, use '=>' (or 'propensity'). If the product is meant, say 'multiply'."
    return [f"{cause}: {listed(doubled)}. {advice}"] if doubled else []


def _factors(expression: Expression, defined: Mapping[str, frozenset[str]]) -> frozenset[str]:
    if not isinstance(expression, Call):
        return (
            defined.get(expression.name, frozenset([expression.name])) if isinstance(expression, Name) else frozenset()
        )
    op, args = expression.op, expression.args
    if op in ("/", "^", "neg", "abs"):
        return _factors(args[0], defined)
    if op == "+":
        return frozenset.intersection(*[_factors(arg, defined) for arg in args])
    parts = args if op in ("*", "min", "max") else args[1:] if op == "if" else ()
    return frozenset().union(*[_factors(arg, defined) for arg in parts])
