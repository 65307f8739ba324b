"""How much of a network becomes machine code, and how many links its dependency graph has."""

from dataclasses import dataclass

from jumpchain.schemas import limits
from jumpchain.schemas.language.expression import TIME, Call, Expression, Name, Number, names, nodes, readers
from jumpchain.schemas.language.network import Network, effects

DEPENDENCIES = limits.Limit("DEPENDENCIES", 10_000_000, "pairs of a reaction and a changing name that its rate reads")


@dataclass(frozen=True)
class _Law:
    terms: int = 0
    inputs: int = 0


def _terms(expression: Expression) -> int:
    return sum(1 for _ in nodes(expression))


class Size:
    """Raises InputError as soon as a limit is passed, so measuring is quick whatever the model.

    A rate that never changes is a number in a table, and rates that differ only in their names and numbers share code.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        changing = {TIME, *network.species, *network.variables, *network.assigned, *network.drawn}
        self._changing = readers(network.definitions, changing)
        self._defined: dict[frozenset[str], _Law] = {}
        self._forms: set[tuple[object, ...]] = set()
        self._compiled = 0
        for jump in network.jumps:
            for expression in effects(jump):
                self._compile(_terms(expression) + self._definitions_read(expression).terms)
        for event in network.events:
            self._compile(_terms(event.when) + self._definitions_read(event.when).terms)
        laws = {id(law): self._measured(law) for law in network.laws if not isinstance(law, Number)}
        laws_used = [law for it in network.reactions if (law := laws.get(id(it.law)))] if any(laws.values()) else []
        advice = "Many rates read observables of many species. Let fewer of them do so."
        DEPENDENCIES.check(sum(law.inputs for law in laws_used), "reactions", advice=advice)
        self.law_terms = sum(law.terms for law in laws_used)
        """In the rates that change, counted for each reaction, without the definitions that they read."""

    def _compile(self, terms: int) -> None:
        self._compiled += terms
        advice = "Rates that differ only in their names and numbers count once, and constant ones not at all."
        limits.COMPILED_TERMS.check(self._compiled, advice=advice)

    def _definitions_read(self, expression: Expression) -> _Law:
        definitions = self._network.definitions
        direct = frozenset(name for name in names(expression) if name in definitions and name in self._changing)
        if direct not in self._defined:
            read = self._network.reads(map(Name, direct)) & self._changing
            terms = sum(_terms(definitions[name]) for name in read if name in definitions)
            self._defined[direct] = _Law(terms, len(read - definitions.keys()))
        return self._defined[direct]

    def _measured(self, law: Expression) -> _Law | None:
        read, definitions = names(law), self._network.definitions
        if self._changing.isdisjoint(read):
            return None
        places = {name: place for place, name in enumerate(it for it in read if it in self._changing)}

        def shape(node: Expression) -> object:
            if isinstance(node, Call):
                return node.op, len(node.args)
            if isinstance(node, Number) or node.name not in places:
                return None
            return node.name if node.name == TIME or node.name in definitions else places[node.name]

        form, defined = tuple(map(shape, nodes(law))), self._definitions_read(law)
        if form not in self._forms:
            self._forms.add(form)
            self._compile(len(form) + defined.terms)
        return _Law(len(form), len(places) + defined.inputs)
