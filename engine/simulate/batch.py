"""Consecutive trajectories that are simulated together, a slice of time at a time."""

import time
from abc import ABC, abstractmethod

import numpy as np

from jumpchain.engine.codegen.jit import aligned_zeros
from jumpchain.engine.codegen.streams import seeded
from jumpchain.engine.jobs.protocol import Record
from jumpchain.engine.simulate.failures import Failure, explained
from jumpchain.engine.simulate.kernel import driver
from jumpchain.engine.simulate.kernel.memory import IDLE, Arrays, lane_memory
from jumpchain.engine.simulate.kernel.recording import summed_columns
from jumpchain.engine.simulate.setup import Setup
from jumpchain.engine.simulate.starts import starting_slots
from jumpchain.schemas.errors import JobError

_SLICE_SECONDS = 0.002


class Batch(ABC):
    """`memory` holds all that changes, so a copy of it is a checkpoint. Once the batch is done it holds the output:

    - `rows`: a row for each trajectory, as `Program` describes;
    - `matched`: 1 for each trajectory that meets `given`;
    - `firings`: for each reaction, summed over the trajectories that do not meet `given`, and over those that do;
    - `carried_firings`: more of them, in units of 2^32, since leaps can take the sums past 2^63;
    - `trace` and `traced`: when tracing, rows of a time, a cause and the recorded values; and the rows so far.
    """

    def __init__(self, setup: Setup, first: int, count: int, page: tuple[int, int]) -> None:
        self.setup, self.first, self.count, self.page = setup, first, count, page
        self.starts = starting_slots(setup, first, count)
        self.memory: Arrays = {
            "rows": aligned_zeros(count, setup.row_length),
            "matched": np.zeros(count, np.int64),
            "firings": np.zeros((2, len(setup.network.reactions)), np.int64),
            "carried_firings": np.zeros((2, len(setup.network.reactions)), np.int64),
            "trace": np.zeros((page[1] + 1, 2 + len(setup.program.recorded))),
            "traced": np.zeros(1, np.int64),
        }

    @abstractmethod
    def advance(self) -> bool:
        """Works for a few milliseconds. Returns whether the batch is done, or raises JobError."""

    def shed(self) -> None:  # noqa: B027 - a batch that starts all trajectories at once has none to shed
        """Gives up the trajectories that have not been started."""

    @property
    @abstractmethod
    def progress(self) -> float:
        """How many trajectories' worth of the grid has been covered."""

    def checkpoint(self) -> Record:
        return self.memory | {name: self.memory[name][: self.count] for name in ("rows", "matched")}

    def resume(self, checkpoint: Record) -> None:
        for name, array in self.memory.items():
            array[...] = checkpoint[name]


class CompiledBatch(Batch):
    def __init__(self, setup: Setup, first: int, count: int, page: tuple[int, int], stepper: driver.Stepper) -> None:
        super().__init__(setup, first, count, page)
        request, reactions = setup.request, len(setup.network.reactions)
        self.memory |= lane_memory(setup.program, reactions, stepper.lanes) | stepper.memory()
        self._rounds = 4
        self._call = driver.kernel_for(stepper).bind(
            **self.memory,
            **stepper.tables(),
            constants=setup.lowering.constants,
            grid=np.append(setup.grid, np.inf),
            start_time=setup.start_time,
            end_time=setup.grid[-1],
            starts=self.starts,
            start_stride=setup.program.slots if setup.network.drawn else 0,
            streams=np.ascontiguousarray(seeded(request.settled_seed, first, count).T),
            summed_columns=summed_columns(setup.program)[1],
            cells=setup.cells,
            row_length=setup.row_length,
            reactions=reactions,
            max_events=request.max_events,
            trace_offset=page[0],
            trace_limit=page[1],
            count=count,
            rounds=0,
        )

    def advance(self) -> bool:
        began = time.perf_counter()
        status = self._call(count=self.count, rounds=self._rounds)
        if status == driver.FAILED:
            raise self._failure()
        quick = time.perf_counter() - began < _SLICE_SECONDS
        self._rounds = self._rounds * 4 if quick else max(self._rounds // 2, 1)
        return status == driver.DONE

    def shed(self) -> None:
        self.count = int(self.memory["started"][0])

    @property
    def progress(self) -> float:
        busy, span = self.memory["trajectory"] != IDLE, self.setup.grid[-1] - self.setup.start_time
        ahead = (self.setup.grid[-1] - self.memory["time"][busy]).sum() / span if span else 0.0
        return float(self.memory["started"][0] - ahead)

    def _failure(self) -> JobError:
        failure, lane, culprit = self.memory["failure"].tolist()
        trajectory, clock = self.first + int(self.memory["trajectory"][lane]), self.memory["time"][lane]
        slots = self.memory["state"][: self.setup.program.slots, lane]  # a method may keep more
        return explained(self.setup, Failure(failure), culprit, trajectory, clock, slots)
