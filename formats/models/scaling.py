"""From amounts in a file's own unit to counts of molecules. Parameters keep the values that the file gives them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jumpchain.formats.models.algebra import ONE, by_sign, formula, literal, operands, product, quotient, total
from jumpchain.formats.models.draft import Draft, distribution, snapped
from jumpchain.formats.models.naming import Namer
from jumpchain.formats.models.zero_counts import ZeroCounts
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.checks import listed
from jumpchain.schemas.language.expression import Expression, Name, Number, call, names, substitute
from jumpchain.schemas.language.model import Distribution
from jumpchain.schemas.language.network import Channel, Network, Trigger

_WIDEST_EXPONENT = 290
# The distributions that stay in their family when multiplied, and which of their arguments are multiplied then.
_SCALED_ARGUMENTS = {
    **dict.fromkeys(["uniform", "loguniform", "normal", "laplace"], (True, True)),
    "exponential": (True,),
    "gamma": (False, True),
}


def scaled(draft: Draft, network: Network, scale: float) -> Draft:
    """The same dynamics with every amount multiplied by `scale`."""
    return _Scaling(draft, network, scale).draft()


class _Scaling:
    def __init__(self, original: Draft, network: Network, scale: float) -> None:
        self.original, self.network, self.scale, self.factor = original, network, scale, Number(scale)
        self.in_file_units = {it: quotient(Name(it), self.factor) for it in (*network.species, *original.amounts)}
        self.signed, self.namer = set(original.signed), Namer(channel.name for channel in network.reactions)
        self.zero_counts = ZeroCounts(network)
        self.guarded: list[str] = []

    def draft(self) -> Draft:
        old, network = self.original, self.network
        if old.signed:
            old.warn_of_counts(
                f"These laws are marked irreversible, but could turn negative: {listed(old.signed)}. "
                "While one is, its reaction runs backwards at that rate, as it does in the rate equations."
            )
        reactions = [entry for channel in network.reactions for entry in self.directions(channel)]
        if self.guarded:
            old.warn_of_counts(
                f"Where a count of 0 makes one of these laws 0/0, it is taken as 0: {listed(self.guarded)}."
            )
        places = {path: it._replace(verbatim=False) for path, it in old.places.items() if path[0] != "reactions"}
        return replace(
            old,
            species={name: self.initial(name, entry) for name, entry in old.species.items()},
            reactions=reactions,
            variables={name: self.variable(name, entry) for name, entry in old.variables.items()},
            observables={name: formula(self.value_of(name, network.observables[name])) for name in old.observables},
            events=[old.events[event.entry] | self.event(event) for event in network.events],
            places=places,
            unit_advice="",
            scale=self.scale,
        )

    def reading(self, expression: Expression, factor: Expression = ONE) -> Expression:
        return product(factor, substitute(expression, self.in_file_units))

    def value_of(self, name: str, expression: Expression) -> Expression:
        if name not in self.in_file_units:
            return self.reading(expression)
        if (value := literal(expression)) is not None:
            return Number(snapped(value * self.scale))
        return expression if self.is_sum_of_amounts(expression) else self.reading(expression, self.factor)

    def is_sum_of_amounts(self, expression: Expression) -> bool:
        """Such a sum is in counts as it stands, and dividing and multiplying it would only blur it."""
        for term in operands(expression, "+"):
            read = [it for it in operands(term, "*") if not isinstance(it, Number)]
            if len(read) != 1 or not isinstance(read[0], Name) or read[0].name not in self.in_file_units:
                return False
        return True

    def initial(self, name: str, entry: Any) -> Any:
        if entry is None or name not in self.in_file_units:
            return entry
        if isinstance(entry, dict) and "initial" in entry:
            return entry | {"initial": self.initial(name, entry["initial"])}
        if not isinstance(source := self.network.initial[name], Distribution):
            return formula(self.value_of(name, source))
        law, numbers = source.law, list(source.arguments)
        if law == "lognormal":
            numbers[0] += math.log(self.scale)
        elif law in _SCALED_ARGUMENTS:
            numbers = [it * self.scale**grows for it, grows in zip(numbers, _SCALED_ARGUMENTS[law], strict=True)]
        elif self.scale != 1:
            raise InputError(f"{quote(name)} is drawn from {quote(law)}, which cannot be scaled. Import it without.")
        return distribution(law, numbers)

    def variable(self, name: str, entry: dict[str, Any]) -> dict[str, Any]:
        flow = self.network.variables[name]
        terms = {"drift": flow.drift, "noise": flow.noise}
        scaled_terms = {field: formula(self.value_of(name, term)) for field, term in terms.items() if term}
        return {"initial": self.initial(name, entry["initial"]), **scaled_terms}

    def readings(self, formulas: Mapping[str, Expression | None]) -> dict[str, Any]:
        return {key: formula(self.reading(it)) for key, it in formulas.items() if it}

    def event(self, event: Trigger) -> dict[str, Any]:
        assign = {name: formula(self.assigned(name, value)) for name, value in (event.later or event.assign).items()}
        entry = {"when": str(formula(self.reading(event.when))), "assign": assign}
        let = {"let": self.readings(event.let)} if event.let else {}
        return entry | let | self.readings({"delay": event.delay, "priority": event.priority})

    def assigned(self, name: str, expression: Expression) -> Expression:
        value = self.value_of(name, expression)
        if name not in self.network.initial or name in self.network.variables:
            return value
        if (number := literal(value)) is not None:
            return Number(float(math.floor(number + 0.5)))
        return call("floor", total([*operands(value, "+"), Number(0.5)]))

    def directions(self, channel: Channel) -> list[dict[str, Any]]:
        if channel.name not in self.signed:
            return [self.reaction(channel)]
        forward, reverse = (replace(channel, law=law, mass_action=False) for law in by_sign(channel.flux()))
        name = self.namer.fresh(f"{channel.name}_reverse")
        reverse = replace(reverse, name=name, reactants=channel.products, products=channel.reactants)
        return [self.reaction(forward), self.reaction(reverse)]

    def reaction(self, channel: Channel) -> dict[str, Any]:
        if channel.assign or channel.later or channel.let:
            raise InputError(f"The reaction {quote(channel.name)} assigns values, and such a jump cannot be scaled.")
        entry: dict[str, Any] = {"name": channel.name, "reactants": channel.reactants, "products": channel.products}
        entry |= self.readings({"delay": channel.delay})
        entry |= {"in_transit": channel.in_transit} if channel.in_transit else {}
        if not channel.mass_action:
            if (law := self.zero_counts.guarded(channel.law)) != channel.law:
                self.guarded.append(channel.name)
            return entry | {"propensity": formula(self.reading(law, self.factor))}
        order, law = sum(channel.reactants.values()), self.reading(channel.law)
        if abs((order - 1) * math.log10(self.scale)) > _WIDEST_EXPONENT:
            detail = f"At this scale, the constant of {quote(channel.name)}, a reaction of order {order}, would pass"
            raise InputError(f"{detail} the range of floating-point numbers. Choose a scale nearer to 1.")
        per_molecule = self.factor if order == 2 else call("^", self.factor, Number(order - 1.0))
        rate = product(law, self.factor) if order == 0 else law if order == 1 else quotient(law, per_molecule)
        multiply = {"multiply": True} if channel.reactants.keys() & set(names(law)) else {}
        return entry | {"rate": formula(rate)} | multiply
