"""Lists from JSON as NumPy arrays, and arrays as pandas frames."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, PlainValidator, model_validator

if TYPE_CHECKING:
    from pandas import DataFrame

Floats = Annotated[NDArray[np.float64], PlainValidator(lambda values: np.array(values, dtype=np.float64))]
"""A null, which stands for an undefined or infinite value, becomes NaN."""
Integers = Annotated[NDArray[np.int64], PlainValidator(lambda values: np.array(values, dtype=np.int64))]
Complexes = Annotated[
    NDArray[np.complex128], PlainValidator(lambda pairs: np.array(pairs, dtype=np.float64).reshape(-1, 2) @ [1, 1j])
]


class Members(BaseModel):
    """Keeps members that a later server adds, with their lists of numbers as arrays."""

    model_config = ConfigDict(extra="allow")

    @model_validator(mode="after")
    def _make_arrays(self) -> Self:
        if self.model_extra:
            self.model_extra.update(_with_arrays(self.model_extra))
        return self


def _with_arrays(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _with_arrays(it) for name, it in value.items()}
    if not (isinstance(value, list) and value):
        return value
    with suppress(ValueError):  # rows of unequal length
        array = np.array(value)
        if array.dtype.kind in "bif":
            return array
        if all(it is None or isinstance(it, int | float) for it in array.flat):
            return array.astype(np.float64)
    return [_with_arrays(it) for it in value]


def optional(package: str) -> Any:
    try:
        return import_module(package)
    except ImportError:
        raise ImportError(f"This needs {package}: pip install {package}.") from None


def table_frame(table: Iterable[list[Any]]) -> "DataFrame":
    """From a header and rows, indexed by the first column."""
    header, *rows = table
    index = optional("pandas").Index([row[0] for row in rows], name=header[0])
    return optional("pandas").DataFrame([row[1:] for row in rows], index=index, columns=header[1:])


def frame(columns: Mapping[Any, Any], index: Mapping[str, Any]) -> "DataFrame":
    """Several index arrays give a row for each of their combinations. Tuples as keys give levels of columns."""
    pandas = optional("pandas")
    rows = pandas.MultiIndex.from_product(list(index.values()), names=list(index))
    return pandas.DataFrame(dict(columns), index=rows if len(index) > 1 else rows.get_level_values(0))
