"""The lists of a chain as arrays. They may hold millions of entries, so no check loops over them in Python
until it has a fault to find."""

import math
import re
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, count, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, WithJsonSchema

from jumpchain.schemas.errors import InputError, Path, quote, suggest
from jumpchain.schemas.floats import Floats, Integers
from jumpchain.schemas.limits import Limit

STATES = Limit("CHAIN_STATES", 2_000_000, "states in a chain")
DENSE_STATES = Limit("CHAIN_DENSE_STATES", 5000, "states in a dense matrix")
TRANSITIONS = Limit("CHAIN_TRANSITIONS", 12_000_000, "transitions or observations")
NAME_LENGTH = Limit("CHAIN_NAME_LENGTH", 1000, "characters in the name of a state")

Place = Callable[[int], Path]
"""Where in the request an item of a flattened list stands."""

NAME_SCHEMA = {"anyOf": [{"type": "string"}, {"type": "integer"}]}
ENTRY_SCHEMA = {"anyOf": [{"type": "number"}, {"type": "string"}]}
TRIPLE_SCHEMA = {"type": "array", "prefixItems": [NAME_SCHEMA, NAME_SCHEMA, ENTRY_SCHEMA], "minItems": 3, "maxItems": 3}

_GAPS = frozenset({None, "", "NA", "N/A", "#N/A", "<NA>", "NaN"})
"""Fewer than in a file, since chains of words and of customers have states such as "." and "null"."""
LARGEST = 1e300
_WHOLE = re.compile(r"-?[0-9]{1,18}")


def list_of(item: dict[str, Any]) -> Any:
    """For `Annotated[list[Any], ...]`: a long list whose items are checked here, and Pydantic only describes."""
    return Field(min_length=1), WithJsonSchema({"type": "array", "items": item, "minItems": 1})


@dataclass(frozen=True)
class Edges:
    """A sparse matrix. No pair of source and target is repeated."""

    size: int
    source: Integers
    target: Integers
    weight: Floats

    def triples(self, states: list[str]) -> list[list[Any]]:
        """As a request lists them."""
        named = np.array(states, dtype=object)
        rows: list[list[Any]] = np.column_stack([named[self.source], named[self.target], self.weight]).tolist()
        return rows


def first(mask: NDArray[np.bool_]) -> int | None:
    """The first flat index at which `mask` holds."""
    return int(mask.argmax()) if mask.any() else None


def numbers(items: Sequence[Any], place: Place) -> Floats:
    """Finite numbers, small enough for their sum to be finite too."""
    with suppress(struct.error, OverflowError):
        # Packing is the quickest way from a list to an array. It refuses all but numbers, true and false.
        values = np.frombuffer(struct.Struct(f"{len(items)}d").pack(*items)).copy()
        could_be_flags = ((values == 0) | (values == 1)).any()
        if np.abs(values).max(initial=0) <= LARGEST and not (could_be_flags and bool in set(map(type, items))):
            return values
    for index, item in enumerate(items):
        if isinstance(item, bool) or not isinstance(item, float | int):
            raise InputError(f"A number is needed, not {'null' if item is None else quote(item)}.", *place(index))
        if not abs(item) <= LARGEST:
            fault = "NaN is not a number" if isinstance(item, float) and math.isnan(item) else "The entry is too large"
            raise InputError(f"{fault}: entries must be finite and at most {LARGEST:g} in size.", *place(index))
    return np.array(items, dtype=np.float64)


def names(items: list[Any], place: Place) -> list[str]:
    """A whole number stands for the name that it spells."""
    kinds = set(map(type, items))
    if not kinds <= {str, int}:
        index = next(index for index, item in enumerate(items) if type(item) not in (str, int))
        shown = "null" if items[index] is None else quote(items[index])
        raise InputError(f"A state is named by text or a whole number, not {shown}.", *place(index))
    return list(map(str, items)) if int in kinds else items


def check_states(states: list[str], place: Place) -> None:
    STATES.check(len(states), *place(0)[:1])
    lengths = np.fromiter(map(len, states), np.int64, len(states))
    if (empty := first(lengths == 0)) is not None:
        raise InputError("The name of a state cannot be empty.", *place(empty))
    if (long := first(lengths > NAME_LENGTH.value)) is not None:
        NAME_LENGTH.check(lengths[long], *place(long))
    if len(set(states)) < len(states):
        seen = set()
        for index, state in enumerate(states):
            if state in seen:
                raise InputError(f"The state {quote(state)} is listed twice.", *place(index))
            seen.add(state)


def numbered(mentions: list[Any], states: list[str] | None, place: Place) -> tuple[list[str], Integers]:
    """The states, and the index of each mention.

    Without `states`, they are those mentioned: in numerical order if all are whole numbers, else as first mentioned.
    """
    if (values := _small_numbers(mentions)) is not None:
        present = np.zeros(values.max() + 1, bool)
        present[values] = True
        distinct, codes = list(map(str, np.flatnonzero(present).tolist())), (np.cumsum(present) - 1)[values]
    else:
        seen: dict[str, int] = {}
        firsts = np.fromiter(map(seen.setdefault, names(mentions, place), count()), np.int64, len(mentions))
        distinct, codes = list(seen), (np.cumsum(firsts == np.arange(len(firsts))) - 1)[firsts]

    def first_mention(index: int) -> Path:
        return place(int((codes == index).argmax()))

    if states is None:
        check_states(distinct, first_mention)
        states = sorted(distinct, key=int) if values is None and all(map(_WHOLE.fullmatch, distinct)) else distinct
    return states, codes if states == distinct else look_up(distinct, states, first_mention)[codes]


