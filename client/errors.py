"""What can go wrong, as exceptions that carry the server's account of it."""

import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, get_args

from jumpchain.schemas.errors import InputError, JobError


class JumpchainError(Exception):
    """The base of them all. `problem` is the whole RFC 9457 problem, with facts such as the time and state."""

    def __init__(self, detail: str, problem: Mapping[str, Any] | None = None) -> None:
        super().__init__(detail)
        self.detail = detail
        self.problem = dict(problem or {})

    @property
    def status(self) -> int | None:
        return self.problem.get("status")


class InvalidRequest(JumpchainError, ValueError):
    """Input that was refused."""

    @property
    def errors(self) -> list[dict[str, Any]]:
        """Each fault: its `pointer` and `detail`, and inside text its `line` and `column`."""
        return list(self.problem.get("errors", ()))

    def __str__(self) -> str:
        return "\n".join(map(_placed, self.errors)) or self.detail


class Unauthorized(JumpchainError):
    """The API key is missing or wrong."""


class NotFound(JumpchainError, LookupError):
    """There is no such job, example or plot. A job may have expired."""


class JobFailed(JumpchainError):
    """The job ran, and could not go on."""


class JobCanceled(JumpchainError):
    """The job was canceled before it had a result."""


class Unavailable(JumpchainError, ConnectionError):
    """The server could not be reached, or stayed too busy, through every retry."""


class JumpchainWarning(UserWarning):
    """One of the `warnings` of a result or an imported file."""


_BY_STATUS: dict[int, type[JumpchainError]] = {
    **dict.fromkeys((400, 413, 415, 422), InvalidRequest),
    **dict.fromkeys((401, 403), Unauthorized),
    **dict.fromkeys((404, 410), NotFound),
    **dict.fromkeys((429, 502, 503, 504), Unavailable),
}


def refused(detail: str) -> InvalidRequest:
    return InvalidRequest(detail, {"status": 422})


def check_choice(name: str, value: str | None, literal: Any) -> None:
    if value is not None and value not in get_args(literal):
        raise refused(f"The {name} cannot be {value!r}. It is one of {', '.join(get_args(literal))}.")


def not_found(detail: str) -> NotFound:
    return NotFound(detail, {"status": 404})


def error_for(problem: Mapping[str, Any]) -> JumpchainError:
    if problem["status"] == 409 and isinstance(cause := problem.get("error"), Mapping):  # a failed case of a sweep
        return JobFailed(str(problem["detail"]), cause)
    return _BY_STATUS.get(problem["status"], JumpchainError)(str(problem["detail"]), problem)


def warn(sentences: Iterable[str]) -> None:
    """Warns at the caller's own line, however deep in this package the call is."""
    level, caller = 1, sys._getframe()
    while caller.f_back and caller.f_globals.get("__name__", "").startswith("jumpchain."):
        level, caller = level + 1, caller.f_back
    for sentence in sentences:
        warnings.warn(sentence, JumpchainWarning, stacklevel=level)


@contextmanager
def as_client_errors() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        problem = {"status": 422, "detail": str(error), "errors": [fault.as_json() for fault in error.faults]}
        raise InvalidRequest(str(error), problem) from None
    except JobError as error:
        raise JobFailed(error.detail, error.as_problem()) from None


def _placed(fault: Mapping[str, Any]) -> str:
    places = [
        fault.get("pointer") or fault.get("parameter"),
        *(f"{unit} {fault[unit]}" for unit in ("line", "column") if fault.get(unit)),
    ]
    place = ", ".join(filter(None, places))
    return f"{place}: {fault['detail']}" if place else str(fault["detail"])
