"""Sampled paths as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jumpchain.client.arrays import frame

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, repr=False)
class Trajectories:
    """Trajectories on the job's grid. `paths["S"]` has a row for each trajectory and a column for each time."""

    times: NDArray[np.float64]
    indices: NDArray[np.int64]
    values: dict[str, NDArray[Any]]
    """Counts and a chain's states are integers."""
    details: list[dict[str, Any]]
    """Each trajectory's own `passages`, `extremes` and `drawn` values."""

    @classmethod
    def of(cls, times: Sequence[float], members: Sequence[Mapping[str, Any]]) -> "Trajectories":
        names = members[0]["values"] if members else ()
        return cls(
            np.array(times, dtype=np.float64),
            np.array([member["index"] for member in members], dtype=np.int64),
            {name: _array([member["values"][name] for member in members]) for name in names},
            [{key: it for key, it in member.items() if key not in ("index", "values")} for member in members],
        )

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.values[name]

    def __len__(self) -> int:
        return len(self.indices)

    def __repr__(self) -> str:
        return f"<Trajectories: {len(self)} of {len(self.values)} names at {len(self.times)} times>"

    def to_frame(self) -> "DataFrame":
        columns = {name: values.ravel() for name, values in self.values.items()}
        return frame(columns, {"trajectory": self.indices, "time": self.times})


@dataclass(frozen=True, repr=False)
class Jumps:
    """One trajectory, with a row for its start and one after each jump."""

    index: int
    times: NDArray[np.float64]
    values: dict[str, NDArray[Any]]
    reactions: list[str | None]
    """What led to each row."""

    @classmethod
    def of(cls, pages: Sequence[Mapping[str, Any]]) -> "Jumps":
        return cls(
            pages[0]["index"],
            np.concatenate([page["times"] for page in pages], dtype=np.float64),
            {name: _array([it for page in pages for it in page["values"][name]]) for name in pages[0]["values"]},
            [name for page in pages for name in page["reactions"]],
        )

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.values[name]

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        return f"<Jumps: {len(self)} rows of trajectory {self.index}>"

    def to_frame(self) -> "DataFrame":
        table = frame(self.values, {"time": self.times})
        table.insert(len(self.values), "reaction", self.reactions, allow_duplicates=True)
        return table


def _array(values: list[Any]) -> NDArray[Any]:
    array = np.array(values)
    return array.astype(np.float64) if array.dtype == object else array