def is_gap(item: object) -> bool:
    return math.isnan(item) if isinstance(item, float) else isinstance(item, str | None) and item in _GAPS


def observed(mentions: list[Any], states: list[str] | None, place: Place) -> tuple[list[str], Integers]:
    """As `numbered`, with −1 for a gap. A name such as "NA" is a state only if `states` lists it."""
    kinds, gaps = set(map(type, mentions)), _GAPS.difference(states or ())
    if float in kinds:  # A column of whole numbers that has gaps is one of floats in NumPy and pandas.
        mentions = [
            (None if it != it else int(it) if it.is_integer() else it) if type(it) is float else it for it in mentions
        ]
    if not kinds <= {str, int, float, type(None)} or gaps.isdisjoint(mentions):
        return numbered(mentions, states, place)
    filled = np.flatnonzero(~np.fromiter(map(gaps.__contains__, mentions), bool, len(mentions)))
    if not len(filled):
        raise InputError("There is nothing here but gaps.", *place(0))
    codes = np.full(len(mentions), -1)
    states, codes[filled] = numbered(
        [mentions[it] for it in filled.tolist()], states, lambda it: place(int(filled[it]))
    )
    return states, codes


def _small_numbers(mentions: list[Any]) -> Integers | None:
    """The states of most large chains are numbered, and millions of numbers are read far sooner than looked up."""
    most = min(4 * len(mentions), 10**8)
    if set(map(type, mentions[:1])) == {int} and set(map(type, mentions)) == {int}:
        return np.array(mentions) if min(mentions) >= 0 and max(mentions) <= most else None
    try:
        text = ",".join(mentions).encode("ascii")
    except (TypeError, UnicodeError):
        return None
    if text.translate(None, b"0123456789") != b"," * (len(mentions) - 1) or b",," in b"," + text + b",":
        return None
    values = np.fromstring(text, np.int64, sep=",")
    # With a leading zero a name is longer than its number, and another state than the one without.
    digits = len(values) + sum(int((values >= 10**power).sum()) for power in range(1, 9))
    return values if digits + len(values) - 1 == len(text) and values.min() >= 0 and values.max() <= most else None


def look_up(mentions: list[str], states: list[str], place: Place) -> Integers:
    positions = dict(zip(states, range(len(states)), strict=True))
    found = np.fromiter(map(positions.get, mentions, repeat(-1)), np.int64, len(mentions))
    if (unknown := first(found < 0)) is not None:
        name = mentions[unknown]
        raise InputError(f"Unknown state {quote(name)}.{suggest(name, states)}", *place(unknown))
    return found


def check_square(rows: list[Any]) -> None:
    size = len(rows)
    DENSE_STATES.check(size, "matrix", advice="Give a larger chain as 'transitions'.")
    for index, row in enumerate(rows):
        if not isinstance(row, list | tuple):
            raise InputError("Each row of the matrix must be a list of numbers.", "matrix", index)
        if len(row) != size:
            detail = f"The matrix is not square: it has {size} rows, and row {index + 1} has {len(row)} entries."
            raise InputError(detail, "matrix", index)


def read_matrix(rows: list[Any]) -> Floats:
    check_square(rows)
    matrix = np.empty((len(rows), len(rows)))
    for index, row in enumerate(rows):
        matrix[index] = numbers(row, within("matrix", index))
    return matrix


def within(*path: str | int) -> Place:
    return lambda index: (*path, index)


def read_transitions(rows: list[Any], states: list[str] | None) -> tuple[list[str], Integers, Integers, list[Any]]:
    """The states, and the source, the target and the unread weight of each transition."""
    TRANSITIONS.check(len(rows), "transitions")
    if not (set(map(type, rows)) <= {list, tuple} and set(map(len, rows)) == {3}):
        index = next(index for index, row in enumerate(rows) if type(row) not in (list, tuple) or len(row) != 3)
        raise InputError("A transition is a list of three: from, to and weight.", "transitions", index)

    def place(index: int) -> Path:
        return "transitions", *divmod(index, 2)

    items = list(chain.from_iterable(rows))
    weights = items[2::3]
    del items[2::3]
    states, indices = numbered(items, states, place)
    source, target = indices.reshape(-1, 2).T.copy()
    check_pairs(source, target, states, "transitions")
    return states, source, target, weights


def check_pairs(source: Integers, target: Integers, states: list[str], field: str) -> None:
    if (again := first_repeat(source * len(states) + target)) is not None:
        pair = f"from {quote(states[source[again]])} to {quote(states[target[again]])}"
        raise InputError(f"The transition {pair} is listed twice.", field, again)


def first_repeat(keys: Integers) -> int | None:
    if np.diff(np.sort(keys)).all():
        return None
    order = np.argsort(keys, kind="stable")
    return int(order[1:][np.diff(keys[order]) == 0].min())
