"""A model with its text parsed and its names checked: what validation checks, and what the engine lowers."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jumpchain.schemas.errors import InputError, Path, quote, suggest
from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.expression import TIME, Call, Expression, Name, Number, call, names, nodes_through
from jumpchain.schemas.language.indices import canonical
from jumpchain.schemas.language.lookups import Curve
from jumpchain.schemas.language.model import Distribution
from jumpchain.schemas.language.vocabulary import Vocabulary


class Column(Distribution):
    """The law of a name in a job's `draws`: trajectory i takes the value i, modulo their number."""

    values: tuple[float, ...]

    @cached_property
    def array(self) -> NDArray[np.float64]:
        return np.array(self.values, np.float64)

    @property
    def is_discrete(self) -> bool:
        return all(value % 1 == 0 for value in self.values)


Source = Expression | Distribution
Assignments = Mapping[str, Expression]

NOTHING: Mapping[str, Any] = {}
"""One empty mapping, which the many plain reactions of a large network share."""


def _nothing() -> Mapping[str, Any]:
    return NOTHING


@dataclass(slots=True)
class Channel:
    """One reaction in one direction."""

    name: str
    entry: int
    """Its place in the model's `reactions`."""
    reactants: Mapping[str, int]
    products: Mapping[str, int]
    law: Expression
    """The stochastic constant under mass action, else the whole propensity."""
    mass_action: bool
    changes: Mapping[str, int]
    """The net change of each species at the firing. With a delay: its net reactants, and one more in transit."""
    needs: Mapping[str, int]
    """The counts without which it cannot fire."""
    assign: Mapping[str, Expression]
    derived: bool = False
    """Whether `law` was worked out from `k` or `collision`."""
    let: Assignments = field(default_factory=_nothing)
    """Worked out in order at the firing, from the state before it. `assign`, `delay` and `later` may read them."""
    delay: Expression | None = None
    arrivals: Mapping[str, int] = field(default_factory=_nothing)
    """The changes after the delay: its net products, and one fewer in transit."""
    later: Assignments = field(default_factory=_nothing)
    """Made after the delay, from the state just before the arrival."""
    in_transit: str | None = None
    """It starts at 0, and only grows by delayed firings. Any other change to it is a loss, which cancels them."""

    @property
    def symmetry(self) -> float:
        return float(math.prod(map(math.factorial, self.reactants.values()))) if self.mass_action else 1.0

    def propensity(self) -> Expression:
        """The firing rate wherever `needs` is met."""
        factors = [
            call("+", Name(species), call("neg", Number(float(taken)))) if taken else Name(species)
            for species, count in (self.reactants.items() if self.mass_action else ())
            for taken in range(count)
        ]
        return self._law_times(factors)

    def guarded_propensity(self) -> Expression:
        """The firing rate in every state: zero while a reactant is short."""
        enough = [call(">=", Name(species), Number(float(count))) for species, count in self.needs.items()]
        if not enough:
            return self.propensity()
        return call("if", enough[0] if len(enough) == 1 else call("and", *enough), self.propensity(), Number(0.0))

    def flux(self) -> Expression:
        """Its term in the rate equations: c·A²/2 for `2 A`."""
        taken = self.reactants.items() if self.mass_action else ()
        return self._law_times([Name(species) for species, count in taken for _ in range(count)])

    def _law_times(self, factors: Sequence[Expression]) -> Expression:
        if not factors:
            return self.law
        symmetry = self.symmetry
        return Call("*", (self.law if symmetry == 1 else call("/", self.law, Number(symmetry)), *factors))


@dataclass(frozen=True)
class Flow:
    drift: Expression
    noise: Expression | None


@dataclass(frozen=True)
class Trigger:
    """An event."""

    name: str
    when: Expression
    assign: Mapping[str, Expression]
    at_start: bool
    once: bool
    let: Assignments = field(default_factory=_nothing)
    """Worked out in order when it is triggered. `assign`, `delay` and `later` may read them."""
    delay: Expression | None = None
    later: Assignments = field(default_factory=_nothing)
    """A delayed event's assignments, worked out after the delay. Its `assign` is empty."""
    priority: Expression | None = None
    persistent: bool = True
    entry: int = 0
    """Its place in the model's `events`."""


Jump = Channel | Trigger


def effects(jump: Jump) -> list[Expression]:
    """All that a firing works out, which is where draws may stand."""
    return [*jump.let.values(), *jump.assign.values(), *filter(None, [jump.delay]), *jump.later.values()]


def place_of(jump: Jump) -> Path:
    """In the model."""
    return "reactions" if isinstance(jump, Channel) else "events", jump.entry


@dataclass(frozen=True)
class Outputs:
    """What is asked of a run, as expressions of the model's names."""

    recorded: Mapping[str, Expression] = field(default_factory=dict)
    passages: Mapping[str, Expression] = field(default_factory=dict)
    """Conditions whose first time is wanted."""
    extremes: Mapping[str, Expression] = field(default_factory=dict)
    stop: Expression | None = None
    given: Expression | None = None
    """A condition on the final state."""
    joint: tuple[tuple[str, str], ...] = ()
    """Pairs of recorded names."""


