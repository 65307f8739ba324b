"""Numbers as people write them: 0.25, 0,25, 25%, 1/4, ¼, 2.5e-1, 1,250.5, and a dash or nothing for zero."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import compress
from typing import Literal

import numpy as np

from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.floats import Floats

Mark = Literal[".", ","] | None
"""A file's decimal mark, if anything in it tells."""

DASHES = frozenset({"-", "--", "–", "—"})
TOTAL = re.compile(r"(?:(?:row|col|column|grand)[ _.]?)?(?:totals?|sums?|all|Σ|check):?", re.IGNORECASE)
UNIT = re.compile(r"[(\[].*[)\]]|(?:second|minute|hour|day|week|month|year)s|s|min|h|d|%|[mµμun][Mg](?:/\w+)?|")

_LONGEST = 400
_ZEROS = DASHES | {"", ".", "·"}
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_TIDIED = str.maketrans("−–⁄’\xa0\u202f\u2009", "--/'   ") | _FULL_WIDTH
_PLAIN = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][-+]?\d{1,4})?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<group>[., '])\d{3}(?:(?P=group)\d{3})*(?:(?!(?P=group))[.,]\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?[-. ][^\W\d]{3,4}\.?|[^\W\d]{3}-\d\d?|\d\d?[./]\d\d?[./]\d{2,4}")


@dataclass
class Row:
    """The cells of a line, without the space around them."""

    line: int
    cells: list[str]
    mark: Mark = None
    first_column: int = 1
    """Where `cells[0]` stands in the file."""

    @cached_property
    def values(self) -> Floats:
        """NaN for text."""
        try:
            values = np.array([float(cell or 0) for cell in self.cells])
            if self.mark != "," and np.isfinite(values).all() and "_" not in "".join(self.cells):
                return values
        except ValueError:
            pass
        return np.array([number(cell, self.mark) for cell in self.cells])

    @cached_property
    def filled(self) -> Sequence[int]:
        places = range(len(self.cells))
        return places if all(self.cells) else list(compress(places, self.cells))

    @cached_property
    def texts(self) -> list[int]:
        """The places of the cells that are no numbers, however their marks are read."""
        unread = np.flatnonzero(np.isnan(self.values)).tolist()
        return [place for place in unread if not is_number(self.cells[place])]

    @property
    def numbers(self) -> int:
        return len(self.filled) - len(self.texts)

    def cell(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""


def number(cell: str, mark: Mark = None) -> float:
    """NaN for text, and for a number such as 1,234 that `mark` does not settle."""
    if cell in _ZEROS:
        return 0.0
    if len(cell) > _LONGEST:
        return math.nan
    if len(cell) == 1 and unicodedata.decomposition(cell).startswith("<fraction>"):
        return unicodedata.numeric(cell)
    text = cell.translate(_TIDIED).removeprefix("'").removeprefix("=")
    if text.endswith("%"):
        # Moving the point in decimal makes 7% the very same number as 0.07.
        digits = _digits(text[:-1].rstrip(), mark)
        return float(Decimal(digits).scaleb(-2))
    above, slash, below = text.partition("/")
    if not slash:
        return float(_digits(text, mark))
    return float(_digits(above.strip(), mark)) / (float(_digits(below.strip(), mark)) or math.nan)


def _digits(text: str, mark: Mark) -> str:
    if either := _EITHER.fullmatch(text):
        if either[1] == (mark or "."):
            return text.replace(",", ".")
        return text.replace(",", "") if mark == "." else "nan"
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped["group"], "")
    return text.lower().replace(",", ".").replace("d", "e") if _PLAIN.fullmatch(text) else "nan"


def is_number(cell: str) -> bool:
    return not math.isnan(number(cell, "."))


def tidy(name: str) -> str:
    """One spelling for names that look the same."""
    return name if name.isascii() else unicodedata.normalize("NFC", name).replace("\xa0", " ")


def decimal_mark(cells: Iterable[str]) -> Mark:
    """Commas win, since a file that has both marks cannot be trusted with 1.234 either."""
    mark: Mark = None
    for cell in cells:
        last = max(cell.rfind(","), cell.rfind("."))
        if last < 0 or (mark and cell[last] == ".") or not is_number(cell) or cell in _ZEROS:
            continue
        if cell.count(cell[last]) == 1 and not _EITHER.fullmatch(cell.rstrip("% ")):
            if cell[last] == ",":
                return ","
            mark = "."
    return mark


def not_a_number(cell: str, line: int, column: int | None = None) -> InputError:
    if is_number(cell):
        detail = f"{quote(cell)} could hold decimals or thousands. Write it without a thousands separator."
    elif _DATE.fullmatch(cell):
        detail = f"{quote(cell)} is a date. Spreadsheets turn fractions such as 1/3 into dates: type =1/3 there."
    elif cell in ("...", "…"):
        detail = "The matrix was printed with '...' in place of some entries. Save it whole to a file."
    else:
        detail = f"{quote(cell)} is not a number."
    return InputError(detail, line=line, column=column)
