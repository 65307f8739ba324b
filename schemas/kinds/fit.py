"""The `fit` job: a reaction model's parameters, from data."""

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from jumpchain.schemas import limits
from jumpchain.schemas.base import PositiveCount, Real, draw_seed, whole
from jumpchain.schemas.columns import moment
from jumpchain.schemas.errors import InputError, at, quote, suggest
from jumpchain.schemas.fit import checks
from jumpchain.schemas.fit.laws import Law
from jumpchain.schemas.fit.observations import Cell, Observations, arranged, check_column, read_times
from jumpchain.schemas.fit.priors import GivenPrior
from jumpchain.schemas.fit.schedule import Forecast, Period, Stage
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.kinds.common import Table
from jumpchain.schemas.kinds.fit_results import FitResult, Goal, Likelihood
from jumpchain.schemas.kinds.increments import Incrementing
from jumpchain.schemas.kinds.ode import mean_field_warnings
from jumpchain.schemas.kinds.sampled import SampledRequest
from jumpchain.schemas.language.expression import TIME, Name, nodes
from jumpchain.schemas.language.parser import is_name
from jumpchain.schemas.language.shapes import weight
from jumpchain.schemas.language.size import MasterEquationSize, Size
from jumpchain.schemas.trajectories import DEFAULT_POINTS

_USUAL_SAMPLES, _USUAL_REPEATS = 1000, 10
_MOST_EVENTS, _MOST_SOLVER_STEPS = 10_000_000, 100_000
_DENSITY_TERMS_IN_A_TERM = 2
_ONLY_WITH = {
    **dict.fromkeys(["particles", "repeats", "dt", "epsilon", "sde_dt"], ("likelihood", "particle_filter")),
    "experiments": ("likelihood", "ode"),
    "samples": ("goal", "posterior"),
    "starts": ("goal", "maximum"),
    "profile": ("goal", "maximum"),
}


