"""Finds the matrix in a table: below its titles, with or without labels and totals."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import mode

import numpy as np

from jumpchain.formats.data.cells import TOTAL, Row, not_a_number, tidy
from jumpchain.formats.matrices.draft import Draft
from jumpchain.formats.matrices.labels import check_unique, lone_labels, matched, with_labels_first
from jumpchain.schemas.chain.entries import DENSE_STATES, first
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.floats import Floats

_SCALE = re.compile(r"\d\.\d+e[-+]\d+ \*")


@dataclass(frozen=True)
class _Layout:
    header: Row | None
    body: list[Row]
    labelled: bool
    warnings: list[str]


def readings(rows: list[Row], format: str) -> Iterator[Draft | InputError]:
    """Each way of reading the table, the likeliest first. Labels that are numbers leave more than one."""
    for layout in _layouts(with_labels_first(rows)):
        for variant in filter(None, (_without_totals(layout), layout)):
            try:
                yield _read(variant, format)
            except InputError as error:
                yield error


def _is_data(row: Row) -> bool:
    return row.numbers >= max(1, len(row.texts) - (row.filled[0] in row.texts))


def _has_label(row: Row) -> bool:
    return row.filled[0] in row.texts


def _first(row: Row) -> str:
    return row.cells[row.filled[0]]


def _layouts(rows: list[Row]) -> Iterator[_Layout]:
    header, body = _header_and_body(rows)
    kept = {row.line for row in body}
    skipped = [row for row in rows if row.line not in kept and _is_data(row)]
    warnings = [f"Line {row.line} was skipped as a title or a note." for row in skipped]
    labelled, width = _shape(body)
    if header:
        # A row of text that has nothing to do with the size or the labels of the matrix is a title.
        names = len(header.filled)
        fits = names == width - labelled or sum(_first(row) in header.cells for row in body) > 1
        if fits or abs(names - len(body)) <= 1:
            yield from (_Layout(header, body, it, warnings) for it in dict.fromkeys([labelled, True]))
        if fits:
            return
        if labelled and names == width:
            unmatched = f"The names in line {header.line} are not those of the rows"
            warnings = [*warnings, f"{unmatched}, so the columns were taken to be in the order of the rows."]
    top, below = body[0], body[1:]
    labels = [top.cells[place] for place in top.filled]
    mirrored = len(below) > 1 and set(map(_first, below)) <= set(labels)
    has_corner = not top.cells[0] or _has_label(top)
    if mirrored and has_corner:
        yield _Layout(top, below, True, warnings)
    yield _Layout(None, body, labelled, warnings)
    if mirrored and not has_corner:
        yield _Layout(top, below, True, warnings)
    if len(below) > 1 and all(place in top.texts or top.cells[place].isdecimal() for place in top.filled):
        yield _Layout(top, below, labelled or (has_corner and not top.texts[1:]), warnings)
    if not labelled and len(body) > 1:
        yield _Layout(None, body, True, warnings)


def _shape(body: list[Row]) -> tuple[bool, int]:
    """Whether most rows of numbers begin with a label, and how many cells most have."""
    numeric = [row for row in body if _is_data(row)]
    return 2 * sum(map(_has_label, numeric)) > len(numeric), mode(len(row.cells) for row in reversed(numeric))


def _header_and_body(rows: list[Row]) -> tuple[Row | None, list[Row]]:
    """The last row of text above the numbers, and the rows below it without titles and notes."""
    for row in rows[:10]:
        if _SCALE.fullmatch(" ".join(row.cells)):
            raise InputError("MATLAB printed a common factor here. Use 'format long g', or writematrix.", line=row.line)
    data = [index for index, row in enumerate(rows) if _is_data(row)]
    if not data:
        why = (
            "the table has a header but no rows"
            if len(rows) == 1 and rows[0].filled[1:]
            else "no line is a row of numbers"
        )
        raise InputError(f"No matrix was found: {why}.", line=rows[0].line if rows else None)
    # A title may hold one number, so the header is looked for down to the first row that holds more.
    solid = next((index for index in data if rows[index].numbers > 1), data[-1])
    above = [index for index in range(solid) if not _is_data(rows[index]) and len(rows[index].filled) > 1]
    header = rows[above[-1]] if above else None
    names = set(header.cells if header else ())
    body = [row for row in rows[above[-1] + 1 if above else 0 :] if not (header and row.cells == header.cells)]
    body = [row for row in body if row.numbers or len(row.filled) > 1 or _first(row) in names]
    (labelled, width), named = _shape(body), sum(_first(row) in names for row in body) > 1

    def is_caption(row: Row) -> bool:
        if not _has_label(row) or _first(row) in names:
            return False
        if not _is_data(row):
            return row.numbers == 0 or len(row.cells) != width
        return row.numbers == 1 and width > 2 and (named or not labelled or len(row.cells) < width)

    content = [index for index, row in enumerate(body) if not is_caption(row)]
    if not any(_is_data(body[index]) for index in content):
        return header, body
    return header, body[content[0] : content[-1] + 1]


def _without_totals(layout: _Layout) -> _Layout | None:
    header, body, warnings = layout.header, layout.body, layout.warnings
    if totals_below := len(body) > 1 and TOTAL.fullmatch(_first(body[-1])):
        body = body[:-1]
    if header and len(header.filled) > 1 and TOTAL.fullmatch(header.cells[end := header.filled[-1]]):
        header, shift = replace(header, cells=header.cells[:end]), len(body[-1].cells) > len(header.cells)
        body = [replace(row, cells=row.cells[: end + shift]) for row in body]
        if totals_below:
            warnings = [*warnings, "The last row and the last column were left out as totals."]
    if body is layout.body or not all(row.filled for row in body):
        return None
    return _Layout(header, body, layout.labelled, warnings)


def _read(layout: _Layout, format: str) -> Draft:
    header, body, size = layout.header, layout.body, len(layout.body)
    DENSE_STATES.check(size, advice="Give a larger chain as an edge list or in Matrix Market form.")
    lines, used = [row.line for row in body], sorted(set().union(*(row.filled for row in body)))
    label = used[0] if layout.labelled else -1
    row_labels = [row.cell(label) for row in body] if layout.labelled else None
    warnings, initial, final = list(layout.warnings), list[str](), list[str]()
    if header:
        places, column_labels = _header_columns(header, body, label)
        if row_labels:
            initial, final = lone_labels(row_labels, column_labels)
            lines_of_rows = lines + [header.line] * len(final)
            states, order = matched(row_labels + final, column_labels + initial, lines_of_rows, header.line)
            beyond = max(len(row.cells) for row in [header, *body]) + 1
            places += range(beyond, beyond + len(initial))
            places = [places[index] for index in order]
        else:
            check_unique(states := column_labels, [header.line] * len(places), "column")
    else:
        places, states = _plain_columns(body, used, label), row_labels or []
        check_unique(states, lines[: len(states)], "row")
    matrix = _entries(body, places, label, header is not None)
    if len(places) != size + len(final):
        raise InputError(f"The matrix is not square: it has {size} rows and {len(places)} columns.", line=lines[0])
    if header and not header.texts and not row_labels:
        warnings.append(_numbers_as_labels(states, f"Line {header.line}", body))
    if row_labels and not header and not any(label in row.texts for row in body):
        warnings.append(_numbers_as_labels(states, "The first column", body))
    if initial:
        warnings.append(f"The table has no column for {' and '.join(map(quote, initial))}, so nothing leads there.")
    if final:
        listed = " and ".join(map(quote, final))
        warnings.append(f"The table has no row for {listed}, so {'each' if final[1:] else 'it'} was read as absorbing.")
    return Draft(
        format,
        np.pad(matrix, ((0, len(final)), (0, 0))),
        list(map(tidy, states)) or None,
        lines=lines,
        columns=[place + body[0].first_column for place in places],
        absorbing=len(final),
        warnings=warnings,
    )


def _header_columns(header: Row, body: list[Row], label: int) -> tuple[list[int], list[str]]:
    """R leaves out the corner cell, which puts every name one place to the left of its column."""
    widest = max(row.filled[-1] for row in body)
    names = len(header.filled)
    may_lack_corner = names < len(body) or any(row.cell(label) == header.cell(label) for row in body)
    shift = label in header.filled and (names == len(body) or (may_lack_corner and header.filled[-1] < widest))
    named = [place for place in header.filled if place + shift > label]
    return [place + shift for place in named], [header.cells[place] for place in named]


def _plain_columns(body: list[Row], used: list[int], label: int) -> list[int]:
    """A column of empty cells may be a margin or a column of zeros, so it counts only if the size calls for it."""
    places, width = [place for place in used if place > label], mode(len(row.cells) for row in body)
    from_the_edge = label >= 0 or used[0] == 0 or width == len(body)
    if len(places) < len(body) and from_the_edge and used[-1] <= label + len(body) < width:
        return list(range(label + 1, label + 1 + len(body)))
    ragged = len({len(row.cells) for row in body}) > 1
    return places[: len(body)] if ragged else places


def _entries(body: list[Row], places: list[int], label: int, may_be_short: bool) -> Floats:
    matrix, known, width = np.empty((len(body), len(places))), {label, *places}, max(places, default=-1) + 1
    for index, row in enumerate(body):
        if not known.issuperset(row.filled) or (len(row.cells) < width and not may_be_short):
            count = (row.filled[-1] if len(row.cells) >= width else len(row.cells) - 1) - label
            detail = f"The matrix is not square: it has {len(body)} rows, and this one has {count} entries."
            raise InputError(detail, line=row.line)
        matrix[index] = np.pad(row.values, (0, max(width - len(row.cells), 0)))[places]
        if (unread := first(np.isnan(matrix[index]))) is not None:
            raise not_a_number(row.cells[places[unread]], row.line, places[unread] + row.first_column)
    return matrix


def _numbers_as_labels(labels: list[str], where: str, body: list[Row]) -> str:
    """A warning. With nothing to match them against, only rising whole numbers are taken for labels."""
    if not all(label.isdecimal() and len(label) < 19 for label in labels) or sorted(labels, key=int) != labels:
        raise InputError("The matrix is not square.", line=body[0].line)
    return f"{where} was read as the names of the states, since the matrix is square without it."
