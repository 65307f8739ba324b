"""Observed states, whatever table they came from."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from jumpchain.formats.data.cells import DASHES, is_number, number, tidy
from jumpchain.formats.data.delimited import Line, is_value
from jumpchain.formats.data.table import HEAD
from jumpchain.schemas.columns import GAPS
from jumpchain.schemas.errors import InputError, quote

_ERROR = re.compile(r"#(?:DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)|[-+]?[iI]nf")
_MOST_WARNINGS = 10


@dataclass
class Observations:
    """A row for each time that a state was seen."""

    subject: list[Any] | None
    time: list[Any] | None
    state: list[str | None]
    lines: list[int]
    warnings: list[str]
    covariates: dict[str, list[Any]] = field(default_factory=dict)
    wide: bool = False


def is_label(cell: str) -> bool:
    return not is_number(cell) or number(cell, ".").is_integer()


def states_in(cells: list[str], lines: list[int], warnings: list[str]) -> list[str | None]:
    """None for a gap. Spellings of one state become its commonest, with a warning."""
    counts, read, spellings = Counter(cells), dict[str, str | None](), dict[str, str]()
    for cell, _ in counts.most_common():
        if cell in GAPS or (cell in DASHES and "+" not in counts):
            read[cell] = None
        elif _ERROR.fullmatch(cell) or not is_label(cell):
            detail = f"{quote(cell)} cannot be a state: states are names or whole numbers. Put measurements in classes."
            raise InputError(detail, line=lines[cells.index(cell)])
        elif is_value(cell) and is_number(cell) and not (cell.isascii() and cell.isdecimal()):
            read[cell] = str(int(number(cell, ".")))  # pandas writes 1.0 in a column that has gaps.
        else:
            read[cell] = state = spellings.setdefault(_spelling(cell), tidy(cell))
            if state != tidy(cell) and len(warnings) < _MOST_WARNINGS:
                warnings.append(f"{quote(cell)} in line {lines[cells.index(cell)]} was read as {quote(state)}.")
    named = [cell for cell, state in read.items() if state and not is_number(cell)]
    if named and 4 * sum(map(counts.__getitem__, named)) < sum(counts[it] for it in read if read[it]):
        warnings.append(
            f"Most states are numbers, but {quote(named[-1])} in line {lines[cells.index(named[-1])]} is not."
        )
    return list(map(read.__getitem__, cells))


def _spelling(name: str) -> str:
    """Case matters in codes that repeat their letters, such as the genotype AaBb and the rating Aaa."""
    plain = unicodedata.normalize("NFKC", name)
    word = plain.casefold().rstrip(".")
    return word if len(word) > 2 and 2 * len(set(word)) > len(word) else plain


def below_titles(lines: list[Line]) -> list[Line]:
    """A title is a lone cell above rows of several, which never comes again."""
    counts = Counter(cell for _, cells in lines[:HEAD] for cell in cells)
    filled = [list(filter(None, cells)) for _, cells in lines[:HEAD]]
    start = next((index for index, row in enumerate(filled) if len(row) > 1 or counts[row[0]] > 1), 0)
    return lines[start:] if any(row[1:] for row in filled) else lines
