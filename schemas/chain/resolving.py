"""From each form in which a request gives a chain to the one that the engine reads."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from jumpchain.schemas.chain import entries, sums
from jumpchain.schemas.chain.entries import Edges
from jumpchain.schemas.chain.formulas import Parameters
from jumpchain.schemas.chain.panel import Intervals, rough_chain
from jumpchain.schemas.chain.sequences import Observed, estimated
from jumpchain.schemas.chain.varying import Varying, of_matrix
from jumpchain.schemas.errors import InputError, Path
from jumpchain.schemas.floats import Floats, Integers
from jumpchain.schemas.language.expression import Number

NO_PARAMETERS = Parameters.of({}, {})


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
    varying: Varying | None = None
    """Entries with expressions. Then `weights` are those at time 0, with its mean for each drawn parameter."""
    parameters: Parameters = NO_PARAMETERS

    @classmethod
    def of(cls, varying: Varying, parameters: Parameters, orientation: sums.Orientation) -> "Resolved":
        return cls(varying.states, orientation, *varying.typical(parameters), varying=varying, parameters=parameters)

    def with_values(self, values: Mapping[str, float]) -> "Resolved":
        parameters = self.parameters.with_sources({name: Number(float(it)) for name, it in values.items()})
        return (
            self.of(self.varying, parameters, self.orientation)
            if self.varying
            else replace(self, parameters=parameters)
        )

    def has_entries(self, source: Integers, target: Integers) -> NDArray[np.bool_]:
        """Whether each of these transitions can be other than zero."""
        if not isinstance(weights := self.weights, Edges):
            return np.asarray(weights[source, target] != 0)
        return np.isin(
            source * weights.size + target, weights.source * weights.size + weights.target if len(source) else []
        )


@dataclass(frozen=True)
class Resolver:
    """What a chain says beside its entries."""

    states: list[str] | None
    parameters: Parameters
    orientation: Literal["auto", "rows", "columns"]
    continuous: bool
    normalize: bool

    def rows(self, rows: list[Any]) -> Resolved:
        try:
            matrix = entries.read_matrix(rows)
        except InputError:
            if not any(isinstance(row, dict) or (isinstance(row, list) and str in map(type, row)) for row in rows):
                raise
            states = self._states_of(len(rows))
            return Resolved.of(
                *of_matrix(rows, states, self.orientation, self.parameters, self.continuous, self.normalize)
            )
        return self.matrix(matrix)

    def matrix(self, matrix: Floats) -> Resolved:
        """It is changed in place."""
        states = self._states_of(len(matrix))
        matrix = np.asarray(sums.without_rounding(matrix))
        sums.check_signs(matrix, states, self.continuous)
        if self.orientation != "auto":
            orientation = self.orientation
        elif self.normalize:
            raise sums.needs_orientation()
        else:
            by_rows, by_columns = (sums.sums_of(way, self.continuous) for way in (matrix, matrix.T))
            orientation = sums.likelier(by_rows, by_columns, sums.is_symmetric(matrix, matrix.T))
        if orientation == "columns":
            matrix = matrix.T.copy()
        weights, warnings = sums.rescaled(matrix, states, self.continuous, self.normalize, orientation)
        return Resolved(states, orientation, weights, warnings, parameters=self.parameters)

    def transitions(self, rows: list[Any]) -> Resolved:
        def place(index: int) -> Path:
            return "transitions", index, 2

        states, source, target, items = entries.read_transitions(rows, self.states)
        try:
            weight = entries.numbers(items, place)
        except InputError:
            if str not in map(type, items):
                raise
            ends = np.array([source, target])
            varying = Varying.of(states, ends, items, place, self.parameters, self.continuous, self.normalize)
            return Resolved.of(varying, self.parameters, "rows")
        return self.edges(states, Edges(len(states), source, target, weight))

    def edges(self, states: list[str], edges: Edges) -> Resolved:
        sums.check_signs(weights := sums.without_rounding(edges), states, self.continuous)
        weights, warnings = sums.rescaled(weights, states, self.continuous, self.normalize, "rows")
        return Resolved(states, "rows", weights, warnings, listed=edges, parameters=self.parameters)

    def visits(self, states: list[str], intervals: Intervals, warnings: list[str]) -> Resolved:
        observed = Observed.of(len(states), intervals.source, intervals.target, intervals.span, loops=True)
        if not self.continuous and intervals.span.max() == 1:  # Counting gives the maximum.
            return self.counts(states, observed, warnings)
        start = rough_chain(intervals, observed, self.continuous)
        return Resolved(states, "rows", start, warnings, observed, intervals=intervals, parameters=self.parameters)

    def counts(self, states: list[str], observed: Observed, warnings: list[str]) -> Resolved:
        weights, of_final_states = estimated(observed, states, self.continuous)
        return Resolved(states, "rows", weights, warnings + of_final_states, observed, parameters=self.parameters)

    def _states_of(self, size: int) -> list[str]:
        if self.states and len(self.states) != size:
            raise InputError(f"There are {len(self.states)} states, but the matrix has {size} rows.", "states")
        return self.states or [str(index) for index in range(size)]
