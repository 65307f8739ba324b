"""What is to be fitted, and what every likelihood answers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.record import Record
from jumpchain.schemas.fit.laws import Law
from jumpchain.schemas.fit.observations import Observations
from jumpchain.schemas.fit.schedule import Stage
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.language.expression import Expression
from jumpchain.schemas.language.network import Network

Keys = NDArray[np.uint64]
"""One for each set of values. All its random numbers follow from it, whatever other sets it is worked out with."""


@dataclass(frozen=True, eq=False)
class Problem:
    network: Network
    data: Observations
    laws: Mapping[str, Law]
    increments: Mapping[str, Expression] = field(default_factory=dict)
    estimated: tuple[str, ...] = ()
    recorded: tuple[str, ...] = ()
    """The names whose samples are wanted."""
    schedules: Mapping[str, Sequence[Stage]] = field(default_factory=dict)
    t_start: float = 0.0
    origin: float = 0.0
    controls: Mapping[str, Any] = field(default_factory=dict)
    """Further members of the simulator's Setup."""
    heartbeat: Callable[[], object] = lambda: None
    """Called often during long work, which it may end by raising."""


class Effort(NamedTuple):
    particles: int = 1
    events: int = 2**53
    """That a particle may take from one row to the next. It bounds the master equation's work in proportion."""
    keep: int = 0
    """Samples of the state at each row."""
    thorough: bool = False
    """Whether a result that rests on a truncation is to be confirmed by a finer one."""


class Likelihood(Protocol):
    def batch(self, effort: Effort) -> int:
        """How many sets are best worked out in one call."""

    def __call__(self, points: Floats, keys: Keys, effort: Effort) -> Record:
        """`blank_answers`, filled in for each row of values of the estimated names."""


def blank_answers(sets: int, rows: int, outputs: int, keep: int) -> Record:
    """Every member has an entry for each set."""
    return {
        "log_likelihood": np.zeros(sets),
        "samples": np.full((sets, rows if keep else 0, outputs, keep), np.nan),
        # The share of its particles that failed, where that was highest, and why one did.
        "failed": np.zeros(sets),
        "cause": [""] * sets,
        # The row that fewest particles explain, and their effective number, which is 0 if it is impossible.
        "row": np.zeros(sets, np.int64),
        "support": np.full(sets, np.inf),
        # The most events that the surviving particles took, on average, from one row to the next.
        "busiest": np.zeros(sets),
        "events": np.zeros(sets),
    }
