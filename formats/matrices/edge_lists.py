"""Tables with a line for each transition: from, to and weight."""

import math
import re
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np

from jumpchain.formats.data.cells import TOTAL, UNIT, Row, decimal_mark, is_number, not_a_number, number, tidy
from jumpchain.formats.data.delimited import Line
from jumpchain.formats.matrices.draft import Draft
from jumpchain.formats.matrices.labels import lookalikes
from jumpchain.schemas.chain import Time, entries
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.floats import Floats

_ROLES = (
    re.compile(r"from|source|src|origin|start|current|i"),
    re.compile(r"to|target|dst|dest|destination|end|next|j"),
    re.compile(r"weights?|w|p|prob|probability|probabilities|rates?|q|intensity|value|count|n|freq|frequency|percent"),
)
_MOST_COLUMNS = 30
_NOTES_NAMED = 5
_FILLER = re.compile(r"state|node|transition|\(.{0,20}\)|[^a-z]")


@dataclass(frozen=True)
class EdgeLayout:
    first: int
    """The line of the first transition."""
    places: tuple[int, ...]
    certain: bool
    """Whether the table cannot be a matrix."""
    header: list[str] | None = None
    time: Time | None = None


def edge_layout(head: list[Row]) -> EdgeLayout | None:
    """Judged from the first rows: by a header that names the three columns, or else by their shape."""
    for row in head:
        if layout := _named_layout(row, head):
            return layout
    triples = [row for row in head if len(row.filled) == 3 and row.filled[2] not in row.texts]
    if not triples or 2 * len(triples) <= sum(row.numbers > 0 for row in head):
        return None
    places = tuple(triples[0].filled)
    named = sum(places[1] in row.texts for row in triples) * 2 >= len(triples) and places[0] in triples[-1].texts
    if named or all(row.cell(place).isdecimal() or place in row.texts for row in triples for place in places[:2]):
        # A line above that begins with a state is no header but a transition with a fault.
        states = {row.cell(place) for row in triples for place in places[:2]}
        first = next(row for row in head if len(row.filled) > 1 and row.cell(places[0]) in states)
        return EdgeLayout(first.line, places, named and len(triples) > 3)
    return None


def _named_layout(header: Row, head: list[Row]) -> EdgeLayout | None:
    if not 3 <= len(header.texts) == len(header.filled) <= _MOST_COLUMNS:
        return None
    words = [_FILLER.sub("", cell.lower()) for cell in header.cells]
    found = [[place for place, word in enumerate(words) if role.fullmatch(word)] for role in _ROLES]
    if not all(found):
        return None
    source, target, weight = (places[0] for places in found)
    below = [row.cell(target) for row in head if row.line > header.line]
    # States may have such names too, but then their columns hold fractions.
    if any(is_number(cell) and cell and not cell.lstrip("-").isdecimal() for cell in below) and words[target] != "to":
        return None
    if len(found[2]) > 1:
        detail = "More than one column could hold the weights. Keep only one of them."
        raise InputError(detail, line=header.line, column=found[2][1] + 1)
    time: Time | None = "continuous" if words[weight].startswith(("rate", "intensity")) else None
    under = [row for row in head if row.line > header.line][:1]
    units = [row.line for row in under if all(map(UNIT.fullmatch, row.cells)) and not row.numbers]
    return EdgeLayout(max([header.line, *units]) + 1, (source, target, weight), True, header.cells, time)


def read_edges(lines: Iterable[Line], layout: EdgeLayout) -> Draft:
    source, target, weight = layout.places
    least, most, limit = max(layout.places) + 1, len(layout.header or ()), entries.TRANSITIONS.value
    mentions: list[str] = []
    weights: list[str] = []
    numbers, name_of = array("q"), cache(tidy)
    notes: list[int] = []
    for line, cells in lines:
        if line < layout.first or cells == layout.header:
            continue
        if len(cells) < least or not (cells[source] and cells[target] and cells[weight]):
            # A total, or one cell of text, after the last transition is a note.
            if (sum(map(bool, cells)) > 1 and not TOTAL.fullmatch(cells[0])) or is_number(max(cells)):
                raise _incomplete(line)
            if len(notes) < _NOTES_NAMED:
                notes.append(line)
            continue
        if notes or any(cells[max(least, most) :]):
            raise _incomplete(notes[0] if notes else line)
        mentions += name_of(cells[source]), name_of(cells[target])
        weights.append(cells[weight])
        numbers.append(line)
        if len(weights) > limit:
            entries.TRANSITIONS.check(len(weights), advice="Reading stopped there.")
    if not weights:
        raise (
            _incomplete(notes[0]) if notes else InputError("The table has a header but no rows.", line=layout.first - 1)
        )
    values = weights_of(weights, numbers, weight + 1)
    states, indices = entries.numbered(mentions, None, lambda _: ())
    edges = entries.Edges(len(states), indices[::2], indices[1::2], values)
    warnings = lookalikes(states) + [f"Line {line} was skipped as a note." for line in notes]
    # Probabilities are called rates too, as in "migration rate", but no true rate leads from a state to itself.
    time = None if (values[edges.source == edges.target] > 0).any() else layout.time
    return Draft("edge_list", edges, states, directed=True, time=time, lines=numbers, warnings=warnings)


def weights_of(cells: list[str], lines: "array[int]", column: int) -> Floats:
    joined = "".join(cells)
    try:
        values = np.array(list(map(float, cells)))
        if np.isfinite(values).all() and "_" not in joined:
            return values
    except ValueError:
        pass
    mark = decimal_mark(cells)
    parsed = [number(cell, mark) for cell in cells]
    for index, value in enumerate(parsed):
        if math.isnan(value):
            raise not_a_number(cells[index], lines[index], column)
    return np.array(parsed)


def _incomplete(line: int) -> InputError:
    return InputError("Each line of an edge list needs just three cells: from, to and weight.", line=line)
