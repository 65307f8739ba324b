"""Fitting models to data."""

from collections.abc import Callable
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import BaseModel

from jumpchain.client.arrays import Floats, Members, frame, optional
from jumpchain.client.calls import Calls, ModelSource
from jumpchain.client.errors import as_client_errors, check_choice, not_found, warn
from jumpchain.client.inputs import File, Json, contents
from jumpchain.client.job import Result
from jumpchain.client.kinds.ensemble import Statistics
from jumpchain.schemas.errors import at

if TYPE_CHECKING:
    from pandas import DataFrame

FitTable = Literal["estimates", "draws", "fitted", "prediction", "profiles"]


class ParameterEstimate(Members):
    value: float | None
    sd: float | None
    ci95: Floats | None


class Bands(Members):
    times: Floats
    statistics: dict[str, Statistics]
    series: dict[str, "Bands"] | None = None

    def to_frame(self) -> "DataFrame":
        """By time, or by series and time, with a column for each name and statistic."""
        if self.series:
            return optional("pandas").concat(
                {label: it.to_frame() for label, it in self.series.items()}, names=["series"]
            )
        columns: dict[tuple[str, str], Floats] = {}
        for name, it in self.statistics.items():
            columns |= {(name, moment): getattr(it, moment) for moment in ("mean", "sd", "sem", "min", "max")}
            columns |= {(name, f"q{share}"): values for share, values in it.quantiles.items()}
        return frame(columns, {"time": self.times})


class Observed(Members):
    times: Floats
    series: list[str] | None
    values: dict[str, Floats]


class Profile(Members):
    values: Floats
    log_likelihood: Floats
    ci95: Floats


class FitResult(Result):
    kind: Literal["fit"]
    goal: str
    likelihood: str
    seed: int
    log_likelihood: float | None
    log_likelihood_sem: float | None
    estimates: dict[str, ParameterEstimate]
    correlation: Floats | None = None
    observed: Observed
    fitted: Bands | None = None
    prediction: Bands | None = None
    draws: dict[str, Floats] | None = None
    ess: float | None = None
    log_evidence: float | None = None
    log_evidence_sem: float | None = None
    aic: float | None = None
    profiles: dict[str, Profile] | None = None
    starts: Floats | None = None
    particles: int | None = None
    evaluations: int
    failures: int

    def _member(self, name: str) -> Any:
        if (member := getattr(self, name)) is None:
            raise not_found(f"This fit has no {name}.")
        return member

    def to_frame(self, table: FitTable = "estimates") -> "DataFrame":
        check_choice("table", table, FitTable)
        member = self._member(table)
        if table == "estimates":
            rows = [[it.value, it.sd, *([None] * 2 if it.ci95 is None else it.ci95)] for it in member.values()]
            columns = np.array(rows, np.float64).reshape(-1, 4).T
            return frame(
                dict(zip(("value", "sd", "ci95_low", "ci95_high"), columns, strict=True)), {"name": list(member)}
            )
        if table == "draws":
            return frame(member, {"draw": np.arange(len(next(iter(member.values()))))})
        if table == "profiles":
            each = {
                name: frame({"log_likelihood": it.log_likelihood}, {"value": it.values}) for name, it in member.items()
            }
            return optional("pandas").concat(each, names=["name"])
        return member.to_frame()

    def to_arviz(self) -> Any:
        """The draws as one chain of the group `posterior`, in the `xarray.DataTree` that ArviZ works on."""
        xarray, draws, observed = optional("xarray"), self._member("draws"), self.observed
        places = {"chain": [0], "draw": np.arange(len(next(iter(draws.values()))))}
        posterior = xarray.Dataset({name: (("chain", "draw"), it[None]) for name, it in draws.items()}, places)
        data = xarray.Dataset(
            {name: ("row", it) for name, it in observed.values.items()}, {"time": ("row", observed.times)}
        )
        return xarray.DataTree.from_dict({"posterior": posterior, "observed_data": data})


class FitCalls(Calls):
    def fit(self, model: ModelSource, data: Any, **fields: Any) -> FitResult:
        """`data` is a frame, a dict of columns, the text of a table, or the Path of a CSV, TSV or xlsx file."""
        return self._run_as(FitResult, kind="fit", model=model, data=data, **fields)

    def import_fit(self, source: File) -> Json:
        """Reads a PEtab problem from a zip file or COMBINE archive. The answer's `request` is ready to run."""
        file = contents(source)

        def locally() -> BaseModel:
            from jumpchain.formats import petab

            return petab.import_archive(file)

        return self._import("/v1/fits/import", file, {}, locally)

    def _field_readers(self) -> dict[str, Callable[[Any], object]]:
        return super()._field_readers() | {"data": _table}


def _table(data: Any) -> Any:
    """A file is read here, since a workbook cannot be sent as text."""
    if not isinstance(data, str | bytes | PathLike):
        return data
    from jumpchain.formats.data import read_table

    with as_client_errors(), at("data"):
        table = read_table(contents(data))
    warn(table.warnings)
    return table.columns()
