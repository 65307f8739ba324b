"""A table of named columns, found below its titles and above its notes."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from statistics import mode

import numpy as np

from jumpchain.formats.data import dates, delimited
from jumpchain.formats.data.cells import DASHES, TOTAL, UNIT, decimal_mark, is_number, not_a_number, number, tidy
from jumpchain.formats.data.delimited import Line
from jumpchain.formats.data.workbook import is_workbook, sheets
from jumpchain.formats.text import gunzipped, read_text
from jumpchain.schemas.chain.entries import first
from jumpchain.schemas.columns import GAPS
from jumpchain.schemas.documents import collector_paused
from jumpchain.schemas.errors import InputError, quote, suggest
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.limits import Limit

TABLE_CELLS = Limit("TABLE_CELLS", 40_000_000, "cells in a table of data")

HEAD = 40
"""The rows in which a header is looked for."""

_NO_NUMBER = GAPS | DASHES | {"None", "none", "na", "missing"}
_COMPACT_DATE = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)")
_NAMES_LISTED = 12


@dataclass
class Table:
    """A fault in a cell is placed at its line and column of the file."""

    format: str
    names: list[str]
    """One for each column. It is empty for a column that has none, such as that of R's row numbers."""
    cells: list[list[str]]
    """Column by column, as written."""
    lines: list[int]
    """The line of each row."""
    warnings: list[str] = field(default_factory=list)

    def place(self, name: str) -> int:
        """The column of that name, or failing that the one whose name differs only in case."""
        for key in (str, str.casefold):
            found = [place for place, known in enumerate(self.names) if known and key(known) == key(tidy(name))]
            if len(found) > 1:
                raise InputError(f"Two columns are named {quote(name)}.", column=found[1] + 1)
            if found:
                return found[0]
        listed = ", ".join(map(quote, islice(filter(None, self.names), _NAMES_LISTED)))
        raise InputError(f"There is no column {quote(name)}.{suggest(name, self.names) or f' There are {listed}.'}")

    @cached_property
    def _has_commas(self) -> bool:
        """If so, 1.234 may be a thousand and more."""
        return any("," in "".join(cells) for cells in self.cells)

    def labels(self, name: str) -> list[str | None]:
        """None for a gap."""
        cells = self.cells[self.place(name)]
        read = {cell: None if cell in GAPS else tidy(cell) for cell in set(cells)}
        return list(map(read.__getitem__, cells))

    def numbers(self, name: str) -> Floats:
        """NaN for a gap."""
        cells = self.cells[place := self.place(name)]
        joined = "".join(cells)
        with suppress(ValueError):
            values = np.array([math.nan if cell in _NO_NUMBER else float(cell) for cell in cells])
            if not np.isinf(values).any() and "_" not in joined and not ("." in joined and self._has_commas):
                return values
        distinct = set(cells) - _NO_NUMBER
        mark = decimal_mark(distinct) or decimal_mark(chain.from_iterable(self.cells))
        read = {cell: number(cell, mark) for cell in distinct}
        if (row := first(~np.isfinite([read.get(cell, 0.0) for cell in cells]))) is not None:
            if dates.parts(cells[row]):
                raise InputError(
                    f"{quote(cells[row])} is a date, not a number.", line=self.lines[row], column=place + 1
                )
            raise not_a_number(cells[row], self.lines[row], place + 1)
        return np.array([read.get(cell, math.nan) for cell in cells])

    def times(self, name: str) -> list[float | None] | list[str | None]:
        """As a request takes them: numbers or ISO 8601 dates, and None for a gap."""
        cells = self.cells[place := self.place(name)]
        filled = (cell for cell in cells if cell not in _NO_NUMBER)
        sample = list(islice(filled, HEAD))
        compact = all(map(_COMPACT_DATE.fullmatch, chain(sample, filled)))
        if not compact and 2 * sum(dates.parts(cell) is not None for cell in sample) <= len(sample):
            return [None if math.isnan(value) else value for value in self.numbers(name).tolist()]
        distinct, read = [cell for cell in dict.fromkeys(cells) if cell not in _NO_NUMBER], dict[str, str]()
        try:
            day_first = dates.day_comes_first(distinct)
            for cell in distinct:
                read[cell] = dates.iso_date(_COMPACT_DATE.sub(r"\1-\2-\3", cell) if compact else cell, day_first)
        except InputError as error:
            raise InputError(str(error), line=self.lines[cells.index(distinct[len(read)])], column=place + 1) from None
        return list(map(read.get, cells))

    def values(self, name: str) -> list[float | None] | list[str | None]:
        """As `times` if most cells are numbers or dates, and else as `labels`."""
        sample = list(islice((cell for cell in self.cells[self.place(name)] if cell not in _NO_NUMBER), HEAD))
        return self.times(name) if 2 * sum(map(delimited.is_value, sample)) > len(sample) else self.labels(name)

    def columns(self) -> dict[str, list[float | None] | list[str | None]]:
        """Every named column as a request takes it. One that cannot be read stays text, since it may not be needed."""
        found = {}
        for name in filter(None, self.names):
            try:
                found[name] = self.values(name)
            except InputError:
                found[name] = self.labels(name)
        return found


