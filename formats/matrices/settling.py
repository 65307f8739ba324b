"""From a reading of a file to a valid chain: its kind of time, its unit and its orientation."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from jumpchain.formats.matrices.draft import Draft
from jumpchain.schemas.base import validated
from jumpchain.schemas.chain import Chain, Time, sums
from jumpchain.schemas.chain.entries import Edges, Floats
from jumpchain.schemas.errors import Fault, InputError


@dataclass(frozen=True)
class Options:
    orientation: Literal["auto", "rows", "columns"]
    time: Time | None
    normalize: bool


def settle(draft: Draft, options: Options) -> tuple[dict[str, Any], list[str]]:
    """The chain as a request gives it, and warnings. Faults are placed in the file."""
    warnings = list(draft.warnings)
    if isinstance(draft.entries, dict):
        defaults = Options("auto", None, False)
        document = draft.entries | {key: it for key, it in vars(options).items() if it != getattr(defaults, key)}
    else:
        with np.errstate(all="ignore"):
            document = _document(draft, draft.entries, options, warnings)
    try:
        chain = validated(Chain.model_validate, document)
    except InputError as error:
        if draft.format == "json":
            raise
        raise InputError.of([_placed(fault, draft) for fault in error.faults]) from None
    settled = {"states": chain.states, "time": chain.time, "orientation": chain.orientation}
    return settled | document | settled, warnings + chain.resolved.warnings


def _document(draft: Draft, weights: Floats | Edges, options: Options, warnings: list[str]) -> dict[str, Any]:
    ways = [weights] if draft.directed or draft.absorbing else [weights, _transposed(weights)]
    time = options.time or draft.time or _time(draft, ways, options, warnings)
    continuous = time == "continuous"
    totals = [sums.sums_of(way, continuous) for way in ways]
    given = len(totals[0].total) - draft.absorbing
    in_percent = any((np.abs(it.total[:given] / 100 - 1) <= sums.NEAR).all() for it in totals)
    if in_percent and not (continuous or options.normalize):
        warnings.append("The entries sum to 100, so they were read as percentages.")
        hundredths = replace(weights, weight=weights.weight / 100) if isinstance(weights, Edges) else weights / 100
        return _document(draft, hundredths, replace(options, time=time), warnings)
    document: dict[str, Any] = {"states": draft.states, "time": time}
    if options.normalize:
        document["normalize"] = True
    if not isinstance(weights, Edges):
        if draft.absorbing:
            if options.orientation == "columns":
                raise InputError("This table has more columns than rows, so 'columns' does not apply.", "orientation")
            weights, options = weights.copy(), replace(options, orientation="rows")
            np.fill_diagonal(weights[given:, given:], 0 if continuous else 1)
        return document | {"orientation": options.orientation, "matrix": weights.tolist()}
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


def _flipped(edges: Edges) -> Edges:
    return replace(edges, source=edges.target, target=edges.source)


def _transposed(weights: Floats | Edges) -> Floats | Edges:
    return _flipped(weights) if isinstance(weights, Edges) else weights.T


def _time(draft: Draft, ways: list[Floats | Edges], options: Options, warnings: list[str]) -> Time:
    """Rates show by a negative diagonal, or in PRISM's files, which have none, by sums that are far from one."""
    totals = [sums.sums_of(way, continuous=True) for way in ways]
    diagonal = totals[0].diagonal
    if diagonal.min() < 0 and diagonal.max() <= 0 and any(np.median(it.misfit) <= 0.25 for it in totals):
        return "continuous"
    if draft.format == "prism" and not options.normalize and np.mean(np.abs(totals[0].total - 1) > sums.NEAR) > 0.5:
        warnings.append("Most states' entries do not sum to 1, so they were read as rates in continuous time.")
        return "continuous"
    return "discrete"


def _orientation(edges: Edges, totals: list[sums.Sums], options: Options) -> sums.Orientation:
    if options.orientation != "auto":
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
    if field == "orientation":
        return fault
    row, column = [*map(int, steps), -1, -1][:2]
    line = draft.lines[row] if field in ("matrix", "transitions") and 0 <= row < len(draft.lines) else None
    place = draft.columns[column] if field == "matrix" and 0 <= column < len(draft.columns) else None
    rates = " If the entries are rates, set 'time' to 'continuous'." if "'normalize' to" in fault.detail else ""
    return Fault(fault.detail + rates, (), line, place)
