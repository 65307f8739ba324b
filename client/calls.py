"""The calls that the client and `jumpchain.local` have in common. Each kind of job adds its own in `kinds/`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from os import PathLike
from typing import Any, Literal, Self, TypeVar

from pydantic import BaseModel

from jumpchain.client.errors import InvalidRequest, JumpchainError, check_choice, warn
from jumpchain.client.frames import with_frames_read
from jumpchain.client.inputs import File, Json, contents, encode
from jumpchain.client.job import Job, Result
from jumpchain.client.progress import Progress

Body = Mapping[str, Any] | BaseModel
Labels = Mapping[str, str | None]
ModelSource = Body | File
"""A model as JSON would have it, the text of a model, or the Path of a model file."""

_NAMING_AN_ENGINE = ("kind", "method", "likelihood")
_Kind = TypeVar("_Kind", bound=Result)


class Calls(ABC):
    def submit(self, request: Body, *, idempotency_key: str | None = None) -> Job:
        """Starts a job and returns at once. The same key gives the same job, rather than a second one."""
        return self._submit(self._body(request), idempotency_key, 0)

    def run(self, request: Body, *, timeout: float | None = None, progress: Progress = None) -> Result:
        """Submits a job and waits for its result. An interrupt (Ctrl-C) cancels the job."""
        job = self._submit(self._body(request), None, 1 if timeout is None else min(timeout, 1))
        try:
            return job.result(timeout, progress=progress)
        except KeyboardInterrupt:
            with suppress(JumpchainError):
                job.cancel()
            raise

    def validate(self, request: Body) -> Json:
        """The `request` as understood, its `warnings`, and `reactions` with their propensities written out."""
        return self._validate(encode(self._body(request)))

    def import_model(
        self, source: File, *, format: str | None = None, scale: float | Literal["auto"] | None = None
    ) -> Json:
        """Reads text, bytes or a Path in any known format. The answer's `model` is ready for a job."""
        imported = self._read_model(contents(source), format, scale)
        warn(imported["warnings"])
        return imported

    def export_model(self, model: ModelSource, *, format: Literal["sbml", "reactions"] = "sbml") -> str:
        given = self._model(model)
        return self._export_model(
            encode(with_frames_read(given) if isinstance(given, Mapping) else given), format
        ).decode()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _body(self, request: Body) -> Body:
        body = self._imported(request)
        return with_frames_read(body) if isinstance(body, Mapping) else body

    def _imported(self, request: Body, whole: bool = True) -> Body:
        """The request with its model or chain in JSON's shape, however it was given."""
        if not isinstance(request, Mapping):
            return request
        whole = whole and request.get("set") is None  # It may supply what a file lacks, and validation will tell.
        counting = not any(isinstance(it := request.get(name), str) and it == "ode" for name in _NAMING_AN_ENGINE)
        readers = self._field_readers() | {
            "job": partial(self._imported, whole=whole),
            "model": partial(self._model, whole=whole, counting=counting),
        }
        return {name: readers[name](it) if name in readers and it is not None else it for name, it in request.items()}

    def _field_readers(self) -> dict[str, Callable[[Any], object]]:
        """For each further field of a request that may be given as a file or a frame, what puts it in JSON's shape."""
        return {}

    def _import(self, route: str, file: bytes, query: Json, locally: Callable[[], BaseModel]) -> Json:
        """The answer of a route that reads a file. Without a server, `locally` does the route's work."""
        imported = self._read_file(route, file, query, locally)
        warn(imported["warnings"])
        return imported

    def _read_model(self, file: bytes, format: str | None = None, scale: Any = None) -> Json:
        def locally() -> BaseModel:
            from jumpchain.formats import models

            check_choice("format", format, models.FileFormat)
            return models.import_model(file, format, scale)

        return self._read_file("/v1/models/import", file, {"format": format, "scale": scale}, locally)

    def _model(self, model: ModelSource, whole: bool = True, counting: bool = True) -> Body:
        if not isinstance(model, str | bytes | PathLike):
            return model
        imported = self._read_model(contents(model))
        warn(it for it in imported["warnings"] if counting or it not in imported.get("count_warnings", ()))
        if whole and (faults := imported.get("missing_at")):
            raise InvalidRequest(faults[0]["detail"], {"status": 422, "errors": faults})
        parsed: Json = imported["model"]
        return parsed

    def _run_as(
        self, expected: type[_Kind], timeout: float | None = None, progress: Progress = None, **request: Any
    ) -> _Kind:
        result = self.run(request, timeout=timeout, progress=progress)
        assert isinstance(result, expected)
        return result

    @abstractmethod
    def job(self, id: str) -> Job:
        """A job that was submitted earlier."""

    @abstractmethod
    def jobs(self, *, status: str | None = None, labels: Labels | None = None) -> Iterator[Job]:
        """Newest first. A label whose value is None matches any job that has it."""

    @abstractmethod
    def examples(self) -> list[dict[str, str]]:
        """The `name`, `title` and `kind` of each."""

    @abstractmethod
    def example(self, name: str) -> Json:
        """A request, ready to run."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _submit(self, body: Body, idempotency_key: str | None, wait: float) -> Job:
        """May wait up to `wait` seconds for the job's end, if that saves a round trip."""

    @abstractmethod
    def _validate(self, body: bytes) -> Json: ...

    @abstractmethod
    def _read_file(self, route: str, file: bytes, query: Json, locally: Callable[[], BaseModel]) -> Json: ...

    @abstractmethod
    def _export_model(self, model: bytes, format: str) -> bytes: ...
