"""The sheets of an Excel workbook as rows of cells."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from itertools import chain
from typing import Any

from jumpchain.formats.data.cells import is_number
from jumpchain.formats.data.delimited import Line
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.limits import Limit

WORKBOOK_BYTES = Limit("WORKBOOK_BYTES", 60_000_000, "bytes in a workbook, once unpacked")
WORKBOOK_CELLS = Limit("WORKBOOK_CELLS", 2_000_000, "cells in a workbook")

_ADVICE = "Save the sheet as CSV."


def is_workbook(data: bytes) -> bool:
    """Any zip archive is taken for one, and `sheets` says if it is not."""
    return data.startswith(b"PK\x03\x04")


def sheets(data: bytes) -> dict[str, list[Line]]:
    """The visible sheets that hold anything, by name."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if not any(name.startswith("xl/") and name.endswith("workbook.xml") for name in archive.namelist()):
                raise InputError("This is a zip archive but no Excel workbook. Save the table as .xlsx or CSV.")
            WORKBOOK_BYTES.check(sum(member.file_size for member in archive.infolist()), advice=_ADVICE)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _read(data)
    except InputError:
        raise
    except Exception as error:  # The zip, XML and openpyxl layers each have errors of their own.
        raise InputError(f"The workbook is damaged or cut short: {quote(error)}.") from None


def _read(data: bytes) -> dict[str, list[Line]]:
    import openpyxl  # Slow to import, and seldom needed.

    values, formulas = (openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=it) for it in (True, False))
    found, count = {}, 0
    for sheet in values.worksheets:
        if sheet.sheet_state != "visible":
            continue
        lines: list[Line] = []
        written, read = _rows(formulas[sheet.title]), 0
        for number, row in enumerate(_rows(sheet), 1):
            WORKBOOK_CELLS.check(count := count + max(len(row), 1), advice=_ADVICE)
            if None in row:  # A formula that was never calculated looks empty.
                for _ in range(read, number):
                    source = next(written)
                row, read = [_formula(*cell, number) for cell in enumerate(zip(row, source, strict=True), 1)], number
            if any(cells := ["" if value is None else str(value).strip() for value in row]):
                lines.append((number, cells))
        if lines:
            width = max(len(cells) for _, cells in lines)
            WORKBOOK_CELLS.check(width * len(lines), advice=_ADVICE)
            found[sheet.title] = [(number, list(chain(cells, [""] * (width - len(cells))))) for number, cells in lines]
    if not found:
        raise InputError("The workbook is empty.")
    return found


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # Many programs write a wrong size.
    rows: Iterator[Any] = sheet.iter_rows(values_only=True)
    return rows


def _formula(column: int, cell: tuple[object, object], line: int) -> object:
    value, formula = cell
    if value is not None or formula is None:
        return value
    if is_number(str(formula)):
        return formula
    detail = f"The formula {quote(formula)} has no stored value. Open the workbook in a spreadsheet and save it again."
    raise InputError(detail, line=line, column=column)
