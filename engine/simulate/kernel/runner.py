"""A kernel with the memory of its lanes, called in slices short enough for a deadline to be kept."""

import time

import numpy as np

from jumpchain.engine.codegen.jit import Call, in_one_block
from jumpchain.engine.model.faults import PENDING_FIRINGS
from jumpchain.engine.simulate.kernel import driver, pending
from jumpchain.engine.simulate.kernel.memory import IDLE, lane_memory
from jumpchain.engine.simulate.kernel.recording import GRID_PADDING, recording_table
from jumpchain.engine.simulate.population import KERNEL_ARRAYS, Population, Status
from jumpchain.engine.simulate.setup import Setup

_SLICE_SECONDS = 0.002
_NO_WORKSPACES = np.zeros(0, np.int64)


class Runner:
    """A kernel bound to its memory. It serves one thread at a time, and any number of populations in turn."""

    def __init__(self, setup: Setup, stepper: driver.Stepper, pauses: bool) -> None:
        self._end_time, reactions, (offset, limit) = setup.end_time, len(setup.model.reactions), setup.page or (0, 0)
        self._memory, self._block = in_one_block(
            lane_memory(setup.program, reactions, stepper.lanes) | stepper.memory()
        )
        self._words = len(self._block) // stepper.lanes if setup.seamless else 0
        self._started, self._failed, self._rounds = np.zeros(1, np.int64), np.zeros(1, np.int64), 4
        self._delays = pending.arrays(setup.model) if setup.program.delays else {}
        self._outgoing_size = np.zeros(1, np.int64)
        self._call = Call(
            driver.kernel_for(stepper, pauses),
            self._memory
            | self._delays
            | stepper.scratch()
            | stepper.tables()
            | {
                "lane_block": self._block,
                "lane_words": self._words,
                "started": self._started,
                "failed": self._failed,
                "constants": setup.model.constants,
                "grid": np.append(setup.grid, [np.inf] * GRID_PADDING),
                "end_time": setup.end_time,
                "recording_table": recording_table(setup.program),
                "cells": setup.cells,
                "row_length": setup.row_length,
                "reactions": reactions,
                "max_events": setup.max_events,
                "outgoing_size": self._outgoing_size,
                "most_pending": PENDING_FIRINGS.value,
                "restartable": setup.restartable,
                "halting": setup.halting,
                "trace_offset": offset,
                "trace_limit": limit,
            },
        )

    def run(self, population: Population, pause: float, deadline: float) -> int | None:
        """Returns the place of the trajectory that failed, if that halts the run."""
        if population.workspaces is None and pause < self._end_time:
            population.workspaces = np.empty((len(population), self._words), np.int64)
        self._started[0], self._failed[0], self._memory["trajectory"][:] = 0, IDLE, IDLE
        if population.interrupted:
            self._started[0], self._block[:] = population.interrupted["started"], population.interrupted["lanes"]
            if self._delays:
                self._delays["heap"][: len(population.interrupted["heap"])] = population.interrupted["heap"]
        population.interrupted = {}
        workspaces = _NO_WORKSPACES if population.workspaces is None else population.workspaces
        arguments = {name: getattr(population, name) for name in KERNEL_ARRAYS}
        arguments |= {"workspaces": workspaces, "count": len(population), "pause_time": pause}
        arguments |= {"pending": population.pending, "pending_size": len(population.pending)}
        while True:
            began = time.perf_counter()
            outcome, arguments = self._call(rounds=self._rounds, **arguments), {}
            if self._outgoing_size[0]:
                population.add_pending(self._delays["outgoing"][: self._outgoing_size[0]])
                self._outgoing_size[0] = 0
                arguments = {"pending": population.pending, "pending_size": len(population.pending)}
            if outcome != driver.UNFINISHED:
                return int(self._failed[0]) if outcome == driver.FAILED else None
            now = time.perf_counter()
            self._rounds = self._rounds * 4 if now - began < _SLICE_SECONDS else max(self._rounds // 2, 1)
            if now > deadline:
                self._interrupt(population)
                return None

    def _interrupt(self, population: Population) -> None:
        population.interrupted = {"started": int(self._started[0]), "lanes": self._block.copy()}
        if self._delays:
            population.interrupted["heap"] = self._delays["heap"][: self._memory["heap_size"][0]].copy()
        busy = self._memory["trajectory"] != IDLE
        places = self._memory["trajectory"][busy]
        population.status[places], population.clocks[places] = Status.RUNNING, self._memory["time"][busy]
