"""The `sensitivity` job: how another job's outputs depend on its parameters and initial values."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from jumpchain.schemas import limits
from jumpchain.schemas.base import Answer, Seed, draw_seed, whole
from jumpchain.schemas.errors import InputError, Path, at, quote
from jumpchain.schemas.kinds.choice import known_kind
from jumpchain.schemas.kinds.common import Request, Result, Series, Table
from jumpchain.schemas.kinds.ensemble import EnsembleRequest
from jumpchain.schemas.kinds.markov_chain import MarkovChainRequest
from jumpchain.schemas.kinds.master_equation import MasterEquationRequest
from jumpchain.schemas.kinds.ode import OdeRequest
from jumpchain.schemas.language.checks import check_values
from jumpchain.schemas.language.model import Distribution, ExactReal

INPUTS = limits.Limit("SENSITIVITY_INPUTS", 1000, "names or scenarios in a sensitivity job")

_STUDIED = ("ensemble", "ode", "master_equation", "markov_chain")
_SMALLEST_VALUE = 1e-290
_MODES = ("to", "scenarios", "ranges")
_USUAL_SAMPLES, _FEWEST_SAMPLES = 1024, 64
_SUMS_FOR_AN_INDEX = 32
_UNSUPPORTED = {"given": "Make a passage of the condition.", "precision": "Give 'trajectories'.", "joint": ""}

Figure = Series | float | None
"""A list over `times`, or one number for an output that has no time."""


class PairedDifference(Answer):
    value: Figure
    sem: Figure
    """0 where nothing is sampled."""


class Derivative(PairedDifference):
    elasticity: Figure
    """The relative change in the output for a relative change in the input."""


class SobolIndex(Answer):
    value: Figure
    """Null where the output does not vary."""
    ci95: list[Series] | Series
    """The two ends, for each time."""


class SensitivityResult(Result):
    kind: Literal["sensitivity"]
    job_kind: Literal["ensemble", "ode", "master_equation", "markov_chain"]
    method: Literal["split_coupling", "common_random_numbers", "forward_sensitivities", "differences", "sobol"]
    seed: int | None
    times: list[float] | None
    """Null for a Markov chain."""
    trajectories: int | None
    """Pairs for each difference, or replicates at each sample of the ranges. Null where nothing is sampled."""
    events: int
    baseline: dict[str, Figure]
    """Each output of the job as given; with `ranges`, its mean over them."""
    derivatives: dict[str, dict[str, Derivative]] | None = None
    """By output, then by the name in `to`."""
    step_sizes: dict[str, float] | None = None
    """Of each finite difference."""
    differences: dict[str, dict[str, PairedDifference]] | None = None
    """By output, then by scenario: the scenario less the job as given."""
    samples: int | None = None
    first_order: dict[str, dict[str, SobolIndex]] | None = None
    """By output, then by input: the share of `variance` that the input explains alone."""
    total: dict[str, dict[str, SobolIndex]] | None = None
    """The share that it has any part in."""
    variance: dict[str, Figure] | None = None
    """Of the output's mean, over the ranges."""
    intrinsic_share: dict[str, Figure] | None = None
    """The share of a single trajectory's variance that is the model's own noise, and no input's doing."""


