"""The law from which a chain starts."""

from typing import Annotated, Any

import numpy as np
from pydantic import WithJsonSchema

from jumpchain.schemas.chain import entries
from jumpchain.schemas.chain.entries import NAME_SCHEMA, first
from jumpchain.schemas.chain.sums import NEAR, ROUNDING
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.floats import Floats

_NUMBER = {"type": "number"}
_LAWS = [{"type": "array", "items": _NUMBER}, {"type": "object", "additionalProperties": _NUMBER}]

Initial = Annotated[Any, WithJsonSchema({"anyOf": [*NAME_SCHEMA["anyOf"], *_LAWS, {"type": "null"}]})]


def initial_weights(given: object, states: list[str]) -> Floats:
    """They sum to about one."""
    weights = _weights(given, states)
    if (negative := first(weights < -ROUNDING)) is not None:
        step = negative if isinstance(given, list) else states[negative]
        raise InputError(f"The initial probability of {quote(states[negative])} is negative.", "initial", step)
    if abs(weights.sum() - 1) > NEAR:
        raise InputError(f"The initial probabilities sum to {weights.sum():.12g}, not 1.", "initial")
    return np.maximum(weights, 0)


def _weights(given: object, states: list[str]) -> Floats:
    size = len(states)
    if given is None:
        return np.full(size, 1 / size)
    if isinstance(given, list):
        if len(given) != size:
            raise InputError(f"There are {size} states, but {len(given)} probabilities.", "initial")
        return entries.numbers(given, entries.within("initial"))
    keys, values = (list(given), list(given.values())) if isinstance(given, dict) else ([given], [1])

    def place(index: int) -> tuple[Any, ...]:
        return ("initial", keys[index]) if isinstance(given, dict) else ("initial",)

    weights, indices = np.zeros(size), entries.look_up(entries.names(keys, place), states, place)
    weights[indices] = entries.numbers(values, place)
    return weights
