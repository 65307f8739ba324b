"""Bit fields indexed by the reaction that fires, which spare the direct method a few instructions for every reaction.

They change no result. Vectors need shifts that differ between lanes, which come with AVX2.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen.lanes import Lanes, from_bits, where
from jumpchain.engine.codegen.values import Shape, Value
from jumpchain.engine.model.program import Counts, Jump

_FEWEST_REACTIONS = 10
_FEWEST_CHANGES_PER_SLOT = 4
_MOST_MASKED_MOVES = 8
_WORD = 64
_TWO_TO_52_BITS = 0x4330000000000000


def pays(jumps: Sequence[Jump], shape: Shape) -> bool:
    return len(jumps) >= _FEWEST_REACTIONS and shape.width != 2


def count_of(flags: Sequence[Value]) -> Value:
    """How many flags are set in each lane, if those come first. Halving keeps the chain of operations short."""
    if flags[0].shape.width == 8 and len(flags) <= _MOST_MASKED_MOVES:  # with AVX-512 each is one instruction
        last_set: Value = flags[0].to_int()
        for place, flag in enumerate(flags[1:], 2):
            last_set = where(flag, place, last_set)
        return last_set
    half = len(flags) // 2
    count: Value = count_of(flags[:half]) + count_of(flags[half:]) if half else flags[0].to_int()
    return count


def bit_field(word: Value, shift: Lanes, bits: int, least: int = 0) -> Value:
    """A bit field of a word as a real, plus `least`."""
    field: Value = from_bits(((word >> shift) & (2**bits - 1)) | _TWO_TO_52_BITS) - (2.0**52 - least)
    return field


def change_fields(jumps: Sequence[Jump]) -> tuple[int, int] | None:
    """The bits of a field and the least change, where words of changes fit and pay."""
    amounts = [change for jump in jumps for _, change in jump.changes]
    slots, least = {slot for jump in jumps for slot, _ in jump.changes}, min([0, *amounts])
    bits = (max([0, *amounts]) - least).bit_length()
    dense = len(jumps) >= _FEWEST_REACTIONS and len(amounts) >= _FEWEST_CHANGES_PER_SLOT * len(slots)
    return (bits, least) if dense and bits * (len(jumps) + 1) <= _WORD else None


def net_changes(jumps: Sequence[Jump], place: Value, bits: int, least: int) -> dict[int, Value]:
    """The change of each slot, read from a word with a field for each reaction and one for none."""
    changes: dict[int, dict[int, int]] = defaultdict(dict)
    for reaction, jump in enumerate(jumps):
        for slot, change in jump.changes:
            changes[slot][reaction] = change
    words = {
        slot: sum((own.get(reaction, 0) - least) << (bits * reaction) for reaction in range(len(jumps) + 1))
        for slot, own in changes.items()
    }
    return {slot: bit_field(place.constant(word), place * bits, bits, least) for slot, word in words.items()}


def change_table(changes: Sequence[Counts], slots: Sequence[int]) -> NDArray[np.float64]:
    """A row of changes for each reaction, and one for none, which a lone trajectory can simply look up."""
    table, column = np.zeros((len(changes) + 1, len(slots))), {slot: place for place, slot in enumerate(slots)}
    for row, pairs in zip(table, changes, strict=False):
        for slot, change in pairs:
            row[column[slot]] = change
    return table
