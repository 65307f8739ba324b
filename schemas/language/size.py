"""How much machine code a job becomes, and how many links its dependency graph has. Neither needs any compiling."""

from collections import Counter
from collections.abc import Hashable, Iterable
from functools import cache
from typing import NamedTuple

from jumpchain.schemas import limits
from jumpchain.schemas.language.expression import TIME, Expression, Name, Number, names, nodes, readers
from jumpchain.schemas.language.network import Channel, Network, Outputs, effects
from jumpchain.schemas.language.shapes import FIXED, MOST_WRITTEN_OUT, Shapes, is_plain_sum, weight
from jumpchain.schemas.language.timing import equalities

DEPENDENCIES = limits.Limit("DEPENDENCIES", 10_000_000, "pairs of a reaction and a changing name that its rate reads")

_OF_A_NORMAL_DRAW, _PAIRS_IN_A_TERM = 190, 400
_FUNCTIONS = "A function such as exp or ^ counts as its instructions, about 50 to 200."


class _Read(NamedTuple):
    """Of the definitions that an expression reads, directly or not."""

    repeated: int
    """The terms of those that are not written out, which a rate or a jump may work out for itself."""
    terms: int
    """Of those that are written out."""
    inputs: int


class _Law(NamedTuple):
    terms: int
    weight: int
    inputs: int


class Size:
    """Raises InputError as soon as a limit is passed, so measuring is quick whatever the model.

    A rate that never changes is a number in a table, and rates that differ only in their names and numbers share code.
    This class measures the kernels that sample. All kinds are weighed so that a term takes about as long to compile.
    """

    _ADVICE = (
        f"{_FUNCTIONS} Rates, jumps and observables that differ only in their names and numbers count once, and "
        "constant ones not at all."
    )
    _WITH_BOUNDS = 3
    """How many times more code an expression takes if it moves between jumps, and so needs bounds."""

    def __init__(
        self, network: Network, outputs: Outputs | None = None, varying: Iterable[str] = (), copies: float = 1
    ) -> None:
        """`varying` names parameters that differ between trajectories. The job compiles so many `copies`."""
        self._network, self._most, self._copies = network, limits.COMPILED_TERMS.value, copies
        changing = {TIME, *network.species, *network.variables, *network.assigned, *network.drawn, *varying}
        self._changing = readers(network.definitions, changing | {name for it in network.jumps for name in it.let})
        self._moving = readers(network.definitions, [TIME, *self._flowing()])
        self._shapes = Shapes(network.definitions, self._kind)
        self._shape_of = cache(lambda name: self._shapes.of(network.definitions[name]))
        self._read: dict[frozenset[str], _Read] = {}
        self._forms: set[Hashable] = set()
        self.compiled, self._weighed = 0.0, set[str]()
        for event in network.events:
            self._count(event.when)
            for expression in effects(event):
                self._count(expression, bounded=False)
        self._measure_outputs(outputs or Outputs())
        self._measure_reactions()

    def _flowing(self) -> Iterable[str]:
        return self._network.variables

    def _measure_reactions(self) -> None:
        network = self._network
        for reaction in network.jumps:
            if isinstance(reaction, Channel):
                is_shared = not (reaction.later or network.variables)
                for expression in effects(reaction):
                    self._count(expression, shared_in="jumps" if is_shared else None, bounded=False)
        for term in _flow_terms(network):
            self._count(term, shared_in="flows")
        laws = {id(law): self._measured(law) for law in network.laws if not isinstance(law, Number)}
        laws_used = [law for it in network.reactions if (law := laws.get(id(it.law)))] if any(laws.values()) else []
        advice = "Many rates read observables of many species. Let fewer of them do so."
        DEPENDENCIES.check(sum(law.inputs for law in laws_used), "reactions", advice=advice)
        self.law_terms = sum(law.terms for law in laws_used)
        """In the rates that change, counted for each reaction, without the definitions that they share."""
        self.law_weight = sum(law.weight for law in laws_used)
        """The same in instructions."""

    def _kind(self, leaf: Name | Number) -> Hashable:
        if isinstance(leaf, Number) or leaf.name not in self._changing:
            return FIXED
        return leaf.name if leaf.name == TIME or leaf.name in self._network.definitions else "a slot"

    def _measure_outputs(self, outputs: Outputs) -> None:
        alike = Counter[int]()
        for watched in filter(None, [*outputs.passages.values(), *outputs.extremes.values(), outputs.stop]):
            alike[shape := self._shapes.of(watched).number] += 1
            if alike[shape] <= MOST_WRITTEN_OUT or not self._may_share(watched):
                self._count(watched)
        definitions, shared = self._network.definitions, set[str]()
        for recorded in filter(None, [*outputs.recorded.values(), outputs.given]):
            source = definitions.get(recorded.name, recorded) if isinstance(recorded, Name) else recorded
            if not is_plain_sum(source, definitions) and self._is_new("outputs", source):
                self.add(self._shapes.of(source).rolled)
                shared.update(names(source))
        self.add(self._definitions_read(shared).repeated)

    def _may_share(self, watched: Expression) -> bool:
        return self._moving.isdisjoint(names(watched)) or not equalities(watched, self._network.definitions)

    def _count(self, expression: Expression, shared_in: str | None = None, bounded: bool = True) -> None:
        if shared_in is None or self._is_new(shared_in, expression):
            repeated = self._definitions_read(names(expression)).repeated
            self.add(self._weight(expression, bounded) + repeated * (shared_in != "flows"))

    def _weight(self, expression: Expression, bounded: bool = True) -> int:
        factor = self._WITH_BOUNDS if bounded and not self._moving.isdisjoint(names(expression)) else 1
        return self._shapes.of(expression).weight * factor

    def _with_definitions(self, expressions: list[Expression]) -> list[Expression]:
        """These, and once each the definitions that they read and that are not written out in them."""
        definitions, read = self._network.definitions, self._network.reads(expressions) & self._changing
        own = (read & definitions.keys()) - self._shapes.written_out.keys()
        return expressions + [definitions[name] for name in sorted(own)]

    def _is_new(self, place: str, expression: Expression) -> bool:
        known = len(self._forms)
        self._forms.add((place, self._shapes.of(expression).number))
        return len(self._forms) > known

    def add(self, terms: float) -> None:
        self.compiled += terms * self._copies
        if self.compiled > self._most:
            several = f" This job compiles its model about {self._copies:g} times." * (self._copies > 1)
            limits.COMPILED_TERMS.check(self.compiled, advice=self._ADVICE + several)

    def _definitions_read(self, read: Iterable[str]) -> _Read:
        definitions, shapes = self._network.definitions, self._shapes
        direct = frozenset(name for name in read if name in definitions and name in self._changing)
        if direct not in self._read:
            reached = self._network.reads(map(Name, direct)) & self._changing
            defined = reached & definitions.keys()
            own = {name: self._shape_of(name) for name in defined if name not in shapes.written_out}
            self.add(sum(own[name].weight - own[name].terms for name in own.keys() - self._weighed))
            self._weighed.update(own)
            terms = sum(shapes.written_out[name].terms for name in direct if name in shapes.written_out)
            self._read[direct] = _Read(sum(it.terms for it in own.values()), terms, len(reached - defined))
        return self._read[direct]

    def _measured(self, law: Expression) -> _Law | None:
        parts = list(nodes(law))
        if not (read := self._changing.intersection([it.name for it in parts if isinstance(it, Name)])):
            return None
        self._count(law, shared_in="rates")
        defined = self._definitions_read(read)
        return _Law(len(parts) + defined.terms, self._weight(law), len(read) + defined.inputs)