class SensitivityRequest(Request):
    """Derivatives, paired differences or Sobol's indices of a job's outputs. Give `to`, `scenarios` or `ranges`."""

    result_schema = SensitivityResult

    kind: Literal["sensitivity"] = "sensitivity"
    job: Annotated[
        EnsembleRequest | OdeRequest | MasterEquationRequest | MarkovChainRequest,
        Field(discriminator="kind"),
        BeforeValidator(known_kind(_STUDIED)),
    ]
    to: Annotated[list[str], Field(min_length=1)] | None = None
    """The parameters and initial values to take derivatives by."""
    scenarios: Annotated[dict[str, dict[str, ExactReal]], Field(min_length=1)] | None = None
    """For each, the parameters and initial values that differ from the job's."""
    ranges: Annotated[dict[str, Distribution], Field(min_length=1)] | None = None
    """Independent laws of parameters and initial values."""
    samples: Annotated[int, *whole(1, 2**29)] | None = None
    """Of the ranges: 1,024 by default, and raised to a power of 2. For each, the job runs (ranges + 2) times."""
    seed: Seed | None = None
    """The job's by default."""

    @cached_property
    def inputs(self) -> list[str]:
        """The names that are changed, as the model spells them."""
        if self.scenarios:
            return list({name: None for values in self.settings.values() for name in values})
        found: dict[str, None] = {}
        for place, written in enumerate(self.to or self.ranges or ()):
            path = ("to", place) if self.to else ("ranges", written)
            for name in self._settable(written, path):
                if name in found:
                    raise InputError(f"{quote(name)} is listed twice.", *path)
                found[name] = None
                with at(*path):
                    self._check_input(name)
        return list(found)

    @cached_property
    def settings(self) -> dict[str, dict[str, float]]:
        """Of each scenario. An element overrides its array."""
        return {
            scenario: {
                name: values[written]
                for written in sorted(values, key=lambda it: "[" in it)
                for name in self._settable(written, ("scenarios", scenario, written))
            }
            for scenario, values in (self.scenarios or {}).items()
        }

    @cached_property
    def laws(self) -> list[Distribution]:
        """Of each input. The elements of an array vary independently."""
        return [law for written, law in (self.ranges or {}).items() for _ in self._settable(written, ())]

    @cached_property
    def given_values(self) -> dict[str, float]:
        """Of the names that have one value."""
        if not isinstance(self.job, MarkovChainRequest):
            return self.job.network.starting_values()
        parameters = self.job.chain.resolved.parameters
        varying = parameters.uncertain | parameters.timed
        return {name: value for name, value in parameters.typical.items() if name not in varying}

    @cached_property
    def outputs(self) -> list[tuple[str, bool]]:
        """The name of each, and whether it is a list over the times."""
        job = self.job
        if isinstance(job, MarkovChainRequest):
            return [(name, False) for name in job.rewards]
        found = [(name, True) for name in job.recorded] + [(name, job.kind != "ode") for name in job.passages]
        found += [(f"{name}_peak", False) for name in job.outputs.extremes]
        lasting = getattr(job, "steady_state", False) or getattr(job, "stationary", False)
        return found + [(f"{name}_long_run", False) for name in job.record or () if lasting]

    @property
    def columns(self) -> int:
        points = 0 if isinstance(self.job, MarkovChainRequest) else len(self.job.grid)
        return sum(points if is_series else 1 for _, is_series in self.outputs)

    @property
    def replicates(self) -> int | None:
        """The job's own sample size, if it samples."""
        return self.job.samples if isinstance(self.job, MarkovChainRequest) else getattr(self.job, "trajectories", None)

    def _settable(self, written: str, path: Path) -> list[str]:
        if isinstance(self.job, MarkovChainRequest):
            self.job.check_settable(written, *path)
            return [written]
        with at(*path):
            return list(map(self.job.network.settable, self.job.network.elements(written)))

    def _check_input(self, name: str) -> None:
        if self.to and name not in self.given_values:
            raise InputError(f"{quote(name)} is drawn or varies, so it has no one value to take a derivative at.")
        if self.to and 0 < abs(value := self.given_values[name]) < _SMALLEST_VALUE:
            raise InputError(f"{quote(name)} is {value:g}, so a step would underflow. Set it to 0, or rescale it.")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if len(modes := [it for it in _MODES if getattr(self, it)]) != 1:
            raise InputError("Give exactly one of 'to', 'scenarios' and 'ranges'.", modes[-1] if modes else "to")
        self._check_job()
        count = len(self.scenarios or self.inputs)
        INPUTS.check(count, modes[0])
        self._check_size()
        if self.ranges:
            self._complete_samples()
        elif self.samples is not None:
            raise InputError("'samples' applies only to 'ranges'. Otherwise the job's own size counts.", "samples")
        for scenario, values in self.settings.items():
            self._check_scenario(scenario, values)
        each = _SUMS_FOR_AN_INDEX if self.ranges else 3
        limits.OUTPUT_VALUES.check(each * count * self.columns, modes[0], advice="Use fewer points or names.")
        limits.TRAJECTORIES.check((count + 2) * (self.samples or 2) * (self.replicates or 1), modes[0])
        if self.seed is None:
            self.seed = getattr(self.job, "seed", None)
        if self.seed is None and self.ranges:
            self.seed = draw_seed()
        return self

    def _check_size(self) -> None:
        """Two coupled variants, or a model with its derivatives, take about four times as long to compile as one."""
        if not isinstance(job := self.job, MarkovChainRequest):
            inputs, is_alone = self.inputs, self.ranges or isinstance(job, MasterEquationRequest)
            with at("job"):
                job.check_size(inputs, copies=1 if is_alone else 4)

    def _check_job(self) -> None:
        for field, advice in _UNSUPPORTED.items():
            if getattr(self.job, field, None):
                raise InputError(f"A sensitivity job cannot honour {quote(field)}. {advice}".rstrip(), "job", field)
        names = [name for name, _ in self.outputs]
        if not names:
            field = "rewards" if isinstance(self.job, MarkovChainRequest) else "record"
            raise InputError(f"The job has no output to study. Give it {quote(field)}.", "job", field)
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"Two outputs would be called {quote(twice)}. Rename one.", "job")

    def _complete_samples(self) -> None:
        self.samples = 1 << (max(self.samples or _USUAL_SAMPLES, _FEWEST_SAMPLES) - 1).bit_length()
        if self.replicates == 1:
            field = "samples" if isinstance(self.job, MarkovChainRequest) else "trajectories"
            raise InputError("At least 2 are needed to tell the model's own noise from the inputs'.", "job", field)

    def _check_scenario(self, scenario: str, values: Mapping[str, float]) -> None:
        job = self.job
        try:
            if not isinstance(job, MarkovChainRequest):
                check_values(job.restructured(values) or job.network.with_values(values), job.counting)
        except InputError as error:
            raise InputError(error.faults[0].detail, "scenarios", scenario) from None

    @property
    def warnings(self) -> list[str]:
        return self.job.warnings

    def explanation(self) -> dict[str, Any]:
        return self.job.explanation()

    @property
    def plots(self) -> dict[str, object]:
        return {"tornado": True, "over_time": any(is_series for _, is_series in self.outputs)}

    @classmethod
    def table(cls, result: Mapping[str, Any]) -> Table:
        """One row for each output, input and time."""
        members = [it for it in ("derivatives", "differences", "first_order", "total") if result.get(it)]
        fields = {"derivatives": ["value", "sem", "elasticity"], "differences": ["value", "sem"]}.get(members[0])
        header = fields or [f"{member}{end}" for member in members for end in ("", "_low", "_high")]
        yield ["output", "scenario" if members == ["differences"] else "input", "time", *header]
        for output, inputs in result[members[0]].items():
            for name, first in inputs.items():
                figures = [result[it][output][name][field] for it in members for field in fields or ("value", "ci95")]
                rows = (
                    zip(result["times"], *figures, strict=True)
                    if isinstance(first["value"], list)
                    else [(None, *figures)]
                )
                for row in rows:
                    yield [output, name, *(end for it in row for end in (it if isinstance(it, list) else [it]))]
