"""A rare event of a model, made ready for runs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jumpchain.engine.model.lowered import LoweredModel, lower
from jumpchain.engine.rare.forcing import FORCED, RATIO, forced
from jumpchain.engine.rare.scores import Causes, causes_of, closeness
from jumpchain.engine.simulate.population import Population
from jumpchain.engine.simulate.setup import Setup
from jumpchain.engine.simulate.simulator import Simulator
from jumpchain.schemas.floats import Floats, Integers
from jumpchain.schemas.language.expression import TIME, Expression, call
from jumpchain.schemas.language.network import Network, Outputs

ENDLESS = 1e300
"""The `t_end` of a question that has none."""


@dataclass(frozen=True, eq=False)
class Question:
    """Does `condition` hold by the end of `setup`, and no later than `unless`?"""

    setup: Setup
    """Its model's recorded outputs are those of the paths."""
    condition: Expression
    unless: Expression | None = None
    score: Expression | None = None

    @property
    def network(self) -> Network:
        return self.setup.model.network

    @property
    def endless(self) -> bool:
        return self.setup.t_end >= ENDLESS

    @property
    def conditions(self) -> list[Expression]:
        return [self.condition, self.unless] if self.unless else [self.condition]

    @cached_property
    def causes(self) -> Causes:
        return causes_of(self.conditions, self.network)

    @cached_property
    def scores(self) -> list[Expression]:
        if self.score:
            return [self.score]
        return closeness(self.condition, self.network, lambda gap: float(self.at_start([gap])[0]))

    @property
    def needs_learning(self) -> bool:
        """With one degree of freedom, the condition's own score ranks as well as any."""
        return len(self.causes.names) > 1 or self.score is not None

    @cached_property
    def can_stall(self) -> bool:
        """Whether a trajectory in which none of the causes' reactions can fire is sure never to get there."""
        network = self.network
        moves_by_itself = network.reads_time or network.variables or any(jump.delay for jump in network.jumps)
        return self.causes.complete and not moves_by_itself and TIME not in network.reads([self.condition])

    def at_start(self, expressions: list[Expression]) -> Floats:
        """In a typical start."""
        reader = Reader(self.network, self.setup.model.origin, expressions)
        starts = Simulator(replace(self.setup, model=reader.model, halting=False)).start(9, seed=0)
        return np.sort(reader(starts, np.arange(9)), axis=1)[:, 4]

    def sampler(self, least_rates: Mapping[int, float]) -> "Sampler":
        return Sampler(self, forced(self.network, least_rates))


class Reader:
    """Works out expressions for each trajectory of a population. They cost the kernel nothing."""

    def __init__(self, network: Network, origin: float, expressions: list[Expression]) -> None:
        recorded = {str(place): expression for place, expression in enumerate(expressions)}
        self.model = lower(network, Outputs(recorded), origin=origin)

    def __call__(self, population: Population, places: Integers) -> Floats:
        """Indexed by expression and trajectory."""
        clocks, recorded = population.clocks[places], self.model.program.recorded
        scope, values = (
            self.model.scope(population.states.take(places, axis=0).T, clocks),
            np.empty((len(recorded), len(clocks))),
        )
        with np.errstate(all="ignore"):
            for row, expression in zip(values, recorded, strict=True):
                row[:] = scope.value(expression)
        return values


class Sampler:
    """The simulator of a question, perhaps with forced reactions, and what a run reads from its trajectories."""

    def __init__(self, question: Question, network: Network) -> None:
        self.question, plain = question, question.setup.model
        stop = call("or", *question.conditions) if question.unless else question.condition
        outputs = Outputs(plain.outputs.recorded, {"condition": question.condition}, stop=stop)
        self.model: LoweredModel = lower(network, outputs, origin=plain.origin)
        self.setup = replace(question.setup, model=self.model, times=np.zeros(0), seamless=False)
        self.simulator = Simulator(self.setup)
        rates = [question.network.reactions[index].guarded_propensity() for index in question.causes.reactions]
        self.scores = Reader(network, plain.origin, question.scores)
        self.rates = Reader(network, plain.origin, rates)
        self.ratio, self.forced = self.model.slots.get(RATIO), self.model.slots.get(FORCED)
        """Slots, where reactions are forced."""
        self.features = [self.model.slots[name] for name in question.causes.names]
        self.centre = self.simulator.start(1, seed=0).states[0, self.features]

    def arrivals(self, population: Population) -> Floats:
        """When each got to the event, on the kernels' clock; NaN if it has not."""
        return population.rows[:, self.setup.cells]
