"""pandas objects inside a request, put in JSON's shape. What one means depends on the field that holds it."""

import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jumpchain.client.errors import refused

_COLUMNS = {"data", "draws", "panel", "covariates", "grid"}
_BY_NAME = {"set", "initial", "species", "parameters", "labels"}
_ARRAYS = {"set", "species", "parameters"}
_NESTED = {"job", "model", "chain"}


def is_pandas(value: object, *classes: str) -> bool:
    pandas = sys.modules.get("pandas")  # nobody holds a frame who has not imported it
    return pandas is not None and isinstance(value, tuple(getattr(pandas, it) for it in classes))


def listed(array: Any) -> list[Any]:
    """A series, an index or a frame as a list, with None for what is missing."""
    values: list[Any] = array.to_numpy(dtype=object, na_value=None).tolist()
    return values


def with_frames_read(fields: Mapping[str, Any], model: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """For a request, a model or a chain. `model` is the one whose arrays these fields may give values to."""
    inner = fields.get("job") if isinstance(fields.get("job"), Mapping) else fields
    own = inner.get("model") if inner else None
    model = own if isinstance(own, Mapping) else model or fields
    return {name: _field(name, value, model) for name, value in fields.items()}


def _field(name: str, value: Any, model: Mapping[str, Any]) -> Any:
    if name in _COLUMNS:
        return _columns(value)
    if name == "cases" and is_pandas(value, "DataFrame"):
        return value.to_dict("records")
    if name in _BY_NAME and is_pandas(value, "Series") and not _unlabelled(value.index):
        value = dict(zip(map(str, value.index), listed(value), strict=True))
    if name == "tables" and is_pandas(value, "DataFrame"):
        value = dict(value.items())
    if not isinstance(value, Mapping):
        return value
    if name == "tables":
        return {key: _table(it) if is_pandas(it, "Series") else it for key, it in value.items()}
    if name in _ARRAYS:
        return {
            key: _array(key, it, model) if is_pandas(it, "Series", "DataFrame") else it for key, it in value.items()
        }
    return with_frames_read(value, model) if name in _NESTED else value


def _unlabelled(index: Any) -> bool:
    return is_pandas(index, "RangeIndex") and index.start == 0 and index.step == 1


def _table(series: Any) -> dict[str, Any]:
    if is_pandas(series.index, "DatetimeIndex"):  # days since the first, as in a fit's data
        series = series.set_axis((series.index - series.index.min()) / np.timedelta64(1, "D"))
    if series.index.dtype.kind not in "iuf":
        raise refused(f"A table's index must hold numbers or dates, not {series.index.dtype}.")
    return {"x": listed(series.index), "y": listed(series)}


def _columns(table: Any) -> Any:
    """An index counts as columns where it has names. One of dates that has none is the time."""
    if is_pandas(table, "Series"):
        table = table.to_frame()
    if is_pandas(table, "DataFrame"):
        if is_pandas(table.index, "DatetimeIndex") and table.index.name is None and "time" not in table:
            table = table.rename_axis("time")
        table = table.reset_index([it for it in table.index.names if it is not None and it not in table] or [])
        if table.columns.has_duplicates:
            raise refused(f"The frame has two columns named {table.columns[table.columns.duplicated()][0]!r}.")
        return {str(name): listed(column) for name, column in table.items()}
    if isinstance(table, Mapping):
        return {name: _columns(it) if name in _COLUMNS else _with_gaps(it) for name, it in table.items()}
    return table


def _with_gaps(column: Any) -> Any:
    if not isinstance(column, list | tuple | np.ndarray) or getattr(column, "ndim", 1) != 1:
        return column
    return [None if isinstance(it, float | np.floating) and math.isnan(it) else it for it in column]


def _array(key: str, values: Any, model: Mapping[str, Any]) -> list[Any]:
    """Labelled values in the order of the array's indices. Taken as they come, they could go to the wrong elements."""
    stem, indices = key.partition("[")[0].strip(), model.get("indices") or {}
    sections = [it for name in ("species", "parameters", "variables") if isinstance(it := model.get(name), Mapping)]
    declared = next((it for section in sections for it in section if it.partition("[")[0].strip() == stem), key)
    names = [it.strip() for it in declared.partition("[")[2].rstrip("] ").split(",")]
    if len(names) == 2 and values.ndim == 1 and values.index.nlevels == 2:
        values = values.unstack()
    if len(names) != values.ndim or not all(name in indices for name in names):
        return listed(values)
    for axis, (name, labels) in enumerate(zip(names, values.axes, strict=True)):
        index = indices[name]
        wanted = [_label(it) for it in (range(1, index + 1) if isinstance(index, int) else index)]
        places = {_label(label): place for place, label in enumerate(labels)}
        if places.keys() == set(wanted) and len(places) == len(labels):
            values = values.take([places[label] for label in wanted], axis=axis)
        elif not _unlabelled(labels):
            raise refused(f"The labels of {key!r} must be those of the index {name!r}: {', '.join(wanted[:10])}.")
    return listed(values)


def _label(label: object) -> str:
    return ",".join(map(str, label)) if isinstance(label, Sequence) and not isinstance(label, str) else str(label)
