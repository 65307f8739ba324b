"""From a model's reactions, as strings and objects, to channels."""

import re
from collections.abc import Mapping

from jumpchain.schemas.errors import InputError, quote, suggest
from jumpchain.schemas.language.arrows import parse_arrow
from jumpchain.schemas.language.constants import collision_constant, molar_factor
from jumpchain.schemas.language.expression import Expression, Number, call, names
from jumpchain.schemas.language.fields import Fields
from jumpchain.schemas.language.network import NOTHING, Channel
from jumpchain.schemas.language.parser import fault_in
from jumpchain.schemas.model import Model, Reaction

HIGHEST_ORDER = 100
_LAWS = ("rate", "propensity", "k", "collision")
_LONGEST_FAMILIAR = 1000


class Reactions:
    def __init__(self, model: Model, fields: Fields, constant: frozenset[str]) -> None:
        self.model, self.fields, self.constant = model, fields, constant
        self.sections, self.parsed, self.species = fields.vocabulary.sections, fields.parsed, model.species
        self.names_in_law: dict[int, tuple[Expression, list[str]]] = {}
        self.sides: dict[str, dict[str, int]] = {"0": {}}
        self.found: dict[str, Channel] = {}

    def channels(self) -> dict[str, Channel]:
        for entry, reaction in enumerate(self.model.reactions):
            try:
                self.read_arrow(reaction, entry) if isinstance(reaction, str) else self.read_object(reaction, entry)
            except InputError as error:
                raise error.under("reactions", entry) from None
        return self.found

    def not_a_species(self, name: str) -> str:
        if name in self.sections:
            return f"{quote(name)} is among the {self.sections[name]}; only species react."
        return f"Unknown species {quote(name)}.{suggest(name, self.model.species)}"

    def read_arrow(self, text: str, entry: int) -> None:
        if self.read_familiar_arrow(text, entry):
            return
        for name, (start, end), mass_action, reactants, products, delay, in_transit in parse_arrow(text):
            for species in (*reactants, *products, *filter(None, [in_transit])):
                if species not in self.model.species:
                    written = re.compile(rf"(?<![^\W\d]){re.escape(species)}(?!\w)").search(text, end)
                    raise fault_in(text, written.start() if written else end, self.not_a_species(species))
            if (law := self.parsed.get(text[start:end])) is None:
                law = self.parsed[text[start:end]] = self.fields.vocabulary.parse(text, start, end)
            if mass_action:
                self.refuse_double_counting(law, reactants)
            channel = self.add(name, entry, reactants, products, law, mass_action)
            if delay:
                _put_off(channel, self.fields.vocabulary.parse(text, *delay, draws=True), in_transit)

    def read_familiar_arrow(self, text: str, entry: int) -> bool:
        """The quick way for the bulk of a large network: a rate that was seen before, and plain sums of species."""
        rate, _, rest = text.partition(",")
        left, arrow, right = rest.partition("-->")
        if (law := self.parsed.get(rate)) is None or not arrow or len(text) > _LONGEST_FAMILIAR:
            return False
        reactants, products = self.plain_side(left), self.plain_side(right)
        if reactants is None or products is None:
            return False
        self.refuse_double_counting(law, reactants)
        self.add(None, entry, reactants, products, law, True)
        return True

    def plain_side(self, text: str) -> dict[str, int] | None:
        text = text.strip()
        if (side := self.sides.get(text)) is None:
            side = {}
            for name in text.split(" + "):
                if name not in self.species:
                    return None
                side[name] = side.get(name, 0) + 1
            self.sides[text] = side
        return side

    def read_object(self, reaction: Reaction, entry: int) -> None:
        for side, members in (("reactants", reaction.reactants), ("products", reaction.products)):
            for species in members:
                if species not in self.model.species:
                    raise InputError(self.not_a_species(species), side, species)
        given = [field for field in _LAWS if getattr(reaction, field) is not None]
        if len(given) != 1:
            raise InputError(f"Give exactly one of rate, propensity, k and collision, not {len(given)}.")
        mass_action = reaction.propensity is None
        try:
            law = self.law(reaction, given[0])
            if mass_action and not reaction.multiply:
                self.refuse_double_counting(law, reaction.reactants)
        except InputError as error:
            raise error.under(given[0]) from None
        channel = self.add(reaction.name, entry, reaction.reactants, reaction.products, law, mass_action)
        channel.derived = given[0] in ("k", "collision")
        if reaction.assign or reaction.let or reaction.later or reaction.in_transit or reaction.delay is not None:
            self.add_effects(channel, reaction)

    def add_effects(self, channel: Channel, reaction: Reaction) -> None:
        effects = self.fields.effects(reaction.let, reaction.assign, reaction.delay, reaction.later)
        channel.let, channel.assign, delay, channel.later = effects
        for field in ("later", "in_transit"):
            if getattr(reaction, field) and not delay:
                raise InputError(f"{quote(field)} needs a 'delay'.", field)
        if reaction.in_transit is not None and reaction.in_transit not in self.species:
            raise InputError(self.not_a_species(reaction.in_transit), "in_transit")
        if delay:
            _put_off(channel, delay, reaction.in_transit)
        for field, changed in (("assign", channel.changes), ("later", channel.arrivals)):
            for name in getattr(channel, field):
                if name in self.constant or name in changed:
                    why = "a constant species" if name in self.constant else "also changed as a reactant or product"
                    raise InputError(f"{quote(name)} cannot be assigned here: it is {why}.", field, name)

    def law(self, reaction: Reaction, field: str) -> Expression:
        if field in ("rate", "propensity"):
            return self.fields.formula(getattr(reaction, field))
        if self.model.volume is None:
            raise InputError(f"A reaction with {quote(field)} needs the model's 'volume', in litres.")
        if reaction.collision:
            return Number(collision_constant(reaction.collision, reaction.reactants, self.model.volume))
        assert reaction.k is not None
        _refuse_high_order(reaction.reactants)
        return call("*", self.fields.formula(reaction.k), Number(molar_factor(reaction.reactants, self.model.volume)))

    def refuse_double_counting(self, law: Expression, reactants: Mapping[str, int]) -> None:
        if id(law) not in self.names_in_law:
            self.names_in_law[id(law)] = law, names(law)
        for name in self.names_in_law[id(law)][1]:
            if name in reactants:
                raise InputError(
                    f"The rate names its own reactant {quote(name)}, and would be multiplied by it again. "
                    "If it is the whole firing rate, use '=>' (or 'propensity'). "
                    'If the product is meant, write the reaction as an object with "multiply": true.'
                )

    def add(
        self,
        name: str | None,
        entry: int,
        reactants: Mapping[str, int],
        products: Mapping[str, int],
        law: Expression,
        mass_action: bool,
    ) -> Channel:
        if mass_action:
            _refuse_high_order(reactants)
        name = name or f"r{len(self.found) + 1}"
        if name in self.found:
            raise InputError(f"Two reactions are called {quote(name)}. Unnamed ones are r1, r2, … by position.")
        changes = {**products}
        for species, count in reactants.items():
            if change := changes.get(species, 0) - count:
                changes[species] = change
            else:
                del changes[species]
        if self.constant:
            changes = {species: change for species, change in changes.items() if species not in self.constant}
        needs = reactants if mass_action else {s: n for s, n in reactants.items() if s not in self.constant}
        channel = Channel(name, entry, reactants, products, law, mass_action, changes, needs, NOTHING)
        self.found[name] = channel
        return channel


def _refuse_high_order(reactants: Mapping[str, int]) -> None:
    if (order := sum(reactants.values())) > HIGHEST_ORDER:
        raise InputError(f"Mass action goes up to order {HIGHEST_ORDER}, not {order}. Use '=>' (or 'propensity').")


def _put_off(channel: Channel, delay: Expression, in_transit: str | None) -> None:
    """Moves the net products to the end of the delay."""
    net, transit = channel.changes, [in_transit] if in_transit else []
    if in_transit in net:
        raise InputError(f"{quote(in_transit)} counts this reaction's pending firings, so it cannot also react in it.")
    channel.delay, channel.in_transit = delay, in_transit
    channel.changes = {name: change for name, change in net.items() if change < 0} | dict.fromkeys(transit, 1)
    channel.arrivals = {name: change for name, change in net.items() if change > 0} | dict.fromkeys(transit, -1)
