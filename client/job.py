"""A submitted job and its result, whether a server runs it or this process does. Each refers to the other."""

import math
import time
from abc import ABC, abstractmethod
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar, overload

import orjson
from pydantic import PrivateAttr

from jumpchain.client.datasets import Dataset, dataset
from jumpchain.client.errors import JobCanceled, JobFailed, JumpchainError, as_client_errors, not_found, refused, warn
from jumpchain.client.inputs import Json, encode
from jumpchain.client.paths import Jumps, Trajectories, gathered_jumps, gathered_trajectories
from jumpchain.client.picture import Picture
from jumpchain.client.progress import Progress, reporter
from jumpchain.client.report import Report
from jumpchain.schemas.trajectories import Selection

if TYPE_CHECKING:
    from jumpchain.plots import Drawing

_Axes = TypeVar("_Axes")


class WaitTimeout(JumpchainError, TimeoutError):
    """The wait is over, but `job` goes on, and can be waited for again or canceled."""

    def __init__(self, detail: str, job: "Job | None" = None) -> None:
        super().__init__(detail)
        self.job = job


class Result(Report):
    _job: "Job | None" = PrivateAttr(None)

    @property
    def job(self) -> "Job":
        """Where its trajectories and plots come from."""
        if self._job is None:
            raise not_found("A case has no job of its own. Use the sweep's, as in sweep.job.trajectories(case=2).")
        return self._job

    def to_xarray(self, *arguments: Any, **options: Any) -> Dataset:
        """`to_frame` as an xarray dataset, with a dimension for the statistics and for each index of the model."""
        return dataset(self.to_frame(*arguments, **options), self._job._model if self._job else dict)

    @overload
    def plot(self, name: str | None = None, *, ax: None = None, **options: Any) -> Picture: ...
    @overload
    def plot(self, name: str | None = None, *, ax: _Axes, **options: Any) -> _Axes: ...
    def plot(self, name: str | None = None, *, ax: Any = None, **options: Any) -> Any:
        """As `job.plot`, or else on the matplotlib axes `ax`, which it returns. Several axes get a panel each."""
        if self.partial:  # The job's own plots and trajectories would be of its end.
            options = {"paths": 0} | options
        if ax is None:
            return self.job._picture(name, self._json if self.partial else None, **options)
        from jumpchain.plots.embedded import draw_on

        with as_client_errors():
            draw_on(ax, self.job._drawing(self.job._plot_name(name), "png", _plot_options(options), self._json))
        return ax


