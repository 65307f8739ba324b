"""From amounts in a file's own unit to counts of molecules. Parameters keep the values that the file gives them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jumpchain.formats.models.algebra import ONE, by_sign, formula, literal, operands, product, quotient, total
from jumpchain.formats.models.draft import Draft, snapped
from jumpchain.formats.models.naming import Namer
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.checks import listed
from jumpchain.schemas.language.expression import Expression, Name, Number, call, names, substitute
from jumpchain.schemas.language.network import Channel, Network
from jumpchain.schemas.language.parser import parse

_WIDEST_EXPONENT = 290


def scaled(draft: Draft, network: Network, scale: float) -> Draft:
    """The same dynamics with every amount multiplied by `scale`."""
    return _Scaling(draft, network, scale).draft()


class _Scaling:
    def __init__(self, original: Draft, network: Network, scale: float) -> None:
        self.original, self.network, self.scale, self.factor = original, network, scale, Number(scale)
        self.in_file_units = {it: quotient(Name(it), self.factor) for it in (*network.species, *original.amounts)}
        self.signed, self.namer = set(original.signed), Namer(channel.name for channel in network.reactions)

    def draft(self) -> Draft:
        old, network = self.original, self.network
        events = [
            entry | {"when": str(self.reading(event.when)), "assign": self.assignments(event.assign)}
            for entry, event in zip(old.events, network.events, strict=True)
        ]
        if old.signed:
            old.warn_of_counts(
                f"These laws are marked irreversible, but could turn negative: {listed(old.signed)}. "
                "While one is, its reaction runs backwards at that rate, as it does in the rate equations."
            )
        places = {path: it._replace(verbatim=False) for path, it in old.places.items() if path[0] != "reactions"}
        return replace(
            old,
            species={name: self.initial(name, entry) for name, entry in old.species.items()},
            reactions=[entry for channel in network.reactions for entry in self.directions(channel)],
            variables={name: self.variable(name, entry) for name, entry in old.variables.items()},
            observables={name: self.value_of(name, network.observables[name]) for name in old.observables},
            events=events,
            places=places,
            unit_advice="",
            scale=self.scale,
        )

    def reading(self, expression: Expression, factor: Expression = ONE) -> float | str:
        return formula(product(factor, substitute(expression, self.in_file_units)))

    def value_of(self, name: str, expression: Expression) -> float | str:
        if name not in self.in_file_units:
            return self.reading(expression)
        if (value := literal(expression)) is not None:
            return snapped(value * self.scale)
        return formula(expression) if self.is_sum_of_amounts(expression) else self.reading(expression, self.factor)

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
        if not isinstance(entry, dict):
            return self.value_of(name, parse(entry) if isinstance(entry, str) else Number(entry))
        if "initial" in entry:
            return entry | {"initial": self.initial(name, entry["initial"])}
        ((law, numbers),) = entry.items()
        if law == "poisson":
            raise InputError(f"{quote(name)} is drawn from a Poisson law, so it is a count already and takes no scale.")
        first, second = numbers
        if law == "lognormal":
            return {law: [first + math.log(self.scale), second]}
        return {law: [first * self.scale, second * self.scale]}

    def variable(self, name: str, entry: dict[str, Any]) -> dict[str, Any]:
        flow = self.network.variables[name]
        noise = {"noise": self.value_of(name, flow.noise)} if flow.noise else {}
        return {"initial": self.initial(name, entry["initial"]), "drift": self.value_of(name, flow.drift), **noise}

    def assignments(self, assign: Mapping[str, Expression]) -> dict[str, float | str]:
        values = {name: self.value_of(name, value) for name, value in assign.items()}
        for name, value in values.items():
            if name in self.original.species:
                rounded = call("floor", total([parse(str(value)), Number(0.5)]))
                values[name] = formula(rounded) if isinstance(value, str) else float(math.floor(value + 0.5))
        return values

    def directions(self, channel: Channel) -> list[dict[str, Any]]:
        if channel.name not in self.signed:
            return [self.reaction(channel)]
        forward, reverse = by_sign(channel.flux())
        name = self.namer.fresh(f"{channel.name}_reverse")
        backwards = replace(channel, name=name, reactants=channel.products, products=channel.reactants)
        return [
            self.reaction(replace(it, law=law, mass_action=False))
            for it, law in ((channel, forward), (backwards, reverse))
        ]

    def reaction(self, channel: Channel) -> dict[str, Any]:
        entry: dict[str, Any] = {"name": channel.name, "reactants": channel.reactants, "products": channel.products}
        if channel.assign:
            raise InputError(f"The reaction {quote(channel.name)} assigns values, and such a jump cannot be scaled.")
        if not channel.mass_action:
            return entry | {"propensity": self.reading(channel.law, self.factor)}
        order, law = sum(channel.reactants.values()), substitute(channel.law, self.in_file_units)
        if abs((order - 1) * math.log10(self.scale)) > _WIDEST_EXPONENT:
            detail = f"At this scale, the constant of {quote(channel.name)}, a reaction of order {order}, would pass"
            raise InputError(f"{detail} the range of floating-point numbers. Choose a scale nearer to 1.")
        per_molecule = self.factor if order == 2 else call("^", self.factor, Number(order - 1.0))
        rate = product(law, self.factor) if order == 0 else law if order == 1 else quotient(law, per_molecule)
        multiply = {"multiply": True} if channel.reactants.keys() & set(names(law)) else {}
        return entry | {"rate": formula(rate)} | multiply
