"""The engine's public calls for sampling: start a population of trajectories, and advance it."""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from jumpchain.engine.codegen.jit import aligned_zeros
from jumpchain.engine.codegen.streams import WORDS
from jumpchain.engine.model.cascade import FALSE, starting_truth
from jumpchain.engine.model.faults import Failure, Snapshot
from jumpchain.engine.simulate.kernel import pending
from jumpchain.engine.simulate.kernel.driver import Stepper
from jumpchain.engine.simulate.kernel.runner import Runner
from jumpchain.engine.simulate.methods import stepper_class
from jumpchain.engine.simulate.methods.ode.diagnosis import diagnosis
from jumpchain.engine.simulate.population import Population, Status, fresh_streams
from jumpchain.engine.simulate.reference import Reference
from jumpchain.engine.simulate.setup import Setup
from jumpchain.engine.simulate.starts import starting_states
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.language.features import METHODS, NUMPY_BACKEND

_LANES_WORTH_A_LONE_STEP = 5


class Simulator:
    """Starts and advances populations of one setup. It holds no trajectory, so threads may share it."""

    def __init__(self, setup: Setup) -> None:
        (NUMPY_BACKEND if setup.backend == "numpy" else METHODS[setup.method]).check(setup.model.network)
        self.setup, self._method = setup, stepper_class(setup)
        self.most_lanes = self._method.most_lanes(setup)
        self._steppers: dict[int, Stepper] = {}
        self._idle: dict[tuple[int, bool], list[Runner]] = defaultdict(list)
        self._lock = threading.Lock()

    def start(
        self,
        size: int,
        seed: int,
        given: Mapping[str, ArrayLike] | None = None,
        first: int = 0,
        rows: Floats | None = None,
    ) -> Population:
        """The trajectories `first`, `first` + 1, … of a seed.

        `given` holds a value, or one for each trajectory, of names that the model draws or has as `varying`.
        `rows` are those of a population that is no longer needed, to be written over.
        """
        states, impossible = starting_states(self.setup, seed, first, size, given or {})
        return self.start_from(states, impossible, seed, first, rows)

    def start_from(
        self, states: Floats, impossible: ArrayLike, seed: int = 0, first: int = 0, rows: Floats | None = None
    ) -> Population:
        """A population from a row of slots for each trajectory. Those that are `impossible` have failed."""
        setup, program, size = self.setup, self.setup.program, len(states)
        truths = np.full((size, len(program.conditions)), FALSE)
        truths[:, : len(program.events)] = list(map(starting_truth, program.events))
        return Population(
            seed=seed,
            first=first,
            status=np.where(impossible, Status.FAILED.value, Status.READY.value),
            clocks=np.full(size, setup.start_time),
            states=states,
            streams=np.zeros((size, WORDS), np.uint64) if setup.method == "ode" else fresh_streams(seed, first, size),
            truths=truths,
            events=np.zeros(size),
            steps=np.zeros(size, np.int64),
            points=np.zeros(size, np.int64),
            matched=np.zeros(size, np.int64),
            faults=np.zeros((size, 2), np.int64),
            spans=np.zeros((size, 2), np.int64),
            rows=self._blank_rows(size, rows),
            pending=np.zeros((0, pending.width(program))),
            firings=np.zeros((2, 2, len(setup.model.reactions)), np.int64),
            trace=np.zeros((setup.page[1] + 1 if setup.page else 0, 2 + len(program.recorded))),
            traced=np.zeros(1, np.int64),
            lanes=self.lanes_for(size),
        )

    def advance(self, population: Population, until: float | None = None, seconds: float = math.inf) -> bool:
        """Moves each trajectory on to a time, by default the end. Under an exact method, pauses change no trajectory.

        Returns False if about so many `seconds` passed first. The same call then carries on.
        """
        setup, deadline = self.setup, time.perf_counter() + seconds
        pause = setup.end_time if until is None else until - setup.model.origin
        if not pause <= setup.end_time:
            raise ValueError(f"This simulator ends at {setup.t_end:g}, before {until}.")
        if setup.backend == "numpy":
            failed = Reference(setup, population, pause).run(deadline)
        else:
            with self._runner(population.lanes, pause < setup.end_time or population.workspaces is not None) as runner:
                failed = runner.run(population, pause, deadline)
        if failed is not None:
            raise self.error(population, failed)
        return not population.interrupted

    def restart(self, population: Population, indices: ArrayLike) -> Population:
        """Copies as `take` makes them, in which those that had stopped or ended go on too, on this simulator's grid."""
        setup, copies = self.setup, population.take(indices)
        copies.status[copies.status != Status.FAILED] = Status.READY
        if setup.program.stop:
            copies.truths[:, -1] = FALSE
        copies.points[:] = np.searchsorted(setup.grid, copies.clocks)
        if copies.rows.shape[1] != setup.row_length:
            copies.rows = self._blank_rows(len(copies))
        return copies

    def observe(self, population: Population) -> dict[str, Floats]:
        """The model's recorded outputs, for each trajectory as it is now."""
        model, size = self.setup.model, len(population)
        scope = model.scope(population.states.T, population.clocks)
        with np.errstate(all="ignore"):
            values = [np.broadcast_to(scope.value(output), size) for output in model.program.recorded]
        return dict(zip(model.outputs.recorded, values, strict=True))

    def error(self, population: Population, place: int) -> JobError:
        """Why a FAILED trajectory did."""
        state = Snapshot(self.setup.model, population.clocks[place], population.states[place])
        (failure, culprit), trajectory = population.faults[place].tolist(), population.first + place
        if self.setup.method == "ode":
            cause, advice = diagnosis(self.setup, population, place, "max_events")
        elif failure == Failure.MAX_EVENTS:
            cause = f"More than max_events ({self.setup.max_events:,}) steps were needed"
            advice = "If the model explodes, end it with 'stop_when'. Otherwise raise 'max_events', or use 'tau_leap'."
            advice += " For an imported model, a smaller 'scale' means fewer events."
        elif failure == Failure.NONE:
            cause, advice = "The start was impossible", "A count must be from 0 to 2^53, and any other value finite."
        else:
            cause, advice = state.diagnosis(failure, culprit)
        error = state.error(f"{cause} in trajectory {trajectory}", advice)
        return JobError(error.detail, trajectory=trajectory, **error.facts)

    def lanes_for(self, size: int) -> int:
        return 1 if size <= max(self.most_lanes // _LANES_WORTH_A_LONE_STEP, 1) else self.most_lanes

    def compile(self, lanes: int) -> None:
        """Ahead of the first `advance`, so that it can be timed alone."""
        if self.setup.backend != "numpy":
            with self._runner(lanes, pauses=False):
                pass

    def _blank_rows(self, size: int, spare: Floats | None = None) -> Floats:
        setup, program = self.setup, self.setup.program
        rows = spare[:size] if spare is not None and len(spare) >= size else aligned_zeros(size, setup.row_length)
        rows[:, setup.cells :] = 0.0
        rows[:, setup.cells : setup.cells + program.outcomes] = np.nan
        rows[:, setup.cells : setup.cells + 2 * len(program.extremes) : 2] = -np.inf
        return rows

    @contextmanager
    def _runner(self, lanes: int, pauses: bool) -> Iterator[Runner]:
        """One that can pause serves for a last leg too."""
        with self._lock:
            if lanes not in self._steppers:
                self._steppers[lanes] = self._method(self.setup, lanes)
            pauses = pauses or (lanes, True) in self._idle
            idle = self._idle[lanes, pauses]
            runner = idle.pop() if idle else Runner(self.setup, self._steppers[lanes], pauses)
        yield runner
        idle.append(runner)
