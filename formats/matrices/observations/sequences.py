"""Tables with a sequence of states in each row, or in each column."""

from collections.abc import Iterable
from typing import Literal

from jumpchain.formats.data.delimited import Line, is_value
from jumpchain.formats.data.table import TABLE_CELLS, Table
from jumpchain.formats.matrices.observations import headers
from jumpchain.formats.matrices.observations.states import Observations, below_titles, states_in
from jumpchain.schemas.errors import InputError, quote


def read_sequences(format: str, lines: Iterable[Line], way: Literal["rows", "columns"] | None) -> Observations:
    """A first row or column whose cells all differ, and are no states, names the sequences or their times."""
    given = below_titles(list(lines))
    numbers, width = [line for line, _ in given], max(len(cells) for _, cells in given)
    TABLE_CELLS.check(width * len(given))
    rows = [cells + [""] * (width - len(cells)) for _, cells in given]
    used = [place for place in range(width) if any(row[place] for row in rows)]
    wide = headers.wide_columns(rows[0])
    others = ", ".join(quote(rows[0][place]) for place in sorted(set(used) - set(wide)) if wide and rows[0][place])
    kept = wide or range(used[0], used[-1] + 1)
    rows, width = [[row[place] for place in kept] for row in rows], len(kept)
    inner = {cell for row in rows[len(rows) > 1 :] for cell in row[width > 1 :]}
    header = rows[0] if len(rows) > 1 and (wide or _names(rows[0], inner)) else None
    rows, numbers = rows[bool(header) :], numbers[bool(header) :]
    side = [row[0] for row in rows]
    role = next(iter(headers.roles(header[:1])), None) if header and width > 1 else None
    labelled = width > 1 and (
        role in ("subject", "time") or (header and not header[0]) or (len(rows) > 1 and _names(side, inner))
    )
    warnings = [f"Line {given[0][0]} was read as names, not states."] if header and not headers.roles(header) else []
    if others:
        warnings.append(f"These columns are not times, and were left out: {others}.")
    if labelled:
        rows, header = [row[1:] for row in rows], header and header[1:]
    way = way or _way(rows, header, role)
    warnings.append(f"The table was read as observed states, with a sequence in each of its {way}.")
    moments = header if way == "rows" else side if labelled else None
    at = [[line] * len(rows[0]) for line in numbers]
    cells, places = (rows, at) if way == "rows" else (list(map(list, zip(*it, strict=True))) for it in (rows, at))
    flat = [line for sequence in places for line in sequence]
    state = states_in([cell for sequence in cells for cell in sequence], flat, warnings)
    subject, time = [index for index, sequence in enumerate(cells, 1) for _ in sequence], None
    if moments and headers.are_moments(moments):
        column = Table(format, ["time"], [list(map(headers.moment_of, moments))], places[0])
        time = list(column.times("time")) * len(cells)
    return Observations(subject, time, state, flat, warnings, wide=True)


def _names(cells: list[str], states: set[str]) -> bool:
    filled = list(filter(None, cells))
    if len(set(filled)) < len(filled) or not filled:
        return False
    counting = len(filled) > len(states) + 1 and all(map(is_value, filled))
    return states.isdisjoint(filled) or counting


def _way(rows: list[list[str]], header: list[str] | None, role: str | None) -> Literal["rows", "columns"]:
    """Sequences of unequal length leave empty cells at their ends."""
    if len(rows) == 1 or len(rows[0]) == 1:
        return "rows" if len(rows) == 1 else "columns"
    if role in ("subject", "time") or (header and headers.are_moments(header)):
        return "columns" if role == "time" else "rows"
    by_rows, by_columns = (
        all(all(it[: len(it) - it.count("")]) for it in table) for table in (rows, list(zip(*rows, strict=True)))
    )
    if by_rows == by_columns:
        detail = "These look like observed states, but a sequence could be a row or a column."
        raise InputError(f"{detail} Set 'sequences' to 'rows' or 'columns'.", "sequences")
    return "rows" if by_rows else "columns"
