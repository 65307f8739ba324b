"""The two ways a job goes wrong: its input is refused, or its computation fails."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

Path = tuple[str | int, ...]

MOST_FAULTS = 20
"""That one refusal lists."""

_QUOTED_CHARACTERS = 80
_CANDIDATES_COMPARED = 5000


@dataclass(frozen=True)
class Fault:
    """One thing wrong with an input, and where. Lines and columns count from 1."""

    detail: str
    path: Path = ()
    line: int | None = None
    column: int | None = None

    @property
    def pointer(self) -> str:
        """The path as a JSON pointer (RFC 6901)."""
        return "".join("/" + str(step).replace("~", "~0").replace("/", "~1") for step in self.path)

    def as_json(self) -> dict[str, Any]:
        place = {"line": self.line, "column": self.column}
        return {"pointer": self.pointer, "detail": self.detail} | {k: v for k, v in place.items() if v is not None}

    def __str__(self) -> str:
        in_text = [f"{unit} {number}" for unit, number in (("line", self.line), ("column", self.column)) if number]
        place = ", ".join(filter(None, [self.pointer, *in_text]))
        return f"{place}: {self.detail}" if place else self.detail


class InputError(ValueError):
    """Input that is refused: a 422 from the service, exit 2 from the command line."""

    def __init__(self, detail: str, *path: str | int, line: int | None = None, column: int | None = None) -> None:
        super().__init__(detail)
        self.faults = [Fault(detail, path, line, column)]

    @classmethod
    def of(cls, faults: list[Fault]) -> "InputError":
        error = cls(faults[0].detail)
        error.faults = faults
        return error

    def under(self, *path: str | int) -> "InputError":
        """The same faults, seen from further out in the document."""
        return InputError.of([replace(fault, path=path + fault.path) for fault in self.faults])

    def __str__(self) -> str:
        return "; ".join(map(str, self.faults))


class JobError(Exception):
    """A computation that cannot go on. `facts` (a time, a state) become members of the job's problem."""

    def __init__(self, detail: str, **facts: Any) -> None:
        super().__init__(detail)
        self.detail = detail
        self.facts = facts

    def as_problem(self) -> dict[str, Any]:
        return {"type": "about:blank", "title": "The job failed", "status": 422, "detail": self.detail, **self.facts}


@contextmanager
def at(*path: str | int) -> Iterator[None]:
    """Places any InputError raised inside at `path`."""
    try:
        yield
    except InputError as error:
        raise error.under(*path) from None


def quote(text: object) -> str:
    """Users' text, shortened and escaped, for a message."""
    shown = str(text)
    return repr(shown if len(shown) <= _QUOTED_CHARACTERS else shown[:_QUOTED_CHARACTERS] + "…")


def suggest(name: str, known: Iterable[str]) -> str:
    """The sentence " Did you mean …?" for the known name nearest to `name`, or nothing if none is near."""
    by_lower_case = {candidate.lower(): candidate for candidate in islice(known, _CANDIDATES_COMPARED)}
    nearest = difflib.get_close_matches(name[:_QUOTED_CHARACTERS].lower(), by_lower_case, n=1, cutoff=0.5)
    return f" Did you mean {quote(by_lower_case[nearest[0]])}?" if nearest else ""
