"""Columns of observations, in a request or a file: their gaps and their dates."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np
from numpy.typing import NDArray

from jumpchain.schemas.errors import InputError, Path, quote

GAPS = frozenset({"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "null", "NULL", ".", "?"})
"""What programs write for a missing value."""


def moment(text: object, *path: str | int) -> datetime:
    """An ISO 8601 date, with or without a time. One that names its zone is moved to UTC."""
    try:
        found = datetime.fromisoformat(str(text))
        return found.astimezone(UTC).replace(tzinfo=None) if found.tzinfo else found
    except (ValueError, OverflowError):
        raise InputError(f"{quote(text)} is no date of the form 2024-03-31 or 2024-03-31T14:30.", *path) from None


def days(
    dates: Sequence[object], place: Callable[[int], Path], origin: datetime | None = None
) -> tuple[NDArray[np.float64], datetime]:
    """The days since `origin`, by default the earliest date, with NaN for a gap; and that origin."""
    read, found = cache(moment), list[datetime | None]()
    try:
        for date in dates:
            found.append(None if date is None or str(date) in GAPS else read(str(date)))
    except InputError as error:
        raise error.under(*place(len(found))) from None
    origin = origin or min(filter(None, found), default=datetime.min)
    return np.array([(each - origin) / timedelta(1) if each else np.nan for each in found]), origin
