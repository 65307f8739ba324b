"""The calls that the client and `jumpchain.local` have in common."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel

from jumpchain.client import results
from jumpchain.client.errors import InvalidRequest, JumpchainError
from jumpchain.client.job import Job, Json, Progress, warn

Body = Mapping[str, Any] | BaseModel
File = bytes | PathLike[str]
ModelSource = Body | str | PathLike[str]
"""A model as JSON would have it, the text of a model, or the Path of a model file."""
Orientation = Literal["rows", "columns"]

_Kind = TypeVar("_Kind", bound=results.Result)
_LONGEST_FILE_NAME = 255


class Calls(ABC):
    """The methods named after a kind of job take its fields, and `timeout` and `progress`, as keywords."""

    def submit(self, request: Body, idempotency_key: str | None = None) -> Job:
        """Starts a job and returns at once. The same key gives the same job, rather than a second one."""
        return self._submit(encode(request), idempotency_key, 0)

    def run(self, request: Body, timeout: float | None = None, progress: Progress = None) -> results.Result:
        """Submits a job and waits for its result. An interrupt (Ctrl-C) cancels the job."""
        job = self._submit(encode(request), None, 1 if timeout is None else min(timeout, 1))
        try:
            return job.result(timeout, progress)
        except KeyboardInterrupt:
            with suppress(JumpchainError):
                job.cancel()
            raise

    def ensemble(self, model: ModelSource, **fields: Any) -> results.EnsembleResult:
        return self._run_as(results.EnsembleResult, kind="ensemble", model=self._model(model), **fields)

    def ode(self, model: ModelSource, **fields: Any) -> results.OdeResult:
        return self._run_as(results.OdeResult, kind="ode", model=self._model(model), **fields)

    def master_equation(self, model: ModelSource, **fields: Any) -> results.MasterEquationResult:
        return self._run_as(results.MasterEquationResult, kind="master_equation", model=self._model(model), **fields)

    def sweep(self, job: Body, **fields: Any) -> results.SweepResult:
        return self._run_as(results.SweepResult, kind="sweep", job=job, **fields)

    def markov_chain(self, chain: Body | ArrayLike | PathLike[str], **fields: Any) -> results.MarkovChainResult:
        """`chain` is a chain as JSON would have it, a matrix, a frame labelled with its states, or a file."""
        given: Any = chain
        of_chain = {name: fields.pop(name) for name in ("orientation", "time", "normalize") if name in fields}
        if isinstance(given, str | bytes | PathLike):
            given = self.import_chain(given, **of_chain)["chain"]
        else:
            given = _chain(given) | of_chain
        if "states" in fields:
            given["states"] = fields.pop("states")
        return self._run_as(results.MarkovChainResult, kind="markov_chain", chain=given, **fields)

    def monte_carlo(self, expression: str, **fields: Any) -> results.MonteCarloResult:
        return self._run_as(results.MonteCarloResult, kind="monte_carlo", expression=expression, **fields)

    def validate(self, request: Body) -> Json:
        """The `request` as understood, its `warnings`, and `reactions` with their propensities written out."""
        return self._validate(encode(request))

    def import_model(self, source: str | File, format: str | None = None, scale: float | None = None) -> Json:
        """Reads text, bytes or a Path in any known format. The answer's `model` is ready for a job."""
        imported = self._import_model(_contents(source), format, scale)
        warn(imported["warnings"])
        return imported

    def export_model(self, model: ModelSource, format: Literal["sbml", "reactions"] = "sbml") -> str:
        return self._export_model(encode(self._model(model)), format).decode()

    def import_chain(
        self,
        source: str | File,
        orientation: Orientation | None = None,
        time: Literal["discrete", "continuous"] | None = None,
        normalize: bool = False,
    ) -> Json:
        """Reads text, bytes or a Path in any known format. The answer's `chain` is ready for a job."""
        imported = self._import_chain(_contents(source), orientation, time, normalize)
        warn(imported["warnings"])
        return imported

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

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
        result = self.run(request, timeout, progress)
        assert isinstance(result, expected)
        return result

    @abstractmethod
    def job(self, id: str) -> Job:
        """A job that was submitted earlier."""

    @abstractmethod
    def jobs(self, status: str | None = None) -> Iterator[Job]:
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
    def _import_model(self, file: bytes, format: str | None, scale: float | None) -> Json: ...

    @abstractmethod
    def _export_model(self, model: bytes, format: str) -> bytes: ...

    @abstractmethod
    def _import_chain(self, file: bytes, orientation: str | None, time: str | None, normalize: bool) -> Json: ...


def encode(body: object) -> bytes:
    """A NaN is refused: as null, it would pass for a field that was left out."""
    try:
        return json.dumps(body, allow_nan=False, default=_plain, separators=(",", ":")).encode()
    except (TypeError, ValueError) as error:
        raise InvalidRequest(f"The request cannot be written as JSON. {error}.", {"status": 422}) from None


def _plain(value: Any) -> object:
    if isinstance(value, BaseModel):
        return value.model_dump()
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Sequence) and not isinstance(value, bytes):
        return list(value)
    raise TypeError(f"It holds a {type(value).__name__}: give a list, a dict or an array")


def _contents(source: str | File) -> bytes:
    if isinstance(source, PathLike):
        return Path(source).read_bytes()
    if isinstance(source, bytes):
        return source
    # Text is never taken for a file's name: a program that passes on its users' text would give its files away.
    if "\n" not in source and len(source) <= _LONGEST_FILE_NAME and Path(source).suffix[1:].isalpha():
        raise InvalidRequest(f"{source!r} looks like a file's name. Pass Path({source!r}) to read it.", {"status": 422})
    return source.encode()


def _chain(given: Any) -> Json:
    if isinstance(given, Mapping | BaseModel):
        return dict(given)
    if not hasattr(given, "columns"):
        return {"matrix": given}
    if len(given.index) != len(given.columns) or set(given.index) != set(given.columns):
        raise InvalidRequest("The frame's rows and columns must be labelled with the same states.", {"status": 422})
    return {"states": list(map(str, given.index)), "matrix": given[given.index].to_numpy()}
