"""Shares a range of like items, such as trajectories or cases, among workers in parts sized by their measured cost.

The first part is the whole range with little time: a small job ends there, and a large one has been measured.
An engine that tells the size of its partials gets lasting parts where handing over would burden a worker or Redis.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jumpchain.engine.jobs.protocol import FEWEST_WORKERS_FOR_GROUPS, PART_SECONDS, Part, Record

_PROBE_SECONDS, _PROBE_SECONDS_FOR_EACH_WORKER = 0.04, 0.002
_SHORTEST_PART_SECONDS = 0.06
_OVERRUN = 1.5
"""A part returns what it has left once it has taken this many times as long as was planned."""
LONGEST_SHORT_PART = _OVERRUN * PART_SECONDS
"""The most `seconds` in the work of a part that is not lasting."""

_HANDOVER_SECONDS_FOR_EACH_VALUE = 50e-9
_HANDOVERS_IN_SHORTEST_PART, _HANDOVERS_IN_LONGEST_PART = 3, 20
_STRETCH_FOR_A_WORKER, _STRETCH_FOR_REDIS = 20, 40
"""How many times PART_SECONDS a part may last, to spare either. It bounds what a worker's crash loses."""
_MOST_EQUAL_ROUNDS = 3
# Either keeps about a quarter of a Redis core busy.
_NONZERO_VALUES_PER_SECOND, _PARTS_PER_SECOND = 30e6, 100
_ROUNDINGS_IN_A_PART = 8


class Load(NamedTuple):
    """What it takes to hand a partial over. A worker's cost follows its `values`, and Redis's those not zero."""

    values: int = 0
    nonzero: int = 0


def load_of(record: object) -> Load:
    if isinstance(record, dict | list | tuple):
        members = map(load_of, record.values() if isinstance(record, dict) else record)
        return Load(*map(sum, zip(*members, strict=True)))
    return Load(record.size, int(np.count_nonzero(record))) if isinstance(record, np.ndarray) else Load()


def heavier(load: Sequence[int], other: Sequence[int]) -> Load:
    return Load(*map(max, load, other))


def parts_out(workers: int) -> int:
    """How many parts a job keeps out: more than there are workers, so that none waits for a fold or for its group."""
    return workers + 1 if workers < FEWEST_WORKERS_FOR_GROUPS else 2 * workers


class WorkSplitter:
    """A view of the record that says what is waiting and what it has cost. A span is `{"first", "count"}`."""

    def __init__(self, record: Record | None = None) -> None:
        self.record = record or {"waiting": [], "out": 0, "done": 0.0, "seconds": 0.0, "load": None}

    @property
    def done(self) -> float:
        return max(float(self.record["done"]), 0.0)

    def probe(self, count: int, workers: int) -> Part:
        """The more workers there are, the more parts will be sized by this one measurement."""
        seconds = min(max(_PROBE_SECONDS, workers * _PROBE_SECONDS_FOR_EACH_WORKER), PART_SECONDS)
        return self.send({"first": 0, "count": count, "seconds": seconds if workers > 1 else PART_SECONDS})

    def send(self, work: Record, blocking: bool = False, lasting: bool = False) -> Part:
        self.record["out"] += 1
        return Part(work, blocking, lasting)

    def resume(self, span: Record) -> Part:
        """Sends out work that was paused, and cannot be split."""
        return self.send(span | {"seconds": self._longest}, lasting=self._longest > LONGEST_SHORT_PART)

    def receive(self, done: float, seconds: float, parts: int = 1, load: Sequence[int] | None = None) -> None:
        """Parts are back, having done so many items in so many seconds.

        `load` is that of one part's partial. Give it only if `run` asks `may_go_on`.
        """
        self.record["out"] -= parts
        self.record["done"] += done
        self.record["seconds"] += seconds
        if load is not None:
            self.record["load"] = heavier(load, self._load)

    def add(self, span: Record) -> None:
        self.record["waiting"].append([span["first"], span["count"]])

    def issue(self, workers: int, granule: int = 1) -> list[Part]:
        """Earlier items go first."""
        record, waiting, parts = self.record, self.record["waiting"], []
        waiting.sort(reverse=True)
        per_second = max(self.done, 1e-9) / max(float(record["seconds"]), 1e-6)
        left = sum(count for _, count in waiting)
        if not record["out"] or "round" not in record:
            record["round"] = {"items": left, "parts": 0}
        while waiting and record["out"] < parts_out(workers):
            planned = self._part_seconds(workers, left / per_second, record["round"]["items"] / per_second)
            first, count = waiting.pop()
            size = _rounded(first, planned * per_second, granule)
            if size + size // 4 < count:
                waiting.append([first + size, count - size])
                count = size
            left -= count
            record["round"]["parts"] += 1
            lasting = min(planned, count / per_second) > PART_SECONDS
            work = {"first": first, "count": count, "seconds": _OVERRUN * (planned if lasting else PART_SECONDS)}
            parts.append(self.send(work, lasting=lasting))
        return parts

    @property
    def _load(self) -> Load:
        return Load(*self.record["load"] or ())

    @property
    def _handover(self) -> float:
        return self._load.values * _HANDOVER_SECONDS_FOR_EACH_VALUE

    @property
    def _longest(self) -> float:
        wanted = max(_HANDOVERS_IN_LONGEST_PART * self._handover, PART_SECONDS)
        return min(wanted, _STRETCH_FOR_A_WORKER * PART_SECONDS)

    def _part_seconds(self, workers: int, left: float, whole: float) -> float:
        """Parts shrink toward the end, so that the workers finish together (guided self-scheduling)."""
        longest = self._longest
        shortest = min(max(_HANDOVERS_IN_SHORTEST_PART * self._handover, _SHORTEST_PART_SECONDS), longest)
        for_redis = workers * max(self._load.nonzero / _NONZERO_VALUES_PER_SECOND, 1 / _PARTS_PER_SECOND)
        for_redis = min(for_redis, _STRETCH_FOR_REDIS * PART_SECONDS)
        if self.record["load"] is None or for_redis <= longest:
            if whole / workers < min(_HANDOVERS_IN_LONGEST_PART * self._handover, _MOST_EQUAL_ROUNDS * longest):
                # Equal parts, as the job is too short to afford many small ones.
                return max(whole / workers / math.ceil(whole / workers / longest), min(shortest, PART_SECONDS))
            return min(max(left / (workers + 1 if workers > 1 else 1), shortest), longest)
        # The first parts grow evenly, which spreads the handovers over time. The last shrink evenly to a third, so
        # that they end in order, and about as fast as Redis can take them.
        full = min(for_redis, whole / workers)
        growing = full * (self.record["round"]["parts"] + 1) / workers
        shrinking = full * math.sqrt(1 + 12 * left / (workers * full)) / 3
        return max(min(growing, full, shrinking), shortest)


def _rounded(first: int, size: float, granule: int) -> int:
    """A size that ends on a round binary number, so that the part is made of few subtrees of the index."""
    step = granule << max(int(size / granule / _ROUNDINGS_IN_A_PART).bit_length() - 1, 0)
    return max(round((first + size) / step) * step - first, granule)
