"""From a model as written to its network, refusing whatever cannot be meant."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from typing import TypeVar

from jumpchain.schemas import limits
from jumpchain.schemas.errors import MOST_FAULTS, Fault, InputError, at, quote
from jumpchain.schemas.language.counting import add_counters, check_transit
from jumpchain.schemas.language.expression import TIME, Number, names
from jumpchain.schemas.language.fields import Fields
from jumpchain.schemas.language.network import PI, Flow, Network, Source, Trigger, place_of
from jumpchain.schemas.language.parser import check_name
from jumpchain.schemas.language.reactions import HIGHEST_ORDER as HIGHEST_ORDER
from jumpchain.schemas.language.reactions import Reactions
from jumpchain.schemas.language.vocabulary import Vocabulary
from jumpchain.schemas.model import Distribution, Event, Model, Species

Definition = TypeVar("Definition", bound=Source)


def resolve(model: Model, also_read: Sequence[str] = ()) -> Network:
    """Raises InputError with paths inside the model. `also_read` are expressions whose `fired` must be counted too."""
    limits.REACTIONS.check(len(model.reactions), "reactions")
    limits.EVENTS.check(len(model.events), "events")
    limits.NAMES.check(len(model.species) + len(model.parameters) + len(model.variables) + len(model.observables))
    network = _Resolver(model).network(also_read)
    if network.vocabulary.counted.keys() - network.counters:
        # Reactions are known only once all are read. Reading again with their names places the fault.
        return _Resolver(model, network.vocabulary.reactions).network(also_read)
    return network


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
    for section in ("species", "variables", "parameters", "observables", "tables"):
        for name in getattr(model, section):
            check_name(name, section, name)
            if name in sections:
                raise InputError(f"{quote(name)} is already among the {sections[name]}.", section, name)
            sections[name] = section
    sections.setdefault("pi", "parameters")
    return {name: section for name, section in sections.items() if section != "tables"} if model.tables else sections


def in_dependency_order(definitions: dict[str, Definition], section: str) -> dict[str, Definition]:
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
    def __init__(self, model: Model, reactions: Collection[str] | None = None) -> None:
        self.model = model
        self.sections = _sections_by_name(model)
        self.tables = {name: table.curve(name) for name, table in model.tables.items()}
        self.vocabulary = Vocabulary(self.sections, self.tables, reactions)
        self.constant = frozenset(n for n, it in model.species.items() if isinstance(it, Species) and it.constant)
        self.fields = Fields(self.vocabulary, "pi" in model.parameters or self.sections.get("pi") != "parameters")

    def network(self, also_read: Sequence[str]) -> Network:
        model = self.model
        _refuse_missing(model)
        parameters = {name: self.source(value, "parameters", name) for name, value in model.parameters.items()}
        if self.sections.get("pi") == "parameters":
            parameters.setdefault("pi", PI)
        initial = {name: self.source(_initial(entry), "species", name) for name, entry in model.species.items()}
        flows = {}
        for name, variable in model.variables.items():
            with at("variables", name):
                initial[name] = self.source(variable.initial, "initial")
                noise = self.fields.formula(variable.noise, "noise") if variable.noise else None
                flows[name] = Flow(self.fields.formula(variable.drift, "drift"), noise)
        observables = {name: self.fields.formula(text, "observables", name) for name, text in model.observables.items()}
        channels = Reactions(model, self.fields, self.constant).channels()
        events = tuple(self.event(event, entry) for entry, event in enumerate(model.events))
        for text in also_read:
            with suppress(InputError):  # whoever asks for it parses it again, and knows where it stands
                self.vocabulary.parse(text)
        counters = add_counters(channels, self.vocabulary)
        network = Network(
            species=(*model.species, *counters),
            constant_species=self.constant,
            variables=flows,
            initial=initial | dict.fromkeys(counters, Number(0.0)),
            parameters=in_dependency_order(parameters, "parameters"),
            observables=in_dependency_order(observables, "observables"),
            reactions=tuple(channels.values()),
            events=events,
            tables=self.tables,
            counters=counters,
            reported=(*model.species, *model.variables, *model.observables),
            vocabulary=self.vocabulary,
        )
        _refuse_assignments_to_definitions(network)
        check_transit(network)
        return network

    def source(self, given: float | str | Distribution | None, *path: str) -> Source:
        assert given is not None
        if isinstance(given, Distribution):
            return given
        expression = self.fields.formula(given, *path)
        for name in names(expression):
            if self.sections.get(name) != "parameters":
                what = "the time" if name == TIME else f"among the {self.sections.get(name, 'counts of firings')}"
                advice = "For a value that changes during a run, use an observable."
                raise InputError(f"Only parameters may be used here, and {quote(name)} is {what}. {advice}", *path)
        return expression

    def event(self, event: Event, entry: int) -> Trigger:
        with at("events", entry):
            when = self.fields.formula(event.when, "when")
            let, assign, delay, _ = self.fields.effects(event.let, event.assign, event.delay, None)
            priority = None if event.priority is None else self.fields.formula(event.priority, "priority")
        now, later = ({}, assign) if delay else (assign, {})
        name = event.name or f"e{entry + 1}"
        return Trigger(
            name, when, now, event.at_start, event.once, let, delay, later, priority, event.persistent, entry
        )


def _refuse_assignments_to_definitions(network: Network) -> None:
    for jump in network.jumps:
        for name in (*jump.assign, *jump.later):
            if name in network.definitions:
                detail = f"{quote(name)} follows from an expression and cannot be assigned. Assign its inputs."
                field = "assign" if name in jump.assign or isinstance(jump, Trigger) else "later"
                raise InputError(detail, *place_of(jump), field, name)
