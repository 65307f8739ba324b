"""From a reading of a file to a valid chain: its kind of time, its unit and its orientation."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jumpchain.formats.matrices.draft import Draft
from jumpchain.formats.matrices.options import ChainOptions
from jumpchain.schemas.base import validated
from jumpchain.schemas.chain import Chain, Time, sums
from jumpchain.schemas.chain.entries import Edges
from jumpchain.schemas.errors import Fault, InputError
from jumpchain.schemas.floats import Floats


def complete(draft: Draft, options: ChainOptions) -> tuple[dict[str, Any], list[str]]:
    """The chain as a request gives it, and warnings. Faults are placed in the file."""
    warnings = list(draft.warnings)
    if isinstance(draft.entries, dict):
        document = draft.entries
    elif options.names_columns or options.sequences or options.allowed or options.exact:
        raise InputError("The options are for a table of observations, but this file holds a finished chain.")
    else:
        with np.errstate(all="ignore"):
            document = _document(draft, sums.without_rounding(draft.entries), options, warnings)
    try:
        chain = validated(Chain.model_validate, document)
    except InputError as error:
        if draft.format == "json":
            raise
        raise InputError.of([_placed(fault, draft) for fault in error.faults]) from None
    settled = {"states": chain.states, "time": chain.time, "orientation": chain.orientation}
    return settled | document | settled, warnings + chain.resolved.warnings


def _document(draft: Draft, weights: Floats | Edges, options: ChainOptions, warnings: list[str]) -> dict[str, Any]:
    ways = [weights] if draft.directed or draft.absorbing else [weights, _transposed(weights)]
    time = options.time or draft.time or _time(draft, ways, options, warnings)
    continuous = time == "continuous"
    totals = [sums.sums_of(way, continuous) for way in ways]
    given = len(totals[0].total) - draft.absorbing
    for way in () if continuous or options.normalize else totals:
        absorbing, in_percent = (way.total == 1) & (way.diagonal == 1), np.abs(way.total / 100 - 1) <= sums.NEAR
        if in_percent.any() and (in_percent | absorbing)[:given].all():
            warnings.append("The entries sum to 100, so they were read as percentages.")
            return _document(
                draft, _hundredths(weights, absorbing), options.model_copy(update={"time": time}), warnings
            )
    orientation = options.orientation or "auto"
    document: dict[str, Any] = {"states": draft.states, "time": time}
    if options.normalize:
        document["normalize"] = True
    if not isinstance(weights, Edges):
        if draft.absorbing:
            if options.orientation == "columns":
                raise InputError("This table has more columns than rows, so 'columns' does not apply.", "orientation")
            weights, orientation = weights.copy(), "rows"
            np.fill_diagonal(weights[given:, given:], 0 if continuous else 1)
        return document | {"orientation": orientation, "matrix": weights.tolist()}
    if draft.directed and options.orientation == "columns":
        raise InputError("Each line of this file runs from, to, so 'columns' does not apply.", "orientation")
    if not draft.directed and _orientation(weights, totals, options) == "columns":
        warnings.append("The matrix was read by columns: entry i,j became the transition from j to i.")
        weights = _flipped(weights)
    values = weights.weight
    if continuous and draft.format == "prism" and (loops := (weights.source == weights.target) & (values > 0)).any():
        warnings.append("Rates from a state to itself change nothing in continuous time, and were set to zero.")
        values = np.where(loops, 0.0, values)
    states = draft.states or [str(index) for index in range(weights.size)]
    return document | {"states": states, "transitions": replace(weights, weight=values).triples(states)}


def _hundredths(weights: Floats | Edges, absorbing: NDArray[np.bool_]) -> Floats | Edges:
    """The 1 of an absorbing state is often left as it is among percentages."""
    if isinstance(weights, Edges):
        kept = (weights.source == weights.target) & absorbing[weights.source]
        return replace(weights, weight=np.where(kept, weights.weight, weights.weight / 100))
    return np.where(np.diag(absorbing), weights, weights / 100)


def _flipped(edges: Edges) -> Edges:
    return replace(edges, source=edges.target, target=edges.source)


def _transposed(weights: Floats | Edges) -> Floats | Edges:
    return _flipped(weights) if isinstance(weights, Edges) else weights.T


def _time(draft: Draft, ways: list[Floats | Edges], options: ChainOptions, warnings: list[str]) -> Time:
    """Rates show by a negative diagonal, or in PRISM's files, which have none, by sums that are far from one."""
    totals = [sums.sums_of(way, continuous=True) for way in ways]
    diagonal = totals[0].diagonal
    if diagonal.min() < 0 and diagonal.max() <= 0 and any(np.median(it.misfit) <= 0.25 for it in totals):
        return "continuous"
    if draft.format == "prism" and not options.normalize and np.mean(np.abs(totals[0].total - 1) > sums.NEAR) > 0.5:
        warnings.append("Most states' entries do not sum to 1, so they were read as rates in continuous time.")
        return "continuous"
    return "discrete"


def _orientation(edges: Edges, totals: list[sums.Sums], options: ChainOptions) -> sums.Orientation:
    if options.orientation in ("rows", "columns"):
        return options.orientation
    if options.normalize:
        raise sums.needs_orientation()
    forth, back = edges.source * edges.size + edges.target, edges.target * edges.size + edges.source
    there, home = np.argsort(forth), np.argsort(back)
    symmetric = np.array_equal(forth[there], back[home]) and sums.is_symmetric(edges.weight[there], edges.weight[home])
    return sums.likelier(totals[0], totals[1], symmetric)


def _placed(fault: Fault, draft: Draft) -> Fault:
    """A pointer into the chain means nothing to someone who sent a file, but one at an option does."""
    field, *steps = fault.path or ("",)
    if field in ("orientation", "allowed", "exact"):
        return replace(fault, path=(field,))
    if field == "panel":
        return Fault(fault.detail, (), draft.lines[steps[-1]] if steps and isinstance(steps[-1], int) else None)
    row, column = [*map(int, steps), -1, -1][:2]
    line = draft.lines[row] if field in ("matrix", "transitions") and 0 <= row < len(draft.lines) else None
    place = draft.columns[column] if field == "matrix" and 0 <= column < len(draft.columns) else None
    rates = " If the entries are rates, set 'time' to 'continuous'." if "'normalize' to" in fault.detail else ""
    return Fault(fault.detail + rates, (), line, place)
