"""What the API's side and the workers' side of the store share: keys, the script, stored values and job records."""

import json
import secrets
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any, Literal

FORMAT = 2
PIECE_BYTES = 1 << 20
QUEUES = ("replay", "short", "solve", "long", "lasting")
"""By priority: recomputed trajectories, jobs that have had little time yet, parts that cannot yield, and the rest.

Lasting parts have a thread of their own in each worker, so that they hold none of these up.
"""
_CASES_PER_READ = 1000
LABEL = "label:"
"""Begins the field of a job's record that holds one of its labels."""

Shelf = Literal["request", "work", "output", "preview"]


class Gone(Exception):
    """The job, or the value being read, was deleted or has expired."""


class NewerFormat(Exception):
    """The job was stored by a later version."""


def key(*names: str) -> str:
    return ":".join(("jumpchain", *names))


def new_id() -> str:
    return secrets.token_hex(12)


@cache
def script(names: tuple[str, ...] = ("base", "queues", "jobs", "partials", "folds", "previews", "tasks")) -> str:
    folder = resources.files(__package__) / "lua"
    return "\n".join((folder / f"{name}.lua").read_text() for name in names)


def as_value(data: bytes) -> tuple[bytes, Iterator[tuple[str, memoryview]]]:
    """The value to store, and the pieces to stage first. Redis is never held up for longer than one piece takes."""
    if len(data) <= PIECE_BYTES:
        return b"=" + data, iter(())
    starts = range(0, len(data), PIECE_BYTES)
    value = f"@{new_id()} {len(starts)}".encode()
    view = memoryview(data)
    return value, zip(piece_names(value), (view[start : start + PIECE_BYTES] for start in starts), strict=True)


def piece_names(value: bytes) -> list[str]:
    """Empty for a value that holds its own bytes, which are `value[1:]`."""
    if value.startswith(b"="):
        return []
    name, count = value[1:].decode().split()
    return [f"{name}.{number}" for number in range(int(count))]


def present(value: Any) -> bytes:
    if not isinstance(value, bytes):
        raise Gone
    return value


def kept_index(case: int | None) -> str:
    """The output field that lists a case's stored blocks as "first+count ". Each block is at "<this>:<first>"."""
    return "kept" if case is None else f"kept:{case}"


@dataclass(frozen=True)
class StoredJob:
    """A job's record. Times are milliseconds since 1970, by the clock of Redis."""

    id: str
    owner: str
    kind: str
    status: str
    progress: float
    seconds: float
    sequence: int
    """Counts the changes that a client can see."""
    revision: str
    """Names the current state. It is random, so that it never recurs even if Redis is restored from a backup."""
    created: int
    started: int | None
    finished: int | None
    expires: int | None
    error: dict[str, Any] | None
    summary: dict[str, Any]
    """What the routes need to know of the request: `plots`, `shape` and `cases`; for a replay, its `selection`."""
    outline: dict[str, Any]
    """What they need to know of the result: `paths` and `stream`."""
    request_bytes: int
    output_bytes: int
    preview_bytes: int
    previews: bool
    """Whether its kind has partial results. This is known once it has begun."""
    parent: str | None
    request_id: str | None
    labels: dict[str, str]

    @classmethod
    def read(cls, fields: dict[bytes, bytes] | list[bytes]) -> "StoredJob":
        pairs = fields.items() if isinstance(fields, dict) else zip(fields[::2], fields[1::2], strict=True)
        text = {name.decode(): value.decode() for name, value in pairs}
        if not text:
            raise Gone
        if int(text["format"]) > FORMAT:
            raise NewerFormat(f"This job was stored in format {text['format']} by a later version of jumpchain.")
        started, finished, expires = (
            int(text[it]) if it in text else None for it in ("started", "finished", "expires")
        )
        return cls(
            id=text["id"],
            owner=text["owner"],
            kind=text["kind"],
            status=text["status"],
            progress=float(text["progress"]),
            seconds=float(text["seconds"]),
            sequence=int(text["sequence"]),
            revision=text["revision"],
            created=int(text["created"]),
            started=started,
            finished=finished,
            expires=expires,
            error=json.loads(text.get("error", "null")),
            summary=json.loads(text["summary"]),
            outline=json.loads(text.get("outline", "{}")),
            request_bytes=int(text["request_bytes"]),
            output_bytes=int(text.get("output_bytes", 0)),
            preview_bytes=int(text.get("preview_bytes", 0)),
            previews="previews" in text,
            parent=text.get("parent"),
            request_id=text.get("request_id"),
            labels={name.removeprefix(LABEL): value for name, value in text.items() if name.startswith(LABEL)},
        )

    @property
    def ended(self) -> bool:
        return self.finished is not None


def case_batches(job: StoredJob) -> Iterator[range]:
    """The cases of a sweep, as many at a time as make about one piece."""
    cases = job.summary["cases"]
    size = min(max(PIECE_BYTES * cases // max(job.output_bytes, 1), 1), _CASES_PER_READ)
    return (range(first, cases)[:size] for first in range(0, cases, size))
