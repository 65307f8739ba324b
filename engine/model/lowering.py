"""Separates a network's structure from its numbers, so that one kernel serves every value of its parameters."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeVar

from jumpchain.engine.codegen.arithmetic import WHOLE_POWER
from jumpchain.engine.codegen.elementary import LARGEST_MULTIPLIED_POWER
from jumpchain.engine.codegen.lanes import Lanes
from jumpchain.engine.codegen.lookups import INTERPOLATED, KNOT_VALUE
from jumpchain.engine.codegen.scope import Constant, Definition, Definitions, Slot, portable_value
from jumpchain.engine.model.periodic import Periodic, is_short
from jumpchain.engine.model.program import UNNAMED, Assignments, Counts, Delay, Event, Program, Reaction
from jumpchain.engine.model.schedules import Schedule
from jumpchain.schemas.language.distributions import DISTRIBUTIONS
from jumpchain.schemas.language.draws import draws_in
from jumpchain.schemas.language.expression import TIME, Call, Expression, Name, Number, call, names, nodes
from jumpchain.schemas.language.lookups import Curve, Lookup
from jumpchain.schemas.language.network import Channel, Flow, Network, Outputs, Trigger, effects
from jumpchain.schemas.language.timing import SEGMENT

Answer = TypeVar("Answer")
Assumptions = dict[tuple[Callable[[float], object], Expression], object]
"""All that the structure knows of the model's numbers: what some questions gave for some formulas."""

_HIGH_ORDER = 16


class _Fixed(NamedTuple):
    """A part that no run changes, still in the model's own names."""

    formula: Expression


