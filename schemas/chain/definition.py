"""A Markov chain as a request gives it, and as the engine reads it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainSerializer, WithJsonSchema, model_validator

from jumpchain.schemas.base import Flag, Schema
from jumpchain.schemas.chain import entries, sums
from jumpchain.schemas.chain.entries import NAME_SCHEMA, Edges, Floats, list_of
from jumpchain.schemas.chain.panel import Intervals, Panel, read_panel, rough_chain
from jumpchain.schemas.chain.sequences import Observed, estimated, read_sequences
from jumpchain.schemas.errors import InputError

Time = Literal["discrete", "continuous"]

MOST_KEPT_AS_LISTS = 100_000
"""More transitions are kept only as arrays, which take a tenth of the memory, and are listed again in a dump."""

_NUMBERS = {"type": "array", "items": {"type": "number"}}
_TRIPLE = {"type": "array", "prefixItems": [NAME_SCHEMA, NAME_SCHEMA, {"type": "number"}], "minItems": 3, "maxItems": 3}
_PAIR = {"type": "array", "items": NAME_SCHEMA, "minItems": 2, "maxItems": 2}
_SEQUENCE = {"type": "array", "items": {"anyOf": [*NAME_SCHEMA["anyOf"], {"type": "null"}]}}
FORMS = ("matrix", "transitions", "sequences", "panel")


@dataclass(frozen=True)
class Resolved:
    states: list[str]
    orientation: sums.Orientation
    weights: Floats | Edges
    """From row to column: probabilities that sum to one, or rates with a zero diagonal."""
    warnings: list[str]
    observed: Observed | None = None
    listed: Edges | None = None
    """The `transitions` as given."""
    intervals: Intervals | None = None
    """Of a panel that is yet to be fitted. Then `weights` are where the search starts."""


class _Packed(list[Any]):
    """Stands in for a long list of transitions."""

    def __init__(self, edges: Edges, states: list[str]) -> None:
        self.edges, self.states = edges, states


def _unpacked(transitions: list[Any]) -> list[Any]:
    return transitions.edges.triples(transitions.states) if isinstance(transitions, _Packed) else transitions


class Chain(Schema):
    """Give one of `matrix`, `transitions`, `sequences` and `panel`."""

    states: Annotated[list[Any], *list_of(NAME_SCHEMA)] | None = None
    """By default "0", "1", … for a matrix, and otherwise the states that are mentioned."""
    time: Time = "discrete"
    """In continuous time the entries are rates."""
    orientation: Literal["auto", "rows", "columns"] = "auto"
    """With `rows`, entry i,j of `matrix` is from i to j; with `columns`, from j to i."""
    normalize: Flag = False
    """Rescales any sums to one, as for counts. In continuous time, replaces the diagonal."""
    matrix: Annotated[list[Any], *list_of(_NUMBERS)] | None = None
    transitions: Annotated[list[Any], PlainSerializer(_unpacked), *list_of(_TRIPLE)] | None = None
    """Each is [from, to, weight]."""
    sequences: Annotated[list[Any], *list_of(_SEQUENCE)] | None = None
    """Observed sequences of states, from which the chain is estimated. Null, "" and "NA" are gaps."""
    sequence_times: Annotated[list[Any], *list_of(_NUMBERS)] | None = None
    """In continuous time: when each state of each sequence was entered."""
    panel: Panel | None = None
    """States seen only at visits, to which the chain is fitted."""
    allowed: Annotated[list[Any], *list_of(_PAIR)] | None = None
    """With `panel`: each [from, to] that can happen directly. By default, all that were seen from visit to visit."""
    exact: Annotated[list[Any], WithJsonSchema({"type": "array", "items": NAME_SCHEMA})] | None = None
    """With `panel`: the states, such as death, whose every entry is timed exactly."""

    @property
    def continuous(self) -> bool:
        return self.time == "continuous"

    @cached_property
    def resolved(self) -> Resolved:
        states = None
        if self.states:
            entries.STATES.check(len(self.states), "states")
            states = entries.names(self.states, entries.within("states"))
            entries.check_states(states, entries.within("states"))
        if self.matrix:
            return self._from_matrix(entries.read_matrix(self.matrix), states)
        if self.transitions:
            states, edges = entries.read_transitions(self.transitions, states)
            sums.check_signs(weights := sums.without_rounding(edges), states, self.continuous)
            weights, warnings = sums.rescaled(weights, states, self.continuous, self.normalize, "rows")
            return Resolved(states, "rows", weights, warnings, listed=edges)
        if self.panel:
            states, intervals, warnings = read_panel(self.panel, states, self.allowed, self.exact, self.continuous)
            observed = Observed.of(len(states), intervals.source, intervals.target, intervals.span, loops=True)
            if self.continuous or intervals.span.max() > 1:  # Else counting gives the maximum.
                start = rough_chain(intervals, observed, self.continuous)
                return Resolved(states, "rows", start, warnings, observed, intervals=intervals)
        else:
            assert self.sequences
            states, observed, warnings = read_sequences(self.sequences, self.sequence_times, states)
        weights, of_final_states = estimated(observed, states, self.continuous)
        return Resolved(states, "rows", weights, warnings + of_final_states, observed)

    def _from_matrix(self, matrix: Floats, states: list[str] | None) -> Resolved:
        states = states or [str(index) for index in range(len(matrix))]
        if len(states) != len(matrix):
            raise InputError(f"There are {len(states)} states, but the matrix has {len(matrix)} rows.", "states")
        matrix = np.asarray(sums.without_rounding(matrix))
        sums.check_signs(matrix, states, self.continuous)
        if self.orientation != "auto":
            orientation = self.orientation
        elif self.normalize:
            raise sums.needs_orientation()
        else:
            rows, columns = (sums.sums_of(way, self.continuous) for way in (matrix, matrix.T))
            orientation = sums.likelier(rows, columns, sums.is_symmetric(matrix, matrix.T))
        if orientation == "columns":
            matrix = matrix.T.copy()
        weights, warnings = sums.rescaled(matrix, states, self.continuous, self.normalize, orientation)
        return Resolved(states, orientation, weights, warnings)

    @model_validator(mode="after")
    def _settle(self) -> Self:
        if "resolved" in self.__dict__:  # Pydantic runs this again on a chain that is passed in ready made.
            return self
        given = [form for form in FORMS if getattr(self, form)]
        if len(given) != 1:
            raise InputError("Give exactly one of 'matrix', 'transitions', 'sequences' and 'panel'.", *given[1:2])
        if self.orientation == "columns" and not self.matrix:
            raise InputError(f"'columns' applies only to a matrix: {given[0]} always run from, to.", "orientation")
        if self.sequences and self.continuous and not self.sequence_times:
            detail = "Rates cannot be estimated without 'sequence_times': when each state was entered."
            raise InputError(detail, "sequence_times")
        if self.sequence_times and not (self.sequences and self.continuous):
            raise InputError("'sequence_times' goes with 'sequences' in continuous time.", "sequence_times")
        for name in ("allowed", "exact"):
            if getattr(self, name) and not self.panel:
                raise InputError(f"'{name}' goes with 'panel'.", name)
        self.states, self.orientation = self.resolved.states, self.resolved.orientation
        if self.resolved.listed and len(self.resolved.listed.weight) > MOST_KEPT_AS_LISTS:
            self.transitions = _Packed(self.resolved.listed, self.resolved.states)
        return self
