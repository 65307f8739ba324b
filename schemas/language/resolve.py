"""From a model as written to its network, refusing whatever cannot be meant."""

from collections.abc import Collection, Iterator
from graphlib import CycleError, TopologicalSorter
from typing import TypeVar

from jumpchain.schemas import limits
from jumpchain.schemas.documents import collector_paused
from jumpchain.schemas.errors import MOST_FAULTS, Fault, InputError, Path, at, quote
from jumpchain.schemas.language.arrays import naming, trailing_loops
from jumpchain.schemas.language.counting import AlsoRead, add_counters, check_transit
from jumpchain.schemas.language.declarations import Declarations, Written
from jumpchain.schemas.language.expression import TIME, Expression, Number, names
from jumpchain.schemas.language.fields import Fields
from jumpchain.schemas.language.indices import Budget, read_indices
from jumpchain.schemas.language.loops import loops_start
from jumpchain.schemas.language.model import Distribution, Event, Model
from jumpchain.schemas.language.network import PI, Flow, Network, Source, Trigger, place_of
from jumpchain.schemas.language.reactions import Reactions
from jumpchain.schemas.language.templates import Template
from jumpchain.schemas.language.vocabulary import Place, Vocabulary

Definition = TypeVar("Definition", bound=Source)


@collector_paused()
def resolve(model: Model, also_read: AlsoRead = ()) -> Network:
    """Raises InputError with paths inside the model. `also_read` are expressions whose `fired` must be counted too."""
    limits.REACTIONS.check(len(model.reactions), "reactions")
    limits.EVENTS.check(len(model.events), "events")
    limits.NAMES.check(len(model.species) + len(model.parameters) + len(model.variables) + len(model.observables))
    network = _Resolver(model).network(also_read)
    if network.vocabulary.counted.keys() - network.counters:
        # Reactions are known only once all are read. Reading again with their names places the fault.
        return _Resolver(model, network.vocabulary.reactions).network(also_read)
    return network


def in_dependency_order(definitions: dict[str, Definition], section: str) -> dict[str, Definition]:
    inputs = {
        name: [] if isinstance(it, Distribution | Number) else [read for read in names(it) if read in definitions]
        for name, it in definitions.items()
    }
    if not any(inputs.values()):
        return definitions
    try:
        return {name: definitions[name] for name in TopologicalSorter(inputs).static_order()}
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise InputError(f"These are defined in a circle: {' → '.join(cycle[:20])}.", section, cycle[0]) from None


