"""The names of the states, from the labels of a table's rows and columns."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import replace
from difflib import SequenceMatcher

from jumpchain.formats.data.cells import Row
from jumpchain.schemas.errors import InputError, quote, suggest

_HEADER_WITHIN = 20
_AUTOMATIC = re.compile(r"(?:V|X|\[,?|Var|Column ?|Unnamed: )?(\d+),?\]?")
_FINAL = re.compile(
    r"s?d|def\.?|default(?:ed|s)?|n\.?r\.?|not rated|unrated|wr|wd|withdrawn|written off|write-?off|charged?[- ]off"
    r"|paid(?: off)?|prepaid|dead|deaths?|died|churn(?:ed)?|exit(?:ed)?",
    re.IGNORECASE,
)
_INITIAL = re.compile(r"start|begin|entrance|entry|enter|source|origin|initial|new|birth|inflow", re.IGNORECASE)
_DIRECTION = re.compile(r"(?:from|to)[\s:_]+(?=.)", re.IGNORECASE)


def is_numbering(labels: Sequence[str]) -> bool:
    """Whether these are what a program writes in the absence of names: 0, 1, … or V1, V2, … or [,1], [,2], …"""
    found = [match[1] if (match := _AUTOMATIC.fullmatch(label)) else None for label in labels]
    return any(found == list(map(str, range(start, start + len(labels)))) for start in (0, 1))


def check_unique(labels: Sequence[str], lines: Sequence[int], kind: str) -> None:
    seen = set()
    for label, line in zip(labels, lines, strict=True):
        if not label:
            raise InputError(f"A {kind} has no label, though others do.", line=line)
        if label in seen:
            raise InputError(f"The {kind} label {quote(label)} appears twice.", line=line)
        seen.add(label)


def with_labels_first(rows: list[Row]) -> list[Row]:
    """Where a column of text repeats the names in the header, it is put first, and columns of remarks are emptied."""
    top = next((index for index, row in enumerate(rows[:_HEADER_WITHIN]) if len(row.texts) > 1 and not row.numbers), -1)
    body = [row for row in rows[top + 1 :] if row.numbers]
    if top < 0 or len(body) < 2 or any(len(row.cells) > len(rows[top].cells) for row in body):
        return rows
    header, textual = rows[top], sorted({place for row in body for place in row.texts})
    label = next((place for place in textual if {row.cell(place) for row in body} <= set(header.cells)), None)
    if label is None or len(header.filled) <= len(body) - (not header.cell(label)):
        return rows
    states = {row.cell(label) for row in body}
    remarks = [
        place
        for place in textual
        if header.cell(place) not in states and all(place in row.texts or not row.cell(place) for row in body)
    ]
    if label not in remarks or remarks == [min(row.filled[0] for row in body)]:
        return rows

    def moved(row: Row) -> Row:
        others = ["" if place in remarks else cell for place, cell in enumerate(row.cells)]
        return replace(row, cells=[row.cell(label), *others], first_column=0)

    return [*rows[:top], *(row for row in map(moved, rows[top:]) if row.filled)]


def lone_labels(rows: list[str], columns: list[str]) -> tuple[list[str], list[str]]:
    """The rows that have no column because nothing enters those states, and the columns, such as a credit rating's D,
    that have no row because nothing leaves them. Labels that may be one name typed in two ways are neither."""
    starts, ends = (
        [label for label in own if _loosely(label) not in known]
        for own, known in ((rows, set(map(_loosely, columns))), (columns, set(map(_loosely, rows))))
    )
    if not starts:
        return [], list(filter(_FINAL.fullmatch, ends))
    telling = all(map(_INITIAL.fullmatch, starts)) or (ends and all(map(_FINAL.fullmatch, ends)))
    beside = len(starts) == len(ends) == 1 and min(len(starts[0]), len(ends[0])) > 1
    mistyped = any(
        SequenceMatcher(None, _loosely(a)[:99], _loosely(b)[:99]).ratio() > 0.6 for a in starts[:9] for b in ends[:9]
    )
    numbered = is_numbering(rows) and is_numbering(columns)
    apart = (telling or beside) and 2 * len(starts) <= len(rows) and not (mistyped or numbered)
    return (starts, ends) if apart else ([], [])


def lookalikes(states: list[str]) -> list[str]:
    """A warning of two names that may be one state typed in two ways."""
    seen: dict[str, str] = {}
    for state in states:
        other = seen.setdefault(unicodedata.normalize("NFKC", state).casefold().rstrip("."), state)
        if other != state and len(state) > 2:  # Genotypes such as Aa and aa are meant to differ.
            return [f"{quote(other)} and {quote(state)} were read as two different states."]
    return []


def _without_direction(labels: list[str]) -> list[str]:
    return [_DIRECTION.sub("", label, count=1) for label in labels] if all(map(_DIRECTION.match, labels)) else labels


def _loosely(label: str) -> str:
    """What is left of a name after another hand typed it, or R's read.csv made an identifier of it."""
    return re.sub(r"^x(?=\d)|[\W_]", "", unicodedata.normalize("NFKC", label).casefold().removesuffix(".0"))


def matched(rows: list[str], columns: list[str], lines: Sequence[int], header: int) -> tuple[list[str], list[int]]:
    """The states, in the order of the rows, and the column of each."""
    check_unique(rows, lines, "row")
    check_unique(columns, [header] * len(columns), "column")
    if set(rows) != set(columns):
        rows, columns = _without_direction(rows), _without_direction(columns)
    in_order = list(range(len(columns)))
    if is_numbering(rows) and rows[0].startswith("[") and is_numbering(columns):
        return [str(index) for index in in_order], in_order
    keys: tuple[Callable[[str], str], ...] = (str, str.casefold, _loosely)
    for key in keys:
        places = {key(label): place for place, label in enumerate(columns)}
        if len(places) == len(rows) and places.keys() == set(map(key, rows)):
            return rows, [places[key(label)] for label in rows]
    if len(rows) == len(columns) and (is_numbering(columns) or is_numbering(rows)):
        both = is_numbering(columns) and is_numbering(rows)
        if both or not set(rows) & set(columns):
            return rows if is_numbering(columns) else columns, in_order
    known = set(columns)
    for label, line in zip(rows, lines, strict=True):
        if label not in known:
            hint = suggest(label, known - set(rows))
            advice = hint or " If nothing leads to that state, add a column of zeros for it."
            raise InputError(f"The row {quote(label)} has no column of that name.{advice}", line=line)
    missing = next(label for label in columns if label not in set(rows))
    advice = "If that state is absorbing, add a row in which it leads only to itself. If it is no state, remove it."
    detail = f"The matrix is not square: the column {quote(missing)} has no row of that name. {advice}"
    raise InputError(detail, line=header)
