"""What callers hand over, as the API takes it: arrays as JSON, and files as bytes."""

import json
from collections.abc import Mapping, Sequence
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from jumpchain.client.errors import refused
from jumpchain.client.frames import is_pandas, listed

Json = dict[str, Any]
File = str | bytes | PathLike[str]
"""A file's text, its bytes, or its Path."""

_LONGEST_FILE_NAME = 255


def encode(body: object) -> bytes:
    """A NaN is refused: as null, it would pass for a field that was left out."""
    try:
        return json.dumps(body, allow_nan=False, default=_plain, separators=(",", ":")).encode()
    except (TypeError, ValueError) as error:
        raise refused(f"The request cannot be written as JSON. {error}.") from None


def _plain(value: Any) -> object:
    if isinstance(value, BaseModel):
        return value.model_dump()
    if isinstance(value, np.generic | np.ndarray):
        # Dates in nanoseconds would come out as bare numbers.
        return (value.astype("datetime64[us]") if value.dtype.kind == "M" else value).tolist()
    if is_pandas(value, "Series", "Index", "DataFrame", "Categorical"):
        return listed(value)
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Sequence) and not isinstance(value, bytes):
        return list(value)
    if hasattr(value, "__array__"):  # such as an xarray or a pandas extension array
        return np.asarray(value)
    raise TypeError(f"It holds a {type(value).__name__}: give a list, a dict or an array")


def contents(source: File) -> bytes:
    if isinstance(source, PathLike):
        return Path(source).read_bytes()
    if isinstance(source, bytes):
        return source
    # Text is never taken for a file's name: a program that passes on its users' text would give its files away.
    if "\n" not in source and len(source) <= _LONGEST_FILE_NAME and Path(source).suffix[1:].isalpha():
        raise refused(f"{source!r} looks like a file's name. Pass Path({source!r}) to read it.")
    return source.encode()
