"""Panel data: states that are seen only at visits, as the intervals from each visit to the next."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from jumpchain.schemas.base import Schema
from jumpchain.schemas.chain import entries
from jumpchain.schemas.chain.entries import NAME_SCHEMA, Place, first, list_of
from jumpchain.schemas.chain.sequences import Observed
from jumpchain.schemas.columns import days
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.floats import Flags, Floats, Integers
from jumpchain.schemas.limits import Limit

PANEL_STATES = Limit("PANEL_STATES", 500, "states in a panel")
COEFFICIENTS = Limit("PANEL_COEFFICIENTS", 1000, "rates and hazard ratios to fit")
COVARIATES = Limit("PANEL_COVARIATES", 50, "covariates, with one for each category but the first")

Column = Annotated[list[Any], *list_of({"anyOf": [{"type": "number"}, *NAME_SCHEMA["anyOf"], {"type": "null"}]})]


class Panel(Schema):
    """Columns with a row for each visit, in any order. Null, "" and "NA" are gaps."""

    subject: Column | None = None
    """Without it, all visits are of one subject."""
    time: Column
    """Numbers, or dates, which count in days."""
    state: Column
    covariates: dict[str, Column] = Field(default_factory=dict)
    """Each multiplies every rate by a hazard ratio per unit. Text makes categories, compared with the first."""


@dataclass(frozen=True)
class Intervals:
    """Each array has an entry for each interval between two visits of a subject."""

    source: Integers
    target: Integers
    span: Floats
    covariates: dict[str, Floats]
    """At the earlier visit."""
    allowed: Flags
    """From row to column; false on the diagonal."""
    exact: Flags
    """For each state, whether every entry to it is seen as it happens."""
    subjects: int


def read_panel(
    panel: Panel, states: list[str] | None, allowed: list[Any] | None, exact: list[Any] | None, continuous: bool
) -> tuple[list[str], Intervals, list[str]]:
    """The states, the intervals and warnings."""
    visits = _Visits(panel, states, allowed)
    states, earlier, later = visits.states, visits.earlier, visits.later
    source, target, span = visits.state[earlier], visits.state[later], visits.time[later] - visits.time[earlier]
    if not continuous:
        if panel.covariates:
            raise InputError("Covariates multiply rates. Set 'time' to 'continuous'.", "panel", "covariates")
        if (broken := first((np.abs(span - np.round(span)) > 1e-9) | (span < 0.5))) is not None:
            detail = f"{visits.describe(broken)} in {span[broken]:g} steps. For such times set 'time' to 'continuous'."
            raise InputError(detail, "panel", "time", int(later[broken]))
        span = np.round(span)
    moves, timed = np.zeros((len(states),) * 2, bool), np.zeros(len(states), bool)
    moves[_pairs(allowed, states) if allowed else (source, target)] = True
    np.fill_diagonal(moves, False)
    place = entries.within("exact")
    timed[entries.look_up(entries.names(exact or [], place), states, place)] = True
    needed = _fewest_jumps(moves, timed)[source, target]
    if (wrong := first(np.isinf(needed) if continuous else needed > span)) is not None:
        how = " in so few steps" if np.isfinite(needed[wrong]) else ""
        if not how and np.isfinite(_fewest_jumps(moves, timed & False)[source[wrong], target[wrong]]):
            how = " without entering an 'exact' state"
        detail = f"{visits.describe(wrong)}, which 'allowed' makes impossible{how}."
        raise InputError(detail, "panel", "state", int(later[wrong]))
    if not moves.any():
        raise InputError("No subject ever changes state, so there is nothing to estimate.", "panel", "state")
    warnings = visits.warnings
    if not allowed and (continuous or span.max() > 1):
        warnings.append(
            "Every move that was seen from one visit to the next has a rate of its own. If some are made only by way "
            "of other states, list the direct ones in 'allowed'."
        )
    covariates = {name: values[earlier] for name, values in visits.covariates.items()}
    subjects = int(np.count_nonzero(np.bincount(visits.subject[earlier])))
    return states, Intervals(source, target, span, covariates, moves, timed, subjects), warnings


def rough_chain(intervals: Intervals, observed: Observed, continuous: bool) -> Floats:
    """The chain if no move went unseen. Half a move is added to each count, so that no rate starts at zero."""
    allowed, seen = intervals.allowed, observed.counts
    advice = "List fewer moves in 'allowed', or use fewer covariates."
    COEFFICIENTS.check(allowed.sum() * (1 + len(intervals.covariates)), "panel", advice=advice)
    counts = np.full(allowed.shape, 0.5)
    counts[seen.source, seen.target] += seen.weight
    rates: Floats = allowed * counts / (observed.exposure[:, None] + intervals.span.mean())
    if not continuous:
        rates /= np.maximum(1.1 * rates.sum(axis=1, keepdims=True), 1)
        np.fill_diagonal(rates, 1 - rates.sum(axis=1))
    return rates


class _Visits:
    """The columns as arrays, and the rows of the `earlier` and `later` visit of each interval."""

    def __init__(self, panel: Panel, states: list[str] | None, allowed: list[Any] | None) -> None:
        self._panel, self.warnings, rows = panel, list[str](), len(panel.state)
        entries.TRANSITIONS.check(rows, "panel", "state")
        columns: dict[tuple[str, ...], Any] = {("subject",): panel.subject, ("time",): panel.time}
        for path, column in (columns | {("covariates", name): it for name, it in panel.covariates.items()}).items():
            if column and len(column) != rows:
                raise InputError(f"This column has {len(column):,} rows, and 'state' has {rows:,}.", "panel", *path)
        self.states, self.state = entries.observed(panel.state, states, entries.within("panel", "state"))
        if states is None and allowed:  # A state may be passed through without ever being seen.
            named = entries.names(_ends(allowed), _place_in_allowed)
            leaving, entering, seen = set(named[::2]), set(named[1::2]), set(self.states)
            self.states = self.states + [it for it in dict.fromkeys(named) if it in (leaving & entering) - seen]
        PANEL_STATES.check(len(self.states), "panel", "state", advice="Is that the column of states?")
        self.subject = _subjects(panel.subject) if panel.subject else np.zeros(rows, np.int64)
        self.time = _times(panel.time, entries.within("panel", "time"))
        self.covariates: dict[str, Floats] = {}
        for name, column in panel.covariates.items():
            self.covariates |= _covariate(name, column)
            COVARIATES.check(len(self.covariates), "panel", "covariates", name)
        kept = self._in_order()
        within = np.flatnonzero(np.diff(self.subject[kept]) == 0)
        self.earlier, self.later = kept[within], kept[within + 1]
        again = self.time[self.earlier] == self.time[self.later]
        if (clash := first(again & (self.state[self.earlier] != self.state[self.later]))) is not None:
            raise InputError(f"{self.describe(clash)} in no time.", "panel", "time", int(self.later[clash]))
        self._warn(self.later[again], "a repeat of another visit")
        self.earlier, self.later = self.earlier[~again], self.later[~again]
        if not len(self.earlier):
            raise InputError("No subject has two visits, so there is nothing to estimate.", "panel")

    def describe(self, interval: int) -> str:
        rows, subjects = (int(self.earlier[interval]), int(self.later[interval])), self._panel.subject
        ends = [f"{quote(self.states[self.state[row]])} (row {row + 1}, time {self._panel.time[row]})" for row in rows]
        return f"The subject{f' {quote(subjects[rows[0]])}' if subjects else ''} goes from {ends[0]} to {ends[1]}"

    def _in_order(self) -> Integers:
        """The complete rows, by subject and time. The covariates of a subject's last visit are never read."""
        complete = (self.state >= 0) & (self.subject >= 0) & ~np.isnan(self.time)
        self._warn(np.flatnonzero(~complete), "having no subject, time or state")
        rows = np.flatnonzero(complete)
        rows = rows[np.lexsort((self.time[rows], self.subject[rows]))]
        lacking = np.zeros(len(rows), bool)
        for values in self.covariates.values():
            lacking[:-1] |= np.isnan(values[rows[:-1]]) & (np.diff(self.subject[rows]) == 0)
        self._warn(rows[lacking], "lacking a covariate")
        return rows[~lacking]

    def _warn(self, rows: Integers, reason: str) -> None:
        if len(rows):
            which = (
                f"{len(rows):,} rows, from row {rows.min() + 1} on, were" if rows[1:].size else f"Row {rows[0] + 1} was"
            )
            self.warnings.append(f"{which} left out as {reason}.")


