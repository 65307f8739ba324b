"""The one immutable model that every engine reads: a program, its reactions, a parameter vector and features."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen.arithmetic import TIMES_COUNTS, WHOLE_POWER
from jumpchain.engine.codegen.intervals import Bounded
from jumpchain.engine.codegen.lanes import Lanes
from jumpchain.engine.codegen.lookups import packed
from jumpchain.engine.codegen.scope import Constant, Scope, Slot, portable_value
from jumpchain.engine.model.lowering import Assumptions, Lowering, fixed_values
from jumpchain.engine.model.program import UNNAMED, Jump, Program, Reaction
from jumpchain.engine.model.schedules import Schedule, with_schedules
from jumpchain.schemas.documents import collector_paused
from jumpchain.schemas.language.expression import Call, Expression, Name, Number, call
from jumpchain.schemas.language.features import Feature, uses
from jumpchain.schemas.language.lookups import Curve
from jumpchain.schemas.language.network import Network, Outputs
from jumpchain.schemas.language.timing import STEPWISE

_WHOLE_FROM_WHOLE = frozenset({"+", "*", "neg", "abs", "min", "max", "mod"})
_SURELY_FINITE = 1e290


@collector_paused()
def lower(
    network: Network, outputs: Outputs | None = None, varying: Collection[str] = (), origin: float = 0.0
) -> "LoweredModel":
    """Each trajectory can have its own `varying` parameters and initial values. Kernels' clocks read 0 at `origin`."""
    network = with_schedules(network)
    lowering, outputs = Lowering(network, varying, origin), outputs or Outputs()
    program, reactions = lowering.program(outputs), tuple(map(lowering.reaction, network.reactions))
    formulas, assumed = tuple(lowering.formulas), lowering.assumed
    return LoweredModel(network, outputs, tuple(varying), origin, lowering.slots, program, reactions, formulas, assumed)


@dataclass(frozen=True, eq=False)
class LoweredModel:
    network: Network
    """Where names and values come from. Its reactions and events are in the same order as those here."""
    outputs: Outputs
    varying: tuple[str, ...]
    origin: float
    slots: Mapping[str, int]
    program: Program
    reactions: tuple[Reaction, ...]
    formulas: tuple[Expression | Curve, ...]
    """Of each Constant: an expression of the network's parameters, or a table, whose place it then is."""
    assumed: Assumptions

    def with_values(self, values: Mapping[str, float]) -> "LoweredModel":
        """The same structure with another parameter vector and start.

        It is lowered again only where a value replaces a distribution, or breaks what the structure has `assumed`.
        """
        other = replace(self, network=self.network.with_values(values))
        if self.network.drawn.keys().isdisjoint(values) and all(
            ask(portable_value(formula, other._values)) == answer for (ask, formula), answer in self.assumed.items()
        ):
            return other
        return lower(other.network, self.outputs, self.varying, self.origin)

    @cached_property
    def features(self) -> frozenset[Feature]:
        return frozenset(feature for feature, _, _ in uses(self.network))

    @cached_property
    def _values(self) -> dict[str, Lanes]:
        return fixed_values(self.network, self.slots)

    @cached_property
    def constants(self) -> NDArray[np.float64]:
        """The parameter vector: the value of each Constant, and the tables."""
        tables = [packed(it) for it in self.formulas if isinstance(it, Curve)]
        places = accumulate(map(len, tables), initial=len(self.formulas))
        values = [next(places) if isinstance(it, Curve) else portable_value(it, self._values) for it in self.formulas]
        return np.concatenate([np.array(values, np.float64), *tables])

    def event_name(self, index: int, member: float = 0) -> str:
        event = self.network.events[index]
        return event.members[min(int(member), len(event.members) - 1)] if isinstance(event, Schedule) else event.name

    def constant(self, expression: Expression) -> float | None:
        """The value of a lowered expression, or None if that can change."""
        return self.constants.item(expression.index) if isinstance(expression, Constant) else None

    def scope(self, slots: NDArray[np.float64], time: Bounded) -> Scope:
        """A scope on NumPy values, indexed by slot first. Evaluate inside `np.errstate(all="ignore")`."""
        return Scope(self.program.definitions, slots.__getitem__, self.constants.__getitem__, time)

    def starting_slots(self, given: Mapping[str, Lanes] | None = None) -> list[Lanes]:
        """The unrounded start of each slot: a number, or an array where it depends on arrays `given` for slots."""
        values = self._values | dict(given or {})
        for name, source in (*self.network.parameters.items(), *self.network.initial.items()):
            if name not in values and isinstance(source, Expression):
                values[name] = portable_value(source, values)
        return [0.0 if name.startswith(UNNAMED) else values[name] for name in self.slots]

    @cached_property
    def jumps(self) -> tuple[Jump, ...]:
        return tuple(map(self.jump, self.reactions))

    def jump(self, reaction: Reaction) -> Jump:
        factors: list[Expression] = [
            call("+", Slot(slot), Number(float(-taken))) if taken else Slot(slot)
            for slot, count in reaction.factors
            for taken in range(count)
        ]
        factors += [Number(reaction.scale)] * (reaction.scale != 1)
        propensity = call(TIMES_COUNTS, reaction.rate, *factors) if factors else reaction.rate
        rate = self.constant(reaction.rate)
        bounded = rate is not None and 0 <= rate < _SURELY_FINITE * 2.0 ** (-53 * len(factors))
        if reaction.needs and not (bounded and factors):
            enough = [call(">=", Slot(slot), Number(float(count))) for slot, count in reaction.needs]
            propensity = call("if", call("and", *enough), propensity, Number(0.0))
        return Jump(propensity, not bounded, reaction.changes, reaction.assignments, reaction.lets)

    def whole(self, expressions: tuple[Expression, ...]) -> list[bool]:
        """Whether each can only be a whole number, where species are counts."""
        defined: dict[str, bool] = {}

        def is_whole(node: Expression) -> bool:
            if isinstance(node, Call):
                if node.op == WHOLE_POWER:
                    return is_whole(node.args[0]) and isinstance(node.args[1], Number) and node.args[1].value >= 0
                if node.op == "if":
                    return all(map(is_whole, node.args[1:]))
                return node.op in STEPWISE or (node.op in _WHOLE_FROM_WHOLE and all(map(is_whole, node.args)))
            if isinstance(node, Slot):
                return node.index < self.program.species
            if (value := self.constant(node)) is not None:
                return value.is_integer()
            return isinstance(node, Name) and defined.get(node.name, False)

        for name, definition in self.program.definitions.items():
            defined[name] = is_whole(definition)
        return [is_whole(expression) for expression in expressions]
