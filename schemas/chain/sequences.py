"""The maximum-likelihood chain of observed sequences (Anderson and Goodman, 1957; Albert, 1962)."""

from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from jumpchain.schemas.chain import entries
from jumpchain.schemas.chain.entries import Edges, Place, first
from jumpchain.schemas.errors import InputError, Path, quote
from jumpchain.schemas.floats import Floats, Integers

_NAMED = 5


@dataclass(frozen=True)
class Observed:
    counts: Edges
    exposure: Floats
    """For each state, the steps taken from it or the time spent in it."""

    @classmethod
    def of(cls, size: int, source: Integers, target: Integers, spans: Floats | None, loops: bool) -> "Observed":
        """Of pairs of states, one step or `spans` apart. Those that are the same state count only with `loops`."""
        exposure = np.bincount(source, spans, size).astype(np.float64)
        pairs, counts = np.unique((source * size + target)[loops | (source != target)], return_counts=True)
        return cls(Edges(size, pairs // size, pairs % size, counts.astype(np.float64)), exposure)


def read_sequences(
    sequences: list[Any], times: list[Any] | None, states: list[str] | None
) -> tuple[list[str], Observed, list[str]]:
    """The states, what was seen, and a warning of gaps. With `times`, the sequences are in continuous time."""
    for index, sequence in enumerate(sequences):
        if not isinstance(sequence, list) or not sequence:
            detail = 'Each sequence is a list of states, so a single one is written [["a", "b", "a"]].'
            raise InputError(detail, "sequences", index)
    starts = np.cumsum([0, *map(len, sequences)])
    entries.TRANSITIONS.check(starts[-1], "sequences")
    place = _placer("sequences", starts)
    states, visited = entries.observed(list(chain.from_iterable(sequences)), states, place)
    size = len(states)
    if (unseen := first(np.bincount(visited + 1, minlength=size + 1)[1:] == 0)) is not None:
        raise InputError(f"The state {quote(states[unseen])} is in none of the sequences.", "states", unseen)
    steps = np.delete(np.arange(len(visited)), starts[1:] - 1)
    warnings = []
    if (gap := first(visited < 0)) is not None:
        steps = steps[(visited[steps] >= 0) & (visited[steps + 1] >= 0)]
        sequence, item = (int(step) + 1 for step in place(gap)[1:])
        warnings.append(
            f"No transition was counted into or out of a gap: there are {(visited < 0).sum():,}, the first at place "
            f"{item} of sequence {sequence}. To make a name such as 'NA' a state, list it in 'states'."
        )
    if not len(steps):
        raise InputError("No sequence has two states, so there is no transition to count.", "sequences")
    stays = None if times is None else _stays(times, starts, steps, np.flatnonzero(visited < 0))
    return states, Observed.of(size, visited[steps], visited[steps + 1], stays, loops=times is None), warnings


def _placer(field: str, starts: Integers) -> Place:
    def place(index: int) -> Path:
        sequence = int(np.searchsorted(starts, index, side="right")) - 1
        return field, sequence, index - int(starts[sequence])

    return place


def _stays(times: list[Any], starts: Integers, steps: Integers, gaps: Integers) -> Floats:
    if len(times) != len(starts) - 1:
        raise InputError(f"There are {len(starts) - 1} sequences but {len(times)} lists of times.", "sequence_times")
    for index, (row, length) in enumerate(zip(times, np.diff(starts), strict=True)):
        if not isinstance(row, list) or len(row) != length:
            raise InputError(f"This must be a list of {length} times, one for each state.", "sequence_times", index)
    place = _placer("sequence_times", starts)
    moments = list(chain.from_iterable(times))
    for gap in gaps.tolist():
        moments[gap] = 0
    stays = np.diff(entries.numbers(moments, place))[steps]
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
