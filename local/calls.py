"""The client's calls, answered by the code that the routes use."""

from collections.abc import Iterator
from typing import Any, get_args
from weakref import WeakValueDictionary

import orjson

from jumpchain.client.calls import Calls
from jumpchain.client.errors import not_found, refused
from jumpchain.client.job import Job, Json
from jumpchain.formats import matrices, models
from jumpchain.local.running import LocalJob, as_client_errors
from jumpchain.schemas import examples
from jumpchain.schemas.base import validated
from jumpchain.schemas.chain import Chain, Time
from jumpchain.schemas.documents import read_json
from jumpchain.schemas.encoding import to_json
from jumpchain.schemas.errors import InputError, quote, suggest
from jumpchain.schemas.jobs import Status
from jumpchain.schemas.model import Model
from jumpchain.schemas.requests import parse_request


class Client(Calls):
    """Runs each job on `workers` threads: by default, one for each core. A job is kept while anything refers to it."""

    def __init__(self, *, workers: int | None = None) -> None:
        if workers is not None and workers < 1:
            raise refused(f"'workers' must be at least 1, not {workers}.")
        self._workers = workers
        self._jobs: WeakValueDictionary[str, LocalJob] = WeakValueDictionary()
        self._by_key: dict[str, tuple[bytes, LocalJob]] = {}

    def __repr__(self) -> str:
        return "<Client without a server>"

    def job(self, id: str) -> Job:
        job = self._jobs.get(id)
        if job is None or job.deleted:
            raise not_found(f"There is no job {quote(id)}.")
        return job.refresh()

    def jobs(self, *, status: str | None = None) -> Iterator[Job]:
        with as_client_errors():
            _check_choice("status", status, Status)
        present = [job.refresh() for job in list(self._jobs.values()) if not job.deleted]
        return (job for job in reversed(present) if status in (None, job.status))

    def examples(self) -> list[dict[str, str]]:
        return [dict(entry) for entry in examples.catalogue()]

    def example(self, name: str) -> Json:
        if name not in (names := [entry["name"] for entry in examples.catalogue()]):
            raise not_found(f"There is no example {quote(name)}.{suggest(name, names)}")
        return examples.example(name)

    def close(self) -> None:
        """Cancels the jobs that are still running, since nothing could collect them once the process ends."""
        for job in list(self._jobs.values()):
            job.cancel()

    def _submit(self, body: bytes, idempotency_key: str | None, wait: float) -> Job:
        if idempotency_key in self._by_key:
            first_body, job = self._by_key[idempotency_key]
            if not job.deleted:
                if body != first_body:
                    raise refused("This idempotency key was used for another request.")
                return job
        with as_client_errors():
            job = LocalJob(parse_request(read_json(body)), self._workers)
        self._jobs[job.id] = job
        if idempotency_key:
            self._by_key[idempotency_key] = body, job
        return job

    def _validate(self, body: bytes) -> Json:
        with as_client_errors():
            request = parse_request(read_json(body))
            return _as_json({"request": request.model_dump(), "warnings": request.warnings, **request.explanation()})

    def _import_model(self, file: bytes, format: Any, scale: float | None) -> Json:
        with as_client_errors():
            _check_choice("format", format, models.FileFormat)
            return _as_json(models.import_model(file, format, scale).model_dump())

    def _export_model(self, model: bytes, format: Any) -> bytes:
        with as_client_errors():
            _check_choice("format", format, models.ExportFormat)
            return models.export_model(validated(Model.model_validate, read_json(model)), format)

    def _import_chain(self, file: bytes, orientation: Any, time: Any, normalize: bool) -> Json:
        with as_client_errors():
            _check_choice("orientation", orientation, Chain.model_fields["orientation"].annotation)
            _check_choice("time", time, Time)
            return _as_json(matrices.import_chain(file, orientation, time=time, normalize=normalize).model_dump())


def _as_json(answer: object) -> Json:
    return dict(orjson.loads(to_json(answer)))


def _check_choice(name: str, value: str | None, literal: Any) -> None:
    if value is not None and value not in get_args(literal):
        raise InputError(f"The {name} cannot be {quote(value)}. It is one of {', '.join(get_args(literal))}.")
