"""A model as SBML Level 3 Version 2: amounts in molecules, and each kinetic law a propensity."""

import re
import unicodedata
from collections.abc import Iterable
from xml.sax.saxutils import escape, quoteattr

from jumpchain.formats.models.algebra import ONE, ZERO, literal
from jumpchain.formats.models.draft import gaps_in, law_and_numbers
from jumpchain.formats.models.naming import Namer
from jumpchain.formats.models.sbml.guards import guarded, needs_guard
from jumpchain.formats.models.sbml.math_writer import MathWriter
from jumpchain.formats.models.sbml.parts import ANNOTATION_NAMESPACE
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.expression import Name, Number, call
from jumpchain.schemas.language.network import Channel, Network, Source, Trigger
from jumpchain.schemas.model import Distribution, Model

_CORE = 'xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"'
_DISTRIB = ' xmlns:distrib="http://www.sbml.org/sbml/level3/version1/distrib/version1" distrib:required="true"'
_CELL = {"spatialDimensions": 3, "size": 1, "constant": True}
_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def sbml_text(model: Model, network: Network) -> str:
    _refuse_inexpressible(network)
    return _NOT_IN_XML.sub("\ufffd", "\n".join(_Writer(model, network).document())) + "\n"


def _refuse_inexpressible(network: Network) -> None:
    for channel in network.reactions:
        if channel.assign:
            detail = f"SBML cannot say an 'assign' jump, and the reaction {quote(channel.name)} has one."
            raise InputError(detail, "reactions", channel.entry, "assign")
    for name, flow in network.variables.items():
        if flow.noise is not None:
            raise InputError(
                f"SBML cannot say 'noise', and the variable {quote(name)} has it.", "variables", name, "noise"
            )


def _element(tag: str, children: Iterable[str] = (), **attributes: str | float | None) -> list[str]:
    """The lines of an element. Attributes that are None are left out."""
    opening = tag + "".join(f" {key}={_attribute(it)}" for key, it in attributes.items() if it is not None)
    inner = [f"  {line}" for line in children]
    return [f"<{opening}>", *inner, f"</{tag}>"] if inner else [f"<{opening}/>"]


def _attribute(value: str | float) -> str:
    return quoteattr(value) if isinstance(value, str) else f'"{repr(value).lower().removesuffix(".0")}"'


def _list(tag: str, members: Iterable[list[str]]) -> list[str]:
    lines = [line for member in members for line in member]
    return _element(f"listOf{tag}", lines) if lines else []


def _marks(**marks: str | None) -> list[str]:
    given = {"xmlns:jumpchain": ANNOTATION_NAMESPACE, **marks}
    return _element("annotation", _element("jumpchain:origin", (), **given)) if any(marks.values()) else []


def _ascii(name: str) -> str:
    """β becomes beta, and é becomes e."""
    letters = [
        it if it.isascii() else unicodedata.name(it, "").rpartition(" ")[2].lower() if "Α" <= it <= "ω" else ""
        for it in unicodedata.normalize("NFKD", name)
    ]
    return "".join(letters) or "x"