@collector_paused()
def read_table(data: bytes | str) -> Table:
    """From the bytes of a file or from its text. Of a workbook, the fullest sheet is read. Raises InputError."""
    data = gunzipped(data.encode(errors="replace") if isinstance(data, str) else data)
    if not is_workbook(data):
        return table_of(*delimited.split_data(read_text(data)))
    found = sheets(data)
    name = max(found, key=lambda each: sum(len(cells) - cells.count("") for _, cells in found[each]))
    table = table_of("xlsx", found[name])
    if len(found) > 1:
        table.warnings.insert(0, f"The workbook has {len(found)} sheets, and {quote(name)} was read.")
    return table


def header_in(head: list[Line]) -> int | None:
    """Which of the first rows names the columns: the fullest above the first row of values, and the last of equals."""
    counts = [sum(cell not in GAPS for cell in cells) for _, cells in head]
    valued = [any(map(delimited.is_value, cells)) for _, cells in head]
    usual = mode(reversed(counts)) if counts else 0
    for start in (index for index in range(len(head)) if valued[index] and counts[index] >= usual):
        above = [index for index in range(start) if not valued[index] and counts[index] >= usual - (usual > 2)]
        above = [index for index in above if not all(map(UNIT.fullmatch, head[index][1]))] or above
        if above:
            return max(reversed(above), key=counts.__getitem__)
    return None if any(valued) or not head else counts.index(max(counts))


def table_of(format: str, lines: Iterable[Line]) -> Table:
    lines = iter(lines)
    head = list(islice(lines, HEAD))
    if (top := header_in(head)) is None:
        raise InputError("The table needs a first row that names its columns.", line=head[0][0] if head else None)
    (line, header), below = head[top], head[top + 1 :]
    warnings = [f"Line {at} was skipped as a title." for at, cells in head[:top] if any(map(delimited.is_value, cells))]
    if len(below) > 1 and all(map(UNIT.fullmatch, below[0][1])) and any(map(delimited.is_value, below[1][1])):
        warnings.append(f"Line {below.pop(0)[0]} was skipped as a row of units.")
    # R's write.table gives the column of row names no cell in the header.
    unnamed = all(len(cells) == len(header) + 1 and cells[-1] for _, cells in below[:-1] or below)
    unnamed = unnamed and [cells[0] for _, cells in below[:3]] == ["1", "2", "3"][: len(below)]
    names = [""] * unnamed + list(map(tidy, header))
    rows = _without_notes([row for row in _limited(chain(below, lines), len(names)) if row[1] != header], warnings)
    if not rows:
        raise InputError("The table has a header but no rows.", line=line)
    width = len(names)
    if uneven := [row for row in rows if len(row[1]) != width]:
        warnings += _evened(uneven, names, format)
    cells = [[cells[place] for _, cells in rows] for place in range(width)]
    return Table(format, names, cells, [at for at, _ in rows], warnings)


def _limited(lines: Iterator[Line], width: int) -> Iterator[Line]:
    yield from islice(lines, most := TABLE_CELLS.value // width)
    if next(lines, None):
        TABLE_CELLS.check((most + 1) * width, advice="Reading stopped there.")


def _without_notes(rows: list[Line], warnings: list[str]) -> list[Line]:
    """Notes and totals stand below the data."""
    widths = [len(cells) - cells.count("") for _, cells in rows[:HEAD]]
    skipped = []
    while len(rows) > 1 and max(widths) > 1:
        filled = list(filter(None, rows[-1][1]))
        prose = len(filled) == 1 or (len(rows[-1][1]) != len(rows[0][1]) and not any(map(is_number, filled)))
        if not (TOTAL.fullmatch(filled[0]) or (prose and not delimited.is_value(filled[0]))):
            break
        skipped.append(rows.pop()[0])
    if skipped:
        where = f"Lines {skipped[-1]} to {skipped[0]} were" if skipped[1:] else f"Line {skipped[0]} was"
        warnings.append(f"{where} skipped as notes or totals.")
    return rows


def _evened(uneven: list[Line], names: list[str], format: str) -> list[str]:
    """Fills short rows with gaps. Between spaces, nothing says which cell a short row lacks."""
    named, short = max(place for place, name in enumerate(names) if name) + 1, []
    for line, cells in uneven:
        if any(cells[len(names) :]) or (format == "text" and len(cells) < named):
            hint = (
                " A number with a comma in it needs quotation marks." if format == "csv" and cells[len(names) :] else ""
            )
            raise InputError(f"This row has {len(cells)} cells, and the header has {len(names)}.{hint}", line=line)
        if len(cells) < named:
            short.append(line)
        cells += [""] * (len(names) - len(cells))
    more = f", as do {len(short) - 1:,} more" if short[1:] else ""
    return [f"Line {line} has fewer cells than the header{more}. The last ones count as gaps." for line in short[:1]]
