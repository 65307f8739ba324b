"""The calls that the client and `jumpchain.local` have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from os import PathLike
from typing import Any, Literal, Self, TypeVar

from numpy.typing import ArrayLike
from pydantic import BaseModel

from jumpchain.client import results
from jumpchain.client.errors import InvalidRequest, JumpchainError
from jumpchain.client.inputs import File, chain_of, contents, encode, with_states
from jumpchain.client.job import Job, Json, Progress, warn

Body = Mapping[str, Any] | BaseModel
ModelSource = Body | File
"""A model as JSON would have it, the text of a model, or the Path of a model file."""

_Kind = TypeVar("_Kind", bound=results.Result)


class Calls(ABC):
    """The methods named after a kind of job take its fields, and `timeout` and `progress`, as keywords."""

    def submit(self, request: Body, *, idempotency_key: str | None = None) -> Job:
        """Starts a job and returns at once. The same key gives the same job, rather than a second one."""
        return self._submit(self._body(request), idempotency_key, 0)

    def run(self, request: Body, *, timeout: float | None = None, progress: Progress = None) -> results.Result:
        """Submits a job and waits for its result. An interrupt (Ctrl-C) cancels the job."""
        job = self._submit(self._body(request), None, 1 if timeout is None else min(timeout, 1))
        try:
            return job.result(timeout, progress=progress)
        except KeyboardInterrupt:
            with suppress(JumpchainError):
                job.cancel()
            raise

    def ensemble(self, model: ModelSource, **fields: Any) -> results.EnsembleResult:
        return self._run_as(results.EnsembleResult, kind="ensemble", model=model, **fields)

    def ode(self, model: ModelSource, **fields: Any) -> results.OdeResult:
        return self._run_as(results.OdeResult, kind="ode", model=model, **fields)

    def master_equation(self, model: ModelSource, **fields: Any) -> results.MasterEquationResult:
        return self._run_as(results.MasterEquationResult, kind="master_equation", model=model, **fields)

    def sweep(self, job: Body, **fields: Any) -> results.SweepResult:
        return self._run_as(results.SweepResult, kind="sweep", job=job, **fields)

    def markov_chain(self, chain: Body | ArrayLike | File, **fields: Any) -> results.MarkovChainResult:
        """`chain` is a chain as JSON would have it, a matrix, a frame labelled with its states, or a file."""
        of_chain = {name: fields.pop(name) for name in ("orientation", "time", "normalize") if name in fields}
        given = self._chain(chain, **of_chain)
        if (states := fields.pop("states", None)) is not None:
            given = with_states(given, states)
        return self._run_as(results.MarkovChainResult, kind="markov_chain", chain=given, **fields)

    def monte_carlo(self, expression: str, **fields: Any) -> results.MonteCarloResult:
        return self._run_as(results.MonteCarloResult, kind="monte_carlo", expression=expression, **fields)

    def validate(self, request: Body) -> Json:
        """The `request` as understood, its `warnings`, and `reactions` with their propensities written out."""
        return self._validate(self._body(request))

    def import_model(self, source: File, *, format: str | None = None, scale: float | None = None) -> Json:
        """Reads text, bytes or a Path in any known format. The answer's `model` is ready for a job."""
        imported = self._import_model(contents(source), format, scale)
        warn(imported["warnings"])
        return imported

    def export_model(self, model: ModelSource, *, format: Literal["sbml", "reactions"] = "sbml") -> str:
        return self._export_model(encode(self._model(model)), format).decode()

    def import_chain(
        self,
        source: File,
        *,
        orientation: Literal["auto", "rows", "columns"] = "auto",
        time: Literal["discrete", "continuous"] | None = None,
        normalize: bool = False,
    ) -> Json:
        """Reads text, bytes or a Path in any known format. The answer's `chain` is ready for a job."""
        imported = self._import_chain(contents(source), orientation, time, normalize)
        warn(imported["warnings"])
        return imported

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
        readers: dict[str, Callable[[Any], Body]] = {"job": self._imported, "model": self._model, "chain": self._chain}
        return {name: readers[name](it) if name in readers and it is not None else it for name, it in request.items()}

    def _chain(self, chain: object, **options: Any) -> Json:
        if not isinstance(chain, str | bytes | PathLike):
            return chain_of(chain) | options
        parsed: Json = self.import_chain(chain, **options)["chain"]
        return parsed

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
    def _import_model(self, file: bytes, format: str | None, scale: float | None) -> Json: ...

    @abstractmethod
    def _export_model(self, model: bytes, format: str) -> bytes: ...

    @abstractmethod
    def _import_chain(self, file: bytes, orientation: str, time: str | None, normalize: bool) -> Json: ...
