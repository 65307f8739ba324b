"""GTH elimination of a sparse chain by the multifrontal method (Duff and Reid, 1983).

Each front is a small dense chain, with the signs and the last column of `dense`. Eliminating its first states
leaves rates among the others, which wait on a stack until the parent front adds them in.
"""

import math

import numpy as np
from scipy import sparse

from jumpchain.engine.codegen.compiling import compiled
from jumpchain.engine.linear import dense
from jumpchain.engine.linear.ordering import Fronts
from jumpchain.engine.linear.rates import TINY, Indices, Sparse, sources
from jumpchain.schemas.floats import Floats

_WORTH_BLAS = 2_000_000


class SparseFactors:
    """diag(Σ rates + exits) − rates, factored as (pivots − inward)(1 − onward), each with a run of entries a state."""

    def __init__(self, rates: Sparse, exits: Floats, fronts: Fronts) -> None:
        count, size = fronts.count, fronts.size
        self._layout: tuple[Indices, Indices, Indices, Indices] = fronts.states, fronts.start, count, size
        entries = int((count * size - count * (count + 1) // 2).sum())
        self._onward, self._inward, self.pivots = np.empty(entries), np.empty(entries), np.empty(len(exits))
        self._last = int(fronts.order[-1])
        passed_on = (size - count) * (size - count + 1)
        depth = np.cumsum(passed_on - np.bincount(fronts.parent, passed_on, len(size))).max()
        work, stack = np.empty(size.max() * (size.max() + 1)), np.empty(int(depth))
        stacked, places = np.empty(len(size), np.int64), np.empty((2, len(exits) + 1), np.int64)
        scratch: tuple[Floats, Floats, Indices, Indices] = work, stack, stacked, places
        given = by_front(rates, exits, fronts)
        factors: tuple[Floats, Floats, Floats] = self._onward, self._inward, self.pivots
        cursor, front = np.zeros(3, np.int64), -1
        arrays = (*self._layout, fronts.parent, *given, *factors, *scratch)
        while (front := _factor(*arrays, cursor, front)) >= 0:
            rows = int(size[front])
            dense.eliminate(work[: rows * (rows + 1)].reshape(rows, rows + 1), int(count[front]))

    def solve(self, known: Floats, left: bool = False) -> Floats:
        """For each column b of `known`, the x with A x = b, or with x A = b."""
        pivots, ones = np.where(self.pivots > TINY, self.pivots, np.nan), np.ones(len(self.pivots))
        forward, backward = (self._onward, self._inward) if left else (self._inward, self._onward)
        first, second = (ones, pivots) if left else (pivots, ones)
        columns = np.array(known.T, order="C")
        for column in columns:
            _substitute(*self._layout, forward, first, backward, second, column)
        return columns.T

    def null_vector(self) -> tuple[Floats, Indices]:
        """The unnormalised stationary law, as fractions and powers of two, since it may span more than a double can."""
        fraction, exponent = np.zeros(len(self.pivots)), np.zeros(len(self.pivots), np.int64)
        _spread(*self._layout, self._inward, self.pivots, self._last, fraction, exponent)
        return fraction, exponent

    def jumps_to_last(self) -> float:
        self.pivots[self._last] = np.inf
        return float(self.solve(np.ones((len(self.pivots), 1))).max())

    def smallest_product(self) -> float:
        return float(np.prod([np.min(half, where=half > 0, initial=1.0) for half in (self._inward, self._onward)]))


def by_front(rates: Sparse, exits: Floats, fronts: Fronts) -> tuple[Indices, Indices, Indices, Floats]:
    """Each rate goes to the front that eliminates the first of its two states. Exits lead to one more state."""
    size, leaving, count = len(exits), np.flatnonzero(exits), fronts.count
    front_of = np.full(size + 1, len(count))
    front_of[fronts.order] = np.repeat(np.arange(len(count)), count)
    source = np.append(sources(rates), leaving).astype(np.int32)
    target = np.append(rates.indices, np.full(len(leaving), size)).astype(np.int32)
    places = np.minimum(front_of[source], front_of[target]), np.arange(len(source))
    grouped = sparse.csr_array((np.append(rates.data, exits[leaving]), places), shape=(len(count), len(source)))
    return grouped.indptr.astype(np.int64), source[grouped.indices], target[grouped.indices], grouped.data


@compiled
def _factor(
    states: Indices,
    start: Indices,
    count: Indices,
    size: Indices,
    parent: Indices,
    given: Indices,
    source: Indices,
    target: Indices,
    rate: Floats,
    onward: Floats,
    inward: Floats,
    pivots: Floats,
    work: Floats,
    stack: Floats,
    stacked: Indices,
    places: Indices,
    cursor: Indices,
    resumed: int,
) -> int:
    """Stops at a large front, assembled in `work`, for the caller to eliminate and name as `resumed`. Ends with −1."""
    written, top, height = cursor[0], cursor[1], cursor[2]
    local, moved = places[0], places[1]
    for front in range(max(resumed, 0), len(size)):
        rows, width = size[front], size[front] + 1
        if front != resumed:
            for i in range(rows * width):
                work[i] = 0.0
            for i in range(rows):
                local[states[start[front] + i]] = i
            local[len(pivots)] = rows
            for entry in range(given[front], given[front + 1]):
                work[local[source[entry]] * width + local[target[entry]]] -= rate[entry]
            while height and parent[stacked[height - 1]] == front:
                height -= 1
                child = stacked[height]
                joined = size[child] - count[child]
                top -= joined * (joined + 1)
                for i in range(joined):
                    moved[i] = local[states[start[child] + count[child] + i]]
                moved[joined] = rows
                for i in range(joined):
                    for j in range(joined + 1):
                        work[moved[i] * width + moved[j]] += stack[top + i * (joined + 1) + j]
            if count[front] * rows * rows > _WORTH_BLAS and count[front] > 3:
                cursor[0], cursor[1], cursor[2] = written, top, height
                return front
            for k in range(count[front]):
                # Unsigned indices cannot wrap around, which lets the compiler use vector instructions.
                row, length = np.uint64(k * width + k + 1), np.uint64(rows - k)
                pivot = 0.0
                for u in range(length):
                    pivot -= work[row + np.uint64(u)]
                work[k * width + k] = pivot = max(pivot, TINY)
                for u in range(length):
                    work[row + np.uint64(u)] /= pivot
                for i in range(k + 1, rows):
                    factor, other = work[i * width + k], np.uint64(i * width + k + 1)
                    for u in range(length):
                        work[other + np.uint64(u)] -= factor * work[row + np.uint64(u)]
        for k in range(count[front]):
            pivots[states[start[front] + k]] = work[k * width + k]
            for j in range(k + 1, rows):
                onward[written], inward[written] = -work[k * width + j], -work[j * width + k]
                written += 1
        for i in range(count[front], rows):
            for j in range(count[front], width):
                stack[top] = work[i * width + j]
                top += 1
        stacked[height] = front
        height += 1
    return -1


@compiled
def _substitute(
    states: Indices,
    start: Indices,
    count: Indices,
    size: Indices,
    forward: Floats,
    forward_pivots: Floats,
    backward: Floats,
    backward_pivots: Floats,
    x: Floats,
) -> None:
    entry = 0
    for front in range(len(size)):
        for place in range(start[front], start[front] + count[front]):
            x[states[place]] = value = x[states[place]] / forward_pivots[states[place]]
            for later in range(place + 1, start[front] + size[front]):
                x[states[later]] += forward[entry] * value
                entry += 1
    for front in range(len(size) - 1, -1, -1):
        for place in range(start[front] + count[front] - 1, start[front] - 1, -1):
            value = x[states[place]]
            for later in range(start[front] + size[front] - 1, place, -1):
                entry -= 1
                value += backward[entry] * x[states[later]]
            x[states[place]] = value / backward_pivots[states[place]]


@compiled
def _spread(
    states: Indices,
    start: Indices,
    count: Indices,
    size: Indices,
    inward: Floats,
    pivots: Floats,
    root: int,
    fraction: Floats,
    exponent: Indices,
) -> None:
    entry = len(inward)
    fraction[root] = 1.0
    for front in range(len(size) - 1, -1, -1):
        for place in range(start[front] + count[front] - 1, start[front] - 1, -1):
            inflow, scale = 0.0, 0
            for later in range(start[front] + size[front] - 1, place, -1):
                entry -= 1
                term, power = inward[entry] * fraction[states[later]], exponent[states[later]]
                if term == 0.0:
                    continue
                if inflow == 0.0 or power > scale:
                    inflow, term, scale, power = term, inflow, power, scale
                inflow += term if power == scale else math.ldexp(term, max(power - scale, -4000))
            if states[place] != root:
                (above, up), (below, down) = math.frexp(inflow), math.frexp(pivots[states[place]])
                fraction[states[place]], exponent[states[place]] = above / below, scale + up - down
