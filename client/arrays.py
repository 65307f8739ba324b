"""Lists from JSON as NumPy arrays, and arrays as pandas frames."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, PlainValidator

if TYPE_CHECKING:
    from pandas import DataFrame

Floats = Annotated[NDArray[np.float64], PlainValidator(lambda values: np.array(values, dtype=np.float64))]
"""A null, which stands for an undefined or infinite value, becomes NaN."""
Integers = Annotated[NDArray[np.int64], PlainValidator(lambda values: np.array(values, dtype=np.int64))]
Complexes = Annotated[
    NDArray[np.complex128], PlainValidator(lambda pairs: np.array(pairs, dtype=np.float64).reshape(-1, 2) @ [1, 1j])
]


class Members(BaseModel):
    """Keeps members that a later server adds."""

    model_config = ConfigDict(extra="allow")


def frame(columns: Mapping[Any, Any], index: Mapping[str, Any]) -> "DataFrame":
    """Several index arrays give a row for each of their combinations. Tuples as keys give levels of columns."""
    try:
        import pandas
    except ImportError:
        raise ImportError("Frames need pandas: pip install pandas.") from None
    rows = pandas.MultiIndex.from_product(list(index.values()), names=list(index))
    return pandas.DataFrame(dict(columns), index=rows if len(index) > 1 else rows.get_level_values(0))