def _subjects(column: list[Any]) -> Integers:
    """−1 for a gap."""
    if not set(map(type, column)) <= {str, int, float, type(None)}:
        row = next(row for row, it in enumerate(column) if type(it) not in (str, int, float, type(None)))
        raise InputError(f"A subject is named by text or a number, not {quote(column[row])}.", "panel", "subject", row)
    spelled: dict[str, int] = {}
    codes = {
        it: -1 if entries.is_gap(it) else spelled.setdefault(str(it), len(spelled)) for it in dict.fromkeys(column)
    }
    return np.fromiter(map(codes.__getitem__, column), np.int64, len(column))


def _numbers(column: list[Any], place: Place) -> Floats:
    """NaN for a gap."""
    with suppress(InputError):
        return entries.numbers(column, place)
    gaps = list(map(entries.is_gap, column))
    filled = [0 if gap else int(it) if isinstance(it, bool) else it for it, gap in zip(column, gaps, strict=True)]
    return np.where(gaps, np.nan, entries.numbers(filled, place))


def _holds_text(column: list[Any]) -> bool:
    return isinstance(next((it for it in column if not entries.is_gap(it)), None), str)


def _times(column: list[Any], place: Place) -> Floats:
    return days(column, place)[0] if _holds_text(column) else _numbers(column, place)