def fixed_values(network: Network, slots: Collection[str]) -> dict[str, Lanes]:
    """The values of the parameters and observables that depend on neither the time nor a slot."""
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
        passing = [jump for jump in network.jumps if isinstance(jump, Channel) or jump.delay]
        self._scratch = range(len(held), len(held) + max([len(jump.let) for jump in passing], default=0))
        own = [len(event.let) + bool(event.delay and not event.persistent) for event in network.events]
        self._own = list(pairwise(accumulate(own, initial=self._scratch.stop)))
        held += [f"{UNNAMED}{slot}" for slot in range(len(held), self._scratch.stop + sum(own))]
        self.slots = {name: slot for slot, name in enumerate(held)}
        self.formulas: list[Expression | Curve] = []
        """Of each Constant. A table stands for its own place in the parameter vector, after all of these."""
        self._tables: dict[str, Constant] = {}
        self._in_transit = {it.in_transit for it in passing if isinstance(it, Channel) and it.in_transit}
        self.assumed: Assumptions = {}
        self._periodic = Periodic(network, lambda part: self._is_fixed(part) and bool(self._assume(is_short, part)))
        self._values, self._definitions = fixed_values(network, self.slots), Definitions()
        self._named: dict[str, Constant] = {}
        self._laws: dict[tuple[int, float], Expression] = {}
        self._counts: dict[int, Counts] = {}
        self._meaning: dict[str, Expression] = {name: Slot(slot) for name, slot in self.slots.items()}
        self._lets: dict[str, Expression] = {}
        self._meaning[TIME] = call("+", self.lower(Number(origin)), Name(TIME)) if origin else Name(TIME)
        for name, source in (*network.parameters.items(), *network.observables.items()):
            if name not in self.slots and name not in self._values and isinstance(source, Expression):
                self._meaning[name] = self._defined(self.lower(source))
        self._delays = {id(it): self._delay(it, it.delay) for it in passing if isinstance(it, Channel) and it.delay}

    def program(self, outputs: Outputs) -> Program:
        network, lower = self._network, self.lower
        return Program(
            slots=len(self.slots),
            species=len(network.species),
            flows=tuple(Flow(lower(it.drift), it.noise and lower(it.noise)) for it in network.variables.values()),
            definitions=self._definitions,
            recorded=tuple(map(lower, outputs.recorded.values())),
            events=tuple(map(self._event, network.events, self._own)),
            passages=tuple(map(self._condition, outputs.passages.values())),
            stop=outputs.stop and self._condition(outputs.stop),
            extremes=tuple(map(lower, outputs.extremes.values())),
            given=outputs.given and lower(outputs.given),
            scratch=self._scratch,
            later=tuple(dict.fromkeys(delay.later for delay in self._delays.values())),
            draws=bool(self._in_transit or draws_in(value for jump in network.jumps for value in effects(jump))),
        )

    def reaction(self, channel: Channel) -> Reaction:
        law, symmetry, needs = self._law(channel.law, 1.0), channel.symmetry, self._counted(channel.needs)
        high_order = symmetry > 1 and sum(channel.reactants.values()) >= _HIGH_ORDER
        scale = 2.0 ** -math.frexp(symmetry)[1] if high_order else 1.0
        rate = law if symmetry == 1 else self._law(channel.law, symmetry * scale)
        plain = Reaction(
            law,
            symmetry,
            rate,
            needs if channel.mass_action else (),
            needs,
            self._counted(channel.changes),
            (),
            scale=scale,
        )
        if not (channel.assign or channel.let or self._delays):
            return plain
        joined = {channel.in_transit: 1}
        losses = {
            name: joined.get(name, 0) - channel.changes.get(name, 0)
            for name in (*channel.changes, *filter(None, joined))
        }
        cancels = tuple(
            (self.slots[name], lost) for name, lost in losses.items() if name in self._in_transit and lost > 0
        )
        with self._naming(channel.let, self._scratch) as lets:
            assignments = self._assignments(channel.assign)
        return plain._replace(assignments=assignments, lets=lets, delay=self._delays.get(id(channel)), cancels=cancels)

    def _condition(self, condition: Expression) -> Expression:
        return self.lower(self._periodic.sure(condition))

    def _is_fixed(self, expression: Expression) -> bool:
        return all(name in self._values for name in names(expression))

    def _assume(self, question: Callable[[float], Answer], formula: Expression) -> Answer:
        answer = self.assumed[question, formula] = question(portable_value(formula, self._values))
        return answer

    def lower(self, expression: Expression) -> Expression:
        return self._hoisted(self._folded(expression))

    @contextmanager
    def _naming(self, lets: Mapping[str, Expression], slots: range) -> Iterator[Assignments]:
        """Lowers the values of a `let`, whose names then stand for their slots."""
        made = []
        for slot, (name, value) in zip(slots, lets.items(), strict=False):
            made.append((slot, self.lower(value)))
            self._lets[name] = Slot(slot)
        yield tuple(made)
        self._lets = {}

    def _delay(self, channel: Channel, length: Expression) -> Delay:
        with self._naming(channel.let, self._scratch):
            in_transit = self.slots[channel.in_transit] if channel.in_transit else None
            return Delay(
                self.lower(length), self._counted(channel.arrivals), self._assignments(channel.later), in_transit
            )

    def _event(self, trigger: Trigger, own: tuple[int, int]) -> Event:
        when, priority = self._condition(trigger.when), trigger.priority and self.lower(trigger.priority)
        kept = range(own[0], own[0] + len(trigger.let))
        with self._naming(trigger.let, self._scratch if trigger.delay else kept) as lets:
            delay = trigger.delay and self.lower(trigger.delay)
        with self._naming(trigger.let, kept):
            assignments = self._assignments({**trigger.assign, **trigger.later})
        due = kept.stop if kept.stop < own[1] else None
        return Event(
            when,
            assignments,
            trigger.at_start,
            trigger.once,
            lets,
            delay,
            tuple(kept),
            priority,
            trigger.persistent,
            due,
            self.slots[trigger.counter] if isinstance(trigger, Schedule) else None,
        )

    def _lookup(self, op: Lookup, argument: Expression) -> Expression:
        curve = op.table
        if op not in self._tables:
            self._tables[op] = self._constant(curve)
        if curve.period:
            first, period = self._constant(Number(curve.x[0])), self._constant(Number(curve.period))
            argument = call("+", first, call("mod", call("+", argument, call("neg", first)), period))
        if any(isinstance(node, Call) and node.op == INTERPOLATED for node in nodes(argument)):
            argument = self._defined(argument)  # It is read twice, so nesting would double the tree.
        table = self._tables[op]
        segment = call(SEGMENT, table, argument)
        return call(KNOT_VALUE, table, segment) if curve.step else call(INTERPOLATED, table, segment, argument)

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
        if not isinstance(part.formula, Name):
            return self._constant(part.formula)
        if part.formula.name not in self._named:
            self._named[part.formula.name] = self._constant(part.formula)
        return self._named[part.formula.name]

    def _constant(self, formula: Expression | Curve) -> Constant:
        self.formulas.append(formula)
        return Constant(len(self.formulas) - 1)

    def _folded(self, expression: Expression) -> Expression | _Fixed:
        if not isinstance(expression, Call):
            changes = isinstance(expression, Name) and (
                self._lets.get(expression.name) or self._meaning.get(expression.name)
            )
            return changes or _Fixed(expression)
        op, args = expression.op, [self._folded(arg) for arg in expression.args]
        fixed = next((count for count, arg in enumerate(args) if not isinstance(arg, _Fixed)), len(args))
        if fixed == len(args) and op not in DISTRIBUTIONS:
            return _Fixed(expression)
        if isinstance(op, Lookup):
            return self._lookup(op, self._hoisted(args[0]))
        if op in ("+", "*") and fixed > 1:
            args[:fixed] = [_Fixed(Call(op, expression.args[:fixed]))]
        exponent = args[1] if op == "^" else None
        if isinstance(exponent, _Fixed) and (whole := self._assume(whole_exponent, exponent.formula)) is not None:
            return call(WHOLE_POWER, self._hoisted(args[0]), Number(whole))
        return Call(op, tuple([self._hoisted(arg) for arg in args]))
