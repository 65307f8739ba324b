"""The three steps of every kind of job: plan, run and fold."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from jumpchain.schemas.trajectories import Jumps, Trajectories

Record = dict[str, Any]
"""Nested dicts (with text keys) and lists of JSON values, bytes and NumPy arrays: what `worker.records` can store."""

PART_SECONDS = 0.5
"""How long `run` aims to take. Work that needs longer returns a checkpoint, from which the fold makes a new part."""


@dataclass(frozen=True)
class Part:
    work: Record
    blocking: bool = False
    """Whether `run` may be stuck for long in a call that cannot yield, and so needs a process that can be killed."""


@dataclass
class Step:
    """What a plan or a fold leads to. It is recorded whole or not at all."""

    state: Record = field(default_factory=dict)
    """Handed to the next fold."""
    parts: list[Part] = field(default_factory=list)
    """Further parts to run, beside those still out."""
    progress: float = 0.0
    events: int = 0
    """Reaction firings or chain steps simulated in the partial just folded."""
    kept: list[Trajectories] = field(default_factory=list)
    """Trajectories to store with the job."""
    cases: dict[int, bytes] = field(default_factory=dict)
    """The finished cases of a sweep, as JSON, by their place in the result's `cases`."""
    result: Record | Trajectories | Jumps | None = None
    """Ends the job, whatever parts are still out. A job yields a record; a replay yields what was selected."""


class Engine(Protocol):
    """Made once for each job in each process. Any step may run in any process, and a part may run twice.

    Each step may raise JobError, which fails the job. `workers` is how many parts could run at once: it guides how
    work is cut, and never changes a result. Folds of one job happen one at a time, in any order of parts. Steps may
    change the `state` they are given, but not arrays in a part or a partial, which may be read-only.
    """

    def plan(self, workers: int) -> Step:
        """Quick. A small job is one part, whose fold gives the result."""

    def run(self, work: Record) -> Record:
        """The partial of a part."""

    def fold(self, state: Record, partial: Record, workers: int) -> Step: ...
