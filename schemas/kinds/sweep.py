"""The `sweep` job: one job run for many values of its parameters and initial values."""

import hashlib
import math
from collections.abc import Mapping
from functools import cached_property
from itertools import product
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from jumpchain.schemas import limits
from jumpchain.schemas.base import LARGEST_COUNT, Answer, Flag, Schema
from jumpchain.schemas.errors import InputError, Path, at, quote
from jumpchain.schemas.kinds.choice import known_kind
from jumpchain.schemas.kinds.common import Request, Result, Table
from jumpchain.schemas.kinds.ensemble import EnsembleRequest
from jumpchain.schemas.kinds.ensemble_results import EnsembleResult
from jumpchain.schemas.kinds.markov_chain import MarkovChainRequest, MarkovChainResult
from jumpchain.schemas.kinds.master_equation import MasterEquationRequest, MasterEquationResult
from jumpchain.schemas.kinds.ode import OdeRequest, OdeResult
from jumpchain.schemas.language.model import ExactReal
from jumpchain.schemas.language.network import Column
from jumpchain.schemas.trajectories import PathShape

_SWEPT: dict[str, type[Request]] = {
    "ensemble": EnsembleRequest,
    "ode": OdeRequest,
    "master_equation": MasterEquationRequest,
    "markov_chain": MarkovChainRequest,
}
_FEW = 10
Values = Annotated[list[ExactReal], Field(min_length=1)]


def _keeping_nothing_by_default(job: object) -> object:
    if isinstance(job, dict) and job.get("kind") in ("ensemble", "markov_chain"):
        return job | {"keep": job.get("keep") or 0}
    return job


class Axis(Schema):
    name: str
    values: Values


Grid = Annotated[
    Annotated[dict[str, Values], Tag("<object>")] | Annotated[list[Axis], Tag("<list>")],
    Discriminator(lambda grid: "<list>" if isinstance(grid, list) else "<object>"),
]


class Case(Answer):
    values: dict[str, float]
    result: (
        Annotated[EnsembleResult | OdeResult | MasterEquationResult | MarkovChainResult, Field(discriminator="kind")]
        | None
    )
    error: dict[str, Any] | None
    """The problem that this case failed with."""


class SweepResult(Result):
    kind: Literal["sweep"]
    job_kind: Literal["ensemble", "ode", "master_equation", "markov_chain"]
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
        EnsembleRequest | OdeRequest | MasterEquationRequest | MarkovChainRequest,
        Field(discriminator="kind"),
        BeforeValidator(_keeping_nothing_by_default),
        BeforeValidator(known_kind(_SWEPT)),
    ]
    grid: Grid | None = None
    """Every combination is run; the last name varies fastest."""
    cases: Annotated[list[dict[str, ExactReal]], Field(min_length=1)] | None = None
    independent: Flag | None = None
    """Whether each case has a seed of its own. Otherwise all share the job's, and so its random numbers."""

    @property
    def axes(self) -> dict[str, list[float]]:
        return {axis.name: axis.values for axis in self.grid} if isinstance(self.grid, list) else self.grid or {}

    @cached_property
    def case_values(self) -> list[dict[str, float]]:
        axes = self.axes
        return self.cases or [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]

    def settings(self, case: int) -> dict[str, float]:
        """A case's values by the names that the network has. An element overrides its array."""
        if isinstance(self.job, MarkovChainRequest):
            return self.case_values[case]
        elements, values = self.job.network.elements, self.case_values[case]
        return {name: values[it] for it in sorted(values, key=lambda it: "[" in it) for name in elements(it)}

    def seed_of(self, case: int) -> int | None:
        """With `independent`: it follows from the job's seed and the case's place."""
        digest = hashlib.sha256(f"case {case} of {getattr(self.job, 'seed', None)}".encode()).digest()
        return int.from_bytes(digest[:8]) % LARGEST_COUNT if self.independent else None

    @property
    def warnings(self) -> list[str]:
        return self.job.warnings + self.own_warnings

    @property
    def own_warnings(self) -> list[str]:
        """Many cases of few trajectories are surely meant to be pooled, which shared noise would make worthless."""
        size = getattr(self.job, "trajectories", None)
        if self.independent is not None or not size or size > _FEW or len(self.case_values) <= max(size, _FEW):
            return []
        cause = "All cases use the same seed, so their noise is shared and does not average out across them."
        return [f'{cause} Set "independent": true to give each its own, or false to confirm this.']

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
        if self.independent and getattr(self.job, "seed", None) is None:
            raise InputError("This job draws no random numbers, so its cases need no seeds.", "independent")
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

    def _check_name(self, written: str, path: Path) -> None:
        if isinstance(self.job, MarkovChainRequest):
            self.job.check_settable(written, *path)
            return
        network = self.job.network
        with at(*path):
            for name in map(network.settable, network.elements(written)):
                if isinstance(network.drawn.get(name), Column):
                    raise InputError(f"{quote(name)} is among the job's 'draws', so it cannot be swept too.")

    @property
    def plots(self) -> dict[str, object]:
        if isinstance(self.job, MarkovChainRequest):
            paid = "rewards" in self.job.chosen
            own: dict[str, object] = {"sweep": paid and self.job.points > 1, "response": paid}
            return own | {"heatmap": paid and len(self.axes) == 2} | self.job.plots
        reports = self.job.recorded or getattr(self.job, "passages", None)
        courses = self.job.recorded and not self.job.long_run_only
        own = {"sweep": courses, "response": reports, "heatmap": reports and len(self.axes) == 2}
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