class Job(ABC):
    """`status`, `progress` and `error` are as last seen: `refresh` and `wait` bring them up to date."""

    def __init__(self, id: str, kind: str) -> None:
        self.id = id
        self.kind = kind
        self.status = "queued"
        self.progress = 0.0
        self.error: Json | None = None
        self.labels: dict[str, str] = {}

    def __repr__(self) -> str:
        return f"<Job {self.id}: {self.kind}, {self.status}>"

    def __deepcopy__(self, _: object) -> Self:
        """A copy of a result is still of the same job."""
        return self

    @property
    def done(self) -> bool:
        return self.status in ("succeeded", "failed", "canceled")

    def refresh(self) -> "Job":
        self._watch(0)
        return self

    def wait(self, timeout: float | None = None, *, progress: Progress = None) -> "Job":
        """Returns once the job has ended. After `timeout` seconds raises WaitTimeout, and the job goes on."""
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        with reporter(progress, self.kind) as report:
            while not self.done:
                self._watch(max(0, min(deadline - time.monotonic(), 1 if report else 10)))
                if report and not self.done:
                    report(self.progress)
                if not self.done and time.monotonic() >= deadline:
                    raise WaitTimeout(f"Job {self.id} is still {self.status}, {self.progress:.0%} done.", self)
            if report:
                report(self.progress)
        return self

    def result(self, timeout: float | None = None, *, progress: Progress = None) -> Result:
        """Waits for the result. Raises JobFailed or JobCanceled if there is none."""
        self._succeed(timeout, progress)
        result = Result.of(self._result())
        result._job = self
        warn(result.warnings)
        return result

    def partial(self) -> Result | None:
        """The result so far of a job that samples, running or canceled. None while there is too little to report."""
        if (json := self._partial()) is None:
            return None
        result = Result.of(json)
        result._job = self
        return result

    def trajectories(self, *, offset: int = 0, limit: int | None = None, case: int | None = None) -> Trajectories:
        """All from `offset` on, or up to `limit` of them. Those that were not stored are computed again."""
        _at_least(offset=(offset, 0), limit=(limit, 1))
        self._succeed()
        return gathered_trajectories(lambda first, size: self._page(first, size, case), offset, limit, self._model)

    def jumps(self, index: int = 0, *, offset: int = 0, limit: int | None = None, case: int | None = None) -> Jumps:
        """Every jump of one trajectory: all its rows from `offset` on, or up to `limit` of them."""
        _at_least(index=(index, 0), offset=(offset, 0), limit=(limit, 1))
        self._succeed()
        names = len(self.request.get("job", self.request).get("record") or ["state"])
        return gathered_jumps(lambda first, size: self._jumps(index, first, size, case), offset, limit, names)

    def csv(self) -> str:
        """The result's main table."""
        self._succeed()
        return self._csv().decode()

    def plot(
        self,
        name: str | None = None,
        *,
        to: str | PathLike[str] | None = None,
        format: Literal["png", "svg"] | None = None,
        **options: Any,
    ) -> Picture:
        """One of `plots`, by default the first. It shows itself in a notebook; `to` is a .png or .svg file to write."""
        return self._picture(name, None, to=to, format=format, **options)

    def _picture(
        self,
        name: str | None,
        partial: Json | None,
        *,
        to: str | PathLike[str] | None = None,
        format: str | None = None,
        **options: Any,
    ) -> Picture:
        ending = format or ("png" if to is None else Path(to).suffix.lower().removeprefix("."))
        if ending not in ("png", "svg"):
            raise refused(f"A plot is a .png or an .svg, so it cannot be {str(format or to)!r}.")
        if partial is None:
            self._succeed()
            picture = Picture(self._plot(self._plot_name(name), ending, _plot_options(options)), ending)
        else:
            picture = Picture(self._drawn(self._plot_name(name), ending, _plot_options(options), partial), ending)
        if to is not None:
            Path(to).write_bytes(picture.data)
        return picture

    def _plot_name(self, name: str | None) -> str:
        if (name := name or next(iter(self.plots), "none")) not in self.plots:
            raise not_found(f"This job has no plot {name!r}. It has: {', '.join(self.plots)}.")
        return name

    def _drawn(self, name: str, format: Any, options: Json, result: Json) -> bytes:
        from jumpchain.plots import draw

        with as_client_errors():
            return draw(self._drawing(name, format, options, result))

    def _drawing(self, name: str, format: Literal["png", "svg"], options: Json, result: Json) -> "Drawing":
        from jumpchain.client.drawing import drawing  # needs every schema, which a remote client may never import

        return drawing(name, format, options, self.request, result, self._selected)

    def _selected(self, paths: Selection) -> Trajectories | Jumps:
        if paths.jumps:
            return self.jumps(paths.first, limit=paths.jumps[1], case=paths.case)
        return self.trajectories(offset=paths.first, limit=paths.count, case=paths.case)

    def _model(self) -> Json:
        return dict(self.request.get("job", self.request).get("model") or {})

    def _succeed(self, timeout: float | None = None, progress: Progress = None) -> None:
        if not self.done or callable(progress):
            self.wait(timeout, progress=progress)
        if self.status == "canceled":
            raise JobCanceled(f"Job {self.id} was canceled.")
        if self.error:
            raise JobFailed(self.error["detail"], self.error)

    @property
    @abstractmethod
    def request(self) -> Json:
        """The body with its defaults, seed and method filled in. Submitting it gives the same numbers again."""

    @property
    @abstractmethod
    def plots(self) -> list[str]:
        """The names of the job's plots."""

    @abstractmethod
    def cancel(self) -> None:
        """Stops the work. A job that has ended stays as it is."""

    @abstractmethod
    def delete(self) -> None:
        """Stops the work, and forgets the job and its data."""

    @abstractmethod
    def _watch(self, seconds: float) -> None:
        """Updates the status, after waiting up to this long for the end."""

    @abstractmethod
    def _result(self) -> Json: ...

    @abstractmethod
    def _partial(self) -> Json | None: ...

    @abstractmethod
    def _page(self, offset: int, limit: int, case: int | None) -> Json: ...

    @abstractmethod
    def _jumps(self, index: int, offset: int, limit: int, case: int | None) -> Json: ...

    @abstractmethod
    def _csv(self) -> bytes: ...

    @abstractmethod
    def _plot(self, name: str, format: str, options: Json) -> bytes: ...


def _plot_options(given: Json) -> Json:
    options: Json = orjson.loads(encode({option: it for option, it in given.items() if it is not None}))
    return options | {"names": [options["names"]]} if isinstance(options.get("names"), str) else options


def _at_least(**arguments: tuple[int | None, int]) -> None:
    for name, (value, least) in arguments.items():
        if value is not None and value < least:
            raise refused(f"'{name}' must be at least {least}, not {value}.")
