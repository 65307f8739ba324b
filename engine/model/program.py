"""The structure of a lowered model, free of its numbers and names: all that generated code may depend on."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

from jumpchain.engine.codegen.scope import Definitions, Slot, reads_clock, slots_read
from jumpchain.engine.model.crossings import is_noisy
from jumpchain.schemas.language.expression import Expression
from jumpchain.schemas.language.network import Flow

UNNAMED = "slot "
"""How the names of the slots that no model names begin."""

Assignments = tuple[tuple[int, Expression], ...]
"""Slots and their new values."""
Counts = tuple[tuple[int, int], ...]
"""Slots and whole numbers."""


@dataclass(frozen=True)
class Delay:
    length: Expression
    arrivals: Counts
    later: Assignments
    in_transit: int | None
    """The slot that counts the pending firings."""


class Reaction(NamedTuple):
    """A lowered reaction. Where `needs` is met it fires at `rate` × the falling factorials of `factors` × `scale`."""

    law: Expression
    """As written: a Constant, unless it changes during a run or between trajectories."""
    symmetry: float
    rate: Expression
    """The law divided by the symmetry and the scale."""
    factors: Counts
    """The reactants under mass action."""
    needs: Counts
    changes: Counts
    assignments: Assignments
    lets: Assignments = ()
    """Made first, one after another, to the program's `scratch` slots."""
    delay: Delay | None = None
    cancels: Counts = ()
    """How many pending firings it cancels, by the slot that counts them."""

    scale: float = 1.0
    """A power of two near 1/symmetry for a reaction of high order, whose law over its symmetry could underflow."""

    @property
    def is_elementary(self) -> bool:
        """Whether it follows mass action, of order two at most."""
        return self.needs == self.factors and sum([count for _, count in self.factors]) <= 2

    @property
    def is_plain(self) -> bool:
        """Whether all it does is change counts at once."""
        return not (self.assignments or self.lets or self.delay or self.cancels)


@dataclass(frozen=True)
class Jump:
    """A reaction with its propensity written out, for straight-line code."""

    propensity: Expression
    """Zero while a reactant is short."""
    fallible: bool
    """Whether the propensity could turn negative or not finite."""
    changes: Counts
    assignments: Assignments
    lets: Assignments = ()


@dataclass(frozen=True)
class Event:
    when: Expression
    assignments: Assignments
    at_start: bool
    once: bool
    lets: Assignments
    """Made one after another when it is triggered."""
    delay: Expression | None
    kept: tuple[int, ...]
    """The slots in which the assignments find those values."""
    priority: Expression | None
    persistent: bool
    due: int | None
    """The slot with the time of the one firing that is still to come, if it is delayed and not persistent."""
    counter: int | None
    """If it stands for a schedule: the slot with the number of members that have fired."""


@dataclass(frozen=True)
class Program:
    """Everything but the reactions, which each method holds in its own way.

    A trajectory's output is one row: the recorded values, time by time, then its `outcomes`.
    """

    slots: int
    species: int
    """The species are the first slots."""
    flows: tuple[Flow, ...]
    """Of the variables, whose slots follow those of the species."""
    definitions: Definitions
    recorded: tuple[Expression, ...]
    events: tuple[Event, ...]
    passages: tuple[Expression, ...]
    stop: Expression | None
    extremes: tuple[Expression, ...]
    given: Expression | None
    scratch: range
    """Slots for the `let` values of one firing. They and the events' own follow the slots that have names."""
    later: tuple[Assignments, ...]
    """The distinct assignments that delayed reactions make on arrival."""
    draws: bool
    """Whether some jump is random."""
    tracing: bool = False
    """Whether every jump is written out, in place of the grid."""

    def __hash__(self) -> int:
        return self._digest

    @cached_property
    def _digest(self) -> int:
        """Worked out once: the observables of a large network have tens of thousands of terms."""
        return hash(tuple(getattr(self, field.name) for field in fields(self)))

    @cached_property
    def conditions(self) -> tuple[Expression, ...]:
        """All that is watched during a run: the events' triggers, the passages, then the stop."""
        return (*(event.when for event in self.events), *self.passages, *([self.stop] if self.stop else []))

    @cached_property
    def delays(self) -> bool:
        return bool(self.later) or any(event.delay for event in self.events)

    @property
    def outcomes(self) -> int:
        """The columns after the grid: each extreme's peak and its time, then the times of passages and of the stop."""
        return 2 * len(self.extremes) + len(self.conditions) - len(self.events)

    def outcome_of(self, condition: int) -> int:
        return 2 * len(self.extremes) + condition - len(self.events)

    @cached_property
    def variables(self) -> range:
        """Their slots."""
        return range(self.species, self.species + len(self.flows))

    @cached_property
    def noisy_events(self) -> frozenset[int]:
        moving = frozenset(Slot(slot).name for slot in self.variables)
        return frozenset(index for index, it in enumerate(self.events) if is_noisy(it.when, self.definitions, moving))

    def reads_variables(self, *expressions: Expression) -> bool:
        return any(slot in self.variables for slot in slots_read(expressions, self.definitions))

    def reads_time(self, *expressions: Expression) -> bool:
        """Whether any can change between jumps: with `t` itself, or with a variable."""
        return reads_clock(expressions, self.definitions) or self.reads_variables(*expressions)
