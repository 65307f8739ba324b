"""From a model as written to its network, refusing whatever cannot be meant."""

import re
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import TypeVar

from jumpchain.schemas import limits
from jumpchain.schemas.errors import MOST_FAULTS, Fault, InputError, at, quote, suggest
from jumpchain.schemas.language.arrows import parse_arrow
from jumpchain.schemas.language.constants import collision_constant, molar_factor
from jumpchain.schemas.language.expression import TIME, Expression, Number, call, names
from jumpchain.schemas.language.network import PI, Channel, Flow, Network, Source, Trigger
from jumpchain.schemas.language.parser import check_name, fault_in, parse
from jumpchain.schemas.model import Distribution, Event, Model, Reaction, Species

HIGHEST_ORDER = 100
_LAWS = ("rate", "propensity", "k", "collision")
_LONGEST_FAMILIAR = 1000

Definition = TypeVar("Definition", bound=Source)


def resolve(model: Model) -> Network:
    """Raises InputError with paths inside the model."""
    limits.REACTIONS.check(len(model.reactions), "reactions")
    limits.EVENTS.check(len(model.events), "events")
    limits.NAMES.check(len(model.species) + len(model.parameters) + len(model.variables) + len(model.observables))
    return _Resolver(model).network()


def _initial(entry: Species | float | str | Distribution | None) -> float | str | Distribution | None:
    return entry.initial if isinstance(entry, Species) else entry


def _refuse_missing(model: Model) -> None:
    values = {
        **{("species", name): _initial(entry) for name, entry in model.species.items()},
        **{("parameters", name): value for name, value in model.parameters.items()},
        **{("variables", name): variable.initial for name, variable in model.variables.items()},
    }
    if missing := [path for path, value in values.items() if value is None][:MOST_FAULTS]:
        raise InputError.of([Fault(f"{quote(path[1])} has no value. Give it one.", path) for path in missing])


def _sections_by_name(model: Model) -> dict[str, str]:
    sections: dict[str, str] = {}
    for section in ("species", "variables", "parameters", "observables"):
        for name in getattr(model, section):
            check_name(name, section, name)
            if name in sections:
                raise InputError(f"{quote(name)} is already among the {sections[name]}.", section, name)
            sections[name] = section
    sections.setdefault("pi", "parameters")
    return sections


def _in_dependency_order(definitions: dict[str, Definition], section: str) -> dict[str, Definition]:
    inputs = {
        name: [] if isinstance(it, Distribution) else [read for read in names(it) if read in definitions]
        for name, it in definitions.items()
    }
    try:
        return {name: definitions[name] for name in TopologicalSorter(inputs).static_order()}
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise InputError(f"These are defined in a circle: {' → '.join(cycle[:20])}.", section, cycle[0]) from None


