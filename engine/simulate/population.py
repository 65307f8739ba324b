"""Trajectories with all that they need to go on, so that they can be stopped, copied and continued."""

import hashlib
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jumpchain.engine.codegen.streams import seeded
from jumpchain.engine.record import Record
from jumpchain.schemas.floats import Floats, Integers


class Status(IntEnum):
    READY = 0
    """New or copied: it will go on from its state at its clock."""
    PAUSED = 1
    """It will go on as if it had never paused."""
    RUNNING = 2
    """An `advance` ran out of time while it was under way."""
    ENDED = 3
    STOPPED = 4
    """The model's stop condition froze it, at its clock."""
    FAILED = 5


@dataclass(eq=False)
class Population:
    """The arrays from `status` to `rows` are indexed by trajectory. Write to them only where the status is READY."""

    seed: int
    first: int
    """The index of its first trajectory, among all those of the seed."""
    status: Integers
    clocks: Floats
    """How far each has got, on the kernels' clock."""
    states: Floats
    """The slots: counts, variables, and each trajectory's own parameters."""
    streams: NDArray[np.uint64]
    truths: Integers
    """Of each condition; see `model.cascade`."""
    steps: Integers
    """What counts toward `max_events`."""
    events: Floats
    """Reactions fired since it was started or copied."""
    points: Integers
    """How many times of the grid it has recorded."""
    matched: Integers
    """1 if it has ended or stopped and meets `given`."""
    faults: Integers
    """The Failure and its culprit."""
    spans: Integers
    """Where its delayed firings start in `pending`, and how many they are."""
    rows: Floats
    """Its output, as `Program` describes."""
    pending: Floats
    """The entries of `kernel.pending`. Copies share it, so it is replaced and never changed."""
    firings: Integers
    """For each reaction, summed over those that have ended or stopped: by `matched`, in units of 1 and of 2^32."""
    trace: Floats
    """When tracing: rows of a time, a cause and the recorded values."""
    traced: Integers
    lanes: int
    """How many trajectories run side by side, which the layout of what follows depends on."""
    workspaces: Integers | None = None
    """For each PAUSED trajectory, the whole memory of its lane."""
    interrupted: Record = field(default_factory=dict)
    """Of an `advance` that ran out of time: how many trajectories it had `started`, and its lanes' memory."""
    takes: int = 0

    def __len__(self) -> int:
        return len(self.status)

    def take(self, indices: ArrayLike) -> "Population":
        """Copies of chosen trajectories, each with a fresh stream that follows from its place and the takes so far.

        A jump process has no memory, so the jump that each was waiting for can be drawn again.
        """
        if self.interrupted:
            raise ValueError("A population cannot be copied in the middle of an advance.")
        self.takes += 1
        seed = int.from_bytes(hashlib.sha256(b"%d %d" % (self.seed, self.takes)).digest()[:8])
        each = {name: getattr(self, name).take(indices, axis=0) for name in _EACH if name != "streams"}
        each["status"][each["status"] == Status.PAUSED] = Status.READY
        each["events"][:] = 0.0
        each["streams"] = fresh_streams(seed, self.first, len(each["status"]))
        return replace(self, seed=seed, firings=np.zeros_like(self.firings), workspaces=None, takes=0, **each)

    def add_pending(self, entries: Floats) -> None:
        """Appends the entries that `spans` already counts on, and drops those that no trajectory holds any longer."""
        self.pending, (starts, counts) = np.concatenate([self.pending, entries]), self.spans.T
        if len(self.pending) > 2 * counts.sum():
            moved = counts.cumsum() - counts
            self.pending, starts[:] = self.pending[np.repeat(starts - moved, counts) + np.arange(counts.sum())], moved

    def shed(self) -> None:
        """Gives up the trajectories that an interrupted `advance` has not started."""
        for name in _EACH:
            setattr(self, name, getattr(self, name)[: self.interrupted["started"]])

    def record(self) -> Record:
        return dict(vars(self))

    @classmethod
    def restored(cls, record: Record) -> "Population":
        """The population that `record` gave. The record's arrays may be read-only."""
        members: dict[str, Any] = {name: it.copy() if isinstance(it, np.ndarray) else it for name, it in record.items()}
        return cls(**members)


_EACH = (
    "status",
    "clocks",
    "states",
    "streams",
    "truths",
    "steps",
    "events",
    "points",
    "matched",
    "faults",
    "spans",
    "rows",
)
KERNEL_ARRAYS = (*_EACH, "firings", "trace", "traced")


def fresh_streams(seed: int, first: int, count: int) -> NDArray[np.uint64]:
    return np.ascontiguousarray(seeded(seed, first, count).T)
