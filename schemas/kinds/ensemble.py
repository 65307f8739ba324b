"""The `ensemble` job: statistics over many sampled trajectories."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from jumpchain.schemas import limits
from jumpchain.schemas.base import Count, Positive, PositiveCount, Real, Schema, Seed, draw_seed
from jumpchain.schemas.errors import InputError, Path, at, quote, suggest
from jumpchain.schemas.kinds.common import ModelRequest, Table, table_of, usual_keep
from jumpchain.schemas.kinds.ensemble_results import EnsembleResult
from jumpchain.schemas.kinds.equalities import leap_warnings, refuse_equalities_of_variables
from jumpchain.schemas.kinds.methods import Method, fastest_exact_method, why_unsuited
from jumpchain.schemas.language.expression import TIME, Expression, Name
from jumpchain.schemas.language.size import Size
from jumpchain.schemas.trajectories import PathShape

DEFAULT_EPSILON = 0.03
_DEFAULT_SDE_STEPS = 1000
_LATE_START = 1024
_COARSEST_TICK = 1e-10
_MOMENTS = ("mean", "sd", "sem", "min", "max")


class Precision(Schema):
    """Run until a standard error is reached; `trajectories` is then the cap."""

    of: str
    """A recorded name, for its final mean, or a passage, for its probability."""
    sem: Positive


class EnsembleRequest(ModelRequest):
    """Statistics over many sampled trajectories of a reaction model."""

    result_schema = EnsembleResult
    draws: ClassVar[bool] = True

    kind: Literal["ensemble"] = "ensemble"
    trajectories: PositiveCount = 100
    seed: Seed | None = None
    """Drawn and reported if left out."""
    method: Method = "auto"
    """`auto` is the fastest exact method for the model; it never leaps."""
    backend: Literal["compiled", "numpy"] = "compiled"
    """`numpy` is the readable reference for the direct method, and gives the same trajectories."""
    keep: Count | None = None
    """How many trajectories are stored: up to 100 within 1 MB by default. Any other is recomputed on request."""
    quantiles: Annotated[list[Annotated[Real, Field(ge=0, le=1)]], Field(max_length=101)] = [0.05, 0.5, 0.95]
    passages: dict[str, str] = {}
    """Named conditions; the first time each holds is found."""
    extremes: list[str] = []
    """Names whose peak and its time are found in each trajectory."""
    given: str | None = None
    """Statistics cover only the trajectories whose final state meets this condition."""
    stop_when: str | None = None
    """A condition that freezes a trajectory."""
    max_events: PositiveCount = 1_000_000_000
    """The most steps one trajectory may take before the job fails."""
    precision: Precision | None = None
    dt: Positive | None = None
    """A fixed step for `tau_leap`."""
    epsilon: Annotated[Real, Field(gt=0, lt=1)] | None = None
    """The relative change in propensities that an adaptive leap may make: 0.03 by default."""
    rtol: Annotated[Real, Field(ge=1e-13, lt=1)] = 1e-6
    """The relative tolerance to which variables are integrated."""
    atol: Positive = 1e-9
    sde_dt: Positive | None = None
    """The step for variables with noise: a thousandth of the run by default."""

    @property
    def exact(self) -> bool:
        return self.method != "tau_leap" and not self.network.variables

    @property
    def warnings(self) -> list[str]:
        if self.method != "tau_leap":
            return super().warnings
        # Adaptive leaps close in on the model's events.
        watched = [condition for path, condition in self.conditions.items() if self.dt or path[0] != "model"]
        return super().warnings + leap_warnings(self.network, watched)

    @property
    def conditions(self) -> dict[Path, Expression]:
        texts: dict[Path, str | None] = {("passages", name): text for name, text in self.passages.items()}
        texts["stop_when",] = self.stop_when
        return super().conditions | {path: self.expression(it, *path) for path, it in texts.items() if it is not None}

    @property
    def settled_seed(self) -> int:
        assert self.seed is not None
        return self.seed

    @cached_property
    def clock_origin(self) -> float:
        """Where a run's own clock reads 0. Doubles are coarse far from 0, so a late start counts from itself.

        A model that reads `t` keeps the plain clock, on which `t >= 5` turns true at exactly 5.
        """
        return self.t_start if abs(self.t_start) > _LATE_START and not self.network.reads_time else 0.0

    @property
    def output_values(self) -> int:
        rows = len(_MOMENTS) + len(self.quantiles) + (self.keep or 0)
        return len(self.grid) * (len(self.recorded) * rows + len(self.passages)) + len(self.network.reactions)

    @model_validator(mode="after")
    def _settle(self) -> Self:
        limits.TRAJECTORIES.check(self.trajectories, "trajectories")
        if self.seed is None:
            self.seed = draw_seed()
        self._settle_method()
        self._check_watches()
        self._check_clock()
        if self.keep is None:
            self.keep = usual_keep(len(self.grid) * len(self.recorded))
        self.keep = min(self.keep, self.trajectories)
        self.quantiles = list(dict.fromkeys(self.quantiles))
        if self.quantiles:
            advice = 'Use fewer points or names, or turn quantiles off with "quantiles": [].'
            limits.QUANTILE_CELLS.check(len(self.grid) * len(self.recorded), "quantiles", advice=advice)
        advice = "Keep fewer trajectories (the others are recomputed on request), or use fewer points or names."
        limits.OUTPUT_VALUES.check(self.output_values, "keep", advice=advice)
        return self

    def _settle_method(self) -> None:
        network = self.network
        with at("model"):
            Size(network)  # refuses a model that is too large to compile
        if self.method == "auto":
            self.method = "direct" if self.backend == "numpy" else fastest_exact_method(network)
        if reason := why_unsuited(self.method, network):
            raise InputError(reason, "method")
        if self.backend == "numpy" and (self.method != "direct" or network.variables):
            detail = "The numpy back end runs the direct method on models without variables. Use 'compiled'."
            raise InputError(detail, "backend")
        for field in ("dt", "epsilon"):
            if getattr(self, field) is not None and self.method != "tau_leap":
                raise InputError(f"{quote(field)} applies only to the method 'tau_leap'.", field)
        if self.dt and self.epsilon:
            raise InputError("Give 'dt' for fixed leaps or 'epsilon' for adaptive ones, not both.", "epsilon")
        if self.method == "tau_leap" and not self.dt:
            self.epsilon = self.epsilon or DEFAULT_EPSILON
        if self.sde_dt is None and any(flow.noise for flow in network.variables.values()):
            self.sde_dt = float(self.grid[-1] - self.t_start) / _DEFAULT_SDE_STEPS or 1.0
        for field, step in (("dt", self.dt), ("sde_dt", self.sde_dt)):
            if step and float(self.grid[-1] - self.t_start) > step * self.max_events:
                detail = f"Steps of {step:g} would number more than max_events ({self.max_events:,})."
                raise InputError(f"{detail} Lengthen {quote(field)}, or raise 'max_events'.", field)

    def _check_clock(self) -> None:
        start, end = self.t_start - self.clock_origin, float(self.grid[-1]) - self.clock_origin
        if end > start and (tick := math.ulp(max(abs(start), abs(end)))) > _COARSEST_TICK * (end - start):
            detail = f"Near t = {self.t_start:g} the clock moves in steps of {tick:.2g}, too coarse for this run."
            raise InputError(f"{detail} Start at 0, and shift the time in the model's expressions.", "t_start")

    def _check_watches(self) -> None:
        limits.EVENTS.check(len(self.network.events) + len(self.passages) + len(self.extremes), "passages")
        refuse_equalities_of_variables(self.network, self.conditions)
        if self.given is not None:
            self.expression(self.given, "given")
        self.check_reportable(self.extremes, "extremes")
        if self.backend == "numpy" and TIME in self.network.reads(map(Name, self.extremes)):
            raise InputError("The numpy back end cannot find a peak between jumps. Use 'compiled'.", "backend")
        if self.precision:
            name, known = self.precision.of, [*self.recorded, *self.passages]
            if known.count(name) != 1:
                fault = "both a recorded name and a passage" if name in known else "neither recorded nor a passage"
                hint = "" if name in known else suggest(name, known)
                raise InputError(f"{quote(name)} is {fault}.{hint}", "precision", "of")

    @property
    def plots(self) -> dict[str, object]:
        names = self.recorded
        over_time = {"mean": names, "paths": names, "jumps": names, "phase": len(names) > 1}
        return over_time | {"final": names, "passages": self.passages}

    @property
    def path_shape(self) -> PathShape:
        return PathShape(len(self.recorded), len(self.grid))

    def path_count(self, result: Mapping[str, Any]) -> int:
        return int(result["trajectories"])

    @property
    def plotted_paths(self) -> dict[str, int]:
        return dict.fromkeys(("mean", "paths", "phase", "jumps"), self.trajectories)

    @classmethod
    def table(cls, result: Mapping[str, Any]) -> Table:
        columns = {"time": result["times"]}
        for name, statistics in result["statistics"].items():
            columns |= {f"{name}_{moment}": statistics[moment] for moment in _MOMENTS}
            columns |= {f"{name}_q{share}": values for share, values in statistics["quantiles"].items()}
        columns |= {f"{name}_cdf": passage["cdf"] for name, passage in result["passages"].items()}
        return table_of(columns)
