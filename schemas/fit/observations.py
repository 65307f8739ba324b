"""The columns of a request as series of rows, each in the order of time."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from jumpchain.schemas.columns import GAPS, days
from jumpchain.schemas.errors import InputError, quote, suggest
from jumpchain.schemas.floats import Floats, Integers
from jumpchain.schemas.language.checks import listed

Cell = bool | int | float | str | None
Columns = Mapping[str, Sequence[Cell]]

FORECAST = -1
"""The place of a row that is not of the data."""


@dataclass(frozen=True, eq=False)
class Observations:
    labels: list[str]
    """Of the series. A lone one that no column names is called ""."""
    starts: Integers
    """The first row of each series, and then the number of rows."""
    times: Floats
    places: Integers
    """Where each row stands in the request's columns."""
    measured: Mapping[str, Floats]
    """NaN where a value is missing."""
    covariates: Mapping[str, Floats]
    """The columns that the laws of measurement read."""
    settings: Mapping[str, Floats]
    """The value of each condition in each series."""

    def __len__(self) -> int:
        return len(self.times)

    def rows_of(self, series: int) -> range:
        return range(self.starts[series], self.starts[series + 1])

    @cached_property
    def series(self) -> Integers:
        """Of each row."""
        return np.repeat(np.arange(len(self.labels)), np.diff(self.starts))

    @cached_property
    def seen(self) -> NDArray[np.bool_]:
        """Whether anything was measured in each row."""
        return np.asarray(~np.isnan(list(self.measured.values())).all(axis=0))

    def with_forecast(self, grid: Floats) -> "Observations":
        """Each series goes on with rows in which nothing is measured, and whose covariates are its last."""
        ends = np.repeat(self.starts[1:], len(grid))

        def last(column: Floats) -> Floats:
            known = np.maximum.accumulate(np.where(np.isnan(column), 0, np.arange(len(column))))
            return np.asarray(column[known[ends - 1]])

        return replace(
            self,
            starts=self.starts + len(grid) * np.arange(len(self.starts)),
            times=np.insert(self.times, ends, np.tile(grid, len(self.labels))),
            places=np.insert(self.places, ends, FORECAST),
            measured={name: np.insert(it, ends, np.nan) for name, it in self.measured.items()},
            covariates={name: np.insert(it, ends, last(it)) for name, it in self.covariates.items()},
        )

    def describe(self, row: int) -> str:
        """For a message. Rows count from 1, as below a table's header."""
        label = self.labels[self.series[row]]
        facts = [f"series {quote(label)}"] * bool(label) + [f"t = {self.times[row]:g}"]
        facts += [f"{quote(name)} = {it[row]:g}" for name, it in self.measured.items() if not math.isnan(it[row])]
        return f"row {self.places[row] + 1:,} of the data ({listed(facts)})"


def check_column(data: Columns, name: str, *path: str | int, advice: str = "") -> None:
    if name not in data:
        hint = suggest(name, data) or f" They have {listed([*map(quote, data)])}."
        raise InputError(f"The data have no column {quote(name)}.{hint} {advice}".rstrip(), *path)


def _number(cell: Cell) -> float | None:
    """NaN for a gap, and None for other text."""
    try:
        return math.nan if cell is None or (isinstance(cell, str) and cell.strip() in GAPS) else float(cell)
    except (ValueError, OverflowError):
        return None


def _numbers(data: Columns, name: str, endless: bool = False) -> Floats:
    values = list(map(_number, data[name]))
    for row, value in enumerate(values):
        if value is None or (math.isinf(value) and not endless):
            detail = f"Row {row + 1:,} has {quote(data[name][row])} for {quote(name)}, which is no finite number."
            raise InputError(f"{detail} Leave the cell empty if it is missing.", "data", name, row)
    return np.array(values, np.float64)


def read_times(data: Columns, name: str, origin: datetime | None) -> tuple[Floats, datetime | None]:
    """The origin comes back only for a column of dates."""
    first = next((it for it in map(_number, data[name]) if it is None or not math.isnan(it)), math.nan)
    if first is None:
        return days(data[name], lambda row: ("data", name, row), origin)
    if origin is not None:
        raise InputError(f"'origin' is for dates, but {quote(name)} holds numbers.", "origin")
    return _numbers(data, name, endless=True), None


def _label(cell: Cell) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def _series_of(data: Columns, column: str | None, settings: Mapping[str, Floats], kept: Integers) -> list[str]:
    """Without a column of their own, series are told apart by their conditions."""
    if column is None:
        return [", ".join(f"{name}={_label(it.item(row))}" for name, it in settings.items()) for row in kept]
    for row in kept.tolist():
        if data[column][row] is None or not _label(data[column][row]):
            raise InputError(f"Row {row + 1:,} belongs to no series: {quote(column)} is empty.", "data", column, row)
    return [_label(data[column][row]) for row in kept.tolist()]


def _setting(name: str, values: Floats, labels: list[str], starts: Integers, places: Integers) -> Floats:
    """One cell in each series is enough."""
    low, high = np.fmin.reduceat(values, starts[:-1]), np.fmax.reduceat(values, starts[:-1])
    for series in np.flatnonzero(low != high)[:1]:
        fault = "no value" if math.isnan(low[series]) else f"both {low[series]:g} and {high[series]:g}"
        detail = f"The condition {quote(name)} has {fault} in the series {quote(labels[series])}, which needs one."
        raise InputError(
            f"{detail} A value that changes in time is a table.", "data", name, int(places[starts[series]])
        )
    return np.asarray(low)


def arranged(
    data: Columns,
    times: Floats,
    measured: Collection[str],
    covariates: Collection[str],
    series: str | None,
    conditions: Collection[str],
) -> Observations:
    """Rows with neither a time nor a measurement are left out."""
    values, settings = ({name: _numbers(data, name) for name in names} for names in (measured, conditions))
    seen = ~np.isnan(list(values.values())).all(axis=0)
    if not seen.any():
        raise InputError("The data hold no measurement.", "data")
    for row in np.flatnonzero(seen & np.isnan(times))[:1].tolist():
        raise InputError(f"Row {row + 1:,} has a measurement but no time.", "data")
    kept, numbers = np.flatnonzero(~np.isnan(times)), dict[str, int]()
    owners = np.array([numbers.setdefault(it, len(numbers)) for it in _series_of(data, series, settings, kept)])
    places, labels = kept[np.lexsort((times[kept], owners))], list(numbers)
    starts = np.append(0, np.cumsum(np.bincount(owners)))
    return Observations(
        labels,
        starts,
        times[places],
        places,
        {name: it[places] for name, it in values.items()},
        {name: _numbers(data, name)[places] for name in covariates},
        {name: _setting(name, it[places], labels, starts, places) for name, it in settings.items()},
    )
