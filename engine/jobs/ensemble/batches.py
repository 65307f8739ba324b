"""Runs a span of trajectories as populations of a bounded size, for a limited time."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from jumpchain.engine.codegen.jit import aligned_zeros
from jumpchain.engine.jobs.modelled import setup_for
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.record import Record
from jumpchain.engine.simulate.population import Population, Status
from jumpchain.engine.simulate.simulator import Simulator
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.kinds.ensemble import EnsembleRequest
from jumpchain.schemas.trajectories import Trajectories

_BATCH_VALUES, _BATCH_VALUES_OF_A_LONG_JOB, _BATCHES_OF_A_LONG_JOB = 2**19, 2**21, 32
"""Each batch has a fixed cost, but so has the first use of each page of its rows."""
_LARGEST_BATCH = 2**14
_SLOTS_PER_VALUE = 4
"""Rows should stay in the cache until they are summed up. States need not."""
_ROWS_THAT_PAY, _MOST_BATCH_VALUES = 1024, 2**23
"""Summing up a batch has a cost for each column, which very long rows must still share among many."""
_GRACE = 0.25
_SPARE: deque[Floats] = deque(maxlen=2)
"""Memory for rows, kept from part to part. Fresh pages would take a tenth of a small model's time."""


def _rows(count: int, length: int) -> tuple[Floats, Floats]:
    """Rows of any content, and the memory that they lie in."""
    memory = np.zeros(0)
    with suppress(IndexError):
        memory = _SPARE.pop()
    if len(memory) < count * length:
        memory = aligned_zeros(count * length)
    return memory[: count * length].reshape(count, length), memory


class Batches:
    """A span is `{"first", "count"}`, and with `"population"` it is a batch to be carried on."""

    def __init__(self, request: EnsembleRequest, model: LoweredModel, page: tuple[int, int] | None = None) -> None:
        """`page` is the offset and limit of the jumps to trace. Both back ends trace with the compiled kernel."""
        setup = self.setup = setup_for(
            request, model, page=page, restartable=False, backend="compiled" if page else request.backend
        )
        self.request, self.simulator = request, Simulator(setup)
        values = (
            setup.row_length + len(model.slots) // _SLOTS_PER_VALUE + len(model.reactions) * (setup.backend == "numpy")
        )
        wide = min(_ROWS_THAT_PAY, _MOST_BATCH_VALUES // values)
        long = min(request.trajectories // _BATCHES_OF_A_LONG_JOB, _BATCH_VALUES_OF_A_LONG_JOB // values)
        fitting = max(min(max(_BATCH_VALUES // values, long), _LARGEST_BATCH), wide, self.simulator.most_lanes)
        self._size = 1 << (fitting.bit_length() - 1)

    def run(self, span: Record, seconds: float, deliver: Callable[[Population], None]) -> Record:
        """Delivers each finished batch, whose rows a later one writes over.

        Returns the spans that are `left`, the work `done` and the `seconds` taken.
        """
        first, stop, paused = span["first"], span["first"] + span["count"], span.get("population")
        lanes = paused["lanes"] if paused else self.simulator.lanes_for(span["count"])
        self.simulator.compile(lanes)  # which is no part of the measured cost
        began = time.perf_counter()
        left: list[Record] = []
        done = -span.get("progress", 0.0)
        rows, memory = _rows(0 if paused else min(self._size, span["count"]), self.setup.row_length)
        while first < stop and not left and (first == span["first"] or time.perf_counter() - began < seconds):
            if paused:
                batch = Population.restored(paused)
            else:
                batch = self._start(first, min(self._size - first % self._size, stop - first), rows)
                batch.lanes = lanes
            if self._complete(batch, began + seconds, began + seconds * (1 + _GRACE)):
                if self.request.incremented and not self.setup.page:
                    self._take_increments(batch)
                deliver(batch)
                done += len(batch)
            else:
                left.append(
                    {
                        "first": first,
                        "count": len(batch),
                        "population": batch.record(),
                        "progress": self._progress(batch),
                    }
                )
                done += left[-1]["progress"]
            first += len(batch)
        if len(memory) <= _MOST_BATCH_VALUES and not left:  # A checkpoint holds on to its rows.
            _SPARE.append(memory)
        if first < stop:
            left.append({"first": first, "count": stop - first})
        return {"left": left, "done": done, "seconds": time.perf_counter() - began}

    def _start(self, first: int, count: int, rows: Floats | None = None) -> Population:
        return self.simulator.start(count, self.request.chosen_seed, first=first, rows=rows)

    def _take_increments(self, batch: Population) -> None:
        """Turns the running values in the last columns of each time into their changes."""
        request, names = self.request, list(self.request.incremented)
        values = batch.rows[:, : self.setup.cells].reshape(len(batch), len(request.grid), -1)[:, :, -len(names) :]
        before = values[:, 0]
        if request.grid[0] > request.t_start:
            start = self._start(batch.first, len(batch))
            if request.network.events:  # the value at a time includes what happens at it
                start.lanes = batch.lanes
                self.simulator.advance(start, until=request.t_start)
            seen = self.simulator.observe(start)
            before = np.column_stack([seen[name] for name in names])
        with np.errstate(all="ignore"):
            values[:] = np.diff(values, axis=1, prepend=before[:, None])

    def _complete(self, batch: Population, deadline: float, last_deadline: float) -> bool:
        if self.simulator.advance(batch, seconds=deadline - time.perf_counter()):
            return True
        batch.shed()
        grace = last_deadline - time.perf_counter()
        return grace > 0 and self.simulator.advance(batch, seconds=grace)

    def _progress(self, batch: Population) -> float:
        """How many trajectories' worth of the grid has been covered."""
        span = self.setup.end_time - self.setup.start_time
        ahead = (self.setup.end_time - batch.clocks[batch.status < Status.ENDED]).sum()
        return float(len(batch) - (ahead / span if span else 0.0))

    def trajectories(self, batch: Population, count: int) -> Trajectories:
        """The first `count` of a finished batch."""
        setup, request, model = self.setup, self.request, self.setup.model
        values = (
            batch.rows[:count, : setup.cells]
            .reshape(count, len(setup.grid), len(request.recorded))
            .transpose(0, 2, 1)
            .copy()
        )
        details = [self._details(batch, place) for place in range(count)]
        if model.network.drawn:
            for detail, start in zip(details, self._start(batch.first, count).states.tolist(), strict=True):
                detail["drawn"] = {name: start[model.slots[name]] for name in model.network.drawn}
        whole = setup.whole(model.program.recorded)
        return Trajectories(batch.first, request.grid, request.recorded, values, whole, details)

    def _details(self, batch: Population, place: int) -> dict[str, Any]:
        request, origin = self.request, self.setup.model.origin
        details: dict[str, Any] = {}
        outcomes = iter(batch.rows[place, self.setup.cells :].tolist())

        def number(offset: float) -> float | None:
            value = next(outcomes) + offset
            return value if np.isfinite(value) else None

        if names := request.outputs.extremes:
            details["extremes"] = {name: {"peak": number(0.0), "time": number(origin)} for name in names}
        if request.passages:
            details["passages"] = {name: number(origin) for name in request.passages}
        if request.stop_when is not None:
            details["stopped_at"] = number(origin)
        if request.given is not None:
            details["matched"] = bool(batch.matched[place])
        return details