class _Writer:
    def __init__(self, model: Model, network: Network) -> None:
        self.model, self.network = model, network
        defined = [*model.species, *model.parameters, *model.variables, *model.observables]
        self.namer = Namer(defined)
        self.ids = {name: name if name.isascii() else self.namer.fresh(_ascii(name)) for name in defined}
        self.compartment = self.namer.fresh("cell")
        self.fired = {
            index: self.namer.fresh(f"event_{index + 1}_fired") for index, it in enumerate(network.events) if it.once
        }
        self.math = MathWriter(self.ids | {flag: flag for flag in self.fired.values()}, self.namer)
        self.missing = {name for _, name in gaps_in(model)}
        self.following = {
            name: definition
            for name, definition in network.definitions.items()
            if name in model.observables or network.reads([definition]) & network.assigned
        }
        fixed = network.parameters.keys() - network.assigned - self.following.keys()
        self.constants = {name: value for name, value in network.starting_values().items() if name in fixed}

    def document(self) -> list[str]:
        model, network = self.model, self.network
        sources = {name: network.parameters[name] for name in model.parameters} | dict(network.initial)
        flags = [_element("parameter", id=flag, value=0, constant=False) for flag in self.fired.values()]
        others = [*model.parameters, *model.variables, *model.observables]
        notes = f'<p xmlns="http://www.w3.org/1999/xhtml">{escape(model.description or "")}</p>'
        body = [
            *_list("Compartments", [_element("compartment", _marks(role="stand-in"), id=self.compartment, **_CELL)]),
            *_list("Species", map(self.species, model.species)),
            *_list("Parameters", [*(self.parameter(name, sources.get(name)) for name in others), *flags]),
            *_list("InitialAssignments", (self.initial_assignment(*it) for it in sources.items())),
            *_list("Rules", self.rules()),
            *_list("Reactions", map(self.reaction, network.reactions)),
            *_list("Events", (self.event(*it) for it in enumerate(network.events))),
        ]
        functions = (_element("functionDefinition", [math], id=key) for key, math in self.math.definitions().items())
        body[:0] = [
            *(_element("notes", [notes]) if model.description else []),
            *_list("FunctionDefinitions", functions),
        ]
        lines = _element("model", body, name=model.name, substanceUnits="item", extentUnits="item", volumeUnits="litre")
        root = f"<sbml {_CORE}{_DISTRIB if network.drawn else ''}>"
        return ['<?xml version="1.0" encoding="UTF-8"?>', root, *lines, "</sbml>"]

    def plain_value(self, name: str, source: Source | None) -> float | None:
        return None if source is None or isinstance(source, Distribution) or name in self.missing else literal(source)

    def original(self, name: str) -> str | None:
        return None if self.ids[name] == name else name

    def species(self, name: str) -> list[str]:
        fixed = name in self.network.constant_species
        return _element(
            "species",
            _marks(name=self.original(name)),
            id=self.ids[name],
            name=self.original(name),
            compartment=self.compartment,
            initialAmount=self.plain_value(name, self.network.initial[name]),
            hasOnlySubstanceUnits=True,
            boundaryCondition=fixed,
            constant=fixed and name not in self.network.assigned,
        )

    def parameter(self, name: str, source: Source | None) -> list[str]:
        role = "parameter" if name in self.following and name in self.model.parameters else None
        changes = name in self.following or name in self.network.variables or name in self.network.assigned
        marks, value = _marks(name=self.original(name), role=role), self.plain_value(name, source)
        return _element(
            "parameter", marks, id=self.ids[name], name=self.original(name), value=value, constant=not changes
        )

    def initial_assignment(self, name: str, source: Source) -> list[str]:
        if isinstance(source, Distribution):
            math = self.math.draw(*law_and_numbers(source))
        elif literal(source) is None and name not in self.following:
            math = self.math.number(source)
        else:
            return []
        return _element("initialAssignment", [math], symbol=self.ids[name])

    def rules(self) -> Iterable[list[str]]:
        for name, definition in self.following.items():
            yield _element("assignmentRule", [self.math.number(definition)], variable=self.ids[name])
        for name, flow in self.network.variables.items():
            yield _element("rateRule", [self.math.number(flow.drift)], variable=self.ids[name])

    def reaction(self, channel: Channel) -> list[str]:
        identifier, law = self.namer.fresh(_ascii(channel.name)), channel.propensity()
        if guard := needs_guard(law, channel.needs, self.constants):
            law = guarded(law, channel.needs)
        read = self.network.reads([channel.law]) - channel.reactants.keys() - channel.products.keys()
        modifiers = sorted(name for name in read if name in self.model.species)
        renamed, kind = (
            channel.name if channel.name != identifier else None,
            "rate" if channel.mass_action else "propensity",
        )
        body = [
            *_marks(name=renamed, law=kind, guarded="true" if guard else None),
            *_list("Reactants", (self.reference(*it) for it in channel.reactants.items())),
            *_list("Products", (self.reference(*it) for it in channel.products.items())),
            *_list("Modifiers", (_element("modifierSpeciesReference", species=self.ids[it]) for it in modifiers)),
            *_element("kineticLaw", [self.math.number(law)]),
        ]
        return _element("reaction", body, id=identifier, name=renamed, reversible=False)

    def reference(self, species: str, count: int) -> list[str]:
        return _element("speciesReference", species=self.ids[species], stoichiometry=count, constant=True)

    def event(self, index: int, event: Trigger) -> list[str]:
        identifier, when = self.namer.fresh(_ascii(event.name)), event.when
        assign = {self.ids[name]: value for name, value in event.assign.items()}
        if flag := self.fired.get(index):
            when, assign[flag] = call("and", when, call("==", Name(flag), ZERO)), ONE
        priority = Number(float(len(self.network.events) - index))
        assignments = (_element("eventAssignment", [self.math.number(it)], variable=key) for key, it in assign.items())
        body = [
            *_marks(name=event.name if event.name != identifier else None, order="list"),
            *_element("trigger", [self.math.condition(when)], initialValue=not event.at_start, persistent=True),
            *(_element("priority", [self.math.number(priority)]) if len(self.network.events) > 1 else []),
            *_list("EventAssignments", assignments),
        ]
        return _element("event", body, id=identifier, useValuesFromTriggerTime=False)
