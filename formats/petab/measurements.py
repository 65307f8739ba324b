"""Observables and measurements, as columns with their laws.

An observable has a column for each way in which its placeholders are given names. Numbers for them are further columns.
"""

import math
import re
from dataclasses import dataclass, field
from typing import Any

from jumpchain.formats.models.algebra import product
from jumpchain.formats.models.naming import Namer
from jumpchain.formats.petab.experiments import Experiments
from jumpchain.formats.petab.files import Files, Row, as_number
from jumpchain.formats.petab.model import SbmlModel
from jumpchain.schemas import limits
from jumpchain.schemas.errors import InputError, quote, suggest
from jumpchain.schemas.language.expression import Expression, Name, Number, call, nodes, render

TIME_COLUMN, SERIES_COLUMN = "time", "experiment"

_KINDS = ("observable", "noise")
_LOGS_OF_BASES = {"lin": 0.0, "log": 1.0, "log10": math.log(10)}


@dataclass
class _Column:
    observable: str
    named: dict[str, str]
    """The placeholders that stand for parameters."""
    first: Row
    places: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    numbers: dict[str, list[float]] = field(default_factory=dict)
    """Of the other placeholders."""


class Measurements:
    def __init__(self, files: Files, model: SbmlModel, experiments: Experiments) -> None:
        self._model, self._observables = model, dict[str, Row]()
        for row in files.rows("observable_files", required=True):
            with row.reading():
                if self._observables.setdefault(row.needed("observableId"), row) is not row:
                    raise InputError(f"The observable {quote(row['observableId'])} is defined twice.")
        self._placeholders = {
            name: [_placeholders(row, it) for it in _KINDS] for name, row in self._observables.items()
        }
        self._columns: dict[tuple[str, ...], _Column] = {}
        self._rows: dict[tuple[str, float, int], int] = {}
        self._repeats: dict[tuple[object, ...], int] = {}
        for row in files.rows("measurement_files", required=True):
            with row.reading():
                self._add(row, experiments.series_of(row))

    def _add(self, row: Row, series: str) -> None:
        if (observable := row.needed("observableId")) not in self._observables:
            raise InputError(f"No observable is called {quote(observable)}.{suggest(observable, self._observables)}")
        given: dict[str, str] = {}
        for kind, wanted in zip(_KINDS, self._placeholders[observable], strict=True):
            cells = [it.strip() for it in row[f"{kind}Parameters"].split(";") if it.strip()]
            # Published problems repeat a noise formula's number here, with no placeholder to take it.
            idle = kind == "noise" and not wanted and as_number(";".join(cells)) is not None
            if len(cells) != len(wanted) and not idle:
                raise InputError(
                    f"{quote(observable)} takes {len(wanted)} {kind}Parameters, but {len(cells)} are given."
                )
            given |= dict(zip(wanted, cells, strict=False))
        named = {name: it for name, it in given.items() if as_number(it) is None}
        column = self._columns.setdefault(
            (observable, *(named.get(it, "") for it in given)), _Column(observable, named, row)
        )
        time, value = row.number("time"), row.number("measurement", math.nan)
        if math.isnan(value):
            return
        if time == -math.inf or math.isinf(value):
            raise InputError("A measurement must be finite, and its time a number or inf.")
        repeat = self._repeats[id(column), series, time] = self._repeats.get((id(column), series, time), 0) + 1
        column.places.append(self._rows.setdefault((series, time, repeat), len(self._rows)))
        column.values.append(value)
        for name in given.keys() - named.keys():
            column.numbers.setdefault(name, []).append(float(given[name]))

    def as_request(self) -> dict[str, Any]:
        """The members `data` and `observe`."""
        columns, observe = [it for it in self._columns.values() if it.values], {}
        limits.CELLS.check(len(self._rows) * len(columns))
        times = [time if time < math.inf else "inf" for _, time, _ in self._rows]
        data: dict[str, list[Any]] = {SERIES_COLUMN: [it[0] for it in self._rows], TIME_COLUMN: times}
        namer = Namer([*self._model.namer.taken, *data, *self._observables])

        def add(name: str, places: list[int], values: list[float]) -> str:
            data[name] = [None] * len(self._rows)
            for place, value in zip(places, values, strict=True):
                data[name][place] = value
            return name

        for column in columns:
            alone = sum(it.observable == column.observable for it in columns) == 1 and column.observable not in data
            name = column.observable if alone else f"{column.observable} ({'; '.join(column.named.values())})"
            name = add(name + "'" * sum(it.rstrip("'") == name for it in data), column.places, column.values)
            with column.first.reading():
                known = {placeholder: self._model.formula(it) for placeholder, it in column.named.items()}
            for placeholder, values in sorted(column.numbers.items()):
                varies = len(set(values)) > 1
                known[placeholder] = (
                    Name(add(namer.fresh(placeholder), column.places, values)) if varies else Number(values[0])
                )
            with self._observables[column.observable].reading():
                observe[name] = render(self._law(self._observables[column.observable], known))
        return {"data": data, "observe": observe}

    def _formula(self, text: str, known: dict[str, Expression], within: tuple[str, ...] = ()) -> Expression:
        def local(name: str) -> Expression | None:
            if name in known or name not in self._observables or self._model.name(name) in self._model.namer.taken:
                return known.get(name)
            if name in within or len(within) > 20:
                raise InputError(f"The observable {quote(name)} is defined in a circle, or through too many others.")
            known[name] = self._formula(self._observables[name].needed("observableFormula"), known, (*within, name))
            limits.COMPILED_TERMS.check(sum(1 for _ in nodes(known[name])))
            return known[name]

        return self._model.formula(text, local)

    def _law(self, row: Row, known: dict[str, Expression]) -> Expression:
        value, noise = (self._formula(row.needed(f"{kind}Formula"), known) for kind in _KINDS)
        scale, _, family = (row["noiseDistribution"] or "normal").rpartition("-")
        scale = scale or row["observableTransformation"] or "lin"
        if family not in ("normal", "laplace") or scale not in _LOGS_OF_BASES:
            raise InputError(f"Noise that is {quote(family)} on the scale {quote(scale)} is not supported.")
        if not (log_of_base := _LOGS_OF_BASES[scale]):
            return call(family, value, noise)
        arguments = call("log", value), product(noise, Number(log_of_base))
        return call("lognormal", *arguments) if family == "normal" else call("exp", call(family, *arguments))


def _placeholders(row: Row, kind: str) -> list[str]:
    """Version 2 lists them. In version 1 their names tell."""
    if listed := row[f"{kind}Placeholders"]:
        return [it.strip() for it in listed.split(";")]
    pattern = rf"\b{kind}Parameter(\d{{1,3}})_{re.escape(row['observableId'])}\b"
    count = max(map(int, re.findall(pattern, f"{row['observableFormula']} {row['noiseFormula']}")), default=0)
    return [f"{kind}Parameter{number}_{row['observableId']}" for number in range(1, count + 1)]
