"""What SBML's names mean in a model whose species are amounts: during a run, at its start, and as numbers."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TypeVar

from jumpchain.formats.models.algebra import ONE, ZERO, literal, minus, product, quotient, total
from jumpchain.formats.models.draft import snapped
from jumpchain.formats.models.naming import Namer
from jumpchain.formats.models.sbml.parts import RATE_OF, Parts, Process
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.distributions import DISTRIBUTIONS
from jumpchain.schemas.language.expression import TIME, Call, Expression, Name, Number, call, names

Known = TypeVar("Known")


def drawn(expression: Expression) -> bool:
    return isinstance(expression, Call) and expression.op in DISTRIBUTIONS


class Symbols:
    def __init__(self, parts: Parts, namer: Namer) -> None:
        self.parts = parts
        self.assigned = {name for event in parts.events for name in event.assignments}
        self.changing = {TIME, *parts.species, *parts.rate_rules, *self.assigned}
        self.concentration_variables = {
            name: namer.fresh(f"{name}_concentration")
            for name in parts.rate_rules
            if isinstance(size := self.divisor(name), Name) and size.name in parts.assignment_rules
        }
        """A concentration under a rate rule is followed as such where we have no derivative of its compartment."""
        self._starts: dict[str, Expression] = {}
        self._numbers: dict[str, float | None] = {}
        self._rates: dict[str, Expression] = {}
        self._derivatives: dict[str, Expression] = {}
        self._unfinished: dict[tuple[int, str], None] = {}

    def size(self, species: str) -> Expression:
        compartment = self.parts.species[species].compartment
        return Name(compartment) if compartment else ONE

    def divisor(self, name: str) -> Expression:
        """What turns the amount that we keep into the value that SBML reads."""
        return self.size(name) if name in self.parts.species and self.parts.species[name].read_as_concentration else ONE

    def definition(self, name: str) -> Expression | None:
        if name in self.parts.assignment_rules:
            return self.parts.assignment_rules[name].tree
        return self.parts.reactions[name].law.tree if name in self.parts.reactions else None

    def reads(self, expressions: Iterable[Expression]) -> set[str]:
        """Every name on which the expressions depend, through rules, rates and compartments too."""
        found: set[str] = set()
        waiting = list(expressions)
        while waiting:
            for name in set(names(self.without_rate_of(waiting.pop()))) - found:
                found.add(name)
                waiting += [self.divisor(name), self.definition(name) or ZERO]
        return found

    def value(self, expression: Expression, draws: bool = False) -> Expression:
        """The expression as a run reads it."""
        return self._translated(expression, self._value_of, draws)

    def start(self, expression: Expression) -> Expression:
        """Its value at time 0, in terms of parameters alone."""
        return self._translated(expression, lambda name: self._once(self._starts, name, self._start_of))

    def number(self, expression: Expression) -> float | None:
        """Its value at time 0, unless that is drawn or missing."""
        start = self.start(expression)
        inputs = {name: self._once(self._numbers, name, self._number_of) for name in names(start)}
        known = {name: value for name, value in inputs.items() if value is not None}
        return evaluate(start, known) if len(known) == len(inputs) else None

    def constant(self, expression: Expression) -> float | None:
        """Its value, if that is known and never changes."""
        if isinstance(expression, Number):
            return expression.value
        return None if self.reads([expression]) & self.changing else self.number(expression)

    def initial(self, name: str) -> Expression | None:
        """The start of a quantity as we keep it, so the amount of a species. It may be a draw, or missing."""
        quantity, assignment = self.parts.quantities[name], self.parts.initial_assignments.get(name)
        if assignment:
            if drawn(assignment.tree) and self.divisor(name) == ONE:
                return assignment.tree
            start = self.start(assignment.tree)
            if not names(start) and math.isfinite(value := evaluate(start, {})):
                start = Number(value)
            return self.times_size(start, self.start(self.divisor(name)))
        if quantity.value is None:
            return None
        if name in self.parts.species and self.parts.species[name].given_as_concentration and quantity.value:
            return self.times_size(Number(quantity.value), self.start(self.size(name)))
        return Number(quantity.value)

    def times_size(self, concentration: Expression, size: Expression) -> Expression:
        """An amount: a plain number where both factors are."""
        if (
            size != ONE
            and (value := literal(concentration)) is not None
            and (volume := self.constant(size)) is not None
        ):
            return Number(snapped(value * volume))
        return product(concentration, size)

    def change(self, species: str, reaction: Process) -> Expression:
        """By how much one firing changes an amount."""
        gained = [count for name, count in reaction.products if name == species]
        lost = [call("neg", count) for name, count in reaction.reactants if name == species]
        factor = self.parts.species[species].conversion_factor
        return product(total([*gained, *lost]), Name(factor) if factor else ONE)

    @cached_property
    def reactions_of(self) -> dict[str, dict[str, Process]]:
        """For each species that reactions may change, those that it takes part in."""
        found: dict[str, dict[str, Process]] = {}
        for key, reaction in self.parts.reactions.items():
            for species, _ in (*reaction.reactants, *reaction.products):
                if not self.parts.species[species].fixed:
                    found.setdefault(species, {})[key] = reaction
        return found

    def drift(self, name: str) -> Expression:
        """The rate of change of a quantity as we keep it, still in SBML's terms."""
        size = self.divisor(name)
        if name in self.parts.rate_rules:
            growth = self._derivative(size.name) if isinstance(size, Name) else ZERO
            dilution = product(Name(name), growth) if growth != ZERO else ZERO
            return total([product(self.parts.rate_rules[name].tree, size), dilution])
        reactions = self.reactions_of.get(name, {})
        return total(product(self.change(name, it), Name(key)) for key, it in reactions.items())

    def _derivative(self, name: str) -> Expression:
        if name in self.parts.rate_rules:
            return self.parts.rate_rules[name].tree
        if name == TIME or self.definition(name) is not None:
            raise InputError(f"rateOf is not supported for {quote(name)}, which follows from a formula.")
        size = self.divisor(name)
        growth = self._derivative(size.name) if isinstance(size, Name) else ZERO
        change = self.drift(name) if growth == ZERO else minus(self.drift(name), product(Name(name), growth))
        return quotient(change, size)

    def without_rate_of(self, expression: Expression) -> Expression:
        if not isinstance(expression, Call):
            return expression
        if expression.op != RATE_OF:
            return Call(expression.op, tuple([self.without_rate_of(arg) for arg in expression.args]))
        if len(expression.args) != 1 or not isinstance(target := expression.args[0], Name):
            raise InputError("rateOf takes one name.")
        return self._once(self._derivatives, target.name, lambda it: self.without_rate_of(self._derivative(it)))

    def _translated(
        self, expression: Expression, meaning: Callable[[str], Expression], draws: bool = False
    ) -> Expression:
        def walk(node: Expression) -> Expression:
            if not isinstance(node, Call):
                return meaning(node.name) if isinstance(node, Name) else node
            if drawn(node) and not draws:
                raise InputError(
                    f"A random draw ({quote(node.op)} of the SBML package 'distrib') is supported "
                    "only in an event's assignments and delay, and as the whole initial assignment of an amount or a "
                    "parameter."
                )
            return Call(node.op, tuple([walk(arg) for arg in node.args]))

        return walk(self.without_rate_of(expression))

    def _value_of(self, name: str) -> Expression:
        if name in self.parts.reactions:
            return self._once(self._rates, name, lambda it: self.value(self.parts.reactions[it].law.tree))
        if name in self.concentration_variables:
            return Name(self.concentration_variables[name])
        return quotient(Name(name), self.divisor(name))

    def _start_of(self, name: str) -> Expression:
        if name == TIME:
            return ZERO
        if (definition := self.definition(name)) is not None:
            return self.start(definition)
        if name not in self.changing:
            return Name(name)
        quantity, assignment = self.parts.quantities[name], self.parts.initial_assignments.get(name)
        if assignment and not drawn(assignment.tree):
            return self.start(assignment.tree)
        if assignment or quantity.value is None:
            if name not in self.parts.species and name not in self.parts.rate_rules:
                return Name(name)
            raise InputError(f"An initial value reads {quote(name)}, whose own is missing or drawn at random.")
        substance = self.parts.species.get(name)
        if substance is None or substance.given_as_concentration == substance.read_as_concentration:
            return Number(quantity.value)
        convert = product if substance.given_as_concentration else quotient
        return convert(Number(quantity.value), self.start(self.size(name)))

    def _number_of(self, name: str) -> float | None:
        if assignment := self.parts.initial_assignments.get(name):
            return None if drawn(assignment.tree) else self.number(assignment.tree)
        return self.parts.quantities[name].value

    def _once(self, known: dict[str, Known], name: str, work_out: Callable[[str], Known]) -> Known:
        if name not in known:
            if (id(known), name) in self._unfinished:
                raise InputError(f"{quote(name)} is defined in a circle: its value depends on itself.")
            self._unfinished[id(known), name] = None
            known[name] = work_out(name)
            del self._unfinished[id(known), name]
        return known[name]
