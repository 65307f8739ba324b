"""A result at a glance, as text for a terminal and as HTML for a notebook."""

from collections.abc import Iterable
from dataclasses import dataclass
from html import escape
from itertools import islice
from typing import Any

_ROWS, _COLUMNS, _LETTERS = 12, 8, 28


@dataclass
class Glance:
    heading: str
    table: Iterable[list[Any]]
    """A header, then rows. Only the first few of each are shown."""
    notes: list[str]

    def text(self) -> str:
        rows = self._cells()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
        return "\n".join(map(_printable, [self.heading, *lines, *self.notes]))

    def html(self) -> str:
        rows = (
            "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for at, row in enumerate(self._cells())
            for tag in ["td" if at else "th"]
        )
        notes = "".join(f"<div><small>{escape(note)}</small></div>" for note in self.notes)
        return f"<div><b>{escape(self.heading)}</b><table>{''.join(rows)}</table>{notes}</div>"

    def _cells(self) -> list[list[str]]:
        rows = [[*map(shown, row[:_COLUMNS]), *["…"] * (len(row) > _COLUMNS)] for row in islice(self.table, _ROWS + 2)]
        return rows if len(rows) <= _ROWS + 1 else [*rows[:-1], ["…"] * len(rows[0])]


def shown(value: object) -> str:
    text = "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
    return text if len(text) <= _LETTERS else text[: _LETTERS - 1] + "…"


def _printable(text: str) -> str:
    """A name from a file must not drive the terminal."""
    return "".join(it if it.isprintable() else repr(it)[1:-1] for it in text)
