"""What the kinds of job share: retention, a model on a time grid, and the frame of a result."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from jumpchain.schemas import limits
from jumpchain.schemas.base import Answer, PositiveCount, Real, Schema
from jumpchain.schemas.envelope import Envelope
from jumpchain.schemas.errors import InputError, Path, at, quote, suggest
from jumpchain.schemas.kinds.equalities import clock_warnings
from jumpchain.schemas.language.checks import check_values
from jumpchain.schemas.language.double_counting import double_counting_warnings
from jumpchain.schemas.language.explaining import explained
from jumpchain.schemas.language.expression import Expression, Name
from jumpchain.schemas.language.levels import with_levels
from jumpchain.schemas.language.model import Model
from jumpchain.schemas.language.network import Network, Outputs
from jumpchain.schemas.language.resolve import resolve
from jumpchain.schemas.language.size import RateEquationsSize, Size
from jumpchain.schemas.trajectories import DEFAULT_POINTS, PathShape

Series = list[float | None]
Table = Iterator[list[Any]]
"""A header, then rows of text, numbers and None."""


def table_of(columns: Mapping[str, Sequence[Any]]) -> Table:
    yield list(columns)
    yield from map(list, zip(*columns.values(), strict=True))


def usual_keep(values_in_each: int) -> int:
    """How many trajectories are stored by default: up to 100, within 1 MB."""
    return min(100, 1_000_000 // 8 // max(values_in_each, 1))


def _reading_firings(value: object) -> Iterator[str | tuple[str, str]]:
    """Each text in a request's fields that may read `fired`, so that no kind of job has to list its expressions."""
    if isinstance(value, str):
        yield from [value] * ("fired" in value)
    elif isinstance(value, Schema | dict):
        for key, each in dict(value).items():
            loops = "[" in str(key) and isinstance(each, str) and "fired" in each
            yield from [(key, each), each] if loops else _reading_firings(each)
    elif isinstance(value, list | tuple):
        for each in value:
            if not isinstance(each, float | int):
                yield from _reading_firings(each)


class Result(Answer):
    kind: str
    version: str
    """The version of jumpchain that computed it."""
    warnings: list[str]
    compute_seconds: float
    """Summed over workers, compilation included."""


class Request(Envelope):
    """A job's body. Validation fills in every default, so that its dump runs the same job again."""

    result_schema: ClassVar[type[Result]]

    @classmethod
    def table(cls, result: Mapping[str, Any]) -> Table:
        """The main table of a result of this kind, given as parsed JSON."""
        raise NotImplementedError

    @property
    def warnings(self) -> list[str]:
        """What the user should know, as far as can be told without running the job."""
        return []

    def explanation(self) -> dict[str, Any]:
        """What validation shows beside the request itself."""
        return {}

    @property
    def plots(self) -> dict[str, object]:
        """For each plot of this kind, whether this job has it. The main one comes first."""
        return {}

    @property
    def path_shape(self) -> PathShape | None:
        """None for a job that has no trajectories."""
        return None

    def path_count(self, result: Mapping[str, Any]) -> int:
        """How many trajectories the finished job has. For a sweep, pass the result of one case."""
        return 0

    @property
    def plotted_paths(self) -> dict[str, int]:
        """For each plot that shows trajectories, how many there are to choose from."""
        return {}


