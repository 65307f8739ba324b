"""A large chain as binary arrays, which are read several times as fast as lists of numbers."""

import binascii
from collections.abc import Callable
from math import isqrt
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from jumpchain.schemas.base import Schema
from jumpchain.schemas.chain import entries
from jumpchain.schemas.chain.entries import Edges, first
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.floats import Floats

COMPACT = {"arrays": True}
"""The `context` of a dump in which a large chain is written as `arrays`, however it was given."""


def _reader(dtype: str) -> Callable[[object], NDArray[Any]]:
    def read(given: object) -> NDArray[Any]:
        if isinstance(given, np.ndarray):
            return given.astype(dtype, order="C", casting="same_kind").ravel()
        try:
            return np.frombuffer(binascii.a2b_base64(given, strict_mode=True), dtype)  # type: ignore[arg-type]
        except (ValueError, TypeError):
            raise InputError(f"This must be base64 text of numbers of {np.dtype(dtype).itemsize} bytes each.") from None

    return read


def _text(array: NDArray[Any]) -> str:
    return binascii.b2a_base64(array.data, newline=False).decode()


_BASE64 = PlainSerializer(_text), WithJsonSchema({"type": "string", "contentEncoding": "base64"})


class Arrays(Schema):
    """Little-endian numbers in base64. `weight` alone is a square matrix, row by row."""

    weight: Annotated[Any, PlainValidator(_reader("<f8")), *_BASE64]
    """Doubles."""
    source: Annotated[Any, PlainValidator(_reader("<i4")), *_BASE64] | None = None
    """For each transition, the place of its state in `states`, from 0, as a 32-bit integer."""
    target: Annotated[Any, PlainValidator(_reader("<i4")), *_BASE64] | None = None

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        count = len(self.weight)
        if self.source is None and self.target is None:
            if isqrt(count) ** 2 != count or not count:
                raise InputError(f"{count:,} numbers make no square matrix.", "weight")
            entries.DENSE_STATES.check(isqrt(count), "weight", advice="Give a larger chain's 'source' and 'target'.")
        elif self.source is None or self.target is None or not len(self.source) == len(self.target) == count > 0:
            raise InputError("Give a 'source' and a 'target' for each weight.")
        else:
            entries.TRANSITIONS.check(count, "weight")
        if not -entries.LARGEST <= self.weight.min() <= self.weight.max() <= entries.LARGEST:
            wrong = int((~(np.abs(self.weight) <= entries.LARGEST)).argmax())
            entries.numbers([float(self.weight[wrong])], lambda _: ("weight", wrong))
        return self

    def matrix(self) -> Floats:
        return np.array(self.weight.reshape(isqrt(len(self.weight)), -1))

    def edges(self, states: list[str] | None) -> tuple[list[str], Edges]:
        source, target = np.array([self.source, self.target], np.int64)
        size = len(states) if states else max(int(source.max()), int(target.max()), 0) + 1
        entries.STATES.check(size)
        for name, places in (("source", source), ("target", target)):
            if (wrong := first((places < 0) | (places >= size))) is not None:
                raise InputError(f"There is no state {places[wrong]}: they run from 0 to {size - 1}.", name, wrong)
        states = states or list(map(str, range(size)))
        entries.check_pairs(source, target, states, "weight")
        return states, Edges(size, source, target, self.weight)
