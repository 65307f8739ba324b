"""Tables as CSV: UTF-8, one header row, numbers at full precision, and an empty cell for an undefined value."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from jumpchain.schemas.requests import KINDS

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r\n]")
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")


def _cell(value: object) -> object:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return "'" + value  # A spreadsheet would run it as a formula.
    return value


def table_csv(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode()


def result_csv(result: Mapping[str, Any]) -> bytes:
    """The main table of a result, given as parsed JSON."""
    return table_csv(KINDS[result["kind"]].table(result))
