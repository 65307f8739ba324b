"""Tells a table of observations from a matrix or an edge list."""

import math
import re
from itertools import pairwise
from typing import Literal

from jumpchain.formats.data.cells import is_number
from jumpchain.formats.data.delimited import Line
from jumpchain.formats.data.table import header_in
from jumpchain.formats.matrices.observations import headers
from jumpchain.formats.matrices.observations.states import below_titles, is_label
from jumpchain.formats.matrices.options import ChainOptions
from jumpchain.schemas.columns import GAPS

Layout = Literal["visits", "sequences"]

_CODE = re.compile(r"[{}=→]|->")
_FRACTION = re.compile(r"0?\.\d+|[01](?:\.0*)?")


def layout_of(head: list[Line], options: ChainOptions) -> Layout | None:
    """What the options or the first rows say that a table holds, if that is observations."""
    if options.sequences or options.names_columns:
        return "sequences" if options.sequences else "visits"
    if (top := header_in(head)) is not None:
        names, below = head[top][1], [cells for _, cells in head[top + 1 :]]
        found, filled = headers.roles(names), list(filter(None, names))
        if _is_square_of_probabilities(below):
            return None
        labels_rows = len({cells[0] for cells in below} & set(filled)) > 1
        if (len(found) > 1 and not labels_rows) or (below and not _could_be_matrix(filled, below)):
            if headers.wide_columns(names):
                return "sequences"
            if len(found) > 1 or ("state" in found and len(filled) == 1):
                return "visits"
            if "time" in found and len(filled) > 1:
                return "sequences" if filled[0] == found["time"] and _share_states(below) else "visits"
    return "sequences" if _holds_sequences(below_titles(head)) else None


def _holds_sequences(body: list[Line]) -> bool:
    """A matrix has neither one row or column alone, nor names for most of its entries."""
    rows = [list(filter(None, cells)) for _, cells in body]
    if len(body) > 2 and headers.wide_columns(body[0][1]) and not _could_be_matrix(rows[0], rows[1:]):
        return True
    if all(len(row) == 3 and list(map(is_number, row)) == [False, False, True] for row in rows):
        return False  # An edge list.
    cells = [cell for row in rows for cell in row]
    lone = len(rows) == 1 or len({place for _, row in body for place, cell in enumerate(row) if cell}) == 1
    named = 4 * sum(is_number(cell) for row in rows[len(rows) > 1 :] for cell in row[1:]) < len(cells) - len(rows)
    repeated = 1 < len(set(cells)) < len(cells) and all(map(is_label, cells)) and not any(map(_CODE.search, cells))
    return repeated and (lone or (named and _mostly_repeats(rows)))


def _is_square_of_probabilities(rows: list[list[str]]) -> bool:
    """Then the header names states, even if they are called "id" and "state"."""
    square = bool(rows) and all(len(row) == len(rows) and all(map(_FRACTION.fullmatch, row)) for row in rows)
    return square and all(math.isclose(sum(map(float, row)), 1) for row in rows)


def _mostly_repeats(rows: list[list[str]]) -> bool:
    cells = [cell for row in rows[len(rows) > 2 :] for cell in row[1:]]
    return 3 * len(set(cells)) <= 2 * len(cells)


def _could_be_matrix(names: list[str], below: list[list[str]]) -> bool:
    rows = [list(filter(None, cells)) for cells in below]
    if not all(map(is_number, (cell for row in rows[:2] for cell in row[1:]))):
        return False
    return len({row[0] for row in rows} & set(names)) >= min(len(rows), 2) or len(rows) in (
        len(names) - 1,
        len(rows[0]),
    )


def _share_states(rows: list[list[str]]) -> bool:
    """Whether the columns after the first have labels in common."""
    columns = [set(column) - GAPS for column in zip(*(row[1:] for row in rows), strict=False)]
    return len(columns) > 1 and all(a & b and all(map(is_label, a | b)) for a, b in pairwise(columns))
