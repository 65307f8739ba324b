"""The `markov_chain` job: what can be asked of a finite chain, in discrete or continuous time."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from jumpchain.schemas import limits
from jumpchain.schemas.base import Count, Flag, PositiveCount, Real, Seed, draw_seed
from jumpchain.schemas.chain import entries
from jumpchain.schemas.chain.analyses import Analysis, Choice
from jumpchain.schemas.chain.definition import Chain
from jumpchain.schemas.chain.entries import NAME_SCHEMA, first, list_of
from jumpchain.schemas.chain.initial import Initial, initial_weights
from jumpchain.schemas.chain.rewards import Payments, Reward
from jumpchain.schemas.chain.sums import EXACT
from jumpchain.schemas.errors import InputError, at, quote
from jumpchain.schemas.floats import Floats, Integers
from jumpchain.schemas.kinds.common import Request, Table, usual_keep
from jumpchain.schemas.kinds.markov_chain_results import MarkovChainResult, main_table
from jumpchain.schemas.trajectories import PathShape

__all__ = ["MarkovChainRequest", "MarkovChainResult"]

SAMPLES = limits.Limit("CHAIN_SAMPLES", 1_000_000, "samples of a chain's parameters")
PATH_STEPS = limits.Limit("CHAIN_PATH_STEPS", 10**13, "paths × points")

_DEFAULT_SAMPLES = 1000
_DEFAULT_QUANTILES = [0.025, 0.05, 0.5, 0.95, 0.975]
_STATES_IN_A_GRAPH = 12


class MarkovChainRequest(Request):
    """The structure, long-run laws, passage times, evolution, sample paths and rewards of a Markov chain."""

    result_schema = MarkovChainResult

    kind: Literal["markov_chain"] = "markov_chain"
    chain: Chain
    initial: Initial = None
    """A state, a list of probabilities, or a mapping from states to probabilities. Uniform by default."""
    steps: Count | None = None
    """How far to follow a chain in discrete time."""
    times: Annotated[list[Real], Field(min_length=1, fail_fast=True)] | None = None
    """Increasing times at which to report on a chain in continuous time. It starts at time 0."""
    targets: Annotated[list[Any], *list_of(NAME_SCHEMA)] | None = None
    """The states for `hitting`."""
    rewards: dict[str, Reward] = Field(default_factory=dict)
    """Costs and effects, by name. With no `steps` or `times` they are added up over all time."""
    half_cycle: Flag = False
    """Averages the states' rewards over both ends of each step."""
    samples: PositiveCount | None = None
    """How often the parameters that have distributions are drawn: 1,000 times by default."""
    quantiles: Annotated[list[Annotated[Real, Field(ge=0, le=1)]], Field(max_length=101)] = _DEFAULT_QUANTILES
    """Of each reward over the samples."""
    paths: Count = 0
    """How many sample paths to draw."""
    seed: Seed | None = None
    """Drawn and reported if there are paths or samples."""
    keep: Count | None = None
    """How many paths are stored: up to 100 within 1 MB by default. Any other is recomputed on request."""
    max_events: PositiveCount = 1_000_000_000
    """The most jumps one path in continuous time may make before the job fails."""
    analyses: Annotated[list[Analysis], Field(fail_fast=True)] | None = None
    """By default, all that apply and are affordable at this size."""

    @property
    def states(self) -> list[str]:
        return self.chain.resolved.states

    @property
    def points(self) -> int:
        return len(self.times or ()) if self.steps is None else self.steps + 1

    @cached_property
    def grid(self) -> Floats:
        """The steps or times of the evolution and of sample paths."""
        return np.array(self.times) if self.times else np.arange(self.points, dtype=np.float64)

    @cached_property
    def target_indices(self) -> Integers:
        place = entries.within("targets")
        return entries.look_up(entries.names(self.targets or [], place), self.states, place)

    @property
    def target_mask(self) -> NDArray[np.bool_]:
        return np.bincount(self.target_indices, minlength=len(self.states)) > 0

    @cached_property
    def payments(self) -> dict[str, Payments]:
        found, chain = {}, self.chain
        for name, reward in self.rewards.items():
            with at("rewards", name):
                found[name] = Payments.of(
                    reward, self.states, chain.resolved.parameters, chain.continuous, self.half_cycle
                )
        return found

    @property
    def changes(self) -> bool:
        """Whether a reward or the chain depends on the time."""
        timed = self.chain.resolved.parameters.timed
        return any(it.reads(timed) for it in self.payments.values()) or self.chain.changes

    @property
    def choice(self) -> Choice:
        chain = self.chain
        needs: dict[str, tuple[str, object]]
        needs = {"hitting": ("targets", self.targets), "estimate": ("sequences", chain.resolved.observed)}
        needs |= {"occupancy": ("paths", self.paths), "rewards": ("rewards", self.rewards)}
        needs |= dict.fromkeys(("evolution", "power"), (self._clock, self.points))
        lacking = {name: field for name, (field, given) in needs.items() if not given}
        return Choice(self.analyses, lacking, len(self.states), self.points, self._clock, chain.variation)

    @property
    def chosen(self) -> list[Analysis]:
        return self.choice.chosen

    @property
    def output_values(self) -> int:
        """About how many numbers the result holds."""
        size, samples, drawn = len(self.states), self.samples or 0, len(self.chain.resolved.parameters.drawn)
        of_rewards = len(self.rewards) * (self.points + size + samples) + samples * drawn
        return sum(size + self.choice.values_in(name) for name in self.chosen) + of_rewards

    def check_settable(self, name: str, *path: str | int) -> None:
        self.chain.resolved.parameters.check_settable(name, *path)

    def with_values(self, values: Mapping[str, float]) -> Self:
        """The job of one case of a sweep. Its fields are left as written."""
        with at("chain"):
            return self.model_copy(update={"chain": self.chain.with_values(values)})

    @property
    def initial_law(self) -> Floats:
        return self._initial_weights / float(self._initial_weights.sum())

    @cached_property
    def _initial_weights(self) -> Floats:
        return initial_weights(self.initial, self.states)

    @property
    def warnings(self) -> list[str]:
        found = list(self.chain.resolved.warnings)
        if abs((total := self._initial_weights.sum()) - 1) > EXACT:
            found.append(f"The initial probabilities sum to {total:.12g}, not 1, and were rescaled.")
        found += self.choice.warnings
        if (intervals := self.chain.resolved.intervals) and intervals.covariates and self.chosen != ["estimate"]:
            found.append("The analyses are of the chain at covariates of 0. To choose another, shift the covariates.")
        if self.samples and not self.chain.resolved.parameters.drawn:
            found.append("No parameter has a distribution, so all samples are the same.")
        for name, payments in self.payments.items():
            if (unpaid := first(~self.chain.resolved.has_entries(payments.source, payments.target))) is not None:
                ends = (quote(self.states[it[unpaid]]) for it in (payments.source, payments.target))
                found.append(f"The chain never goes from {' to '.join(ends)}, so {quote(name)} is never paid there.")
        return found

    def explanation(self) -> dict[str, Any]:
        return {"analyses": self.chosen}

    @property
    def plots(self) -> dict[str, object]:
        chosen, few = self.chosen, len(self.states) <= _STATES_IN_A_GRAPH
        laws = {"evolution": "evolution" in chosen and self.points > 1, "stationary": "stationary" in chosen}
        structure = dict.fromkeys(("graph", "matrix") if few else ("matrix", "graph"), True)
        paying = "rewards" in chosen
        rewards = {"draws": paying and (self.samples or 0) > 1, "rewards": paying}
        if self.chain.resolved.intervals:
            rewards["estimate"] = "estimate" in chosen
            structure = dict.fromkeys(structure, "estimate" in chosen)
        others = {name: name in chosen for name in ("gershgorin", "hitting")} | {"paths": self.paths}
        return {**rewards, **laws, **structure, **others}

    @property
    def path_shape(self) -> PathShape | None:
        return PathShape(1, self.points) if self.paths else None

    def path_count(self, result: Mapping[str, Any]) -> int:
        return self.paths

    @property
    def plotted_paths(self) -> dict[str, int]:
        return {"paths": self.paths}

    @classmethod
    def table(cls, result: Mapping[str, Any]) -> Table:
        return main_table(result)

    @property
    def _clock(self) -> str:
        return "times" if self.chain.continuous else "steps"

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self._check_clock()
        self._initial_weights  # noqa: B018 - refuses an impossible law
        if self.targets:
            self.targets = [self.states[index] for index in dict.fromkeys(self.target_indices.tolist())]
        self._complete_paths()
        self._complete_rewards()
        self.choice.check()
        return self

    def _check_clock(self) -> None:
        other = "steps" if self.chain.continuous else "times"
        if getattr(self, other) is not None:
            raise InputError(f"A chain in {self.chain.time} time takes '{self._clock}', not '{other}'.", other)
        if self.times:
            limits.POINTS.check(len(self.times), "times")
            if self.times[0] < 0:
                raise InputError("The chain starts at time 0, so no time can be negative.", "times", 0)
            if (early := first(self.grid[1:] <= self.grid[:-1])) is not None:
                raise InputError("Each time must be later than the one before.", "times", early + 1)

    def _complete_paths(self) -> None:
        if not self.paths:
            self.keep = 0
            return
        if not self.points:
            raise InputError(f"Sample paths need '{self._clock}'.", self._clock)
        if varying := self.chain.resolved.varying:
            if varying.formulas.reads(self.chain.resolved.parameters.uncertain):
                raise InputError(
                    "Paths need one chain, but its entries are drawn. Fix the parameters with 'set'.", "paths"
                )
            if self.chain.variation and not self.chain.continuous:
                advice = "Paths of a changing chain hold the entries of every step."
                entries.TRANSITIONS.check(len(varying.source) * self.points, "steps", advice=advice)
        limits.TRAJECTORIES.check(self.paths, "paths")
        limits.POINTS.check(self.points - 1, self._clock)
        PATH_STEPS.check(self.paths * self.points, "paths")
        if self.seed is None:
            self.seed = draw_seed()
        if self.keep is None:
            self.keep = usual_keep(self.points)
        self.keep = min(self.keep, self.paths)
        advice = "Keep fewer paths: the others are recomputed on request."
        limits.OUTPUT_VALUES.check(self.keep * self.points, "keep", advice=advice)

    def _complete_rewards(self) -> None:
        parameters = self.chain.resolved.parameters
        if self.half_cycle and (self.chain.continuous or not self.rewards):
            raise InputError("'half_cycle' applies only to 'rewards' in discrete time.", "half_cycle")
        limits.OUTPUT_VALUES.check(len(self.rewards) * len(self.states), "rewards")
        if self.changes and self.rewards and not self.points:
            raise InputError(f"Rewards that change with time need a horizon. Give '{self._clock}'.", self._clock)
        if parameters.drawn or self.samples:
            self.samples = self.samples or _DEFAULT_SAMPLES
            self.seed = draw_seed() if self.seed is None else self.seed
            SAMPLES.check(self.samples, "samples")
            limits.OUTPUT_VALUES.check(self.samples * (len(self.rewards) + len(parameters.drawn)), "samples")