def _covariate(name: str, column: list[Any]) -> dict[str, Floats]:
    """Categories become a column of 0 and 1 for each but the first in alphabetical order."""
    place = entries.within("panel", "covariates", name)
    if not _holds_text(column):
        return {name: _numbers(column, place)}
    categories, codes = entries.observed(column, None, place)
    COVARIATES.check(len(categories) - 1, *place(0)[:-1], advice="Numbers must not be written as text.")
    if len(categories) < 2:
        raise InputError(f"Every visit has the same {quote(name)}, so its effect cannot be told.", *place(0)[:-1])
    others = sorted(categories)[1:]
    return {f"{name}={it}": np.where(codes < 0, np.nan, codes == categories.index(it)) for it in others}


def _place_in_allowed(index: int) -> tuple[str, int, int]:
    return "allowed", *divmod(index, 2)


def _ends(allowed: list[Any]) -> list[Any]:
    for index, pair in enumerate(allowed):
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError("An allowed move is a list of two: from and to.", "allowed", index)
    return list(chain.from_iterable(allowed))


def _pairs(allowed: list[Any], states: list[str]) -> tuple[Integers, Integers]:
    ends = entries.look_up(entries.names(_ends(allowed), _place_in_allowed), states, _place_in_allowed)
    return ends[::2], ends[1::2]


def _fewest_jumps(moves: Flags, exact: Flags) -> Floats:
    """From each state to each, never by way of an exact one, which would have been seen (Floyd and Warshall)."""
    jumps = np.where(moves, 1, np.inf)
    np.fill_diagonal(jumps, 0)
    for state in np.flatnonzero(~exact):
        np.minimum(jumps, jumps[:, state, None] + jumps[state], out=jumps)
    return jumps
