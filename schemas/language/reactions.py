"""From a model's reactions, as strings and objects, to channels: one for each direction and each turn of its loops."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from jumpchain.schemas import limits
from jumpchain.schemas.errors import InputError, at, quote
from jumpchain.schemas.language.arrays import in_key, naming
from jumpchain.schemas.language.arrows import Arrow, parse_arrow
from jumpchain.schemas.language.constants import collision_constant, molar_factor
from jumpchain.schemas.language.expression import Expression, Number, call, names
from jumpchain.schemas.language.fields import Effects, Fields, placed
from jumpchain.schemas.language.loops import Loops, loops_start
from jumpchain.schemas.language.model import Model, Reaction
from jumpchain.schemas.language.network import NOTHING, Channel
from jumpchain.schemas.language.templates import Scope, Template, Turn
from jumpchain.schemas.language.vocabulary import Place

HIGHEST_ORDER = 100
_LAWS = ("rate", "propensity", "k", "collision")
_LONGEST_FAMILIAR = 1000

Counts = Mapping[str, int]
Species = Callable[[Turn], str]


class _Direction(NamedTuple):
    """A reaction with its loop variables still open."""

    name: str | None
    reactants: Callable[[Turn], Counts]
    products: Callable[[Turn], Counts]
    law: Template
    mass_action: bool
    effects: Callable[[Turn], Effects] | None
    in_transit: Species | None
    terms: int
    """On its two sides, and in its delay if it is a string."""
    written: Reaction | None = None


class Reactions:
    def __init__(self, model: Model, fields: Fields, constant: frozenset[str]) -> None:
        self.model, self.fields, self.constant = model, fields, constant
        self.vocabulary, self.sections = fields.vocabulary, fields.vocabulary.sections
        self.names_in_law: dict[int, tuple[Expression, list[str]]] = {}
        self.sides: dict[str, dict[str, int]] = {"0": {}}
        self.found: dict[str, Channel] = {}
        self.position = 0
        """Of the last reaction; an array of them counts once."""

    def channels(self) -> dict[str, Channel]:
        for entry, reaction in enumerate(self.model.reactions):
            try:
                if not isinstance(reaction, str):
                    self.read_object(reaction, entry)
                elif not self.read_familiar_arrow(reaction, entry):
                    self.read_arrow(reaction, entry)
            except InputError as error:
                raise error.under("reactions", entry) from None
        return self.found

    def read_familiar_arrow(self, text: str, entry: int) -> bool:
        """The quick way for the bulk of a large network: a rate that was seen before, and plain sums of species."""
        rate, _, rest = text.partition(",")
        left, arrow, right = rest.partition("-->")
        if (law := self.fields.parsed.get(rate)) is None or not arrow or len(text) > _LONGEST_FAMILIAR:
            return False
        reactants, products = self.plain_side(left), self.plain_side(right)
        if reactants is None or products is None:
            return False
        self.refuse_double_counting(law, reactants)
        self.position += 1
        self.add(f"r{self.position}", entry, reactants, products, law, True)
        return True

    def plain_side(self, text: str) -> dict[str, int] | None:
        text = text.strip()
        if (side := self.sides.get(text)) is None:
            side = {}
            for name in text.split(" + "):
                if self.sections.get(name) != "species":
                    return None
                side[name] = side.get(name, 0) + 1
            self.sides[text] = side
        return side

    def read_arrow(self, text: str, entry: int) -> None:
        split = loops_start(text, text.find(":") + 1)
        arrows, loops = parse_arrow(text[:split], split < len(text)), self.vocabulary.loops(text, split)
        for arrow in arrows:
            self.expand(self.direction(arrow, text, loops.scope), loops, entry)

    def direction(self, arrow: Arrow, text: str, scope: Scope) -> _Direction:
        def species(written: str) -> Species:
            if self.sections.get(written) == "species" and not scope:
                return lambda _: written
            found = re.compile(rf"(?<![^\W\d]){re.escape(written)}(?![\w\[])").search(text, arrow.law[1])
            start = found.start() if found else text.index(written, arrow.law[1])
            return self.fields.species(text, scope, start, start + len(written))

        reactants, products = self.side(arrow.reactants, species), self.side(arrow.products, species)
        law, parsed = text[slice(*arrow.law)], self.fields.parsed
        if scope or law not in parsed:
            template = self.vocabulary.template(text, Place(scope, shares=True), *arrow.law)
        if not scope:
            template = Template.fixed(parsed.get(law) or parsed.setdefault(law, template.fill({})))
        delay = arrow.delay and self.vocabulary.template(text, Place(scope, draws=True), *arrow.delay)
        effects = (lambda turn: Effects(delay=delay.fill(turn))) if delay else None
        transit = species(arrow.in_transit) if arrow.in_transit else None
        terms = len(arrow.reactants) + len(arrow.products) + (delay.outside_sums if delay else 0)
        return _Direction(arrow.name, reactants, products, template, arrow.mass_action, effects, transit, terms)

    def side(self, written: Counts, species: Callable[[str], Species]) -> Callable[[Turn], Counts]:
        terms = [(species(name), count) for name, count in written.items()]

        def filled(turn: Turn) -> Counts:
            side: dict[str, int] = {}
            for name_in, count in terms:
                name = name_in(turn)
                side[name] = side.get(name, 0) + count
            return side

        return filled

    def read_object(self, reaction: Reaction, entry: int) -> None:
        with at("for"):
            loops = self.vocabulary.loops(getattr(reaction, "for") or "")
        scope = loops.scope

        def species(written: str, *path: str) -> Species:
            if self.sections.get(written) == "species" and not scope:
                return lambda _: written
            with in_key(*path):
                return placed(self.fields.species(written, scope, 0, len(written)), path)

        reactants = self.side(reaction.reactants, lambda name: species(name, "reactants", name))
        products = self.side(reaction.products, lambda name: species(name, "products", name))
        if len(given := [field for field in _LAWS if getattr(reaction, field) is not None]) != 1:
            raise InputError(f"Give exactly one of rate, propensity, k and collision, not {len(given)}.")
        if given[0] in ("k", "collision") and self.model.volume is None:
            raise InputError(f"A reaction with {quote(given[0])} needs the model's 'volume', in litres.", given[0])
        formula = 1.0 if reaction.collision else getattr(reaction, given[0])
        law, effects = self.fields.formula(formula, Place(scope, shares=True), given[0]), None
        for field in ("later", "in_transit"):
            if getattr(reaction, field) and reaction.delay is None:
                raise InputError(f"{quote(field)} needs a 'delay'.", field)
        if reaction.assign or reaction.let or reaction.delay is not None:
            effects = self.fields.effects(scope, reaction.let, reaction.assign, reaction.delay, reaction.later)
        transit = None if reaction.in_transit is None else species(reaction.in_transit, "in_transit")
        mass_action, terms = reaction.propensity is None, len(reaction.reactants) + len(reaction.products)
        direction = _Direction(reaction.name, reactants, products, law, mass_action, effects, transit, terms, reaction)
        self.expand(direction, loops, entry)

    def expand(self, direction: _Direction, loops: Loops, entry: int) -> None:
        self.position += 1
        name_in, turns = naming(direction.name or f"r{self.position}", loops, self.vocabulary), loops.turns({})
        if loops.loops:
            limits.REACTIONS.check(len(self.found) + len(turns))
            direction.law.reserve(self.vocabulary.budget, len(turns))
            self.vocabulary.budget.spend(len(turns) * direction.terms)
        for turn in turns:
            reactants, law = direction.reactants(turn), direction.law.fill(turn)
            if direction.written:
                law = self.checked_law(direction.written, law, reactants)
            elif direction.mass_action:
                self.refuse_double_counting(law, reactants)
            channel = self.add(name_in(turn), entry, reactants, direction.products(turn), law, direction.mass_action)
            if written := direction.written:
                channel.derived = written.k is not None or written.collision is not None
            if direction.effects:
                transit = direction.in_transit(turn) if direction.in_transit else None
                self.add_effects(channel, direction.effects(turn), transit)

    def checked_law(self, reaction: Reaction, law: Expression, reactants: Counts) -> Expression:
        try:
            if reaction.collision and self.model.volume:
                law = Number(collision_constant(reaction.collision, reactants, self.model.volume))
            elif reaction.k is not None and self.model.volume:
                _refuse_high_order(reactants)
                law = call("*", law, Number(molar_factor(reactants, self.model.volume)))
            if reaction.propensity is None and not reaction.multiply:
                self.refuse_double_counting(law, reactants)
        except InputError as error:
            raise error.under(next(it for it in _LAWS if getattr(reaction, it) is not None)) from None
        return law

    def refuse_double_counting(self, law: Expression, reactants: Counts) -> None:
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
        self, name: str, entry: int, reactants: Counts, products: Counts, law: Expression, mass_action: bool
    ) -> Channel:
        if mass_action:
            _refuse_high_order(reactants)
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
        channel = self.found[name] = Channel(
            name, entry, reactants, products, law, mass_action, changes, needs, NOTHING
        )
        return channel

    def add_effects(self, channel: Channel, effects: Effects, in_transit: str | None) -> None:
        """A delay moves the net products to its end."""
        channel.let, channel.assign, channel.delay, channel.later = effects
        net, transit = channel.changes, [in_transit] if in_transit else []
        if in_transit in net:
            raise InputError(
                f"{quote(in_transit)} counts this reaction's pending firings, so it cannot also react in it."
            )
        if effects.delay:
            channel.in_transit = in_transit
            channel.changes = {name: change for name, change in net.items() if change < 0} | dict.fromkeys(transit, 1)
            channel.arrivals = {name: change for name, change in net.items() if change > 0} | dict.fromkeys(transit, -1)
        for field, changed in (("assign", channel.changes), ("later", channel.arrivals)):
            for name in getattr(channel, field):
                if name in self.constant or name in changed:
                    why = "a constant species" if name in self.constant else "also changed as a reactant or product"
                    raise InputError(f"{quote(name)} cannot be assigned here: it is {why}.", field, name)


def _refuse_high_order(reactants: Counts) -> None:
    if (order := sum(reactants.values())) > HIGHEST_ORDER:
        raise InputError(f"Mass action goes up to order {HIGHEST_ORDER}, not {order}. Use '=>' (or 'propensity').")
