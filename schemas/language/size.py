"""How much machine code a job becomes, and how many links its dependency graph has. Neither needs any compiling."""

from collections import Counter
from collections.abc import Hashable, Iterable
from functools import cache
from typing import NamedTuple

from jumpchain.schemas import limits
from jumpchain.schemas.language.expression import TIME, Expression, Name, Number, names, nodes, readers
from jumpchain.schemas.language.network import Channel, Network, Outputs, effects
from jumpchain.schemas.language.shapes import FIXED, MOST_WRITTEN_OUT, Shapes, is_plain_sum

DEPENDENCIES = limits.Limit("DEPENDENCIES", 10_000_000, "pairs of a reaction and a changing name that its rate reads")

_WITH_BOUNDS = 3
"""How many times more code an expression takes if it moves between jumps, and so needs bounds."""
_ADVICE = (
    "A function such as exp or ^ counts as its instructions, about 50 to 200. Rates, jumps and observables that differ "
    "only in their names and numbers count once, and constant ones not at all."
)


class _Read(NamedTuple):
    """Of the definitions that an expression reads, directly or not."""

    repeated: int
    """The terms of those that are not written out, which a rate or a jump may work out for itself."""
    terms: int
    """Of those that are written out."""
    inputs: int


class Size:
    """Raises InputError as soon as a limit is passed, so measuring is quick whatever the model.

    A rate that never changes is a number in a table, and rates that differ only in their names and numbers share code.
    """

    def __init__(self, network: Network, outputs: Outputs | None = None) -> None:
        self._network, self._most = network, limits.COMPILED_TERMS.value
        changing = {TIME, *network.species, *network.variables, *network.assigned, *network.drawn}
        self._changing = readers(network.definitions, changing | {name for it in network.jumps for name in it.let})
        self._moving = readers(network.definitions, [TIME, *network.variables])
        self._shapes = Shapes(network.definitions, self._kind)
        self._shape_of = cache(lambda name: self._shapes.of(network.definitions[name]))
        self._read: dict[frozenset[str], _Read] = {}
        self._forms: set[Hashable] = set()
        self.compiled, self._weighed = 0, set[str]()
        self._measure_jumps()
        self._measure_outputs(outputs or Outputs())
        laws = {id(law): self._measured(law) for law in network.laws if not isinstance(law, Number)}
        laws_used = [law for it in network.reactions if (law := laws.get(id(it.law)))] if any(laws.values()) else []
        advice = "Many rates read observables of many species. Let fewer of them do so."
        DEPENDENCIES.check(sum(law.inputs for law in laws_used), "reactions", advice=advice)
        self.law_terms = sum(law.terms for law in laws_used)
        """In the rates that change, counted for each reaction, without the definitions that they share."""

    def _kind(self, leaf: Name | Number) -> Hashable:
        if isinstance(leaf, Number) or leaf.name not in self._changing:
            return FIXED
        return leaf.name if leaf.name == TIME or leaf.name in self._network.definitions else "a slot"

    def _measure_jumps(self) -> None:
        network = self._network
        for jump in network.jumps:
            is_shared = isinstance(jump, Channel) and not (jump.later or network.variables)
            for expression in effects(jump):
                self._count(expression, shared_in="jumps" if is_shared else None, bounded=False)
        for event in network.events:
            self._count(event.when)
        for flow in network.variables.values():
            for term in filter(None, [flow.drift, flow.noise]):
                self._count(term, shared_in="flows")

    def _measure_outputs(self, outputs: Outputs) -> None:
        alike = Counter[int]()
        for watched in filter(None, [*outputs.passages.values(), *outputs.extremes.values(), outputs.stop]):
            alike[shape := self._shapes.of(watched).number] += 1
            if alike[shape] <= MOST_WRITTEN_OUT:
                self._count(watched)
        definitions, shared = self._network.definitions, set[str]()
        for recorded in filter(None, [*outputs.recorded.values(), outputs.given]):
            source = definitions.get(recorded.name, recorded) if isinstance(recorded, Name) else recorded
            if not is_plain_sum(source, definitions) and self._is_new("outputs", source):
                self._compile(self._shapes.of(source).rolled)
                shared.update(names(source))
        self._compile(self._definitions_read(shared).repeated)

    def _count(self, expression: Expression, shared_in: str | None = None, bounded: bool = True) -> None:
        if shared_in is None or self._is_new(shared_in, expression):
            read = names(expression)
            factor = _WITH_BOUNDS if bounded and not self._moving.isdisjoint(read) else 1
            repeated = self._definitions_read(read).repeated
            self._compile(self._shapes.of(expression).weight * factor + repeated * (shared_in != "flows"))

    def _is_new(self, place: str, expression: Expression) -> bool:
        known = len(self._forms)
        self._forms.add((place, self._shapes.of(expression).number))
        return len(self._forms) > known

    def _compile(self, weight: int) -> None:
        self.compiled += weight
        if self.compiled > self._most:
            limits.COMPILED_TERMS.check(self.compiled, advice=_ADVICE)

    def _definitions_read(self, read: Iterable[str]) -> _Read:
        definitions, shapes = self._network.definitions, self._shapes
        direct = frozenset(name for name in read if name in definitions and name in self._changing)
        if direct not in self._read:
            reached = self._network.reads(map(Name, direct)) & self._changing
            defined = reached & definitions.keys()
            own = {name: self._shape_of(name) for name in defined if name not in shapes.written_out}
            self._compile(sum(own[name].weight - own[name].terms for name in own.keys() - self._weighed))
            self._weighed.update(own)
            terms = sum(shapes.written_out[name].terms for name in direct if name in shapes.written_out)
            self._read[direct] = _Read(sum(it.terms for it in own.values()), terms, len(reached - defined))
        return self._read[direct]

    def _measured(self, law: Expression) -> _Read | None:
        parts = list(nodes(law))
        if not (read := self._changing.intersection([it.name for it in parts if isinstance(it, Name)])):
            return None
        self._count(law, shared_in="rates")
        defined = self._definitions_read(read)
        return _Read(0, len(parts) + defined.terms, len(read) + defined.inputs)
