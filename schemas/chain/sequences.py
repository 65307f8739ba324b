"""The maximum-likelihood chain of observed sequences (Anderson and Goodman, 1957; Albert, 1962)."""

from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from jumpchain.schemas.chain import entries
from jumpchain.schemas.chain.entries import Edges, Floats, Indices, Place, first
from jumpchain.schemas.errors import InputError, Path, quote

_NAMED = 5


@dataclass(frozen=True)
class Observed:
    counts: Edges
    exposure: Floats
    """For each state, the steps taken from it or the time spent in it."""


def read_sequences(
    sequences: list[Any], times: list[Any] | None, states: list[str] | None
) -> tuple[list[str], Observed]:
    """With `times`, the sequences are in continuous time."""
    for index, sequence in enumerate(sequences):
        if not isinstance(sequence, list) or not sequence:
            detail = 'Each sequence is a list of states, so a single one is written [["a", "b", "a"]].'
            raise InputError(detail, "sequences", index)
    starts = np.cumsum([0, *map(len, sequences)])
    entries.TRANSITIONS.check(starts[-1], "sequences")
    place = _placer("sequences", starts)
    states, visited = entries.numbered(list(chain.from_iterable(sequences)), states, place)
    size = len(states)
    if (unseen := first(np.bincount(visited, minlength=size) == 0)) is not None:
        raise InputError(f"The state {quote(states[unseen])} is in none of the sequences.", "states", unseen)
    steps = np.delete(np.arange(len(visited)), starts[1:] - 1)
    if not len(steps):
        raise InputError("No sequence has two states, so there is no transition to count.", "sequences")
    source, target = visited[steps], visited[steps + 1]
    stays = None if times is None else _stays(times, starts, steps)
    exposure = np.bincount(source, stays, size).astype(np.float64)
    counted = slice(None) if times is None else source != target
    pairs, counts = np.unique((source * size + target)[counted], return_counts=True)
    return states, Observed(Edges(size, pairs // size, pairs % size, counts.astype(np.float64)), exposure)


def _placer(field: str, starts: Indices) -> Place:
    def place(index: int) -> Path:
        sequence = int(np.searchsorted(starts, index, side="right")) - 1
        return field, sequence, index - int(starts[sequence])

    return place


def _stays(times: list[Any], starts: Indices, steps: Indices) -> Floats:
    if len(times) != len(starts) - 1:
        raise InputError(f"There are {len(starts) - 1} sequences but {len(times)} lists of times.", "sequence_times")
    for index, (row, length) in enumerate(zip(times, np.diff(starts), strict=True)):
        if not isinstance(row, list) or len(row) != length:
            raise InputError(f"This must be a list of {length} times, one for each state.", "sequence_times", index)
    place = _placer("sequence_times", starts)
    stays = np.diff(entries.numbers(list(chain.from_iterable(times)), place))[steps]
    if (early := first(stays < 1e-290)) is not None:
        raise InputError("Each time must be later than the one before.", *place(int(steps[early]) + 1))
    return stays


def estimated(observed: Observed, states: list[str], continuous: bool) -> tuple[Edges, list[str]]:
    """The chain, and a warning that names the states from which nothing was observed."""
    counts = observed.counts
    edges = replace(counts, weight=counts.weight / observed.exposure[counts.source])
    final = np.flatnonzero(observed.exposure == 0)
    if not len(final):
        return edges, []
    if not continuous:
        source, target = np.append(edges.source, final), np.append(edges.target, final)
        edges = Edges(edges.size, source, target, np.append(edges.weight, np.ones(len(final))))
    listed = ", ".join(quote(states[index]) for index in final[:_NAMED]) + (", …" if len(final) > _NAMED else "")
    return edges, [f"States that are seen only at the end of a sequence are taken as absorbing: {listed}."]
