"""The kinds of job that can be studied. Each gives the outputs of variants as columns, in the request's order."""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jumpchain.engine.jobs.markov_chain import ChainJob
from jumpchain.engine.jobs.master_equation import MasterEquationEngine
from jumpchain.engine.jobs.modelled import ModelJob, setup_for
from jumpchain.engine.jobs.protocol import Record
from jumpchain.engine.jobs.rounds import Unfinished
from jumpchain.engine.model.lowered import lower
from jumpchain.engine.ode import RateEquations, Solutions
from jumpchain.engine.sensitivity.sampling import Variant, Variants
from jumpchain.engine.simulate.population import Population
from jumpchain.engine.simulate.setup import Setup
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.kinds.common import ModelRequest
from jumpchain.schemas.kinds.ensemble import EnsembleRequest
from jumpchain.schemas.kinds.markov_chain import MarkovChainRequest
from jumpchain.schemas.kinds.master_equation import MasterEquationRequest
from jumpchain.schemas.kinds.ode import OdeRequest
from jumpchain.schemas.kinds.sensitivity import SensitivityRequest
from jumpchain.schemas.language.network import Network, Outputs

_TOLERANCE_FOR_DERIVATIVES = 1e-12


class Sampled(NamedTuple):
    values: Floats
    """By variant, trajectory and column."""
    events: int = 0
    warnings: Sequence[str] = ()


class Subject(ABC):
    blocking = True
    noisy = False
    """Whether a trajectory's outputs jump as an input changes, so that a difference needs a long step."""
    method = "differences"
    rows = 4096
    """The most that are worth running at once."""

    def __init__(self, request: SensitivityRequest) -> None:
        self.request, self.seed, self.warnings = request, request.seed or 0, request.warnings

    @abstractmethod
    def sample(
        self, variants: Sequence[Variant], count: int, checkpoint: Record | None, deadline: float
    ) -> Sampled | Unfinished: ...


def subject_of(request: SensitivityRequest) -> Subject:
    job = request.job
    if isinstance(job, EnsembleRequest):
        return _Ensemble(request, job)
    if isinstance(job, OdeRequest):
        return Equations(request, job)
    return _Chain(request, job) if isinstance(job, MarkovChainRequest) else _MasterEquation(request, job)


def changeable(job: ModelRequest, names: Sequence[str]) -> Network:
    """The job's network, in which those of the names that are constant species are levels, and so need not be whole."""
    values = job.network.starting_values()
    levels = {name: values[name] for name in job.network.constant_species if name in names and name in values}
    other = job.restructured(dict.fromkeys(levels, 0.5)) if levels else None
    return job.amended(other.with_values(levels)) if other else job.network


class _Simulated(Subject):
    blocking = False
    variants: Variants

    def sample(
        self, variants: Sequence[Variant], count: int, checkpoint: Record | None, deadline: float
    ) -> Sampled | Unfinished:
        simulator = self.variants.simulator(variants)
        if checkpoint:
            population = Population.restored(checkpoint)
        else:
            population = self.variants.start(simulator, variants, count, self.seed)
        if not simulator.advance(population, seconds=deadline - time.perf_counter()):
            return Unfinished(population.record())
        return Sampled(self.variants.columns(simulator, population, len(variants)), int(population.events.sum()))


class _Ensemble(_Simulated):
    noisy = True

    def __init__(self, request: SensitivityRequest, job: EnsembleRequest) -> None:
        super().__init__(request)
        setup = setup_for(job, ModelJob(job).model, backend=job.backend, restartable=False)
        self.variants = Variants(setup, changeable(job, request.inputs), request.inputs, len(job.incremented))
        self.method = "common_random_numbers" if self.variants.obstacle else "split_coupling"
        if self.variants.obstacle and not request.ranges and job.method != "ode":
            cause = f"The model {self.variants.obstacle}, so each pair only shares its random numbers."
            self.warnings = [
                *self.warnings,
                f"{cause} The result is as valid as under the split coupling, but noisier.",
            ]


