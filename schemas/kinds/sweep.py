"""The `sweep` job: one job run for many values of its parameters and initial values."""

import math
from collections.abc import Mapping
from functools import cached_property
from itertools import product
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from jumpchain.schemas import limits
from jumpchain.schemas.base import Answer, Real, Schema
from jumpchain.schemas.errors import InputError, Path, quote, suggest
from jumpchain.schemas.kinds.choice import known_kind
from jumpchain.schemas.kinds.common import Request, Result, Table
from jumpchain.schemas.kinds.ensemble import EnsembleRequest
from jumpchain.schemas.kinds.ensemble_results import EnsembleResult
from jumpchain.schemas.kinds.master_equation import MasterEquationRequest, MasterEquationResult
from jumpchain.schemas.kinds.ode import OdeRequest, OdeResult
from jumpchain.schemas.trajectories import PathShape

_SWEPT: dict[str, type[Request]] = {
    "ensemble": EnsembleRequest,
    "ode": OdeRequest,
    "master_equation": MasterEquationRequest,
}
Values = Annotated[list[Real], Field(min_length=1)]


def _keeping_nothing_by_default(job: object) -> object:
    is_ensemble = isinstance(job, dict) and job.get("kind") == "ensemble"
    return job | {"keep": job.get("keep") or 0} if is_ensemble and isinstance(job, dict) else job


class Axis(Schema):
    name: str
    values: Values


Grid = Annotated[
    Annotated[dict[str, Values], Tag("<object>")] | Annotated[list[Axis], Tag("<list>")],
    Discriminator(lambda grid: "<list>" if isinstance(grid, list) else "<object>"),
]


class Case(Answer):
    values: dict[str, float]
    result: Annotated[EnsembleResult | OdeResult | MasterEquationResult, Field(discriminator="kind")] | None
    error: dict[str, Any] | None
    """The problem that this case failed with."""


class SweepResult(Result):
    kind: Literal["sweep"]
    job_kind: Literal["ensemble", "ode", "master_equation"]
    cases: list[Case]


def peaks(result: Mapping[str, Any]) -> dict[tuple[str, str], float | None]:
    """The extremes of one case by name and figure, such as ("I", "peak_time_mean"), or ("I", "peak") if certain."""
    figures: dict[tuple[str, str], float | None] = {}
    for name, extreme in (result.get("extremes") or {}).items():
        for label, it in (("peak", extreme["peak"]), ("peak_time", extreme["time"])):
            if isinstance(it, dict):
                figures |= {(name, f"{label}_{moment}"): it[moment] for moment in ("mean", "sd")}
            else:
                figures[name, label] = it
    return figures


def _case_table(result: Mapping[str, Any]) -> Table:
    """A peak belongs to the whole case, so each of its rows has it."""
    rows, figures = _SWEPT[result["kind"]].table(result), peaks(result)
    yield [*next(rows), *map("_".join, figures)]
    yield from ([*row, *figures.values()] for row in rows)


class SweepRequest(Request):
    """One job, run for many values of its parameters and initial values. Give `grid` or `cases`."""

    result_schema = SweepResult

    kind: Literal["sweep"] = "sweep"
    job: Annotated[
        EnsembleRequest | OdeRequest | MasterEquationRequest,
        Field(discriminator="kind"),
        BeforeValidator(_keeping_nothing_by_default),
        BeforeValidator(known_kind(_SWEPT)),
    ]
    grid: Grid | None = None
    """Every combination is run; the last name varies fastest."""
    cases: Annotated[list[dict[str, Real]], Field(min_length=1)] | None = None

    @property
    def axes(self) -> dict[str, list[float]]:
        return {axis.name: axis.values for axis in self.grid} if isinstance(self.grid, list) else self.grid or {}

    @cached_property
    def case_values(self) -> list[dict[str, float]]:
        axes = self.axes
        return self.cases or [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]

    @property
    def warnings(self) -> list[str]:
        return self.job.warnings

    def explanation(self) -> dict[str, Any]:
        return self.job.explanation()

    @model_validator(mode="after")
    def _check_cases(self) -> Self:
        if bool(self.grid) == bool(self.cases):
            raise InputError("Give either 'grid' or 'cases'.", "grid")
        field = "cases" if self.cases else "grid"
        count = len(self.cases) if self.cases else math.prod(map(len, self.axes.values()))
        limits.CASES.check(min(count, 10**18), field)
        limits.OUTPUT_VALUES.check(count * self.job.output_values, field, advice="Use fewer cases, points or names.")
        if isinstance(self.job, EnsembleRequest):
            limits.TRAJECTORIES.check(count * self.job.trajectories, field)
        for name, path in self._places_of_names().items():
            self._check_name(name, path)
        return self

    def _places_of_names(self) -> dict[str, Path]:
        if not isinstance(self.grid, list):
            in_cases = {name: ("cases", index, name) for index, case in enumerate(self.cases or ()) for name in case}
            return {**in_cases, **{name: ("grid", name) for name in self.grid or ()}}
        places: dict[str, Path] = {}
        for index, axis in enumerate(self.grid):
            if axis.name in places:
                raise InputError(f"{quote(axis.name)} is listed twice.", "grid", index, "name")
            places[axis.name] = ("grid", index, "name")
        return places

    def _check_name(self, name: str, path: Path) -> None:
        network = self.job.network
        if name in network.definitions:
            raise InputError(f"{quote(name)} follows from an expression and cannot be set. Sweep its inputs.", *path)
        if name not in network.initial and name not in self.job.model.parameters:
            known = [*self.job.model.parameters, *network.initial]
            raise InputError(f"{quote(name)} is no parameter, species or variable.{suggest(name, known)}", *path)

    @property
    def plots(self) -> dict[str, object]:
        reports = self.job.recorded or getattr(self.job, "passages", None)
        own = {"sweep": self.job.recorded, "response": reports, "heatmap": reports and len(self.axes) == 2}
        return own | self.job.plots

    @property
    def path_shape(self) -> PathShape | None:
        return self.job.path_shape

    def path_count(self, result: Mapping[str, Any]) -> int:
        return self.job.path_count(result) if result["kind"] == self.job.kind else 0

    @property
    def plotted_paths(self) -> dict[str, int]:
        return self.job.plotted_paths

    @classmethod
    def table(cls, result: Mapping[str, Any]) -> Table:
        """One row for each case and time. A failed case has one row, with its error."""
        cases = result["cases"]
        names = list(dict.fromkeys(name for case in cases for name in case["values"]))
        header = next((next(_case_table(case["result"])) for case in cases if case["result"]), [])
        yield ["case", *(f"{name}_set" if name in header else name for name in names), *header, "error"]
        for index, case in enumerate(cases):
            lead = [index, *map(case["values"].get, names)]
            if case["result"] is None:
                yield [*lead, *[None] * len(header), case["error"]["detail"]]
                continue
            rows = _case_table(case["result"])
            next(rows)
            yield from ([*lead, *row, None] for row in rows)
