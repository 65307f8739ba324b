"""The entries of a chain that has expressions among them, and how their values become probabilities or rates."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jumpchain.schemas.base import validated
from jumpchain.schemas.chain import entries, sums
from jumpchain.schemas.chain.entries import Edges, Place, first
from jumpchain.schemas.chain.formulas import REST, Dirichlet, Formulas, Parameters
from jumpchain.schemas.errors import InputError, Path, at, quote
from jumpchain.schemas.floats import Floats, Integers
from jumpchain.schemas.language.expression import Name
from jumpchain.schemas.language.network import Source

_ROUNDING = 1e-12
_BALANCED = 1e-6
"""How far off the sum of a state may be if it has expressions, which nobody rounded by hand."""


class ImpossibleEntry(InputError):
    """Words that say when belong between `what` and `why`. `moment` and `draw` index the values at fault."""

    def __init__(self, what: str, why: str, state: str, lane: tuple[Any, ...], *path: str | int) -> None:
        super().__init__(f"{what}{why}", *path)
        self.what, self.why, self.state, (self.moment, self.draw) = what, why, state, map(int, lane)


@dataclass(frozen=True)
class Varying:
    """A sparse matrix. In continuous time every state has an entry on the diagonal."""

    states: list[str]
    source: Integers
    target: Integers
    formulas: Formulas
    rests: Integers
    """The entries that make up their state's sum."""
    tolerance: Floats
    """For each state, how far off its sum may be."""
    continuous: bool
    place: Place

    @classmethod
    def of(
        cls,
        states: list[str],
        ends: Integers,
        items: list[Any],
        place: Place,
        parameters: Parameters,
        continuous: bool,
        normalize: bool,
    ) -> "Varying":
        """`ends` has the source and the target of each item."""
        size, (source, target) = len(states), ends
        rests = np.array([at for at, it in enumerate(items) if isinstance(it, str) and it.strip() == REST], np.int64)
        if (again := entries.first_repeat(source[rests])) is not None:
            detail = f"The state {quote(states[source[rests[again]]])} has '{REST}' twice."
            raise InputError(detail, *place(int(rests[again])))
        if continuous and (off := first(source[rests] != target[rests])) is not None:
            raise InputError(f"In continuous time, only the diagonal can be '{REST}'.", *place(int(rests[off])))
        items = list(items)
        for index in rests.tolist():
            items[index] = 0
        if continuous:
            lacking = np.setdiff1d(np.arange(size), source[source == target])
            source, target, items = np.append(source, lacking), np.append(target, lacking), items + [0] * len(lacking)
        formulas = Formulas.of(items, parameters, place)
        tolerance = np.full(size, sums.NEAR)
        tolerance[source[formulas.places]] = _BALANCED
        tolerance[source[rests]] = np.inf
        if continuous:
            left_open = (source == target) & (formulas.constants == 0)
            left_open[formulas.places] = False
            tolerance[source[left_open]] = np.inf
        return cls(states, source, target, formulas, rests, tolerance + (np.inf if normalize else 0), continuous, place)

    @cached_property
    def _ranks(self) -> list[tuple[Integers, Integers]]:
        """The first entry of each state, then the second, and so on, with their states."""
        order = np.argsort(self.source, kind="stable")
        rank = np.arange(len(order)) - np.searchsorted(self.source[order], self.source[order])
        groups = np.split(order[np.argsort(rank, kind="stable")], np.cumsum(np.bincount(rank)))[:-1]
        return [(group, self.source[group]) for group in groups]

    @cached_property
    def _diagonal(self) -> Integers:
        loops = np.flatnonzero(self.source == self.target)
        return loops[np.argsort(self.source[loops])]

    def totals(self, values: Floats) -> Floats:
        found = np.zeros((len(self.states), *values.shape[1:]))
        for group, states in self._ranks:
            found[states] += values[group]
        return found

    def misfits(self, values: Floats, totals: Floats) -> Floats:
        """As in `sums.Sums`, for each state."""
        return sums.Sums(self.continuous, totals, values[self._diagonal] if self.continuous else totals).misfit

    def typical(self, parameters: Parameters) -> tuple[Edges, list[str]]:
        """The chain at time 0, and a warning of rows of plain numbers that were rescaled."""
        with np.errstate(all="ignore"):
            values = self.formulas.typical(parameters)
            inexact = (self.misfits(values, self.totals(values)).ravel() > _BALANCED) & np.isfinite(self.tolerance)
            try:
                weights = self.weights(values).ravel()
            except ImpossibleEntry as it:
                when = (" at time 0" if self.continuous else " at step 0") * self.formulas.reads(parameters.timed)
                means = " with each drawn parameter at its mean" * self.formulas.reads(parameters.uncertain)
                raise InputError(it.what + when + means + it.why, *it.faults[0].path) from None
        cure = "0, so its diagonal entry was reset" if self.continuous else "1, and were rescaled"
        warnings = [
            f"The entries of {quote(self.states[it])} do not sum to {cure}." for it in np.flatnonzero(inexact)[:5]
        ]
        return Edges(len(self.states), self.source, self.target, np.maximum(weights, 0)), warnings

    def weights(self, values: Floats) -> Floats:
        """Completes `values`, indexed by entry, moment and draw, to a transition matrix or a generator, in place."""
        totals, closed = self.totals(values), np.flatnonzero(np.isfinite(self.tolerance))
        wrong = ~(self.misfits(values, totals)[closed] <= self.tolerance[closed, None, None]) if len(closed) else None
        if self.continuous:
            values[self._diagonal] = 0
        else:
            values[self.rests] = 1 - totals[self.source[self.rests]]
        if not (values.min() >= -_ROUNDING * (not self.continuous) and values.max() <= 1e300):
            scale = np.abs(values).max(axis=0) if self.continuous else 1
            self._refuse_any(~((values >= -_ROUNDING * scale) & (values <= 1e300)), values)
        if wrong is not None and wrong.any():
            self._refuse_sum(closed, wrong, totals[closed])
        np.maximum(values, 0, out=values)
        if self.continuous:
            values[self._diagonal] = -self.totals(values)
        elif len(scaled := self._without_rest):
            if not (divisors := totals[self.source[scaled]]).all():
                self._refuse_sum(self.source[scaled], divisors == 0, divisors)
            values[scaled] /= divisors
        return values

    @cached_property
    def _without_rest(self) -> Integers:
        return np.flatnonzero(~np.isin(self.source, self.source[self.rests]))

    def _refuse_any(self, wrong: Any, values: Floats) -> None:
        if not wrong.any():
            return
        lane = _earliest(wrong)
        # An entry that is at fault in itself says more than the rest that it spoils.
        own = wrong[:, *lane] | (
            (values[:, *lane] > 1) & np.isin(self.source, self.source[wrong[:, *lane]]) & (not self.continuous)
        )
        own[self.rests] = False
        index = int(own.argmax() if own.any() else wrong[:, *lane].argmax())
        source, target = self.states[self.source[index]], self.states[self.target[index]]
        kind = "rate" if self.continuous else "probability" if own.any() else f"probability '{REST}'"
        what = f"The {kind} from {quote(source)} to {quote(target)} is {values[index, *lane]:.6g}"
        why = ", but must be finite and not negative." if self.continuous else ", which is outside [0, 1]."
        raise ImpossibleEntry(what, why, source, lane, *self.place(index))

    def _refuse_sum(self, states: Integers, wrong: Any, totals: Floats) -> None:
        row = int(wrong[:, *(lane := _earliest(wrong))].argmax())
        state = self.states[states[row]]
        what = f"The entries of the state {quote(state)} sum to {totals[row, *lane]:.12g}"
        total, entry = (0, "the diagonal") if self.continuous else (1, "one of them")
        why = f", not {total}. Write '{REST}' for {entry}."
        raise ImpossibleEntry(what, why, state, lane, *self.place(int((self.source == states[row]).argmax()))[:1])