class RateEquationsSize(Size):
    """Counts flow, so conditions on them need bounds. Rates are cut into parts, most of which repeat."""

    _SHARE_OF_A_RATE = 0.1

    def _flowing(self) -> Iterable[str]:
        return (*self._network.species, *self._network.variables)

    def _measure_reactions(self) -> None:
        for term in self._with_definitions([*_reaction_terms(self._network), *_flow_terms(self._network)]):
            if self._is_new("rates", term):
                self.add(self._SHARE_OF_A_RATE * self._weight(term, bounded=False))


class MasterEquationSize(Size):
    """Every reaction is written out, in a kernel for each passage and in one for the recorded names."""

    _ADVICE = f"{_FUNCTIONS} A master equation compiles each reaction that is not constant, and again for each passage."
    _SHARE_OF_A_RATE, _WITH_BOUNDS = 0.5, 6

    def __init__(self, network: Network, outputs: Outputs, varying: Iterable[str] = (), copies: float = 1) -> None:
        self._kernels = 1 + len(outputs.passages)
        super().__init__(network, outputs, varying, copies * self._kernels)

    def _measure_outputs(self, outputs: Outputs) -> None:
        for term in self._with_definitions(list(outputs.passages.values())):
            self.add(self._weight(term) / self._kernels)

    def _measure_reactions(self) -> None:
        for term in self._with_definitions(_reaction_terms(self._network, each=True)):
            self.add(self._SHARE_OF_A_RATE * self._weight(term))


def check_formula(formula: Expression, normal_draws: int) -> None:
    """Of one that is compiled alone. Its numbers all wait in registers, which costs by the square of how many."""
    numbers = sum(isinstance(it, Number) for it in nodes(formula))
    terms = weight(nodes(formula)) + _OF_A_NORMAL_DRAW * normal_draws + numbers**2 // _PAIRS_IN_A_TERM
    limits.COMPILED_TERMS.check(terms, advice=_FUNCTIONS)


def _flow_terms(network: Network) -> list[Expression]:
    return [term for flow in network.variables.values() for term in (flow.drift, flow.noise) if term]


def _reaction_terms(network: Network, each: bool = False) -> list[Expression]:
    """The laws that are no plain numbers, once or for `each` reaction, and what reactions assign."""
    laws = [it.law for it in network.reactions] if each else network.laws
    assigned = [term for jump in network.jumps if isinstance(jump, Channel) for term in effects(jump)]
    return [law for law in laws if not isinstance(law, Number)] + assigned