class _Resolver:
    def __init__(self, model: Model, reactions: Collection[str] | None = None) -> None:
        self.model = model
        indices = read_indices(model.indices, budget := Budget())
        listed = [index.rows for index in indices.values() if any(index.is_text)]
        labels = {label for rows in listed for row in rows for label in row if isinstance(label, str)}
        self.vocabulary = Vocabulary(indices=indices, labels=labels, reactions=reactions, budget=budget)
        self.declared, self.sections = Declarations(model, self.vocabulary).found, self.vocabulary.sections
        self.fields = Fields(self.vocabulary, "pi" in model.parameters or self.sections.get("pi") != "parameters")
        self.templates: dict[Path, Template] = {}

    def network(self, also_read: AlsoRead) -> Network:
        vocabulary, species, variables = self.vocabulary, self.declared["species"], self.declared["variables"]
        self.refuse_missing()
        parameters = {name: self.source(it) for name, it in self.declared["parameters"]["initial"].items()}
        if self.sections.get("pi") == "parameters":
            parameters.setdefault("pi", PI)
        initial = {name: self.source(it) for name, it in (species["initial"] | variables["initial"]).items()}
        flows = {name: self.flow(name) for name in variables["initial"]}
        observables = {name: self.formula(it) for name, it in self.declared["observables"]["initial"].items()}
        constant = frozenset(name for name, it in species["constant"].items() if it.value)
        channels, events = Reactions(self.model, self.fields, constant).channels(), list[Trigger]()
        for entry, event in enumerate(self.model.events):
            with at("events", entry):
                events += self.triggers(event, entry, len(events))
        counters = add_counters(channels, vocabulary, also_read)
        network = Network(
            species=(*species["initial"], *counters),
            constant_species=constant,
            variables=flows,
            initial=initial | dict.fromkeys(counters, Number(0.0)),
            parameters=in_dependency_order(parameters, "parameters"),
            observables=in_dependency_order(observables | vocabulary.shared, "observables"),
            reactions=tuple(channels.values()),
            events=tuple(events),
            tables=vocabulary.tables,
            counters=counters,
            reported=(*initial, *observables),
            vocabulary=vocabulary,
        )
        _refuse_assignments_to_definitions(network)
        check_transit(network)
        return network

    def refuse_missing(self) -> None:
        values = [
            it
            for section in ("species", "parameters", "variables")
            for it in self.declared[section]["initial"].values()
        ]
        if missing := list(dict.fromkeys(it.path[:2] for it in values if it.value is None))[:MOST_FAULTS]:
            raise InputError.of([Fault(f"{quote(path[1])} has no value. Give it one.", path) for path in missing])

    def formula(self, written: Written, shares: bool = True) -> Expression:
        value, path, scope, turn, turns = written
        if not isinstance(value, str):
            return self.fields.parsed.setdefault(value, Number(value))
        if not scope:
            return self.fields.formula(value, Place(), *path).fill(turn)
        if path not in self.templates:
            template = self.fields.formula(value, Place(scope, shares=shares), *path, end=loops_start(value))
            with at(*path):
                template.reserve(self.vocabulary.budget, turns)
            self.templates[path] = template
        return self.templates[path].fill(turn)

    def source(self, written: Written) -> Source:
        if isinstance(written.value, Distribution):
            return written.value
        expression = self.formula(written, shares=False)
        for name in () if isinstance(expression, Number) else names(expression):
            if self.sections.get(name) != "parameters":
                what = "the time" if name == TIME else f"among the {self.sections.get(name, 'counts of firings')}"
                advice = "For a value that changes during a run, use an observable."
                detail = f"Only parameters may be used here, and {quote(name)} is {what}. {advice}"
                raise InputError(detail, *written.path)
        return expression

    def flow(self, name: str) -> Flow:
        drift, noise = (self.declared["variables"][field].get(name) for field in ("drift", "noise"))
        return Flow(
            self.formula(drift) if drift else Number(0.0), self.formula(noise) if noise and noise.value else None
        )

    def triggers(self, event: Event, entry: int, earlier: int) -> Iterator[Trigger]:
        """Its loops stand in `for`, or close `when`."""
        with at("when"):
            loops = trailing_loops(event.when, self.vocabulary, {})
        with at("for"):
            if loops and getattr(event, "for"):
                raise InputError("Write the loops in 'for' or after 'when', not in both.")
            loops = loops or self.vocabulary.loops(getattr(event, "for") or "")
        place, name_in = Place(loops.scope, shares=True), naming(event.name or f"e{entry + 1}", loops, self.vocabulary)
        when = self.fields.formula(event.when, place, "when", end=loops_start(event.when))
        priority = None if event.priority is None else self.fields.formula(event.priority, place, "priority")
        effects = self.fields.effects(loops.scope, event.let, event.assign, event.delay, None)
        limits.EVENTS.check(earlier + len(turns := loops.turns({})))
        for template in filter(None, [when, priority]):
            template.reserve(self.vocabulary.budget, len(turns))
        for turn in turns:
            let, assign, delay, _ = effects(turn)
            now, later = ({}, assign) if delay else (assign, {})
            order = priority.fill(turn) if priority else None
            flags = event.at_start, event.once
            yield Trigger(
                name_in(turn), when.fill(turn), now, *flags, let, delay, later, order, event.persistent, entry
            )


def _refuse_assignments_to_definitions(network: Network) -> None:
    for jump in network.jumps:
        for name in (*jump.assign, *jump.later):
            if name in network.definitions:
                detail = f"{quote(name)} follows from an expression and cannot be assigned. Assign its inputs."
                field = "assign" if name in jump.assign or isinstance(jump, Trigger) else "later"
                raise InputError(detail, *place_of(jump), field, name)