class ModelRequest(Request):
    """A reaction model, the times at which to report on it, and the names to report."""

    model: Model
    t_start: Real = 0.0
    t_end: Real | None = None
    """Required, unless `times` is given."""
    points: PositiveCount | None = None
    """The size of an even grid that has both ends: 101 by default. A single point is the end."""
    times: Annotated[list[Real], Field(min_length=1)] | None = None
    """Increasing times, in place of `points`."""
    record: list[str] | None = None
    """The species, variables and observables to report: all by default."""

    @property
    def counting(self) -> bool:
        """Whether species are whole counts."""
        return True

    @cached_property
    def network(self) -> Network:
        return with_levels(self._written) if self.counting else self._written

    @cached_property
    def _written(self) -> Network:
        also_read = list(_reading_firings([it for name, it in self if name != "model"]))
        with at("model"):
            network = resolve(self.model, also_read)
        return self.amended(network)

    def restructured(self, values: Mapping[str, float]) -> Network | None:
        """The network for other values, if they turn a constant species from a count into a level, or back."""
        if not (self.counting and self._written.constant_species):
            return None
        network = with_levels(self._written.with_values(values))
        return None if network.species == self.network.species else network

    def amended(self, network: Network) -> Network:
        """With what the kind's own fields change in it."""
        return network

    @property
    def long_run_only(self) -> bool:
        """Whether it asks for no time course, and so needs no `t_end`."""
        return False

    @cached_property
    def grid(self) -> NDArray[np.float64]:
        if self.long_run_only:
            return np.array([self.t_start])
        if self.times:
            return np.array(self.times, dtype=np.float64)
        assert self.t_end is not None and self.points is not None
        # Dividing last keeps round times round: 3 × 1 / 10 is 0.3, while 3 × 0.1 is not.
        with np.errstate(all="ignore"):
            grid = self.t_start + np.arange(self.points) * (self.t_end - self.t_start) / max(self.points - 1, 1)
        grid[-1] = self.t_end
        return grid

    @property
    def recorded(self) -> list[str]:
        assert self.record is not None
        return [*self.record, *self.incremented] if self.incremented else self.record

    @cached_property
    def incremented(self) -> dict[str, Expression]:
        """See `Incrementing`."""
        return {}

    @cached_property
    def value_warnings(self) -> list[str]:
        with at("model"):
            return check_values(self.network, self.counting)

    @property
    def warnings(self) -> list[str]:
        return self.value_warnings + self.structure_warnings

    @property
    def structure_warnings(self) -> list[str]:
        """Those that hold whatever values the parameters have."""
        confirmed = {entry for entry, it in enumerate(self.model.reactions) if getattr(it, "multiply", False)}
        doubled = double_counting_warnings(self.network, confirmed)
        return doubled + clock_warnings(self.network, list(self.watched.values()))

    @cached_property
    def outputs(self) -> Outputs:
        return self.parsed_outputs({})

    @property
    def sizer(self) -> type[Size]:
        return Size if self.counting else RateEquationsSize

    def check_size(self, varying: Iterable[str] = (), copies: float = 1) -> Size:
        """Refuses a model that would take too long to compile."""
        outputs = self.outputs
        with at("model"):
            return self.sizer(self.network, outputs, varying, copies)

    @property
    def watched(self) -> dict[Path, Expression]:
        """All that is watched during a run, by its place in the request."""
        found: dict[Path, Expression] = {("model", "events", it.entry, "when"): it.when for it in self.network.events}
        found |= {("passages", name): condition for name, condition in self.outputs.passages.items()}
        return found | ({("stop_when",): self.outputs.stop} if self.outputs.stop else {})

    def expression(self, text: str, *path: str | int, draws: bool = False) -> Expression:
        """A condition or formula of the request, which may read every name of the model."""
        with at(*path):
            return self.network.vocabulary.parse(text, draws=draws)

    def parsed_outputs(
        self,
        passages: Mapping[str, str],
        extremes: Sequence[str] = (),
        stop: str | None = None,
        given: str | None = None,
    ) -> Outputs:
        """The recorded names, and the fields `passages`, `extremes`, `stop_when` and `given`."""
        extremes = self.reportable(extremes, "extremes")
        limits.EVENTS.check(len(self.network.events) + len(passages) + len(extremes), "passages")
        return Outputs(
            {name: self.incremented.get(name) or Name(name) for name in self.recorded},
            {name: self.expression(text, "passages", name) for name, text in passages.items()},
            {name: Name(name) for name in extremes},
            None if stop is None else self.expression(stop, "stop_when"),
            None if given is None else self.expression(given, "given"),
        )

    def explanation(self) -> dict[str, Any]:
        return {"reactions": [explained(reaction, self.counting) for reaction in self.network.reactions]}

    @model_validator(mode="after")
    def _complete_model_and_grid(self) -> Self:
        self._complete_grid()
        self._complete_record()
        self.value_warnings  # noqa: B018 - refuses impossible values
        return self

    def _complete_grid(self) -> None:
        if self.long_run_only:
            return
        if self.times:
            self._complete_explicit_times(self.times)
            return
        if self.t_end is None:
            raise InputError("Give 't_end', or explicit 'times'.", "t_end")
        if self.t_end <= self.t_start:
            raise InputError(f"t_end ({self.t_end:g}) must be later than t_start ({self.t_start:g}).", "t_end")
        self.points = self.points or DEFAULT_POINTS
        limits.POINTS.check(self.points, "points")
        if not (np.isfinite(self.grid).all() and (np.diff(self.grid) > 0).all()):
            detail = (
                f"Double precision cannot hold {self.points} distinct times from {self.t_start!r} to {self.t_end!r}."
            )
            raise InputError(detail, "points")

    def _complete_explicit_times(self, times: list[float]) -> None:
        limits.POINTS.check(len(times), "times")
        if self.points is not None:
            raise InputError("Give 'points' or 'times', not both.", "points")
        if times[0] < self.t_start:
            raise InputError(f"The time {times[0]:g} is before t_start ({self.t_start:g}).", "times", 0)
        for index in np.flatnonzero(self.grid[1:] <= self.grid[:-1])[:1]:
            raise InputError("Each time must be later than the one before.", "times", int(index) + 1)
        if self.t_end not in (None, times[-1]):
            raise InputError(f"A run ends at the last of 'times' ({times[-1]:g}). Leave 't_end' out.", "t_end")
        self.t_end = times[-1]

    def _complete_record(self) -> None:
        network = self.network
        if self.record is None:
            self.record = list(network.reported)
        also = {*self.incremented, *(name.partition("[")[0] for name in self.incremented)}
        self.record = self.reportable([name for name in self.record if name not in also], "record")
        advice = "Use fewer points, or list fewer names in 'record'."
        limits.CELLS.check(len(self.grid) * len(self.recorded), "record", advice=advice)

    def reportable(self, wanted: Sequence[str], *path: str | int) -> list[str]:
        """The names in a list such as `record`, with the elements of an array in its place."""
        found: dict[str, None] = {}
        for index, written in enumerate(wanted):
            for name in self.network.elements(written):
                if name in self.network.parameters and name not in self.network.reported:
                    raise InputError(f"{quote(name)} is a parameter. Make an observable of it.", *path, index)
                if name not in self.network.names:
                    raise InputError(f"Unknown name {quote(name)}.{suggest(name, self.network.names)}", *path, index)
                if name in found:
                    raise InputError(f"{quote(name)} is listed twice.", *path, index)
                found[name] = None
        return list(found)
