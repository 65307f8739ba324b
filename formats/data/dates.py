"""Dates as people write them. Whether the day or the month comes first is settled by a whole column."""

import re
from collections.abc import Iterable
from datetime import datetime

from jumpchain.schemas.columns import moment
from jumpchain.schemas.errors import InputError, quote

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_CLOCK = (
    r"(?:(?:,? |[T:])(?P<hour>\d\d?):(?P<minute>\d\d)(?P<second>:\d\d(?:\.\d{1,9})?)?"
    r" ?(?:(?P<half>[ap])m|(?P<zone>Z|UTC|[-+]\d\d(?::?\d\d)?))?)?"
)
_FORMS = [
    re.compile(form + _CLOCK, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<year>\d{4})(?P<by>[-/.])(?P<month>\d\d?)(?P=by)(?P<day>\d\d?)",
        rf"(?P<first>\d\d?)(?P<by>[-/.])(?P<next>\d\d?)(?P=by){_YEAR}",
        rf"(?P<day>\d\d?)\.?[-/ ]?{_MONTH}[-/ ,]{{0,2}}{_YEAR}",
        rf"{_MONTH}[- ](?P<day>\d\d?)[-, ]{{1,2}}{_YEAR}",
        rf"{_MONTH}[- ](?P<year>\d{{4}})",
        r"(?P<year>\d{4})-(?P<month>\d\d)",
    )
]
_CENTURY_TURNS = 69
"""As in POSIX, the year 68 is 2068 and 69 is 1969."""


def parts(cell: str) -> dict[str, str] | None:
    """Those of a cell that has the form of a date."""
    found = next(filter(None, (form.fullmatch(cell) for form in _FORMS)), None)
    return found and {name: part for name, part in found.groupdict().items() if part}


def day_comes_first(cells: Iterable[str]) -> bool:
    """A part above 12 is the day. Failing that, only dates with dots can be trusted to begin with it."""
    unsettled = None
    for cell in cells:
        if "first" in (found := parts(cell) or {}):
            first, following = int(found["first"]), int(found["next"])
            if max(first, following) > 12:
                return first > 12
            if first != following and found["by"] != ".":
                unsettled = unsettled or cell
    if unsettled:
        raise InputError(f"In {quote(unsettled)} the day or the month could come first. Write dates as 2024-03-31.")
    return True


def iso_date(cell: str, day_first: bool) -> str:
    if not (found := parts(cell)):
        raise InputError(f"{quote(cell)} is not a date, as others in its column are.")
    if "first" in found:
        found["day"], found["month"] = (found["first"], found["next"])[:: 1 if day_first else -1]
    year, hour = int(found["year"]), int(found.get("hour", 0))
    if len(found["year"]) == 2:
        year += 2000 if year < _CENTURY_TURNS else 1900
    if "half" in found:
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    month = _MONTHS.index(found["name"].lower()) + 1 if "name" in found else int(found["month"])
    zone = found.get("zone", "").upper().replace("UTC", "Z")
    try:
        start = datetime(year, month, int(found.get("day", 1)), hour, int(found.get("minute", 0)))
        return moment(start.isoformat()[:-3] + found.get("second", "") + zone).isoformat().removesuffix("T00:00:00")
    except ValueError:
        order = f" Others in its column put the {'day' if day_first else 'month'} first." if "first" in found else ""
        raise InputError(f"There is no such date as {quote(cell)}.{order}") from None
