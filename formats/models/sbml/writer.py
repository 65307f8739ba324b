"""A model as SBML Level 3 Version 2: amounts in molecules, and each kinetic law a propensity."""

import re
from collections.abc import Collection, Iterable
from xml.sax.saxutils import escape

from jumpchain.formats.models.algebra import literal
from jumpchain.formats.models.naming import Namer
from jumpchain.formats.models.sbml.event_writer import EventWriter
from jumpchain.formats.models.sbml.guards import guarded, needs_guard
from jumpchain.formats.models.sbml.markup import Lines, element, in_ascii, list_of, marks
from jumpchain.formats.models.sbml.math_writer import MathWriter
from jumpchain.schemas.errors import InputError, at, quote
from jumpchain.schemas.language.model import Distribution, Model
from jumpchain.schemas.language.network import PI, Channel, Network, Source, place_of

_CORE = 'xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"'
_DISTRIB = ' xmlns:distrib="http://www.sbml.org/sbml/level3/version1/distrib/version1" distrib:required="true"'
_CELL = {"spatialDimensions": 3, "size": 1, "constant": True}
_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def sbml_text(model: Model, network: Network, missing: Collection[str]) -> str:
    """The values of `missing` names are left unset."""
    _refuse_inexpressible(network)
    return _NOT_IN_XML.sub("\ufffd", "\n".join(_Writer(network, missing).document(model))) + "\n"


def _refuse_inexpressible(network: Network) -> None:
    for channel in network.reactions:
        for field, what in (("delay", "a reaction's 'delay'"), ("assign", "an 'assign' jump"), ("let", "a 'let'")):
            if getattr(channel, field):
                detail = f"SBML cannot say {what}, and the reaction {quote(channel.name)} has one."
                raise InputError(detail, *place_of(channel), field)
    for name, flow in network.variables.items():
        if flow.noise is not None:
            raise InputError(
                f"SBML cannot say 'noise', and the variable {quote(name)} has it.", "variables", name, "noise"
            )


class _Writer:
    """Reads the network and not the model, so arrays come out as their elements, and counts of firings as species."""

    def __init__(self, network: Network, missing: Collection[str]) -> None:
        self.network, self.missing = network, missing
        self.parameters = {name: source for name, source in network.parameters.items() if source is not PI}
        defined = [*network.species, *self.parameters, *network.variables, *network.observables]
        self.namer = Namer(defined)
        self.ids = {it: it if it.isascii() and it.isidentifier() else self.namer.fresh(in_ascii(it)) for it in defined}
        self.compartment = self.namer.fresh("cell")
        self.math = MathWriter(dict(self.ids), self.namer)
        self.events = EventWriter(network, self.math, self.namer)
        self.following = {
            name: definition
            for name, definition in network.definitions.items()
            if name in network.observables or network.reads([definition]) & network.assigned
        }
        fixed = network.parameters.keys() - network.assigned - self.following.keys()
        self.constants = {name: value for name, value in network.starting_values().items() if name in fixed}
        self.counted = set(network.species)

    def document(self, model: Model) -> Lines:
        network = self.network
        sources = self.parameters | dict(network.initial)
        flags = [element("parameter", id=flag, value=0, constant=False) for flag in self.events.flags.values()]
        observables = dict.fromkeys(it for it in (*network.reported, *network.observables) if it in network.observables)
        others = [*self.parameters, *network.variables, *observables]
        body = [
            *list_of("Compartments", [element("compartment", marks(role="stand-in"), id=self.compartment, **_CELL)]),
            *list_of("Species", map(self.species, network.species)),
            *list_of("Parameters", [*(self.parameter(name, sources.get(name)) for name in others), *flags]),
            *list_of("InitialAssignments", (self.initial_assignment(*it) for it in sources.items())),
            *list_of("Rules", self.rules()),
            *list_of("Reactions", map(self.reaction, network.reactions)),
            *list_of("Events", self.events.events()),
        ]
        notes = f'<p xmlns="http://www.w3.org/1999/xhtml">{escape(model.description or "")}</p>'
        functions = (element("functionDefinition", [math], id=key) for key, math in self.math.definitions.items())
        body[:0] = [
            *(element("notes", [notes]) if model.description else []),
            *list_of("FunctionDefinitions", functions),
        ]
        lines = element("model", body, name=model.name, substanceUnits="item", extentUnits="item", volumeUnits="litre")
        root = f"<sbml {_CORE}{_DISTRIB if self.math.draws else ''}>"
        return ['<?xml version="1.0" encoding="UTF-8"?>', root, *lines, "</sbml>"]

    def plain_value(self, name: str, source: Source | None) -> float | None:
        return None if source is None or isinstance(source, Distribution) or name in self.missing else literal(source)

    def original(self, name: str) -> str | None:
        return None if self.ids[name] == name else name

    def species(self, name: str) -> Lines:
        fixed = name in self.network.constant_species
        return element(
            "species",
            marks(name=self.original(name)),
            id=self.ids[name],
            name=self.original(name),
            compartment=self.compartment,
            initialAmount=self.plain_value(name, self.network.initial[name]),
            hasOnlySubstanceUnits=True,
            boundaryCondition=fixed,
            constant=fixed and name not in self.network.assigned,
        )

    def parameter(self, name: str, source: Source | None) -> Lines:
        role = "parameter" if name in self.following and name in self.parameters else None
        changes = name in self.following or name in self.network.variables or name in self.network.assigned
        noted, value = marks(name=self.original(name), role=role), self.plain_value(name, source)
        return element(
            "parameter", noted, id=self.ids[name], name=self.original(name), value=value, constant=not changes
        )

    def initial_assignment(self, name: str, source: Source) -> Lines:
        if isinstance(source, Distribution):
            section = "species" if name in self.counted else "parameters" if name in self.parameters else "variables"
            with at(section, name):
                math = self.math.number(source.draw)
        elif literal(source) is None and name not in self.following:
            math = self.math.number(source)
        else:
            return []
        return element("initialAssignment", [math], symbol=self.ids[name])

    def rules(self) -> Iterable[Lines]:
        for name, definition in self.following.items():
            yield element("assignmentRule", [self.math.number(definition)], variable=self.ids[name])
        for name, flow in self.network.variables.items():
            yield element("rateRule", [self.math.number(flow.drift)], variable=self.ids[name])

    def reaction(self, channel: Channel) -> Lines:
        identifier, law = self.namer.fresh(in_ascii(channel.name)), channel.propensity()
        if guard := needs_guard(law, channel.needs, self.constants):
            law = guarded(law, channel.needs)
        counters = channel.changes.keys() - channel.reactants.keys() - channel.products.keys()
        products = {**channel.products, **dict.fromkeys(sorted(counters), 1)}
        read = self.network.reads([channel.law]) - channel.reactants.keys() - products.keys()
        modifiers = sorted(name for name in read if name in self.counted)
        renamed, kind = (
            channel.name if channel.name != identifier else None,
            "rate" if channel.mass_action else "propensity",
        )
        body = [
            *marks(name=renamed, law=kind, guarded="true" if guard else None),
            *list_of("Reactants", (self.reference(*it) for it in channel.reactants.items())),
            *list_of("Products", (self.reference(*it) for it in products.items())),
            *list_of("Modifiers", (element("modifierSpeciesReference", species=self.ids[it]) for it in modifiers)),
            *element("kineticLaw", [self.math.number(law)]),
        ]
        return element("reaction", body, id=identifier, name=renamed, reversible=False)

    def reference(self, species: str, count: int) -> Lines:
        return element("speciesReference", species=self.ids[species], stoichiometry=count, constant=True)
