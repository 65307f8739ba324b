"""For the NumPy back end, all of a trajectory but its jumps: the grid, events, passages and the end.

`who` is always an array of places in the population.
"""

from functools import partial

import numpy as np

from jumpchain.engine.codegen.intervals import Bounded, Interval
from jumpchain.engine.codegen.scope import Scope
from jumpchain.engine.model.cascade import FALSE, LONGEST_CASCADE, NONE_DUE, RETIRED, look, next_firing
from jumpchain.engine.model.crossings import Search
from jumpchain.engine.model.faults import Failure
from jumpchain.engine.model.firing import assigned
from jumpchain.engine.model.program import Assignments
from jumpchain.engine.simulate.kernel.conditions import differs, may_change, thresholds_in, timed_conditions
from jumpchain.engine.simulate.population import Population, Status
from jumpchain.engine.simulate.setup import Setup
from jumpchain.engine.simulate.thinning import FIRST_WINDOW
from jumpchain.schemas.floats import Flags, Floats, Integers

_LONGEST_SEARCH = 20_000


class Failed(Exception):
    def __init__(self, place: int) -> None:
        self.place = place


class ReferenceControl:
    """Works in a population's arrays, and keeps each trajectory's time, window and firings in its workspace."""

    def __init__(self, setup: Setup, population: Population, pause: float) -> None:
        self.setup, self.population, self.pause = setup, population, pause
        self.program, self.jumps, self.constants = setup.program, setup.model.jumps, setup.model.constants
        if population.workspaces is None:
            population.workspaces = np.zeros((len(population), 2 + len(self.jumps)), np.int64)
        (self.time, self.window), self.fired = population.workspaces.view(np.float64).T[:2], population.workspaces.T[2:]
        self.state, self.random, self.truth = population.states.T, population.streams.T, population.truths.T
        self.steps, self.next_point = population.steps, population.points
        self.outcomes = population.rows[:, setup.cells : setup.cells + self.program.outcomes].T

    @property
    def running(self) -> Flags:
        running: Flags = self.population.status == Status.RUNNING
        return running

    def begin(self) -> None:
        status, clocks = self.population.status, self.population.clocks
        ready = np.flatnonzero((status == Status.READY) & (clocks <= self.pause))
        status[(status <= Status.PAUSED) & (clocks <= self.pause)] = Status.RUNNING
        self.time[ready], self.window[ready] = clocks[ready], FIRST_WINDOW
        self.settle(ready)

    def scope(self, who: Integers, time: Bounded) -> Scope:
        def constant(index: int | Integers) -> Floats:
            return np.full(len(who), self.constants[index])

        return Scope(self.program.definitions, lambda slot: self.state[slot, who], constant, time)

    def fail(self, who: Integers, failure: Failure, culprit: int = 0) -> None:
        for place in who[:1].tolist():
            self.population.faults[place] = failure, culprit
            self._leave(who[:1], Status.FAILED, self.time[place])
            raise Failed(place)

    def count_step(self, who: Integers) -> None:
        self.steps[who] += 1
        self.fail(who[self.steps[who] > self.setup.max_events], Failure.MAX_EVENTS)

    def assign(self, who: Integers, assignments: Assignments, failure: Failure, culprit: int) -> None:
        if assignments:
            values, possible = assigned(self.scope(who, self.time[who]), assignments, self.program.species)
            self.fail(who[~possible], failure, culprit)
            for slot, value in values.items():
                self.state[slot, who] = value

    def let(self, who: Integers, lets: Assignments, failure: Failure, culprit: int) -> None:
        for one in lets:
            self.assign(who, (one,), failure, culprit)

    def settle(self, who: Integers) -> None:
        """Looks at the present state, and fires events until none is due."""
        events = self.program.events
        for firings in range(LONGEST_CASCADE + 1):
            who = self._observe(who)
            if not events:
                return
            truths, triggered = look(events, self.scope(who, self.time[who]), list(self.truth[: len(events), who]))
            for index, event in enumerate(events):
                self.let(who[triggered[index]], event.lets, Failure.EVENT, index)
            due, truths = next_firing(events, self.scope(who, self.time[who]), truths)
            self.truth[: len(events), who] = truths
            who, due = who[due != NONE_DUE], due[due != NONE_DUE]
            if not len(who):
                return
            if firings == LONGEST_CASCADE:
                self.fail(who, Failure.CASCADE, int(due[0]))
            for index in np.unique(due).tolist():
                self.assign(who[due == index], events[index].assignments, Failure.EVENT, index)

    def _observe(self, who: Integers) -> Integers:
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
            stopped = who[self.truth[-1, who] == RETIRED]
            self._finish(stopped, Status.STOPPED, self.time[stopped])
        return who[self.running[who]]

    def wait(self, who: Integers, until: Floats) -> Flags:
        """Lets time pass up to the next jumps. Returns which are reached by the pause, and before any event."""
        end, of_events = self.setup.end_time, range(len(self.program.events))
        undisturbed = np.ones(len(who), np.bool_)
        looking, last_jump = np.arange(len(who) if timed_conditions(self.program) else 0), self.time[who]
        while len(looking):
            change = self._first_change(who[looking], np.minimum(until[looking], end))
            looking, change = looking[change <= self.pause], change[change <= self.pause]
            changed = who[looking]
            self._record_before(changed, change)
            self.time[changed] = change
            by_event = np.zeros(len(changed), np.bool_)
            by_event |= may_change(self.program, self.scope(changed, change), list(self.truth[:, changed]), of_events)
            self.settle(changed)
            self.count_step(changed[by_event & self.running[changed]])
            undisturbed[looking] = ~by_event & self.running[changed]
            looking = looking[undisturbed[looking]]
        self.time[who[undisturbed]] = last_jump[undisturbed]
        self._record_before(who[undisturbed], np.minimum(until[undisturbed], np.nextafter(self.pause, np.inf)))
        late = who[undisturbed & (until > self.pause)]
        self._leave(late, Status.PAUSED, self.pause) if self.pause < end else self._finish(late, Status.ENDED, end)
        return undisturbed & (until <= self.pause)

    def _first_change(self, who: Integers, end: Floats) -> Floats:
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

    def _record_before(self, who: Integers, until: Floats | float) -> None:
        first, stop = self.next_point[who], np.searchsorted(self.setup.grid, until)
        due = np.maximum(stop - first, 0)
        places = np.repeat(who, due)
        points = np.repeat(first - (due.cumsum() - due), due) + np.arange(due.sum())
        scope, recorded = self.scope(places, self.setup.grid[points]), self.program.recorded
        for column, expression in enumerate(recorded):
            self.population.rows[places, points * len(recorded) + column] = scope.value(expression)
        self.next_point[who] += due

    def _finish(self, who: Integers, status: Status, clock: Floats | float) -> None:
        self._record_before(who, np.inf)
        given, at_end = self.program.given, self.scope(who, np.full(len(who), self.setup.end_time))
        matched = self.population.matched[who] = at_end.holds(given) if given else np.ones(len(who), np.bool_)
        for row, members in enumerate((who[~matched], who[matched])):
            self.population.firings[row, 0] += self.fired[:, members].sum(axis=1)
        self._leave(who, status, clock)

    def _leave(self, who: Integers, status: Status, clock: Floats | float) -> None:
        population = self.population
        population.status[who], population.clocks[who] = status, clock
        population.events[who] = self.fired[:, who].sum(axis=0)
