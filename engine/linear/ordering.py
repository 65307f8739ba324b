"""An order of elimination that keeps a sparse chain sparse: approximate minimum degree (Amestoy, Davis and Duff, 1996).

Eliminating a state joins all its neighbours to each other. Such a clique is kept as a list, called a front, and
never as edges. States with the same neighbours follow one leader and are eliminated with it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from jumpchain.engine.codegen.compiling import compiled
from jumpchain.engine.linear.rates import Indices, Sparse
from jumpchain.schemas.floats import Flags

_GONE = np.iinfo(np.int32).max


@dataclass(frozen=True)
class Fronts:
    """Fronts in order of elimination, each directly after those that feed it. `states[start:][:size]` lists one:
    first the `count` states that it eliminates, then those that it joins."""

    states: Indices
    start: Indices
    count: Indices
    size: Indices
    parent: Indices

    @property
    def order(self) -> Indices:
        """The states, as they are eliminated."""
        before = np.cumsum(self.count) - self.count
        order: Indices = self.states[np.repeat(self.start - before, self.count) + np.arange(self.count.sum())]
        return order

    @property
    def operations(self) -> float:
        size, rest = self.size.astype(np.float64), (self.size - self.count).astype(np.float64)
        return float((size**3 - rest**3).sum() * 2 / 3)


def plan_fronts(rates: Sparse, most_entries: int, last: list[int] | None = None) -> Fronts | None:
    """An order of elimination that ends with `last`, or None if the factors would pass `most_entries`."""
    size, last = rates.shape[0], last or []
    pattern = sparse.csr_array((np.ones(rates.nnz, bool), rates.indices, rates.indptr), shape=rates.shape)
    pattern = pattern + pattern.T
    # Revisiting the long list of a hub at every step would take quadratic time, so hubs wait for the last front.
    waiting = np.diff(pattern.indptr) > max(16, 10 * size**0.5)
    waiting[last] = False
    hubs = np.append(np.flatnonzero(waiting), last).astype(np.int32)
    waiting[last] = True
    if len(hubs) ** 2 > most_entries:
        return None
    states = np.empty(min(most_entries // 2, size * size) + 3 * size, np.int32)
    states[:size] = np.arange(size)
    table = np.full((5, size + 1), -1)
    keys = np.random.default_rng(0).integers(2**63, size=2 * size)
    lists = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32)
    work = np.empty_like(states), np.full((9, size + 1), -1)
    total = _minimum_degree(*lists, waiting, keys, most_entries - len(hubs) ** 2, states, table, *work)
    if total < 0:
        return None
    start, middle, end, parent, place = table[:, : total + 1]
    start[total] = end[total - 1] if total else size
    middle[total] = end[total] = start[total] + len(hubs)
    states[start[total] : end[total]] = hubs
    parent[parent < 0] = total
    _postorder(parent, np.ones(total + 1, np.int64), place)
    order = np.argsort(place)
    return Fronts(states, start[order], (middle - start)[order], (end - start)[order], place[parent[order]])


@compiled
def _minimum_degree(
    first: Indices,
    adjacent: Indices,
    waiting: Flags,
    keys: Indices,
    budget: int,
    states: Indices,
    table: Indices,
    link: Indices,
    work: Indices,
) -> int:
    """Fills `states` and `table`, and returns the number of fronts, or −1 past the budget.

    A state's list in `adjacent` holds its neighbours, and as ~f the fronts it is in. The stacks of states by degree
    are linked through places in `states`, and an entry counts only while it is its state's `latest`.
    """
    size = len(waiting)
    start, middle, end, parent, outside = table[0], table[1], table[2], table[3], table[4]
    stop, degree, weight, leader, mark = work[0], work[1], work[2], work[3], work[4]
    head, latest, signature, by_signature = work[5], work[6], work[7], work[8]
    counted_for = np.full(size, -1)
    remaining = 0
    for v in range(size):
        stop[v], degree[v], weight[v], leader[v] = first[v + 1], first[v + 1] - first[v], 0, v
        if not waiting[v]:
            weight[v], link[v], latest[v] = 1, head[degree[v]], v
            head[degree[v]] = v
            remaining += 1
    used, lowest, front = size, 0, 0
    while remaining:
        while head[lowest] < 0:
            lowest += 1
        entry = head[lowest]
        head[lowest] = link[entry]
        pivot = states[entry]
        if latest[pivot] != entry or weight[pivot] == 0:
            continue
        if used + 2 * size > len(states):
            return -1

        # The front: the pivot, its neighbours, and the members of the fronts that it was in.
        start[front], states[used], mark[pivot], weight[pivot] = used, pivot, _GONE, 0
        used += 1
        for slot in range(first[pivot], stop[pivot]):
            item = adjacent[slot]
            source, low, high = adjacent, slot, slot + 1
            if item < 0:
                if parent[~item] >= 0:
                    continue
                parent[~item] = front
                source, low, high = states, middle[~item], end[~item]
            for place in range(low, high):
                if mark[source[place]] < front:
                    states[used], mark[source[place]] = source[place], front
                    used += 1

        # How many members of each older front lie outside this one.
        for place in range(start[front], used):
            v = states[place]
            if weight[v]:
                for slot in range(first[v], stop[v]):
                    older = ~adjacent[slot]
                    if older >= 0:
                        if counted_for[older] != front:
                            counted_for[older], outside[older] = front, end[older] - middle[older]
                        outside[older] -= weight[v]

        # Each leader's list loses what the front covers. Equal lists show by their sums of random keys.
        for place in range(start[front], used):
            v = states[place]
            if weight[v] == 0:
                continue
            kept, beyond, total = first[v], 0, keys[~front]
            for slot in range(first[v], stop[v]):
                item = adjacent[slot]
                if item < 0 and parent[~item] < 0 and outside[~item] == 0:
                    parent[~item] = front
                if parent[~item] < 0 if item < 0 else mark[item] < front:
                    adjacent[kept] = item
                    kept, beyond, total = kept + 1, beyond + (outside[~item] if item < 0 else 1), total + keys[item]
            adjacent[kept] = ~front
            stop[v], degree[v], signature[v] = kept + 1, min(degree[v], beyond), total
            twin = by_signature[total % size]
            if beyond == 0:
                mark[v], weight[v] = _GONE, 0
            elif twin >= 0 and twin != v and signature[twin] == total:
                leader[v], weight[twin], weight[v] = twin, weight[twin] + weight[v], 0
            else:
                by_signature[total % size] = v

        # Those with no neighbour outside the front go with the pivot.
        split = start[front]
        for place in range(start[front], used):
            v = states[place]
            while leader[leader[v]] != leader[v]:
                leader[v] = leader[leader[v]]
            if mark[leader[v]] == _GONE:
                mark[v], states[place], states[split] = _GONE, states[split], v
                split += 1
        middle[front], end[front] = split, used
        count, joined = split - start[front], used - split
        remaining, budget, front = remaining - count, budget - count * (count + 2 * joined), front + 1
        # Degrees seldom fall again, so a well-mixed chain is given up long before its budget is spent.
        if budget < 3 * remaining * min(joined, remaining // 3):
            return -1
        for place in range(split, used):
            v = states[place]
            if weight[v]:
                degree[v] = min(degree[v] + joined - weight[v], size)
                link[place], latest[v], lowest = head[degree[v]], place, min(lowest, degree[v])
                head[degree[v]] = place
    return front


@compiled
def _postorder(parent: Indices, descendants: Indices, place: Indices) -> None:
    """Parents come later than their children, and the last front is the root."""
    root = len(parent) - 1
    for front in range(root):
        descendants[parent[front]] += descendants[front]
    place[root] = descendants[root] = root
    for front in range(root - 1, -1, -1):
        # From here on, `descendants` holds the end of the room that is still free below each front.
        place[front] = descendants[parent[front]] - 1
        descendants[parent[front]] -= descendants[front]
        descendants[front] = place[front]
