"""Separates a network's structure from its numbers, so that one kernel serves every value of its parameters."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from jumpchain.engine.codegen.arithmetic import WHOLE_POWER
from jumpchain.engine.codegen.elementary import LARGEST_MULTIPLIED_POWER
from jumpchain.engine.codegen.lanes import Lanes
from jumpchain.engine.codegen.scope import Constant, Definition, Definitions, Slot, portable_value
from jumpchain.engine.model.program import Assignments, Counts, Event, Program, Reaction
from jumpchain.schemas.language.expression import TIME, Call, Expression, Name, Number, call, names
from jumpchain.schemas.language.network import Channel, Flow, Network, Outputs, Trigger


class _Fixed(NamedTuple):
    """A part that no run changes, still in the model's own names."""

    formula: Expression


def fixed_values(network: Network, slots: Collection[str]) -> dict[str, Lanes]:
    """Of the parameters and observables that depend on neither the time nor a slot."""
    values: dict[str, Lanes] = {}
    for name, source in (*network.parameters.items(), *network.observables.items()):
        if name not in slots and isinstance(source, Expression) and all(read in values for read in names(source)):
            values[name] = portable_value(source, values)
    return values


def whole_exponent(value: float) -> float | None:
    """The exponent, if it is small and whole, so that the power can be multiplied out."""
    return float(value) if abs(value) <= LARGEST_MULTIPLIED_POWER and float(value).is_integer() else None


class Lowering:
    """Slots hold the species, then the variables, then the parameters that are assigned, drawn or `varying`."""

    def __init__(self, network: Network, varying: Collection[str], origin: float) -> None:
        """Lowered expressions read the time as `origin + t`."""
        self._network, changing = network, {*network.assigned, *network.drawn, *varying}
        held = [*network.species, *network.variables, *(name for name in network.parameters if name in changing)]
        self.slots = {name: slot for slot, name in enumerate(held)}
        self.formulas: list[Expression] = []
        """Of each Constant."""
        self.exponents: dict[Expression, float | None] = {}
        """The only numbers that the structure depends on."""
        self._values, self._definitions = fixed_values(network, self.slots), Definitions()
        self._named: dict[str, Constant] = {}
        self._laws: dict[tuple[int, float], Expression] = {}
        self._counts: dict[int, Counts] = {}
        self._meaning: dict[str, Expression] = {name: Slot(slot) for name, slot in self.slots.items()}
        self._meaning[TIME] = call("+", self.lower(Number(origin)), Name(TIME)) if origin else Name(TIME)
        for name, source in (*network.parameters.items(), *network.observables.items()):
            if name not in self.slots and name not in self._values and isinstance(source, Expression):
                self._meaning[name] = self._defined(self.lower(source))

    def program(self, outputs: Outputs) -> Program:
        network, lower = self._network, self.lower
        return Program(
            slots=len(self.slots),
            species=len(network.species),
            flows=tuple(Flow(lower(it.drift), it.noise and lower(it.noise)) for it in network.variables.values()),
            definitions=self._definitions,
            recorded=tuple(map(lower, outputs.recorded.values())),
            events=tuple(map(self._event, network.events)),
            passages=tuple(map(lower, outputs.passages.values())),
            stop=outputs.stop and lower(outputs.stop),
            extremes=tuple(map(lower, outputs.extremes.values())),
            given=outputs.given and lower(outputs.given),
        )

    def reaction(self, channel: Channel) -> Reaction:
        law, symmetry, needs = self._law(channel.law, 1.0), channel.symmetry, self._counted(channel.needs)
        rate = law if symmetry == 1 else self._law(channel.law, symmetry)
        assignments = self._assignments(channel.assign) if channel.assign else ()
        factors = needs if channel.mass_action else ()
        return Reaction(law, symmetry, rate, factors, needs, self._counted(channel.changes), assignments)

    def lower(self, expression: Expression) -> Expression:
        return self._hoisted(self._folded(expression))

    def _event(self, trigger: Trigger) -> Event:
        return Event(self.lower(trigger.when), self._assignments(trigger.assign), trigger.at_start, trigger.once)

    def _law(self, law: Expression, divisor: float) -> Expression:
        """Large networks share a few laws among many reactions. Numbers are not shared: they may agree by chance."""
        if isinstance(law, Number) or (id(law), divisor) not in self._laws:
            self._laws[id(law), divisor] = self.lower(law if divisor == 1 else call("/", law, Number(divisor)))
        return self._laws[id(law), divisor]

    def _counted(self, counts: Mapping[str, int]) -> Counts:
        if (known := self._counts.get(id(counts))) is None:
            known = self._counts[id(counts)] = tuple([(self.slots[name], count) for name, count in counts.items()])
        return known

    def _assignments(self, assign: Mapping[str, Expression]) -> Assignments:
        return tuple((self.slots[name], self.lower(value)) for name, value in assign.items())

    def _defined(self, expression: Expression) -> Expression:
        if not isinstance(expression, Call):
            return expression
        symbol = Definition(len(self._definitions))
        self._definitions[symbol.name] = expression
        return symbol

    def _hoisted(self, part: Expression | _Fixed) -> Expression:
        if not isinstance(part, _Fixed):
            return part
        if isinstance(part.formula, Name) and part.formula.name in self._named:
            return self._named[part.formula.name]
        constant = Constant(len(self.formulas))
        self.formulas.append(part.formula)
        if isinstance(part.formula, Name):
            self._named[part.formula.name] = constant
        return constant

    def _folded(self, expression: Expression) -> Expression | _Fixed:
        if not isinstance(expression, Call):
            changes = isinstance(expression, Name) and self._meaning.get(expression.name)
            return changes or _Fixed(expression)
        op, args = expression.op, [self._folded(arg) for arg in expression.args]
        fixed = next((count for count, arg in enumerate(args) if not isinstance(arg, _Fixed)), len(args))
        if fixed == len(args):
            return _Fixed(expression)
        if op in ("+", "*") and fixed > 1:
            args[:fixed] = [_Fixed(Call(op, expression.args[:fixed]))]
        if op == "^" and isinstance(exponent := args[1], _Fixed):
            whole = self.exponents[exponent.formula] = whole_exponent(portable_value(exponent.formula, self._values))
            if whole is not None:
                return call(WHOLE_POWER, self._hoisted(args[0]), Number(whole))
        return Call(op, tuple([self._hoisted(arg) for arg in args]))
