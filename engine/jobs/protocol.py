"""The three steps of every kind of job: plan, run and fold."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Protocol, runtime_checkable

from jumpchain.engine.record import Record as Record
from jumpchain.schemas.trajectories import Jumps, Trajectories

PART_SECONDS = 0.5
"""How long `run` aims to take. Work that needs longer returns a checkpoint, from which the fold makes a new part."""

FEWEST_WORKERS_FOR_GROUPS = 9
"""From so many on, the partials of a Merging engine are merged in groups before they are folded."""


@dataclass(frozen=True)
class Part:
    work: Record
    blocking: bool = False
    """Whether `run` may be stuck for long in a call that cannot yield, and so needs a process that can be killed."""
    lasting: bool = False
    """Whether `run` is to take several times PART_SECONDS, asking `may_go_on` on the way, so as to hand over seldom."""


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

    def then(self, later: "Step") -> "Step":
        """This step and the one after it, as one."""
        sums = {name: getattr(self, name) + getattr(later, name) for name in ("parts", "events", "kept")}
        return replace(later, cases=self.cases | later.cases, **sums)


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


@runtime_checkable
class Merging(Protocol):
    """An engine whose partials add up. Workers then merge those of neighbouring parts, and few are left to fold."""

    def merge(self, partials: Iterable[Record]) -> Record:
        """One partial whose fold does what theirs would have. Any of them may be a merged one itself."""


@runtime_checkable
class Previewing(Protocol):
    """An engine that has partial results."""

    def preview(self, state: Record) -> Record | None:
        """The result that the work folded so far gives, or None if it is too little. `state` is left unchanged."""


_SUPERVISOR: ContextVar[Callable[[], bool]] = ContextVar("supervisor", default=lambda: True)


def may_go_on() -> bool:
    """Whether a part that has used its PART_SECONDS may take as long again. It raises if the job was canceled."""
    return _SUPERVISOR.get()()


@contextmanager
def supervised(answer: Callable[[], bool]) -> Iterator[None]:
    """Answers `may_go_on` for the parts run inside, however deep in other engines they ask."""
    token = _SUPERVISOR.set(answer)
    try:
        yield
    finally:
        _SUPERVISOR.reset(token)
