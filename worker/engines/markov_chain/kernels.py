"""The compiled loops of sample paths. Changing what they draw changes every path, and so needs a new `STREAM`.

A jump is drawn by the alias method (Walker, 1977; Vose, 1991) from one 64-bit number of the path's own xoshiro256++
stream (Blackman and Vigna, 2021). Each state has a power of two of slots: the low bits choose one, and a comparison
with its threshold chooses between its two targets, which share a word. So a step costs the same however many targets
there are, and can only lead to one of them. The row after the last state holds the initial law.
"""

import numpy as np
from numpy.typing import NDArray

from jumpchain.worker.engines.compiling import compiled
from jumpchain.worker.engines.solvers.rates import Floats, Indices

Word = np.uint64
Words = NDArray[np.uint64]

_LANES = 16
_SQRT2 = 1.4142135623730951
_LN2 = 0.6931471805599453


@compiled
def fill_aliases(
    first: Indices,
    column: Indices,
    weight: Floats,
    starts: Indices,
    table: Indices,
    totals: Floats,
    share: Floats,
    stacks: Indices,
) -> None:
    for row in range(len(totals)):
        base, slots, entries = starts[row], starts[row + 1] - starts[row], first[row + 1] - first[row]
        for entry in range(first[row], first[row + 1]):
            totals[row] += weight[entry]
        # Slots short of a full share are stacked from the front, and the others from the back.
        short, ample = 0, slots
        for slot in range(slots):
            own = column[first[row] + min(slot, entries - 1)] if entries else row
            table[base + slot, 0], table[base + slot, 1] = 0, own << 32 | own
            share[slot] = weight[first[row] + slot] / totals[row] * slots if slot < entries else 0.0
            if share[slot] < 1:
                stacks[short] = slot
                short += 1
            else:
                ample -= 1
                stacks[ample] = slot
        while short and ample < slots:
            taker, giver = stacks[short - 1], stacks[ample]
            table[base + taker, 0] = int(share[taker] * 2.0**63)
            table[base + taker, 1] = table[base + giver, 1] << 32 | table[base + taker, 1] & 0xFFFFFFFF
            share[giver] = (share[giver] + share[taker]) - 1
            if share[giver] < 1:
                stacks[short - 1] = giver
                ample += 1
            else:
                short -= 1


# The helpers take no arrays: numba would count their references at every call, with instructions that stall.
@compiled
def _draw(a: Word, b: Word, c: Word, d: Word) -> tuple[Word, Word, Word, Word, Word]:
    """A number, and the stream's next words."""
    mixed, ca, db = a + d, c ^ a, d ^ b
    drawn = ((mixed << Word(23)) | (mixed >> Word(41))) + a
    return drawn, a ^ db, b ^ ca, ca ^ (b << Word(17)), (db << Word(45)) | (db >> Word(19))


@compiled
def _slot(start: int, stop: int, drawn: Word) -> Word:
    return Word(start) + (drawn & Word(stop - start - 1))


@compiled
def _target(threshold: int, targets: int, drawn: Word) -> np.uint32:
    return np.uint32(targets >> 32 * (np.int64(drawn >> Word(1)) >= threshold))


@compiled
def walk(
    starts: Indices,
    table: Indices,
    words: Words,
    states: Indices,
    counts: Indices,
    values: Floats,
) -> None:
    """Paths in discrete time, a few abreast so that their memory reads overlap. The first go into `values`."""
    counting, kept = len(counts) > 0, len(values)
    if len(words) == 1:  # Alone, a path is quickest with its state in registers.
        state, a, b, c, d = states[0], words[0, 0], words[0, 1], words[0, 2], words[0, 3]
        for step in range(Word(values.shape[1])):
            drawn, a, b, c, d = _draw(a, b, c, d)
            slot = _slot(starts[state], starts[state + Word(1)], drawn)
            state = _target(table[slot, 0], table[slot, 1], drawn)
            if counting:
                counts[step, state] += 1
            if kept:
                values[0, step] = state
        return
    for first in range(0, len(words), _LANES):
        for step in range(Word(values.shape[1])):
            for path in range(Word(first), Word(min(first + _LANES, len(words)))):
                drawn, a, b, c, d = _draw(words[path, 0], words[path, 1], words[path, 2], words[path, 3])
                words[path, 0], words[path, 1], words[path, 2], words[path, 3] = a, b, c, d
                slot = _slot(starts[states[path]], starts[states[path] + Word(1)], drawn)
                states[path] = _target(table[slot, 0], table[slot, 1], drawn)
            if counting:
                for path in range(Word(first), Word(min(first + _LANES, len(words)))):
                    counts[step, states[path]] += 1
            for path in range(Word(first), Word(min(first + _LANES, kept, len(words)))):
                values[path, step] = states[path]


@compiled
def _exponential(drawn: np.uint64) -> float:
    """−log of a uniform number, by a series, as the logarithms of system libraries differ in the last bit."""
    uniform = (np.int64(drawn >> np.uint64(12)) + 0.5) * 2.0**-52
    halvings = 1023 - (np.float64(uniform * _SQRT2).view(np.int64) >> 52)
    near_one = uniform * (1 << halvings)
    s = (near_one - 1) / (near_one + 1)
    q, series = s * s, 0.0
    for odd in range(21, 0, -2):
        series = series * q + 2 / odd
    return float(halvings * _LN2 - s * series)


@compiled
def follow(
    starts: Indices,
    table: Indices,
    totals: Floats,
    grid: Floats,
    words: Words,
    counts: Indices,
    values: Floats,
    page: Floats,
    offset: int,
    cursor: Floats,
    budget: int,
    most_jumps: int,
) -> tuple[int, int]:
    """Paths in continuous time, until `budget` is spent. Returns how many are finished, and the jumps made.

    `cursor` is the state, time, grid point and jumps of the path at hand, whose entry into its first state counts as
    a jump. `page` takes the times and states of the jumps from `offset` on, and a path ends when that is full.
    """
    state, time, point, jumps = np.uint32(cursor[0]), cursor[1], int(cursor[2]), int(cursor[3])
    path = made = 0
    while path < len(words) and budget > 0:
        # `time` is when the path leaves `state`.
        if jumps > most_jumps:
            break
        drawn, a, b, c, d = _draw(words[path, 0], words[path, 1], words[path, 2], words[path, 3])
        stay, words[path, 0], words[path, 1], words[path, 2], words[path, 3] = _draw(a, b, c, d)
        slot = _slot(starts[state], starts[state + Word(1)], drawn)
        state = _target(table[slot, 0], table[slot, 1], drawn)
        if 0 <= jumps - offset < page.shape[1]:
            page[0, jumps - offset], page[1, jumps - offset] = time, state
        made, jumps, budget = made + (jumps > 0), jumps + 1, budget - 1
        time += _exponential(stay) / totals[state]
        while point < len(grid) and grid[point] < time:
            if len(counts):
                counts[point, state] += 1
            if path < len(values):
                values[path, point] = state
            point += 1
        if point == len(grid) or 0 < page.shape[1] == jumps - offset:
            path, budget = path + 1, budget - point // 8
            state, time, point, jumps = np.uint32(len(totals) - 1), 0.0, 0, 0
    cursor[0], cursor[1], cursor[2], cursor[3] = state, time, point, jumps
    return path, made
