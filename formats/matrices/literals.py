"""Matrices pasted from NumPy, MATLAB, Julia, Mathematica or R. Nothing is evaluated but fractions."""

import math
import re
from dataclasses import replace

import numpy as np

from jumpchain.formats.data.cells import Row, not_a_number
from jumpchain.formats.matrices.draft import Draft
from jumpchain.formats.matrices.labels import matched
from jumpchain.formats.matrices.scripts import QUOTED, calculation, is_transposed, labels_in, line_at
from jumpchain.schemas.chain import entries
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.floats import Floats

_SNIFFED = 100_000
_COMMENT = re.compile(r"#.*|(?<![\d.])%.*")
_ODD_SPACE = re.compile(r"[^\S \t\n]")
_WRAPPED = re.compile(r"\b(?:np|numpy)\.(?:float|int)\d*\(([^()]{1,60})\)")
_OPENING = r"(?:^[ \t]*|[=(*][ \t\n]{0,40})(?P<start>)"
_NESTED = re.compile(_OPENING + r"(?:[\[{]\s*[\[{(]|\(\s*[\[(])\s*[-+.\d]", re.MULTILINE)
_ROW_PER_LINE = re.compile(r"\s*\[[-+.\d\s,/eE]+\],?[ \t]*\n\s*\[")
_BRACKETED = re.compile(_OPENING + r"\[\s*[-+.\d][^\[\]();\n]*[;\n][^\[\]]*(?:\]|\Z)", re.MULTILINE)
_R_CALL = re.compile(r"\b(matrix|structure|rbind|cbind)\s*\((?=[^()]{0,200}\bc\s*\()")
_INNERMOST = re.compile(r"[\[{(]([^\[\]{}()]*)[\]})]")
_R_VECTOR = re.compile(r"""(?:["'`]?([\w. ]{1,100})["'`]? ?=\s{0,40})?\bc\s*\(([^()]*)\)""")


def literal_kind(text: str) -> str | None:
    if not any(bracket in text[:_SNIFFED] for bracket in "([{"):
        return None
    head = _tidied(text[:_SNIFFED])
    if _R_CALL.search(head):
        return "r"
    if _NESTED.search(head) or _ROW_PER_LINE.match(head):
        return "numpy"
    return "matlab" if _BRACKETED.search(head) else None


def _tidied(text: str) -> str:
    return _WRAPPED.sub(r"\1", _COMMENT.sub("", _ODD_SPACE.sub(" ", text)))


def read_literal(text: str, kind: str) -> Draft:
    text = _tidied(text)
    opening = {"r": _R_CALL, "numpy": _NESTED, "matlab": _BRACKETED}[kind]
    if not opening.search(text):  # One pair of brackets on each line.
        text = f"[{text}]"
    if not (found := opening.search(text)):
        raise InputError("No matrix was found: the first row does not begin with a number.")
    start = found.end() - 1 if kind == "r" else found.start("start")
    end = _closing(text, start)
    inner, line = text[start + 1 : end], line_at(text, start)
    if found.re.search(text, end + 1):
        raise InputError("There is more than one matrix here. Keep only one.", line=line_at(text, end))
    transposed = is_transposed(text, found.start() if kind == "r" else start, end + 1)
    if kind == "r":
        draft = _read_r(found[1], inner, line)
    else:
        draft = _from_rows(kind, (_nested_rows if kind == "numpy" else _matlab_rows)(inner, line))
    if draft.states is None:
        draft = _labelled(draft, *labels_in(text), line)
    return _transposed(draft) if transposed else draft


def _labelled(draft: Draft, rows: list[str], columns: list[str], line: int) -> Draft:
    assert isinstance(draft.entries, np.ndarray)
    if not rows:
        return draft
    states, order = matched(rows, columns, [line] * len(rows), line)
    fits = len(order) == len(draft.entries)
    return replace(draft, entries=draft.entries[:, order] if fits else draft.entries, states=states)


def _transposed(draft: Draft) -> Draft:
    assert isinstance(draft.entries, np.ndarray)
    return replace(draft, entries=draft.entries.T, lines=())


def _closing(text: str, start: int) -> int:
    depth = 0
    for bracket in re.compile(r"[\[\]{}()]").finditer(text, start):
        depth += 1 if bracket[0] in "[{(" else -1
        if not depth:
            return bracket.start()
    raise InputError("This bracket is never closed. The matrix may have been cut short.", line=line_at(text, start))


