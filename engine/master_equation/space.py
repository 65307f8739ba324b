"""A finite set of states with the rates among them, within the limits on states and memory."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from jumpchain.engine.linear.rates import TINY, Indices, Sparse, sparse_rates
from jumpchain.engine.master_equation import outcomes
from jumpchain.engine.master_equation.kernel import ARRIVED, BROKEN, EXPLORE, RUNNING, START, SWITCH
from jumpchain.engine.master_equation.rules import Rules
from jumpchain.engine.master_equation.search import FULL, MEMBERS, OUTCOMES, SEEN
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.floats import Flags, Floats
from jumpchain.schemas.language.features import USE_AN_ENSEMBLE
from jumpchain.schemas.limits import Limit

PROJECTED_STATES = Limit("PROJECTED_STATES", 2_000_000, "states held at once")
PROJECTION_BYTES = Limit("PROJECTION_BYTES", 2_000_000_000, "bytes of memory for the states")

# What a member takes, with the copies that the solvers make of its rates and the vectors that they keep.
_MEMBER_BYTES, _COLUMN_BYTES, _JUMP_BYTES = 450, 24, 90
_SEEN_BYTES = 40
_USUAL_OUTCOMES = 100
_SEEN_SHARE = 0.25
"""Of the memory, for the table of all states seen."""


class Heavy(Exception):
    """The work ahead could take long without yielding, so it needs a blocking part."""


def most_states(rules: Rules) -> int:
    program = rules.program
    each = (
        _MEMBER_BYTES
        + _COLUMN_BYTES * program.width
        + _JUMP_BYTES * (len(program.jumps) + _USUAL_OUTCOMES * program.draws)
    )
    return max(min(PROJECTED_STATES.value, int(PROJECTION_BYTES.value * (1 - _SEEN_SHARE) / each)), 1)


def too_many_states(rules: Rules, time: float) -> JobError:
    most = most_states(rules)
    return _past(PROJECTED_STATES if most == PROJECTED_STATES.value else PROJECTION_BYTES, most, time)


def _past(limit: Limit, states: int, time: float) -> JobError:
    return JobError(
        f"At t = {time:.6g} the probability is spread over too many states: {limit.variable} ({limit.value:,}) "
        f"leaves room for {states:,}. {USE_AN_ENSEMBLE} Or record fewer names, or raise 'tolerance'.",
        time=time,
    )


def _call(
    rules: Rules, task: int, given: Floats, time: float, quota: int, capacity: int, **more: Any
) -> dict[str, Any]:
    """Runs the kernel on fresh memory, and returns that. With `halting`, the first failure is raised."""
    width, jumps, buckets = rules.program.width, rules.columns, 2 << capacity.bit_length()
    memory: dict[str, Any] = {
        "rows": np.empty((capacity, width)),
        "buckets": np.zeros(buckets, np.int32),
        **{name: np.empty(capacity) for name in ("costs", "keys")},
        **{name: np.empty(capacity, np.int32) for name in ("places", "items")},
        **{name: np.empty(quota, np.int32) for name in ("states", "broken")},
        "rates": np.empty((quota, jumps)),
        "targets": np.empty((quota, jumps), np.int32),
        "shares": np.zeros((quota * rules.program.draws, jumps)),
        "causes": np.zeros((quota * rules.program.draws, jumps), np.int32),
        "origins": np.empty(capacity, np.int32),
        "chances": np.empty(capacity),
        **outcomes.memory(),
        "found": np.empty(len(given), np.int32),
        "work": np.empty(width),
        "held": np.zeros(len(rules.program.events), np.int64),
        "counts": np.zeros(5, np.int64),
        "fault": np.zeros(2, np.int64),
        "given_costs": np.zeros(len(given)),
        "before": math.nextafter(time, -math.inf),
        "until": time,
        "halting": 0,
    } | more
    sizes = {"count": len(given), "quota": quota, "capacity": capacity, "mask": buckets - 1}
    sizes |= {
        "columns": jumps,
        "most_outcomes": max(PROJECTION_BYTES.value // _JUMP_BYTES // max(quota, 1), capacity * (task != EXPLORE)),
    }
    if rules.kernel(task=task, given=given, time=time, constants=rules.model.constants, **sizes, **memory):
        raise rules.error(memory["fault"][0], memory["fault"][1], time, memory["work"])
    if memory["counts"][OUTCOMES] > sizes["most_outcomes"]:
        detail = f"At t = {time:.6g} the random jumps have too many outcomes for {PROJECTION_BYTES.variable}."
        raise JobError(f"{detail} {USE_AN_ENSEMBLE}", time=time)
    return memory


def after_events(
    rules: Rules, rows: Floats, law: Floats, time: float, *, starting: bool = False, halting: bool = False
) -> tuple[Floats, Floats]:
    """What a law on some states becomes at the start, or at a switching time. A state may be listed more than once."""
    capacity, count = 0, len(rows)
    while count > capacity:
        capacity = count
        memory = _call(rules, START if starting else SWITCH, rows, time, 0, capacity, halting=halting or starting)
        count = int(memory["counts"][OUTCOMES])
    if not rules.program.draws:
        return memory["rows"], law
    origins, chances = memory["origins"], memory["chances"]
    distinct, places = np.unique(memory["rows"], axis=0, return_inverse=True)
    return distinct, np.bincount(places, chances * (law / np.bincount(origins, chances))[origins]).astype(np.float64)


def raise_fault(rules: Rules, row: Floats, time: float, until: float) -> None:
    """Raises what goes wrong in a state that was found broken at this time."""
    rows = row[None].copy()
    rows[0, -1] = RUNNING
    _call(rules, EXPLORE, rows, time, 1, 1 << 16, until=until, halting=1)


class Space:
    """The given states, which come first, and the likeliest near them up to a quota, as they are at `time`."""

    def __init__(self, rules: Rules, given: Floats, weights: Floats, quota: int, time: float, until: float) -> None:
        self.rules, quota = rules, max(quota, len(given))
        room = int(PROJECTION_BYTES.value * _SEEN_SHARE / (_SEEN_BYTES + 8 * rules.program.width))
        costs, capacity = -np.log(np.maximum(weights, TINY)), 2 * quota + 256
        while True:
            capacity = max(min(capacity, room), len(given))
            memory = _call(rules, EXPLORE, given, time, quota, capacity, until=until, given_costs=costs)
            if not memory["counts"][FULL]:
                break
            if memory["counts"][OUTCOMES] > rules.columns:
                rules.columns = int(1.5 * memory["counts"][OUTCOMES])
                continue
            if capacity >= room:
                raise _past(PROJECTION_BYTES, int(memory["counts"][MEMBERS]), time)
            capacity *= 3
        size = self.size = int(memory["counts"][MEMBERS])
        self.seen: Floats = memory["rows"][: memory["counts"][SEEN]]
        self.rows: Floats = self.seen[memory["states"][:size]]
        used = np.s_[:size, : max(memory["counts"][OUTCOMES], len(rules.program.jumps))]
        self.rates: Floats = np.ascontiguousarray(memory["rates"][used])
        """For each member and jump; in a model that draws, for each outcome, with its `shares` and `causes`."""
        self.shares, self.causes = (np.ascontiguousarray(memory[name][used]) for name in ("shares", "causes"))
        self.targets: Indices = memory["places"][memory["targets"][used]]
        """Likewise; `size` stands for every state outside."""
        self.targets[self.targets < 0] = size
        self.broken: Flags = memory["broken"][:size] == 1
        self.law: Floats = np.bincount(memory["found"], weights, size).astype(np.float64)
        """The weights, as a vector over the members."""
        self.arrived: Flags = self.rows[:, -1] == ARRIVED

    @cached_property
    def exits(self) -> Floats:
        """Each member's rate of leaving the set."""
        leaving: Floats = np.einsum("ij,ij->i", self.rates, self.targets == self.size)
        return leaving

    @property
    def closed(self) -> bool:
        return not self.exits.any()

    def matrix(self, size: int, rates: Floats | None = None) -> Sparse:
        """The rates among the members, and with a larger `size` into the state that stands for all others."""
        rates = self.rates if rates is None else rates
        sources = np.repeat(np.arange(self.size, dtype=np.int32), rates.shape[1])
        targets = self.targets.ravel()
        return sparse_rates(size, sources, np.where(targets < size, targets, sources), rates.ravel())


def is_broken(rows: Floats) -> Flags:
    broken: Flags = rows[:, -1] == BROKEN
    return broken