class _Resolver:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.sections = _sections_by_name(model)
        self.constant = frozenset(n for n, it in model.species.items() if isinstance(it, Species) and it.constant)
        self.parsed: dict[str | float, Expression] = {}
        self.names_in_law: dict[int, tuple[Expression, list[str]]] = {}
        self.species = model.species
        self.sides: dict[str, dict[str, int]] = {"0": {}}
        self.channels: dict[str, Channel] = {}

    def network(self) -> Network:
        model = self.model
        _refuse_missing(model)
        parameters = {name: self.source(value, "parameters", name) for name, value in model.parameters.items()}
        if self.sections["pi"] == "parameters":
            parameters.setdefault("pi", PI)
        initial = {name: self.source(_initial(entry), "species", name) for name, entry in model.species.items()}
        flows = {}
        for name, variable in model.variables.items():
            with at("variables", name):
                initial[name] = self.source(variable.initial, "initial")
                noise = self.field(variable.noise, "noise") if variable.noise else None
                flows[name] = Flow(self.field(variable.drift, "drift"), noise)
        observables = {name: self.field(text, "observables", name) for name, text in model.observables.items()}
        for entry, reaction in enumerate(model.reactions):
            try:
                self.read_arrow(reaction, entry) if isinstance(reaction, str) else self.read_object(reaction, entry)
            except InputError as error:
                raise error.under("reactions", entry) from None
        network = Network(
            species=tuple(model.species),
            constant_species=self.constant,
            variables=flows,
            initial=initial,
            parameters=_in_dependency_order(parameters, "parameters"),
            observables=_in_dependency_order(observables, "observables"),
            reactions=tuple(self.channels.values()),
            events=tuple(self.event(event, index) for index, event in enumerate(model.events)),
        )
        _refuse_assignments_to_definitions(network)
        return network

    def formula(self, given: float | str) -> Expression:
        if given not in self.parsed:
            self.parsed[given] = parse(given, self.sections) if isinstance(given, str) else Number(given)
        return self.parsed[given]

    def field(self, given: float | str, *path: str | int) -> Expression:
        try:
            return self.formula(given)
        except InputError as error:
            raise error.under(*path) from None

    def source(self, given: float | str | Distribution | None, *path: str) -> Source:
        assert given is not None
        if isinstance(given, Distribution):
            return given
        expression = self.field(given, *path)
        for name in names(expression):
            if self.sections.get(name) != "parameters":
                what = "the time" if name == TIME else f"among the {self.sections[name]}"
                advice = "For a value that changes during a run, use an observable."
                raise InputError(f"Only parameters may be used here, and {quote(name)} is {what}. {advice}", *path)
        return expression

    def assignments(self, given: Mapping[str, float | str]) -> dict[str, Expression]:
        for name in given:
            if name not in self.sections or (name == "pi" and not self.defines_pi()):
                raise InputError(f"Unknown name {quote(name)}.{suggest(name, self.sections)}", "assign", name)
        return {name: self.field(value, "assign", name) for name, value in given.items()}

    def defines_pi(self) -> bool:
        return "pi" in self.model.parameters or self.sections["pi"] != "parameters"

    def event(self, event: Event, index: int) -> Trigger:
        with at("events", index):
            when, assign = self.field(event.when, "when"), self.assignments(event.assign)
        return Trigger(event.name or f"e{index + 1}", when, assign, event.at_start, event.once)

    def not_a_species(self, name: str) -> str:
        if name in self.sections:
            return f"{quote(name)} is among the {self.sections[name]}; only species react."
        return f"Unknown species {quote(name)}.{suggest(name, self.model.species)}"

    def read_arrow(self, text: str, entry: int) -> None:
        if self.read_familiar_arrow(text, entry):
            return
        for name, (start, end), mass_action, reactants, products in parse_arrow(text):
            for species in (*reactants, *products):
                if species not in self.model.species:
                    written = re.compile(rf"(?<![^\W\d]){re.escape(species)}(?!\w)").search(text, end)
                    raise fault_in(text, written.start() if written else end, self.not_a_species(species))
            if (law := self.parsed.get(text[start:end])) is None:
                law = self.parsed[text[start:end]] = parse(text, self.sections, start, end)
            if mass_action:
                self.refuse_double_counting(law, reactants)
            self.add(name, entry, reactants, products, law, mass_action, {})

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
        self.add(None, entry, reactants, products, law, True, {})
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
        assign = self.assignments(reaction.assign) if reaction.assign else {}
        channel = self.add(reaction.name, entry, reaction.reactants, reaction.products, law, mass_action, assign)
        channel.derived = given[0] in ("k", "collision")
        for name in assign:
            if name in self.constant or name in channel.changes:
                why = "is a constant species" if name in self.constant else "is also changed as a reactant or product"
                raise InputError(f"{quote(name)} cannot be assigned here: it {why}.", "assign", name)

    def law(self, reaction: Reaction, field: str) -> Expression:
        if field in ("rate", "propensity"):
            return self.formula(getattr(reaction, field))
        if self.model.volume is None:
            raise InputError(f"A reaction with {quote(field)} needs the model's 'volume', in litres.")
        if reaction.collision:
            return Number(collision_constant(reaction.collision, reaction.reactants, self.model.volume))
        assert reaction.k is not None
        _refuse_high_order(reaction.reactants)
        return call("*", self.formula(reaction.k), Number(molar_factor(reaction.reactants, self.model.volume)))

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
        assign: Mapping[str, Expression],
    ) -> Channel:
        if mass_action:
            _refuse_high_order(reactants)
        name = name or f"r{len(self.channels) + 1}"
        if name in self.channels:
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
        channel = Channel(name, entry, reactants, products, law, mass_action, changes, needs, assign)
        self.channels[name] = channel
        return channel


def _refuse_high_order(reactants: Mapping[str, int]) -> None:
    if (order := sum(reactants.values())) > HIGHEST_ORDER:
        raise InputError(f"Mass action goes up to order {HIGHEST_ORDER}, not {order}. Use '=>' (or 'propensity').")


def _refuse_assignments_to_definitions(network: Network) -> None:
    jumps = [(("events", index), event.assign) for index, event in enumerate(network.events)]
    jumps += [(("reactions", it.entry), it.assign) for it in network.reactions if it.assign]
    for path, assignments in jumps:
        for name in assignments:
            if name in network.definitions:
                detail = f"{quote(name)} follows from an expression and cannot be assigned. Assign its inputs."
                raise InputError(detail, *path, "assign", name)
