"""The client's calls, answered by the code that the routes use."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any
from weakref import WeakValueDictionary

import orjson
from pydantic import BaseModel

from jumpchain.client.calls import Body, Labels
from jumpchain.client.errors import as_client_errors, check_choice, not_found, refused
from jumpchain.client.inputs import Json, encode
from jumpchain.client.job import Job
from jumpchain.client.kinds import AllCalls
from jumpchain.formats import models
from jumpchain.formats.requests import read_request, validation
from jumpchain.local.running import LocalJob
from jumpchain.schemas import examples
from jumpchain.schemas.base import validated
from jumpchain.schemas.documents import read_json
from jumpchain.schemas.encoding import to_json
from jumpchain.schemas.errors import quote, suggest
from jumpchain.schemas.jobs import Status
from jumpchain.schemas.language.model import Model


class Client(AllCalls):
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

    def jobs(self, *, status: str | None = None, labels: Labels | None = None) -> Iterator[Job]:
        check_choice("status", status, Status)
        present = [job.refresh() for job in list(self._jobs.values()) if not job.deleted]
        return (job for job in reversed(present) if status in (None, job.status) and _has(job, labels or {}))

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

    def _submit(self, body: Body, idempotency_key: str | None, wait: float) -> Job:
        if idempotency_key in self._by_key:
            first_body, job = self._by_key[idempotency_key]
            if not job.deleted:
                if encode(body) != first_body:
                    raise refused("This idempotency key was used for another request.")
                return job
        with as_client_errors():
            job = LocalJob(read_request(_document(body)), self._workers)
        self._jobs[job.id] = job
        if idempotency_key:
            self._by_key[idempotency_key] = encode(body), job
        return job

    def _validate(self, body: bytes) -> Json:
        with as_client_errors():
            return _as_json(validation(read_request(read_json(body))))

    def _read_file(self, route: str, file: bytes, query: Json, locally: Callable[[], BaseModel]) -> Json:
        with as_client_errors():
            return _as_json(locally().model_dump())

    def _export_model(self, model: bytes, format: Any) -> bytes:
        with as_client_errors():
            check_choice("format", format, models.ExportFormat)
            return models.export_model(validated(Model.model_validate, read_json(model)), format)


def _document(body: Body) -> object:
    """The body as the server would parse it, except that a chain's arrays stay arrays."""
    chain = body.get("chain") if isinstance(body, Mapping) else None
    if not (isinstance(chain, Mapping) and isinstance(chain.get("arrays"), BaseModel)):
        return read_json(encode(body))
    document = read_json(encode(dict(body) | {"chain": {**chain, "arrays": None}}))
    document["chain"]["arrays"] = chain["arrays"]
    return document


def _has(job: Job, labels: Labels) -> bool:
    return all(key in job.labels and value in (None, job.labels[key]) for key, value in labels.items())


def _as_json(answer: object) -> Json:
    return dict(orjson.loads(to_json(answer)))
