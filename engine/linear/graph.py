"""What follows from which rates are positive, however small they are."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from jumpchain.engine.linear.rates import Indices, Rates, Sparse, as_sparse, sources
from jumpchain.schemas.floats import Flags


@dataclass(frozen=True)
class Classes:
    """Communicating classes, numbered in the order of their first states."""

    label: Indices
    """For each state, its class."""
    recurrent: Flags
    """For each class."""

    @cached_property
    def by_class(self) -> Indices:
        """All states, those of class 0 first."""
        return np.argsort(self.label, kind="stable")

    @cached_property
    def starts(self) -> Indices:
        """Where each class starts in `by_class`, and last the number of states."""
        return np.append(0, np.cumsum(np.bincount(self.label)))

    def members(self, number: int) -> Indices:
        return self.by_class[self.starts[number] : self.starts[number + 1]]

    @property
    def closed(self) -> list[Indices]:
        """The states of each recurrent class."""
        return [self.members(number) for number in np.flatnonzero(self.recurrent).tolist()]

    @property
    def transient(self) -> Indices:
        return np.flatnonzero(~self.recurrent[self.label])


def communicating_classes(rates: Rates) -> Classes:
    size = rates.shape[0]
    if not sparse.issparse(rates) and _all_meet_state_zero(rates):
        return Classes(np.zeros(size, np.int64), np.ones(1, bool))
    graph = as_sparse(rates)
    count, found = csgraph.connected_components(graph, connection="strong")
    firsts = np.unique(found, return_index=True)[1]
    label = np.argsort(np.argsort(firsts))[found]
    origin = label[sources(graph)]
    recurrent = np.ones(count, bool)
    recurrent[origin[origin != label[graph.indices]]] = False
    return Classes(label, recurrent)


def _all_meet_state_zero(rates: Rates) -> bool:
    """Whether a few jumps lead everywhere from state 0 and back, which spares a dense chain a list of its edges."""
    for matrix in (rates, rates.T):
        reached = np.arange(len(rates)) == 0
        for _ in range(3):
            reached |= np.einsum("ij,j->i", matrix, reached.astype(np.float64)) > 0
            if reached.all():
                break
        else:
            return False
    return True


def periods(rates: Rates, loops: Flags, classes: Classes) -> Indices:
    """The period of each class in discrete time; 0 for a state that cannot return. `loops` marks where it can stay.

    The period divides level(i) + 1 − level(j) on every edge, for breadth-first levels (Denardo, 1977).
    """
    period = np.zeros(len(classes.recurrent), np.int64)
    period[classes.label[loops]] = 1
    unknown = (period == 0) & (np.diff(classes.starts) > 1)
    if unknown.any():
        graph = as_sparse(rates)
        source, target = sources(graph), graph.indices
        inside = (classes.label[source] == classes.label[target]) & unknown[classes.label[source]]
        source, target = source[inside], target[inside]
        inner = sparse.csr_array((np.ones(len(source)), (source, target)), shape=graph.shape)
        roots = classes.by_class[classes.starts[:-1][unknown]]
        level = csgraph.dijkstra(inner, indices=roots, min_only=True)
        np.gcd.at(period, classes.label[source], (level[source] + 1 - level[target]).astype(np.int64))
    return period


def reached_from(graph: Sparse, starts: Flags) -> Flags:
    """The states to which a path leads from any of `starts`, these included."""
    size, firsts = len(starts), np.flatnonzero(starts).astype(graph.indices.dtype)
    indices, indptr = np.append(graph.indices, firsts), np.append(graph.indptr, graph.nnz + len(firsts))
    rooted = sparse.csr_array((np.ones(len(indices)), indices, indptr.astype(indices.dtype)), shape=(size + 1,) * 2)
    reached = np.zeros(size + 1, bool)
    reached[csgraph.breadth_first_order(rooted, size, return_predecessors=False)] = True
    return reached[:size]


def reaching(rates: Rates, targets: Flags) -> tuple[Flags, Flags]:
    """The states from which reaching `targets` is possible, and those from which it is certain."""
    graph = as_sparse(rates)
    source = sources(graph)
    kept = ~targets[source]
    backwards = sparse.csr_array((np.ones(kept.sum()), (graph.indices[kept], source[kept])), shape=graph.shape)
    possible = reached_from(backwards, targets)
    return possible, ~reached_from(backwards, ~possible)
