"""Runs a range of trajectories in batches, for a limited time."""

import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from jumpchain.engine.jobs.protocol import Record
from jumpchain.engine.simulate.batch import Batch, CompiledBatch
from jumpchain.engine.simulate.kernel.driver import Stepper, kernel_for
from jumpchain.engine.simulate.methods import stepper_class
from jumpchain.engine.simulate.reference import ReferenceBatch
from jumpchain.engine.simulate.setup import Setup
from jumpchain.schemas.kinds.ensemble import EnsembleRequest
from jumpchain.schemas.trajectories import Trajectories

_BATCH_VALUES = 2**19
_LARGEST_BATCH = 2**14
_GRACE = 0.25
_LANES_WORTH_A_LONE_STEP = 5


class Simulator:
    """A span is `{"first", "count"}`, and with `"lanes"` and `"memory"` it is a batch to be resumed."""

    def __init__(self, request: EnsembleRequest, page: tuple[int, int] | None = None) -> None:
        """`page` is the offset and limit of the jumps to trace. Both back ends trace with the compiled kernel."""
        self.setup = Setup(request, tracing=page is not None)
        self.page = page or (0, 0)
        self.by_reference = request.backend == "numpy" and page is None
        self._steppers: dict[int, Stepper] = {}
        self._lowering = threading.Lock()  # parts may run in threads, and lowering adds constants
        self._method = stepper_class(self.setup)
        self.most_lanes = self._method.most_lanes(self.setup)
        values = self.setup.row_length + self.setup.program.slots * (self.by_reference or bool(request.network.drawn))
        values += len(request.network.reactions) * self.by_reference
        fitting = max(min(_BATCH_VALUES // values, _LARGEST_BATCH), self.most_lanes)
        self.batch_size = 1 << (fitting.bit_length() - 1)

    def run(self, span: Record, seconds: float, deliver: Callable[[Batch], None]) -> Record:
        """Delivers each finished batch. Returns the spans that are `left`, the work `done` and the `seconds` taken."""
        first, stop = span["first"], span["first"] + span["count"]
        one_by_one = span["count"] <= max(self.most_lanes // _LANES_WORTH_A_LONE_STEP, 1)
        lanes = span.get("lanes") or (1 if one_by_one else self.most_lanes)
        if not self.by_reference:
            kernel_for(self._stepper(lanes))  # compiling is no part of the measured cost
        began = time.perf_counter()
        left: list[Record] = []
        done = -span.get("progress", 0.0)
        while first < stop and not left and (first == span["first"] or time.perf_counter() - began < seconds):
            count = span["count"] if "memory" in span else min(self.batch_size - first % self.batch_size, stop - first)
            batch = self._batch(first, count, lanes)
            if "memory" in span:
                batch.resume(span["memory"])
            if self._complete(batch, began, seconds):
                deliver(batch)
                done += batch.count
            else:
                paused = {"lanes": lanes, "memory": batch.checkpoint(), "progress": batch.progress}
                left.append({"first": first, "count": batch.count, **paused})
                done += batch.progress
            first += batch.count
        if first < stop:
            left.append({"first": first, "count": stop - first})
        return {"left": left, "done": done, "seconds": time.perf_counter() - began}

    @staticmethod
    def _complete(batch: Batch, began: float, seconds: float) -> bool:
        while not batch.advance():
            elapsed = time.perf_counter() - began
            if elapsed > seconds:
                batch.shed()
            if elapsed > seconds * (1 + _GRACE):
                return False
        return True

    def _stepper(self, lanes: int) -> Stepper:
        with self._lowering:
            if lanes not in self._steppers:
                self._steppers[lanes] = self._method(self.setup, lanes)
            return self._steppers[lanes]

    def _batch(self, first: int, count: int, lanes: int) -> Batch:
        if self.by_reference:
            with self._lowering:
                return ReferenceBatch(self.setup, first, count)
        return CompiledBatch(self.setup, first, count, self.page, self._stepper(lanes))


def trajectories_of(batch: Batch, count: int) -> Trajectories:
    """The first `count` trajectories of a finished batch."""
    setup, request = batch.setup, batch.setup.request
    rows = batch.memory["rows"][:count]
    values = rows[:, : setup.cells].reshape(count, len(setup.grid), len(request.recorded)).transpose(0, 2, 1).copy()
    details = [_details(batch, place) for place in range(count)]
    return Trajectories(
        batch.first, request.grid, request.recorded, values, setup.whole(setup.program.recorded), details
    )


def _details(batch: Batch, place: int) -> dict[str, Any]:
    setup, request = batch.setup, batch.setup.request
    details: dict[str, Any] = {}
    outcomes = iter(batch.memory["rows"][place, setup.cells :].tolist())

    def number(offset: float) -> float | None:
        value = next(outcomes) + offset
        return value if np.isfinite(value) else None

    if request.extremes:
        details["extremes"] = {name: {"peak": number(0.0), "time": number(setup.origin)} for name in request.extremes}
    if request.passages:
        details["passages"] = {name: number(setup.origin) for name in request.passages}
    if request.stop_when is not None:
        details["stopped_at"] = number(setup.origin)
    if request.given is not None:
        details["matched"] = bool(batch.memory["matched"][place])
    if drawn := setup.network.drawn:
        details["drawn"] = {name: float(batch.starts[place, setup.lowering.slots[name]]) for name in drawn}
    return details
