"""A law written for concentrations may be 0/0 at a state that only whole counts reach, as S·I/N is where N is 0."""

import math

from jumpchain.formats.models.algebra import total
from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.expression import TIME, Call, Expression, Number, call, names, nodes, readers
from jumpchain.schemas.language.network import Network

_LEAST = Number(math.ulp(0.0))
"""Added to a denominator, it changes nothing but 0: then 0/0 is 0, and any other quotient still overflows."""


class ZeroCounts:
    def __init__(self, network: Network) -> None:
        self.counts = readers(network.definitions, network.species)
        values = dict.fromkeys([TIME, *network.names], 1.0) | network.starting_values()
        self.empty = values | dict.fromkeys(network.species, 0.0)
        for name, definition in network.observables.items():
            self.empty[name] = evaluate(definition, self.empty)

    def guarded(self, law: Expression) -> Expression:
        if not isinstance(law, Call):
            return law
        args = [self.guarded(arg) for arg in law.args]
        if law.op == "/" and self._can_vanish(law.args[1]) and self._reads_counts(law.args[0]):
            return call("/", args[0], total([args[1], _LEAST]))
        return Call(law.op, tuple(args))

    def _reads_counts(self, expression: Expression) -> bool:
        return not self.counts.isdisjoint(names(expression))

    def _can_vanish(self, denominator: Expression) -> bool:
        if not self._reads_counts(denominator):
            return False
        subtracted = (it for it in nodes(denominator) if isinstance(it, Call) and it.op == "neg")
        return evaluate(denominator, self.empty) == 0 or any(map(self._reads_counts, subtracted))