def _row(line: int, text: str) -> Row:
    if "/" in text:
        text = re.sub(r" ?//? ?", "/", " ".join(text.split()))
    cells = text.replace(",", " ").replace("*^", "e").split()
    entries.DENSE_STATES.check(math.isqrt(len(cells)))
    return Row(line, cells)


def _nested_rows(inner: str, line: int) -> list[Row]:
    if (gap := inner.find("...")) >= 0:
        raise not_a_number("...", line + inner.count("\n", 0, gap))
    rows, seen = [], 0
    for found in _INNERMOST.finditer(inner):
        line += inner.count("\n", seen, found.start())
        if between := inner[seen : found.start()].strip(",; \t\n"):
            raise not_a_number(between, line)
        rows.append(_row(line, found[1]))
        entries.DENSE_STATES.check(max(len(rows), len(rows[-1].cells)))
        line, seen = line + found[0].count("\n"), found.end()
    if rest := inner[seen:].strip(",; \t\n"):
        raise not_a_number(rest, line)
    return rows


def _matlab_rows(inner: str, line: int) -> list[Row]:
    rows, carried = [], ""
    for number, text in enumerate(f"{inner}\n".split("\n"), line):
        text, continued, _ = text.partition("...")
        carried += " " + text
        if not continued:
            rows += [_row(number, part) for part in carried.split(";") if part.strip()]
            entries.DENSE_STATES.check(len(rows))
            carried = ""
    return rows


def _values(row: Row) -> Floats:
    if (unread := entries.first(np.isnan(row.values))) is not None:
        raise not_a_number(row.cells[unread], row.line)
    for cell in {"-", "--", "."}.intersection(row.cells):  # Zeros in a table, but here a part of a calculation.
        raise not_a_number(cell, row.line)
    return row.values


def _from_rows(kind: str, rows: list[Row]) -> Draft:
    if not rows:
        raise InputError("No matrix was found: the brackets hold no row of numbers.")
    values = [_values(row) for row in rows]
    for row in rows:
        if len(row.cells) != len(rows):
            detail = f"The matrix is not square: it has {len(rows)} rows, and this one has {len(row.cells)} entries."
            raise InputError(detail, line=row.line)
    return Draft(kind, np.array(values), lines=[row.line for row in rows])


def _read_r(function: str, inner: str, line: int) -> Draft:
    inner = re.sub(r"(?<=\d)L\b", "", inner)
    vectors = [
        (found[1], _row(line + line_at(inner, found.start(2)) - 1, found[2])) for found in _R_VECTOR.finditer(inner)
    ]
    if not vectors:
        raise InputError("The entries must be written out in c(...).", line=line)
    if function in ("rbind", "cbind"):
        if _R_VECTOR.sub("", inner).strip(", \t\n"):
            raise calculation(line)
        draft = _from_rows("r", [row for _, row in vectors])
        draft.states = [name.strip() for name, _ in vectors] if all(name for name, _ in vectors) else None
        return draft if function == "rbind" else _transposed(draft)
    values = _values(vectors[0][1])
    options, _, labels = re.sub(r"\bc\s*\([^()]*\)", "", inner, count=1).replace(".Dimn", "dimn").partition("dimnames")
    if re.match(r"[^,]*[-+*/^]", options):
        raise calculation(line)
    size = math.isqrt(len(values))
    sizes = re.findall(r"\d+", options) + re.findall(r"\b(?:nrow|ncol)\s*=\s*(\d+)", labels)
    if size * size != len(values) or not size or set(sizes) - {str(size)}:
        shape = f" in a shape of {quote(' by '.join(sizes))}" if sizes else ""
        raise InputError(f"The matrix is not square: it has {len(values)} entries{shape}.", line=line)
    by_row = re.search(r"\bby\w*\s*=\s*T|,\s*T(?:RUE)?\s*(?:,|\Z)", options + labels)
    matrix = values.reshape(size, size) if by_row else values.reshape(size, size).T
    names = [QUOTED.findall(listed) for listed in re.findall(r"""\bc\s*\(((?:"[^"]*"|'[^']*'|[\s,])*)\)""", labels)]
    return _labelled(Draft("r", matrix), names[0], names[-1], line) if names else Draft("r", matrix)
