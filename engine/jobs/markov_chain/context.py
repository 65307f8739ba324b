"""What the parts of a job and of a replay share: the chain, fitted if need be, and what is built from it."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

from jumpchain.engine.jobs.markov_chain.panel import fitted
from jumpchain.engine.jobs.protocol import PART_SECONDS, Record, Step
from jumpchain.engine.markov.dynamics import Dynamics
from jumpchain.engine.markov.matrices import Matrices
from jumpchain.engine.markov.sampling import Sampler
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.kinds.markov_chain import MarkovChainRequest
from jumpchain.schemas.trajectories import Trajectories


class Context:
    def __init__(self, request: MarkovChainRequest) -> None:
        self.request = request
        self.fitted: Record = {}
        """Filled in place, since the cases of a sweep share it."""

    def case(self, values: Mapping[str, float]) -> Self:
        """The engine of one case of a sweep. Raises InputError if the values are impossible."""
        case = type(self)(self.request.with_values(values))
        case.fitted = self.fitted
        return case

    def fit(self, work: Record) -> Record:
        """A panel is fitted in the first part. The others are handed the outcome."""
        if self.request.chain.resolved.intervals is None:
            return {}
        self.fitted |= work.get("fitted") or self.fitted or fitted(self.request.chain)
        return {"fitted": self.fitted}

    @cached_property
    def chain(self) -> Matrices:
        chain = self.request.chain
        return Matrices(self.fitted["weights"] if self.fitted else chain.resolved.weights, chain.continuous)

    def dynamics(
        self, values: Mapping[str, Any] | None = None, first: int | None = None, width: int = 1, rewards: bool = True
    ) -> Dynamics:
        """Drawn parameters that `values` lack are at their means."""
        request, own = self.request, self.request.chain.resolved
        payments = request.payments if rewards and "rewards" in request.chosen else {}
        return Dynamics(self.chain, own.varying, own.parameters, payments, values, first, width)

    @cached_property
    def sampler(self) -> Sampler:
        request = self.request
        assert request.seed is not None
        return Sampler(
            self.dynamics(rewards=False),
            request.states,
            request.initial_law,
            request.grid,
            request.seed,
            request.max_events,
        )

    def trajectories(self, first: int, values: Floats) -> Trajectories:
        return Trajectories(first, self.request.grid, ["state"], values[:, None, :], [True], [{} for _ in values])


def handed(step: Step, partial: Record) -> Step:
    for part in step.parts if "fitted" in partial else ():
        part.work["fitted"] = partial["fitted"]
    return step


def rest_of(partial: Record) -> Record:
    """The work that a part left undone."""
    first, count = partial["first"] + partial["done"], partial["count"] - partial["done"]
    return {"first": first, "count": count, "seconds": PART_SECONDS, "resume": partial["resume"]}
