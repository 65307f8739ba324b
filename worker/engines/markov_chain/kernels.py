"""The compiled loops of sample paths. Changing what they draw changes every path, and so needs a new `STREAM`.

A jump is drawn by the alias method (Walker, 1977; Vose, 1991) from one 64-bit number of the path's own xoshiro256++
stream (Blackman and Vigna, 2021). Each state has a power of two of slots: the low bits choose one, and a comparison
with its threshold chooses between its two targets. So a step costs the same however many targets there are, and can
only lead to one of them. The row after the last state holds the initial law.
"""

import numpy as np
from numpy.typing import NDArray

from jumpchain.worker.engines.compiling import compiled
from jumpchain.worker.engines.solvers.rates import Floats, Indices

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
    thresholds: Indices,
    targets: Indices,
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
            thresholds[base + slot], targets[2 * (base + slot)], targets[2 * (base + slot) + 1] = 0, own, own
            share[slot] = weight[first[row] + slot] / totals[row] * slots if slot < entries else 0.0
            if share[slot] < 1:
                stacks[short] = slot
                short += 1
            else:
                ample -= 1
                stacks[ample] = slot
        while short and ample < slots:
            taker, giver = stacks[short - 1], stacks[ample]
            thresholds[base + taker] = int(share[taker] * 2.0**63)
            targets[2 * (base + taker) + 1] = targets[2 * (base + giver)]
            share[giver] = (share[giver] + share[taker]) - 1
            if share[giver] < 1:
                stacks[short - 1] = giver
                ample += 1
            else:
                short -= 1


@compiled
def _draw(words: Words, path: int) -> np.uint64:
    a, b, c, d = words[path, 0], words[path, 1], words[path, 2], words[path, 3]
    mixed, ca, db = a + d, c ^ a, d ^ b
    words[path, 0], words[path, 1] = a ^ db, b ^ ca
    words[path, 2], words[path, 3] = ca ^ (b << np.uint64(17)), (db << np.uint64(45)) | (db >> np.uint64(19))
    drawn: np.uint64 = ((mixed << np.uint64(23)) | (mixed >> np.uint64(41))) + a
    return drawn


@compiled
def _jump(starts: Indices, thresholds: Indices, targets: Indices, state: np.uint32, drawn: np.uint64) -> np.uint32:
    one, base = np.uint64(1), np.uint64(starts[state])
    slot = base + (drawn & (np.uint64(starts[state + one]) - base - one))
    return np.uint32(targets[slot + slot + np.uint64(np.int64(drawn >> one) >= thresholds[slot])])


@compiled
def walk(
    starts: Indices,
    thresholds: Indices,
    targets: Indices,
    words: Words,
    states: Indices,
    counts: Indices,
    values: Floats,
) -> None:
    """Paths in discrete time, a few abreast so that their memory reads overlap. The first go into `values`."""
    counting, kept = len(counts) > 0, len(values)
    for first in range(0, len(words), _LANES):
        lanes = range(np.uint64(first), np.uint64(min(first + _LANES, len(words))))
        for step in range(np.uint64(values.shape[1])):
            for path in lanes:
                states[path] = state = _jump(starts, thresholds, targets, states[path], _draw(words, path))
                if counting:
                    counts[step, state] += 1
                if np.int64(path) < kept:
                    values[path, step] = state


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
    thresholds: Indices,
    targets: Indices,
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
        state = _jump(starts, thresholds, targets, state, _draw(words, path))
        if 0 <= jumps - offset < page.shape[1]:
            page[0, jumps - offset], page[1, jumps - offset] = time, state
        made, jumps, budget = made + (jumps > 0), jumps + 1, budget - 1
        time += _exponential(_draw(words, path)) / totals[state]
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
