"""JSON text. NaN and infinities are written as null."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray


@cache
def version() -> str:
    return metadata.version("jumpchain")


def _contiguous(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.tolist() if value.flags.c_contiguous else np.ascontiguousarray(value)
    raise TypeError(f"{type(value).__name__} is not JSON.")


def to_json(value: object) -> bytes:
    """NumPy arrays and scalars are written as lists and numbers."""
    return orjson.dumps(value, default=_contiguous, option=orjson.OPT_SERIALIZE_NUMPY)


def written(values: NDArray[np.float64], whole: bool) -> NDArray[Any]:
    """Counts are written without a decimal point."""
    return values.astype(np.int64) if whole and (np.abs(values) < 2.0**63).all() else values


def signed(result: Mapping[str, Any], compute_seconds: float) -> dict[str, Any]:
    """An engine's result with the members that every result has."""
    return {**result, "version": version(), "compute_seconds": round(compute_seconds, 6)}


def result_json(result: Mapping[str, Any], compute_seconds: float, cases: Iterable[bytes] = ()) -> Iterator[bytes]:
    """The text of a result, in pieces. `cases` are a sweep's, already encoded and in order."""
    head = to_json(signed(result, compute_seconds))
    if result["kind"] != "sweep":
        yield head
        return
    yield head[:-1] + b',"cases":['
    for index, case in enumerate(cases):
        yield b"," + case if index else case
    yield b"]}"