class Equations(_Simulated):
    rows = 256

    def __init__(self, request: SensitivityRequest, job: OdeRequest) -> None:
        super().__init__(request)
        self._job, self.blocking = job, job.steady_state or bool(request.to)
        self._controls: dict[str, Any] = {"max_events": job.max_steps, "rtol": job.rtol, "atol": job.atol}
        setup = Setup(ModelJob(job).model, float(job.grid[-1]), job.t_start, job.grid, "ode", **self._controls)
        if request.to:
            setup = replace(setup, rtol=min(job.rtol, _TOLERANCE_FOR_DERIVATIVES))
        self.variants = Variants(setup, job.network, request.inputs, len(job.incremented), timed=True)

    @property
    def wholly_exact(self) -> bool:
        """Whether forward sensitivities give every output."""
        outputs = self._job.outputs
        return not (outputs.passages or outputs.extremes or outputs.stop)

    def _equations(self, to: Sequence[str]) -> RateEquations:
        setup = self.variants.apart.setup
        model = lower(self._job.network, Outputs(setup.model.outputs.recorded), self.request.inputs)
        return RateEquations(replace(setup, model=model, **self._controls), to)

    @cached_property
    def _settling(self) -> RateEquations:
        return self._equations(())

    def sample(
        self, variants: Sequence[Variant], count: int, checkpoint: Record | None, deadline: float
    ) -> Sampled | Unfinished:
        sampled = super().sample(variants, count, checkpoint, deadline)
        if isinstance(sampled, Unfinished):
            return sampled
        if not self._job.steady_state:
            return Sampled(sampled.values)
        lasting = [self._settling.steady_state(it.values).values[:, : len(self._job.record or ())] for it in variants]
        return Sampled(np.concatenate([sampled.values, lasting], axis=2))

    def exact(self) -> Floats:
        """Forward sensitivities by input and column; NaN in the columns that have none."""
        job, inputs = self._job, self.request.inputs
        found = np.full((len(inputs), self.request.columns), np.nan)
        if job.outputs.stop:
            return found
        equations = self._equations(inputs)
        course: Solutions = equations.solve({})
        if course.failed[0]:
            raise course.error(0)
        series = self.variants.series(np.moveaxis(course.derivatives[0], -1, 0)).reshape(len(inputs), -1)
        found[:, : series.shape[1]] = series
        if job.steady_state and (names := len(job.record or ())):
            found[:, -names:] = equations.steady_state({}).derivatives[0, :names].T
        return found


class _MasterEquation(Subject):
    rows = 2

    def __init__(self, request: SensitivityRequest, job: MasterEquationRequest) -> None:
        super().__init__(request)
        tolerance = min(job.tolerance, _TOLERANCE_FOR_DERIVATIVES) if request.to else job.tolerance
        self._job, self._engine = job, MasterEquationEngine(job.model_copy(update={"tolerance": tolerance}))

    def sample(self, variants: Sequence[Variant], count: int, checkpoint: Record | None, deadline: float) -> Sampled:
        solved = [
            self._solved({name: float(np.broadcast_to(value, count)[row]) for name, value in it.values.items()})
            for it in variants
            for row in range(count)
        ]
        values = np.reshape([columns for columns, _ in solved], (len(variants), count, -1))
        return Sampled(values, warnings=[] if variants[0].values or len(variants) > 1 else solved[0][1])

    def _solved(self, values: dict[str, float]) -> tuple[Floats, list[str]]:
        engine, job = self._engine.case(values), self._job
        step = engine.plan(1)
        while step.result is None:
            (part,) = step.parts
            step = engine.fold(step.state, engine.run(part.work | {"blocking": True}), 1)
        result = step.result
        assert isinstance(result, dict)
        columns = [result["statistics"][name]["mean"] for name in job.recorded]
        columns += [result["passages"][name]["cdf"] for name in job.passages]
        if job.stationary:
            lasting = result["stationary"]
            columns.append([lasting["statistics"][name]["mean"] if lasting else np.nan for name in job.recorded])
        loose = result["error_bound"] <= job.tolerance  # the tolerance that was asked for is what counts
        warnings = [it for it in result["warnings"] if not (loose and "error_bound" in it)]
        return np.concatenate(columns, dtype=np.float64), warnings


class _Chain(Subject):
    def __init__(self, request: SensitivityRequest, job: MarkovChainRequest) -> None:
        super().__init__(request)
        self._engine, self.method = ChainJob(job), "common_random_numbers" if job.samples else "differences"

    def sample(self, variants: Sequence[Variant], count: int, checkpoint: Record | None, deadline: float) -> Sampled:
        totals = [self._engine.totals(it.values, it.first, count, self.seed) for it in variants]
        return Sampled(np.array([list(it.values()) for it in totals]).swapaxes(1, 2))
