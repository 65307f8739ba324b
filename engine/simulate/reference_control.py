"""For the NumPy back end, all of a trajectory but its jumps: the grid, events, passages and the end.

`who` is always an array of places in the batch.
"""

from abc import ABC
from functools import partial

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen.intervals import Bounded, Interval
from jumpchain.engine.codegen.streams import seeded
from jumpchain.engine.model.crossings import Search
from jumpchain.engine.model.faults import LONGEST_CASCADE, assigned
from jumpchain.engine.model.lowering import Scope
from jumpchain.engine.simulate.batch import Batch
from jumpchain.engine.simulate.failures import Failure, explained
from jumpchain.engine.simulate.kernel.conditions import (
    FALSE,
    RETIRED,
    TRUE,
    differs,
    may_change,
    thresholds_in,
    timed_conditions,
)
from jumpchain.engine.simulate.program import Assignments
from jumpchain.engine.simulate.setup import Setup
from jumpchain.engine.simulate.thinning import FIRST_WINDOW

Indices = NDArray[np.intp]
Reals = NDArray[np.float64]
Flags = NDArray[np.bool_]

_LONGEST_SEARCH = 20_000


class ReferenceControl(Batch, ABC):
    def __init__(self, setup: Setup, first: int, count: int) -> None:
        super().__init__(setup, first, count, (0, 0))
        program = self.program = setup.program
        self.jumps = setup.jumps
        self.constants = setup.lowering.constants
        self.running = np.ones(count, np.bool_)
        self.time, self.window = np.full(count, setup.start_time), np.full(count, FIRST_WINDOW)
        self.state = np.broadcast_to(self.starts, (count, program.slots)).T.copy()
        self.random = seeded(setup.request.settled_seed, first, count)
        self.fired = np.zeros((len(self.jumps), count), np.int64)
        self.steps, self.next_point = np.zeros((2, count), np.int64)
        self.truth = np.full((len(program.conditions), count), FALSE)
        self.truth[[index for index, event in enumerate(program.events) if not event.at_start]] = TRUE
        changing = ("running", "time", "window", "state", "random", "fired", "steps", "next_point", "truth")
        self.memory |= {name: getattr(self, name) for name in changing}
        self.outcomes = self.memory["rows"][:, setup.cells : setup.cells + program.outcomes].T
        self.outcomes[:] = np.nan
        self.outcomes[: 2 * len(program.extremes) : 2] = -np.inf
        with np.errstate(all="ignore"):
            self.settle(np.arange(count))

    @property
    def progress(self) -> float:
        return float(self.next_point.sum() / len(self.setup.grid))

    def scope(self, who: Indices, time: Bounded) -> Scope:
        def constant(index: int) -> Reals:
            return np.full(len(who), self.constants[index])

        return Scope(self.program.definitions, lambda slot: self.state[slot, who], constant, time)

    def fail(self, who: Indices, failure: Failure, culprit: int = 0) -> None:
        for place in who[:1].tolist():
            raise explained(self.setup, failure, culprit, self.first + place, self.time[place], self.state[:, place])

    def count_step(self, who: Indices) -> None:
        self.steps[who] += 1
        self.fail(who[self.steps[who] > self.setup.request.max_events], Failure.MAX_EVENTS)

    def assign(self, who: Indices, assignments: Assignments, failure: Failure, culprit: int) -> None:
        scope = self.scope(who, self.time[who])
        values = {slot: assigned(scope.value(it), slot < self.program.species) for slot, it in assignments}
        for _, possible in values.values():
            self.fail(who[~possible], failure, culprit)
        for slot, (value, _) in values.items():
            self.state[slot, who] = value

    def settle(self, who: Indices) -> None:
        """Looks at the present state, and fires events until none is due."""
        events = self.program.events
        pending = np.zeros((len(events), self.count), np.bool_)
        for firings in range(LONGEST_CASCADE + 1):
            who = self._observe(who)
            scope = self.scope(who, self.time[who])
            for index, event in enumerate(events):
                holds, before = scope.holds(event.when), self.truth[index, who]
                pending[index, who] |= holds & (before == FALSE)
                self.truth[index, who] = np.where(before == RETIRED, RETIRED, holds)
            if not len(who := who[pending[:, who].any(axis=0)]):
                return
            due = pending[:, who].argmax(axis=0)
            if firings == LONGEST_CASCADE:
                self.fail(who, Failure.CASCADE, int(due[0]))
            pending[due, who] = False
            for index in np.unique(due).tolist():
                self.assign(who[due == index], events[index].assignments, Failure.EVENT, index)
                if events[index].once:
                    self.truth[index, who[due == index]] = RETIRED

    def _observe(self, who: Indices) -> Indices:
        """Notes peaks and passages. Returns the trajectories that have not been stopped."""
        program, scope = self.program, self.scope(who, self.time[who])
        for index, extreme in enumerate(program.extremes):
            value = scope.value(extreme)
            higher = value > self.outcomes[2 * index, who]
            self.outcomes[2 * index : 2 * index + 2, who[higher]] = value[higher], self.time[who[higher]]
        for index in range(len(program.events), len(program.conditions)):
            arrived = who[scope.holds(program.conditions[index]) & (self.truth[index, who] == FALSE)]
            self.truth[index, arrived], self.outcomes[program.outcome_of(index), arrived] = RETIRED, self.time[arrived]
        if program.stop:
            self._finish(who[self.truth[-1, who] == RETIRED])
        return who[self.running[who]]

    def wait(self, who: Indices, until: Reals) -> Flags:
        """Lets time pass up to the next jumps. Returns which are reached before the end, and before any event."""
        end, of_events = self.setup.grid[-1], range(len(self.program.events))
        undisturbed = np.ones(len(who), np.bool_)
        looking = np.arange(len(who) if timed_conditions(self.program) else 0)
        while len(looking):
            change = self._first_change(who[looking], np.minimum(until[looking], end))
            looking, change = looking[change < np.inf], change[change < np.inf]
            changed = who[looking]
            self._record_before(changed, change)
            self.time[changed] = change
            by_event = np.zeros(len(changed), np.bool_)
            by_event |= may_change(self.program, self.scope(changed, change), list(self.truth[:, changed]), of_events)
            self.settle(changed)
            self.count_step(changed[by_event & self.running[changed]])
            undisturbed[looking] = ~by_event & self.running[changed]
            looking = looking[undisturbed[looking]]
        self._record_before(who[undisturbed], until[undisturbed])
        self._finish(who[undisturbed & (until > end)])
        undisturbed[until > end] = False
        return undisturbed

    def _first_change(self, who: Indices, end: Reals) -> Reals:
        """The first time up to `end` at which a condition changes, or infinity."""
        program, start, found = self.program, self.time[who], np.full(len(who), np.inf)
        searches = np.array([start, end, end - start, np.zeros(len(who))])
        thresholds = list(map(self.scope(who, start).value, thresholds_in(program, program.conditions)))
        for _ in range(_LONGEST_SEARCH):
            if not len(at := np.flatnonzero((searches[0] < searches[1]) & (found == np.inf))):
                return found
            search, known = Search(*searches[:, at]), list(self.truth[:, who[at]])
            look = partial(differs, program, partial(self.scope, who[at]), known=known, which=timed_conditions(program))
            high = search.stretch_end([threshold[at] for threshold in thresholds])
            doubtful = look(Interval(search.reached, high))
            changed = doubtful & (high <= search.shortest) & look(high)
            found[at] = np.where(search.has_found(high, changed), high, np.inf)
            searches[:, at] = search.after(high, doubtful, changed, (end - start)[at])
        self.fail(who[at], Failure.UNLOCATED)
        return found

    def _record_before(self, who: Indices, until: Reals | float) -> None:
        first, stop = self.next_point[who], np.searchsorted(self.setup.grid, until)
        due = np.maximum(stop - first, 0)
        places = np.repeat(who, due)
        points = np.repeat(first - (due.cumsum() - due), due) + np.arange(due.sum())
        scope, recorded = self.scope(places, self.setup.grid[points]), self.program.recorded
        for column, expression in enumerate(recorded):
            self.memory["rows"][places, points * len(recorded) + column] = scope.value(expression)
        self.next_point[who] += due

    def _finish(self, who: Indices) -> None:
        self._record_before(who, np.inf)
        given, at_end = self.program.given, self.scope(who, np.full(len(who), self.setup.grid[-1]))
        matched = self.memory["matched"][who] = at_end.holds(given) if given else np.ones(len(who), np.bool_)
        for row, members in enumerate((who[~matched], who[matched])):
            self.memory["firings"][row] += self.fired[:, members].sum(axis=1)
        self.running[who] = False
