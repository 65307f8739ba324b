"""From a body as a user sends it to a request. Members given as the text of a file are read first."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from jumpchain.formats.data import read_table
from jumpchain.formats.models import import_model
from jumpchain.schemas.errors import Fault, InputError, Path
from jumpchain.schemas.kinds.common import Request
from jumpchain.schemas.requests import KINDS, parse_request


@dataclass(frozen=True)
class _Read:
    """What a text turned into."""

    value: object
    warnings: list[str] = field(default_factory=list)
    gaps: dict[str, int | None] = field(default_factory=dict)
    """Pointers to the values that the text lacks, each with the line that first needs it."""
    rows: Sequence[int] = ()
    """For columns, the line that each row stands on."""


def _read_model(text: bytes, job: dict[str, Any]) -> _Read:
    imported = import_model(text)
    gaps = {str(gap["pointer"]): int(gap.get("line", 0)) or None for gap in imported.missing_at}
    moot = imported.count_warnings if "ode" in (job["kind"], job.get("method"), job.get("likelihood")) else ()
    return _Read(imported.model.model_dump(), [it for it in imported.warnings if it not in moot], gaps)


def _read_data(text: bytes, job: dict[str, Any]) -> _Read:
    table = read_table(text)
    return _Read(table.columns(), table.warnings, rows=table.lines)


_READERS: dict[str, Callable[[bytes, dict[str, Any]], _Read]] = {"model": _read_model, "data": _read_data}

TEXT_MEMBERS = tuple(_READERS)
"""The members of a job that may be given as text."""


def read_request(body: object) -> Request:
    """A job from parsed JSON, which is left unchanged. The request holds no text of a file. Raises InputError."""
    texts: dict[Path, _Read] = {}
    document = _with_texts_read(body, (), texts)
    try:
        request = parse_request(document)
    except InputError as error:
        raise InputError.of([_placed(fault, texts) for fault in error.faults]) from None
    if warnings := [warning for read in texts.values() for warning in read.warnings]:
        request.import_warnings = warnings
    return request


def validation(request: Request) -> dict[str, Any]:
    """The answer to a job that is checked and not run."""
    return request.annotated({"request": request.model_dump(), "warnings": request.warnings, **request.explanation()})


def holds_text(body: object) -> bool:
    """Whether reading it involves a file's parser, whose time does not follow from the body's size."""
    if not isinstance(body, dict):
        return False
    return any(isinstance(body.get(member), str) for member in _READERS) or holds_text(body.get("job"))


def _with_texts_read(job: Any, path: Path, texts: dict[Path, _Read]) -> Any:
    if not (holds_text(job) and isinstance(job.get("kind"), str) and job["kind"] in KINDS):
        return job
    job, members = dict(job), KINDS[job["kind"]].model_fields
    for member, read in _READERS.items():
        if member in members and isinstance(job.get(member), str):
            try:
                texts[*path, member] = read(job[member].encode(errors="replace"), job)
            except InputError as error:
                raise InputError.of([replace(fault, path=(*path, member)) for fault in error.faults]) from None
            job[member] = texts[*path, member].value
    if "job" in job:
        job["job"] = _with_texts_read(job["job"], (*path, "job"), texts)
    return job


def _placed(fault: Fault, texts: dict[Path, _Read]) -> Fault:
    """A fault inside what a text turned into points at the text, since that is what the user sent."""
    for path, read in texts.items():
        if fault.path[: len(path)] == path:
            inside = replace(fault, path=fault.path[len(path) :])
            if inside.pointer in read.gaps and "has no value" in fault.detail:
                return Fault(f"{fault.detail} The job's 'set' can supply it.", path, read.gaps[inside.pointer])
            row = inside.path[-1] if inside.path else None
            return Fault(fault.detail, path, read.rows[row] if isinstance(row, int) and row < len(read.rows) else None)
    return fault