@dataclass(frozen=True)
class Network:
    species: tuple[str, ...]
    constant_species: frozenset[str]
    variables: Mapping[str, Flow]
    initial: Mapping[str, Source]
    """The start of each species and variable: an expression of parameters, or a distribution."""
    parameters: Mapping[str, Source]
    """Each after those it reads. `pi` is among them unless the model gives that name to something else."""
    observables: Mapping[str, Expression]
    """Each after those it reads."""
    reactions: tuple[Channel, ...]
    events: tuple[Trigger, ...]
    tables: Mapping[str, Curve] = field(default_factory=_nothing)
    counters: tuple[str, ...] = ()
    """The last of the species, called `fired(…)`: one for each count of firings that something reads."""
    reported: tuple[str, ...] = ()
    """The species, variables and observables that the model itself names, in its order."""
    vocabulary: Vocabulary = field(default_factory=Vocabulary, compare=False, repr=False)
    """Parses expressions of this model."""

    @cached_property
    def names(self) -> dict[str, None]:
        """All that an expression may read, but for the time."""
        return dict.fromkeys([*self.species, *self.variables, *self.observables, *self.parameters])

    @cached_property
    def arrays(self) -> dict[str, list[str]]:
        """The names of each array's elements."""
        return {array: [it.name for it in elements.values()] for array, elements in self.vocabulary.arrays.items()}

    def elements(self, written: str) -> list[str]:
        """The names that a user means: all of an array's, or one, spelt as results spell it. It may be unknown."""
        return self.arrays.get(written) or [written if written in self.names else canonical(written)]

    def settable(self, written: str) -> str:
        """The parameter or initial value that a user means. Raises InputError if there is none."""
        name, *more = self.elements(written)
        if more:
            raise InputError(f"{quote(written)} is an array. Name one element, such as {name}.")
        if name in self.definitions and (name in self.observables or name not in self.reported):
            raise InputError(
                f"{quote(name)} follows from an expression and cannot be set. Sweep its inputs, or set them."
            )
        if (name not in self.initial and self.parameters.get(name, PI) is PI) or name in self.counters:
            known = [*self.parameters, *self.initial]
            raise InputError(f"{quote(written)} is no parameter, species or variable.{suggest(name, known)}")
        return name

    @cached_property
    def definitions(self) -> dict[str, Expression]:
        """The names that follow others, each after those it reads: derived parameters, then observables."""
        expressions = {name: it for name, it in self.parameters.items() if isinstance(it, Name | Call)}
        return {name: it for name, it in expressions.items() if not self._is_literal(it)} | dict(self.observables)

    @cached_property
    def assigned(self) -> frozenset[str]:
        """The species, variables and parameters that an event or an `assign` jump sets."""
        return frozenset(name for jump in self.jumps for name in (*jump.assign, *jump.later))

    @cached_property
    def jumps(self) -> list[Jump]:
        """The events, and the reactions that do more than change counts at once."""
        return [*self.events, *(it for it in self.reactions if it.assign or it.let or it.delay)]

    @cached_property
    def drawn(self) -> dict[str, Distribution]:
        sources = {**self.parameters, **self.initial}
        return {name: source for name, source in sources.items() if isinstance(source, Distribution)}

    @cached_property
    def laws(self) -> list[Expression]:
        """The distinct laws. Large networks share a few among many reactions."""
        return list({id(reaction.law): reaction.law for reaction in self.reactions}.values())

    def reads(self, expressions: Iterable[Expression]) -> set[str]:
        """Every name that the expressions depend on, directly or through definitions; `t` among them."""
        return {node.name for node in nodes_through(expressions, self.definitions) if isinstance(node, Name)}

    @cached_property
    def time_dependent(self) -> bool:
        """Whether any rate depends on `t`."""
        return TIME in self.reads(self.laws)

    @cached_property
    def reads_time(self) -> bool:
        """Whether anything that moves the state depends on `t`."""
        flows = [term for flow in self.variables.values() for term in (flow.drift, flow.noise) if term]
        jumps = [value for jump in self.jumps for value in effects(jump)]
        triggers = [term for event in self.events for term in (event.when, event.priority) if term]
        return self.time_dependent or TIME in self.reads([*flows, *jumps, *triggers])

    def starting_values(self) -> dict[str, float]:
        """Parameters and initial values as numbers, unrounded. Those that depend on a draw are left out."""
        values: dict[str, float] = {}
        for name, source in (*self.parameters.items(), *self.initial.items()):
            if isinstance(source, Number):
                values[name] = source.value
            elif not isinstance(source, Distribution) and all(read in values for read in names(source)):
                values[name] = evaluate(source, values)
        return values

    def with_values(self, values: Mapping[str, float]) -> "Network":
        """The same network with some parameters and initial values replaced."""

        def replaced(sources: Mapping[str, Source]) -> dict[str, Source]:
            return {name: Number(float(values[name])) if name in values else it for name, it in sources.items()}

        return replace(self, initial=replaced(self.initial), parameters=replaced(self.parameters))

    def _is_literal(self, expression: Expression) -> bool:
        """Whether a parameter's expression only spells a number, as `1/3` and `2*pi` do."""
        return all(name == "pi" and self.parameters.get(name) is PI for name in names(expression))


PI = Number(math.pi)
