"""The calls that the client and `jumpchain.local` have in common. Each kind of job adds its own in `kinds/`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from os import PathLike
from typing import Any, Literal, Self, TypeVar, cast

from pydantic import BaseModel

from jumpchain.client.errors import InvalidRequest, JumpchainError, check_choice, warn
from jumpchain.client.inputs import File, Json, contents, encode
from jumpchain.client.job import Job, Result
from jumpchain.client.progress import Progress

Body = Mapping[str, Any] | BaseModel
ModelSource = Body | File
"""A model as JSON would have it, the text of a model, or the Path of a model file."""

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
        return self._validate(self._body(request))

    def import_model(self, source: File, *, format: str | None = None, scale: float | None = None) -> Json:
        """Reads text, bytes or a Path in any known format. The answer's `model` is ready for a job."""
        file = contents(source)

        def locally() -> BaseModel:
            from jumpchain.formats import models

            check_choice("format", format, models.FileFormat)
            return models.import_model(file, cast(models.FileFormat, format), scale)

        return self._import("/v1/models/import", file, {"format": format, "scale": scale}, locally)

    def export_model(self, model: ModelSource, *, format: Literal["sbml", "reactions"] = "sbml") -> str:
        return self._export_model(encode(self._model(model)), format).decode()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _body(self, request: Body) -> bytes:
        return encode(self._imported(request))

    def _imported(self, request: Body) -> Body:
        """The request with its model or chain in JSON's shape, however it was given."""
        if not isinstance(request, Mapping):
            return request
        readers = self._field_readers()
        return {name: readers[name](it) if name in readers and it is not None else it for name, it in request.items()}

    def _field_readers(self) -> dict[str, Callable[[Any], object]]:
        """For each field of a request that may be given as a file or a frame, what puts it in JSON's shape."""
        return {"job": self._imported, "model": self._model}

    def _import(self, route: str, file: bytes, query: Json, locally: Callable[[], BaseModel]) -> Json:
        """The answer of a route that reads a file. Without a server, `locally` does the route's work."""
        imported = self._read_file(route, file, query, locally)
        warn(imported["warnings"])
        return imported

    def _model(self, model: ModelSource) -> Body:
        if not isinstance(model, str | bytes | PathLike):
            return model
        imported = self.import_model(model)
        if faults := imported.get("missing_at"):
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
    def jobs(self, *, status: str | None = None) -> Iterator[Job]:
        """Newest first."""

    @abstractmethod
    def examples(self) -> list[dict[str, str]]:
        """The `name`, `title` and `kind` of each."""

    @abstractmethod
    def example(self, name: str) -> Json:
        """A request, ready to run."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _submit(self, body: bytes, idempotency_key: str | None, wait: float) -> Job:
        """May wait up to `wait` seconds for the job's end, if that saves a round trip."""

    @abstractmethod
    def _validate(self, body: bytes) -> Json: ...

    @abstractmethod
    def _read_file(self, route: str, file: bytes, query: Json, locally: Callable[[], BaseModel]) -> Json: ...

    @abstractmethod
    def _export_model(self, model: bytes, format: str) -> bytes: ...
