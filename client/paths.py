"""Sampled paths as arrays."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jumpchain.client.arrays import frame
from jumpchain.client.datasets import Dataset, dataset
from jumpchain.schemas.paths import drawn_columns

if TYPE_CHECKING:
    from pandas import DataFrame

Fetch = Callable[[int, int], Mapping[str, Any]]
"""Gives the JSON of the page that has this offset and size."""

_PAGE_VALUES = 1_000_000
_PAGE_TRAJECTORIES = 10_000
_PAGE_JUMPS = 100_000


@dataclass(frozen=True, repr=False, eq=False)
class _Paths:
    """As in a frame, indexing and iteration are by name, and the length is the number of rows."""

    times: NDArray[np.float64]
    values: dict[str, NDArray[Any]]
    """Counts and a chain's states are integers."""

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)


@dataclass(frozen=True, repr=False, eq=False)
class Trajectories(_Paths):
    """Trajectories on the job's grid. `paths["S"]` has a row for each trajectory and a column for each time."""

    indices: NDArray[np.int64]
    details: list[dict[str, Any]]
    """Each trajectory's own `passages`, `extremes` and `drawn` values."""
    model: Mapping[str, Any] = field(default_factory=dict)
    """The job's model, whose indices name the dimensions of `to_xarray`."""

    def __len__(self) -> int:
        return len(self.indices)

    def __repr__(self) -> str:
        return f"<Trajectories: {len(self)} of {len(self.values)} names at {len(self.times)} times>"

    def to_frame(self) -> "DataFrame":
        columns = {name: values.ravel() for name, values in self.values.items()}
        columns |= {name: it.repeat(len(self.times)) for name, it in drawn_columns(self.details, self.values).items()}
        return frame(columns, {"trajectory": self.indices, "time": self.times})

    def to_xarray(self) -> Dataset:
        return dataset(self.to_frame(), lambda: self.model)


@dataclass(frozen=True, repr=False, eq=False)
class Jumps(_Paths):
    """One trajectory, with a row for its start and one after each jump."""

    index: int
    reactions: list[str | None]
    """What led to each row."""

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        return f"<Jumps: {len(self)} rows of trajectory {self.index}>"

    def to_frame(self) -> "DataFrame":
        table = frame(self.values, {"time": self.times})
        table.insert(len(self.values), "reaction", self.reactions, allow_duplicates=True)
        return table


def gathered_trajectories(
    fetch: Fetch, offset: int, limit: int | None, model: Callable[[], Mapping[str, Any]]
) -> Trajectories:
    end = math.inf if limit is None else offset + limit
    pages: list[Trajectories] = []
    size = 1  # the first page tells how large a trajectory is
    while offset < end:
        answer = fetch(offset, int(min(size, end - offset)))
        pages.append(page := _trajectories_in(answer))
        offset, end = offset + len(page), min(end, answer["total"])
        size = max(1, min(_PAGE_TRAJECTORIES, _PAGE_VALUES // max(1, len(page.times) * len(page.values))))
    indices, details = np.concatenate([page.indices for page in pages]), [it for page in pages for it in page.details]
    indexed = model() if any(name.endswith("]") for name in pages[0]) else {}  # It may take a request to fetch.
    return Trajectories(pages[0].times, _joined_values(pages), indices, details, indexed)


def gathered_jumps(fetch: Fetch, offset: int, limit: int | None, names: int) -> Jumps:
    end = math.inf if limit is None else offset + limit
    size = max(1, min(_PAGE_JUMPS, _PAGE_VALUES // names))
    pages: list[Jumps] = []
    start: int | None = offset
    while start is not None and start < end:
        answer = fetch(start, int(min(size, end - start)))
        pages.append(_jumps_in(answer))
        start = answer["next_offset"]
    times, reactions = np.concatenate([page.times for page in pages]), [it for page in pages for it in page.reactions]
    return Jumps(times, _joined_values(pages), pages[0].index, reactions)


def _trajectories_in(page: Mapping[str, Any]) -> Trajectories:
    members = page["trajectories"]
    names = members[0]["values"] if members else ()
    return Trajectories(
        np.array(page["times"], dtype=np.float64),
        {name: _array([member["values"][name] for member in members]) for name in names},
        np.array([member["index"] for member in members], dtype=np.int64),
        [{key: it for key, it in member.items() if key not in ("index", "values")} for member in members],
    )


def _jumps_in(page: Mapping[str, Any]) -> Jumps:
    values = {name: _array(column) for name, column in page["values"].items()}
    return Jumps(np.array(page["times"], dtype=np.float64), values, page["index"], page["reactions"])


def _joined_values(pages: Sequence[_Paths]) -> dict[str, NDArray[Any]]:
    return {name: np.concatenate([page[name] for page in pages]) for name in pages[0]}


def _array(values: list[Any]) -> NDArray[Any]:
    array = np.array(values)
    return array.astype(np.float64) if array.dtype == object else array
