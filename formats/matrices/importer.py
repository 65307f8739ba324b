"""Tells which form a file has, and keeps the first reading of it that is a valid chain."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any

from jumpchain.formats.data import delimited
from jumpchain.formats.data.cells import Row, decimal_mark
from jumpchain.formats.data.delimited import Line
from jumpchain.formats.data.table import HEAD
from jumpchain.formats.data.workbook import is_workbook, sheets
from jumpchain.formats.foreign import naming_foreign
from jumpchain.formats.matrices import indexed, literals, tables
from jumpchain.formats.matrices.completion import complete
from jumpchain.formats.matrices.draft import Draft
from jumpchain.formats.matrices.edge_lists import edge_layout, read_edges
from jumpchain.formats.matrices.observations import layout_of, read_observations
from jumpchain.formats.matrices.options import ChainOptions
from jumpchain.formats.text import gunzipped, is_json_object, read_json_text, read_text
from jumpchain.schemas.base import Answer, validated
from jumpchain.schemas.chain.definition import FORMS
from jumpchain.schemas.chain.entries import DENSE_STATES, TRANSITIONS
from jumpchain.schemas.documents import collector_paused
from jumpchain.schemas.errors import InputError, quote, suggest

_MARGIN = 200
"""Room for the titles, labels and notes around the largest matrix."""
_SNIFFED = 100_000
_ASSIGNED_MATRIX = re.compile(r"(?:=|<-)\s*(?:\[|[\w.]{0,20}(?:array|matrix)\()")
_NO_NAME = re.compile(r"^(?:=|[-=<]*>|<[-=]+)$|[,;]$|\w ?=(?!>)")
_MODEL = re.compile(
    r"^[ \t]*(?:<|begin \w|\w+\s*=\s*[-+.\d]+\s*(?:;|$))|=>|->[^\n]{0,200};|,[^\n]{0,200}->", re.MULTILINE
)


class ImportedChain(Answer):
    format: str
    """csv, tsv, text, xlsx, edge_list, matrix_market, prism, numpy, matlab, r, json, visits or sequences."""
    chain: dict[str, Any]
    """Ready to be the `chain` of a `markov_chain` job."""
    warnings: list[str]


@collector_paused()
def import_chain(data: bytes, orientation: str | None = None, **given: Any) -> ImportedChain:
    """Takes the fields of `ChainOptions`. Raises InputError."""
    options = validated(ChainOptions.model_validate, given | {"orientation": orientation})
    for name in given.keys() - ChainOptions.model_fields.keys():
        raise InputError(f"Unknown option {quote(name)}.{suggest(name, ChainOptions.model_fields)}", name)
    if not is_workbook(data := gunzipped(data)):
        with naming_foreign(text := read_text(data)):
            return _first_valid(_readings(text, options), options)
    found, errors = sheets(data), []
    for name, lines in found.items():
        try:
            observed = read_observations("xlsx", iter(lines), options)
            imported = _first_valid([observed] if observed else _table_readings("xlsx", iter(lines)), options)
        except InputError as error:
            errors.append((sum(len(cells) for _, cells in lines), name, error))
            continue
        others = [f"The workbook has {len(found)} sheets, and {quote(name)} was read."] if len(found) > 1 else []
        return imported.model_copy(update={"format": "xlsx", "warnings": others + imported.warnings})
    _, name, largest = max(errors, key=lambda each: each[0])
    raise InputError.of(
        [replace(fault, detail=f"In the sheet {quote(name)}: {fault.detail}") for fault in largest.faults]
    )


def looks_like_chain(data: bytes) -> bool:
    """Whether a file is better tried as a chain than as a reaction model or a job."""
    try:
        if is_workbook(data := gunzipped(data)):
            return b"xl/" in data
        text = read_text(data)
        if is_json_object(text):
            return '"kind"' not in text and any(f'"{key}"' in text for key in FORMS)
        if indexed.is_matrix_market(text) or indexed.is_prism(text):
            return True
        layout = layout_of(list(islice(delimited.split_data(text)[1], HEAD)), ChainOptions())
        head = [Row(*line) for line in islice(delimited.split(text)[1], HEAD)]
        if _MODEL.search(text, 0, _SNIFFED) and not _ASSIGNED_MATRIX.search(text, 0, _SNIFFED):
            # The names of states may hold arrows too.
            return not text.lstrip().startswith("<?") and (
                layout == "visits" or 2 * sum(map(_ends_in_entries, head)) > len(head)
            )
        numeric = [row for row in head if row.numbers and 2 * row.numbers >= len(row.texts)]
        return bool(layout or literals.literal_kind(text) or edge_layout(head)) or 3 * len(numeric) > len(head)
    except InputError:
        return False


def _ends_in_entries(row: Row) -> bool:
    """As a row of a matrix or an edge list does, and neither a reaction nor an assignment."""
    names = [row.cells[place] for place in row.texts]
    named_first = row.texts == list(row.filled[: len(names)]) and not any(map(_NO_NAME.search, names))
    return named_first and len(row.filled) > 2 and len(names) <= 2 and row.numbers > 0


def _first_valid(readings: Iterable[Draft | InputError], options: ChainOptions) -> ImportedChain:
    """If there is none, a fault in a square matrix says more than a reading that gave no matrix at all."""
    unread, invalid = [], []
    for reading in readings:
        if isinstance(reading, InputError):
            unread.append(reading)
            continue
        try:
            document, warnings = complete(reading, options)
        except InputError as error:
            invalid.append(error)
            if error.faults[0].path == ("orientation",):
                break
        else:
            return ImportedChain.model_construct(format=reading.format, chain=document, warnings=warnings)
    raise (invalid or unread)[0]


def _readings(text: str, options: ChainOptions) -> Iterator[Draft | InputError]:
    if (lines := text.count("\n")) > 2 * TRANSITIONS.value + _MARGIN:
        TRANSITIONS.check(lines, advice="That is the number of lines in the file.")
    if is_json_object(text):
        yield _read_json(text, options)
    elif indexed.is_matrix_market(text):
        yield indexed.read_matrix_market(text)
    elif indexed.is_prism(text):
        yield indexed.read_prism(text)
    elif kind := literals.literal_kind(text):
        yield literals.read_literal(text, kind)
    elif observed := read_observations(*delimited.split_data(text), options):
        yield observed
    else:
        yield from _table_readings(*delimited.split(text))


def _read_json(text: str, options: ChainOptions) -> Draft:
    document = read_json_text(text)
    given = document["chain"] if isinstance(document.get("chain"), dict) else document
    return Draft("json", given | options.of_chain([]))


def _table_readings(format: str, lines: Iterator[Line]) -> Iterator[Draft | InputError]:
    advice, most = "Give a larger chain as an edge list or in Matrix Market form.", DENSE_STATES.value + _MARGIN

    def take(count: int) -> Iterator[Line]:
        for line in islice(lines, count):
            if len(line[1]) > most:
                DENSE_STATES.check(len(line[1]) - line[1].count(""), advice=advice)
            yield line

    taken = list(take(HEAD))
    edges = edge_layout([Row(*line) for line in taken])
    if edges and (edges.certain or len(taken) == HEAD):
        yield read_edges(chain(taken, lines), edges)
        return
    taken += take(most)
    DENSE_STATES.check(len(taken) if len(taken) > most else 0, advice=f"Reading stopped there. {advice}")
    with_commas = any("," in "".join(cells) for _, cells in taken)
    mark = decimal_mark(cell for _, cells in taken for cell in cells) if with_commas else None
    found = tables.readings([Row(number, cells, mark) for number, cells in taken], format)
    yield from found
    if edges:
        try:
            yield read_edges(taken, edges)
        except InputError as error:
            yield error