class FitRequest(SampledRequest, Incrementing):
    """Estimates a model's parameters and initial values from measurements, and forecasts from them."""

    result_schema = FitResult

    kind: Literal["fit"] = "fit"
    data: Annotated[dict[str, list[Cell]], Field(min_length=1)]
    """Columns of one length, with rows in any order. Null, "" and "NA" are missing."""
    time_column: str = "time"
    """It holds numbers or ISO 8601 dates. Under `ode`, "inf" is the steady state."""
    origin: str | None = None
    """The date from which days are counted: the earliest by default."""
    observe: Annotated[dict[str, str], Field(min_length=1)]
    """Each measured column's distribution, or the expression that it equals. It may read the row's other columns."""
    series: str | None = None
    """The column that tells independent runs apart."""
    conditions: list[str] = []
    """The columns that set, for each series, the parameter or initial value of their name."""
    experiments: dict[str, Annotated[list[Period], Field(min_length=1)]] | None = None
    """For `ode`: what is done to a series, by its label."""
    estimate: dict[str, GivenPrior] = {}
    """Parameters and initial values, each with its prior. For `maximum`, priors only bound and start the search."""
    likelihood: Likelihood = "particle_filter"
    goal: Goal = "posterior"
    particles: Annotated[int, *whole(2)] | None = None
    """Chosen for the variance of the log-likelihood if left out."""
    repeats: Annotated[int, *whole(1, 100_000)] | None = None
    """The filter passes behind `log_likelihood`: 10 by default."""
    samples: Annotated[int, *whole(2, 100_000)] | None = None
    """Draws from the posterior: 1,000 by default."""
    starts: Annotated[int, *whole(1, 10_000)] | None = None
    """Of the search for the maximum. By default they grow with the estimated names."""
    profile: list[str] | None = None
    """Names whose profile likelihood is wanted."""
    predict: Forecast | None = None
    quantiles: Annotated[list[Annotated[Real, Field(ge=0, le=1)]], Field(max_length=101)] = [0.05, 0.5, 0.95]
    max_events: PositiveCount = _MOST_EVENTS
    """The most steps of a particle from one row to the next; under `ode`, of the solver, and 100,000 by default."""
    t_end: SkipJsonSchema[Real | None] = Field(default=None, exclude=True)
    points: SkipJsonSchema[PositiveCount | None] = Field(default=None, exclude=True)
    times: SkipJsonSchema[list[Real] | None] = Field(default=None, exclude=True)

    @cached_property
    def _clock(self) -> tuple[Floats, datetime | None]:
        check_column(self.data, self.time_column, "time_column", advice="'time_column' names the one of the times.")
        return read_times(self.data, self.time_column, None if self.origin is None else moment(self.origin, "origin"))

    @cached_property
    def laws(self) -> dict[str, Law]:
        """A name of the model hides an increment's, and that hides a column's."""
        own, found = self.network.vocabulary, {}
        others = [*(it for it in self.data if is_name(it) and it not in self.observe), *self.incremented]
        arrays: dict[str, dict[tuple[int | str, ...], Name]] = {}
        for stem, bracket, labels in (name.partition("[") for name in self.incremented):
            if bracket:
                arrays.setdefault(stem, {})[
                    tuple(int(it) if it.isdecimal() else it for it in labels[:-1].split(","))
                ] = Name(f"{stem}[{labels}")
        sections = dict.fromkeys(others, "observables") | own.sections
        vocabulary = replace(own, sections=sections, arrays=own.arrays | arrays)
        for column, text in self.observe.items():
            check_column(self.data, column, "observe", column)
            with at("observe", column):
                found[column] = Law.of(vocabulary.parse(text, draws=True))
        return found

    @cached_property
    def observations(self) -> Observations:
        checks.check_lengths(self.data)
        for index, name in enumerate(self.conditions):
            check_column(self.data, name, "conditions", index)
        if self.series is not None:
            check_column(self.data, self.series, "series")
        known = {TIME, *self.network.names, *self.incremented}
        covariates = dict.fromkeys(name for law in self.laws.values() for name in law.reads if name not in known)
        found = arranged(self.data, self._clock[0], self.observe, covariates, self.series, self.conditions)
        settings = {
            checks.settable(self.network, name, "conditions", at): it
            for at, (name, it) in enumerate(found.settings.items())
        }
        return replace(found, settings=settings)

    @cached_property
    def schedules(self) -> dict[str, tuple[Stage, ...]]:
        """`experiments`, parsed."""
        found = {}
        for label, periods in (self.experiments or {}).items():
            if label not in (labels := self.observations.labels):
                raise InputError(f"No series is called {quote(label)}.{suggest(label, labels)}", "experiments", label)
            with at("experiments", label):
                found[label] = checks.stages(periods, self.network, self.t_start, self.estimate)
        return found

    @cached_property
    def forecast(self) -> Floats:
        if self.predict is None:
            return np.zeros(0)
        times = np.unique(self.observations.times)
        gaps = np.diff(np.union1d(times, self.t_start))
        spacing = float(np.median(gaps)) if self.increments and len(gaps) else None
        with at("predict"):
            return self.predict.grid(float(times[-1]), self._clock[1], spacing, DEFAULT_POINTS)

    @cached_property
    def grid(self) -> Floats:
        times = np.union1d(np.append(self.observations.times, self.t_start), self.forecast)
        return times[np.isfinite(times)]

    def _complete_grid(self) -> None:
        for name in ("t_end", "points", "times"):
            if getattr(self, name) is not None:
                raise InputError(f"A fit's times are those of its data. For a forecast, put {name} in 'predict'.", name)
        for name, (field, value) in _ONLY_WITH.items():
            if getattr(self, name) is not None and getattr(self, field) != value:
                raise InputError(f"{quote(name)} applies only where {field} is {quote(value)}.", name)
        self._complete_estimate()
        checks.check_times(self.observations, self.schedules, self.t_start, self.likelihood == "ode")
        for column, law in self.laws.items():
            law.check(column, self.observations)

    def _complete_estimate(self) -> None:
        if not self.estimate and self.goal != "evaluate":
            raise InputError("Name what to 'estimate', each with its prior; or set 'goal' to 'evaluate'.", "estimate")
        checks.ESTIMATED.check(len(self.estimate), "estimate")
        self.estimate = {
            checks.settable(self.network, name, "estimate", name): it for name, it in self.estimate.items()
        }
        for name in self.estimate.keys() & self.observations.settings.keys():
            raise InputError(f"{quote(name)} is set by a condition, so it cannot be estimated.", "estimate", name)
        if self.profile is not None:
            self.profile = list(dict.fromkeys(name for it in self.profile for name in self.network.elements(it)))
            for name in (it for it in self.profile if it not in self.estimate):
                raise InputError(f"{quote(name)} is not estimated.{suggest(name, self.estimate)}", "profile")

    @model_validator(mode="after")
    def _complete_likelihood(self) -> Self:
        data, names = self.observations, len(self.recorded) + len(self.observe)
        advice = "List fewer names in 'record', or use fewer points in 'predict'."
        limits.CELLS.check((len(data) + len(data.labels) * len(self.forecast)) * names, "record", advice=advice)
        self._check_size()
        if self.goal == "posterior":
            self.samples = self.samples or _USUAL_SAMPLES
        if self.likelihood == "particle_filter":
            checks.PARTICLE_VALUES.check((self.particles or 0) * self.values_in_a_particle, "particles")
            self.repeats = self.repeats or _USUAL_REPEATS
            self.complete_sampling()
            return self
        if self.method != "auto":
            raise InputError("'method' applies only where likelihood is 'particle_filter'.", "method")
        self.seed = draw_seed() if self.seed is None else self.seed
        given = [*data.settings, *(self.estimate if self.goal != "evaluate" else ())]
        checks.check_model(self.network, self.likelihood, given, self.laws)
        if self.likelihood == "ode":
            for name, usual in (("max_events", _MOST_SOLVER_STEPS), ("rtol", 1e-8), ("atol", None)):
                setattr(self, name, getattr(self, name) if name in self.model_fields_set else usual)
        return self

    @property
    def sizer(self) -> type[Size]:
        return MasterEquationSize if self.likelihood == "master_equation" else super().sizer

    def _check_size(self) -> None:
        """The rate equations are compiled with their derivatives too. A density has each distinct part once."""
        size = self.check_size([*self.estimate, *self.observations.settings], copies=1 if self.counting else 3)
        with at("observe"):
            for law in self.laws.values():
                size.add(weight(set(nodes(law.log_density(Name("x"), self.counting)))) / _DENSITY_TERMS_IN_A_TERM)

    @property
    def values_in_a_particle(self) -> int:
        return len(self.network.initial) + len(self.estimate) + checks.PARTICLE_OVERHEAD

    @property
    def counting(self) -> bool:
        return "ode" not in (self.likelihood, self.method)

    @property
    def structure_warnings(self) -> list[str]:
        averaged = mean_field_warnings(self.network) if self.likelihood == "ode" else []
        return super().structure_warnings + averaged + checks.data_warnings(self.observations, self.t_start)

    @property
    def plots(self) -> dict[str, object]:
        return {"fit": True, "pairs": self.goal == "posterior", "profiles": self.profile}

    @classmethod
    def table(cls, result: Mapping[str, Any]) -> Table:
        """The estimates, and in a last row the log-likelihood with its standard error."""
        yield ["name", "value", "sd", "ci95_low", "ci95_high"]
        for name, it in result["estimates"].items():
            yield [name, it["value"], it["sd"], *(it["ci95"] or (math.nan, math.nan))]
        yield ["log_likelihood", result["log_likelihood"], result["log_likelihood_sem"], None, None]