def _earliest(wrong: Any) -> tuple[Any, ...]:
    """The moment and the draw."""
    return np.unravel_index(wrong.any(axis=0).argmax(), wrong.shape[1:])


def of_matrix(
    rows: list[Any], states: list[str], orientation: str, parameters: Parameters, continuous: bool, normalize: bool
) -> tuple[Varying, Parameters, sums.Orientation]:
    """The parameters gain those that the rows draw."""
    drawn: dict[str, Source] = {}
    rows = list(rows)
    for index, row in enumerate(rows):
        if isinstance(row, dict):
            if orientation == "columns" or continuous:
                raise InputError(
                    "Only a state's row of probabilities can be drawn from a 'dirichlet'.", "matrix", index
                )
            with at("matrix", index):
                law = validated(Dirichlet.model_validate, row)
            shares = [f"{index} {column}" for column in range(len(law.dirichlet))]
            rows[index] = [Name(it) if weight else 0 for it, weight in zip(shares, law.dirichlet, strict=True)]
            drawn, orientation = drawn | law.sources(shares), "rows"
    entries.check_square(rows)
    parameters = parameters.with_sources(drawn)
    cells = [(i, j) for i, row in enumerate(rows) for j, item in enumerate(row) if item != 0 or item is False]
    ends, items = np.array(cells, np.int64).reshape(-1, 2).T, [rows[i][j] for i, j in cells]

    def place(index: int) -> Path:
        return ("matrix", *cells[index]) if index < len(cells) else ("matrix",)

    def read(way: sums.Orientation) -> Varying:
        return Varying.of(states, ends[:: 1 if way == "rows" else -1], items, place, parameters, continuous, normalize)

    symmetric = all(rows[j][i] == rows[i][j] for i, j in cells)
    way = _fitting_way(read, parameters) if orientation == "auto" and not symmetric else orientation
    return (read("columns"), parameters, "columns") if way == "columns" else (read("rows"), parameters, "rows")


def _fitting_way(read: Callable[[sums.Orientation], Varying], parameters: Parameters) -> sums.Orientation:
    """By the sums alone. That a `rest` is negative is a fault to report, not a sign of the other way."""
    fitting: list[sums.Orientation] = []
    for way in ("rows", "columns"):
        with suppress(InputError):
            varying = read(way)
            values = varying.formulas.typical(parameters)
            if not (varying.misfits(values, varying.totals(values)).ravel() > varying.tolerance).any():
                fitting.append(way)
    if len(fitting) > 1:
        raise sums.needs_orientation("Both the rows and the columns can have the right sums, and they give two chains.")
    return fitting[0] if fitting else "rows"
