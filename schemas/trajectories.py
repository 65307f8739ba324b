"""Sampled paths as they pass between engines, the store and the routes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jumpchain.schemas import limits

DEFAULT_POINTS = 101
STREAM = 1
"""The version of the random streams: of everything that decides which trajectory a seed and an index stand for."""

QUANTILE_BUCKETS = limits.Limit("QUANTILE_BUCKETS", 2**25, "buckets in the histograms behind the quantiles")
FEWEST_BUCKETS = 256
"""That one name at one time is given, however many there are."""


@dataclass(frozen=True)
class Selection:
    """Which trajectories of a job to compute again."""

    first: int
    count: int
    case: int | None = None
    """The case, in a sweep."""
    jumps: tuple[int, int] | None = None
    """An offset and a limit: asks for those rows of every jump of trajectory `first`, in place of the grid."""


@dataclass(frozen=True)
class PathShape:
    """The size of each trajectory of a job."""

    names: int
    points: int

    def values(self, selection: Selection) -> int:
        rows = selection.jumps[1] if selection.jumps else selection.count * self.points
        return rows * max(self.names, 1)

    def check(self, selection: Selection) -> None:
        limits.OUTPUT_VALUES.check(self.values(selection), "limit", advice="Ask for a smaller page.")


@dataclass(frozen=True)
class Trajectories:
    """Consecutive trajectories on the job's grid."""

    first: int
    times: NDArray[np.float64]
    names: list[str]
    values: NDArray[np.float64]
    """Indexed by trajectory, name and time."""
    whole: list[bool]
    """For each name, whether its values are whole numbers, to be written without a decimal point."""
    details: list[dict[str, Any]]
    """For each trajectory, further members of its JSON: `passages`, `extremes`, `drawn` and so on."""
    case: int | None = None


@dataclass(frozen=True)
class Jumps:
    """A page of the jumps of one trajectory. Row 0 of the whole is the start, and each later row follows a jump."""

    index: int
    offset: int
    times: NDArray[np.float64]
    names: list[str]
    values: NDArray[np.float64]
    """Indexed by name and row."""
    whole: list[bool]
    reactions: list[str | None]
    """What led to each row: the name of a reaction or an event, or None for the start and for a leap."""
    more: bool
    """Whether there are rows after this page."""
