"""Follows solutions over ever longer times until they come to rest, so each finds the state that it really reaches."""

import math
import time
from dataclasses import replace

import numpy as np

from jumpchain.engine.model.faults import Failure
from jumpchain.engine.model.rate_equations import discontinuities_of
from jumpchain.engine.ode.linearisation import Linearisation
from jumpchain.engine.record import Record
from jumpchain.engine.simulate.methods.ode.diagnosis import diagnosis
from jumpchain.engine.simulate.population import Population, Status
from jumpchain.engine.simulate.setup import Setup
from jumpchain.engine.simulate.simulator import Simulator
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.language.checks import listed

AGES = 100.0 ** np.arange(-3, 16)
"""When the solutions are looked at, counted from the start."""
_LEAST_AGE_IF_TIMED = 1e6
_BALANCED, _UNCHANGED, _NEGLIGIBLE, _UNDERFLOWING = 1e-11, 1e-6, 1e-12, 1e-280


class SteadyStates:
    """A value is at rest if it has not changed since the last look, and its terms cancel to rounding or its creep has
    all but died away. So is one that keeps falling and is next to nothing: its limit is 0."""

    def __init__(self, setup: Setup) -> None:
        model = setup.model
        model = replace(model, program=replace(model.program, passages=(), stop=None, extremes=(), given=None))
        times = np.unique(setup.t_start + AGES[setup.t_start + AGES > setup.t_start])
        self.setup = replace(setup, model=model, times=times, t_end=2 * float(times[-1]), halting=False)
        self.simulator, self.linearisation = Simulator(self.setup), Linearisation(self.setup)
        counters = [model.slots[name] for name in model.network.counters]
        self.judged = ~np.isin(self.linearisation.moving % len(model.slots), counters)
        """The rows that must come to rest. Counts of firings never do."""
        self._switches = discontinuities_of(model, model.program.conditions) if model.network.reads_time else None

    def begin(self, population: Population) -> Record:
        """The memory of a search."""
        values = np.abs(population.states[:, self.linearisation.moving])
        progress = {"look": 0, "settled": np.zeros(len(population), bool), "vanishing": np.zeros(values.shape, bool)}
        return progress | {"values": values * np.nan, "creep": values * np.nan, "largest": values}

    def advance(self, population: Population, search: Record, seconds: float = math.inf) -> bool:
        """Returns False if about so many seconds passed first. Those that have `settled` keep their state and clock."""
        deadline, times = time.perf_counter() + seconds, self.setup.times
        while search["look"] < len(times) and (population.status < Status.ENDED).any():
            if not self.simulator.advance(population, float(times[search["look"]]), deadline - time.perf_counter()):
                return False
            with np.errstate(all="ignore"):
                self._look(population, search, float(self.setup.grid[search["look"]]))
            search["look"] += 1
        return True

    def why_unsettled(self, population: Population, search: Record) -> str:
        """Of the first solution."""
        names, ran_out = list(self.setup.model.slots), population.faults[0, 0] == Failure.MAX_EVENTS
        clock = f"t = {self.setup.model.origin + population.clocks[0]:.3g}"
        if population.status[0] == Status.FAILED and not ran_out:
            return f"The solution does not settle. {diagnosis(self.setup, population, 0, 'max_steps')[0]} at {clock}."
        restless = [names[slot] for slot in self.linearisation.moving[search["restless"][0] & self.judged]]
        limit = f", where it had taken max_steps ({self.setup.max_events:,}) steps" * int(ran_out)
        return f"The solution does not settle: {listed(restless) or 'it'} kept changing up to {clock}{limit}."

    def _look(self, population: Population, search: Record, clock: float) -> None:
        moving, age = self.linearisation.moving, clock - self.setup.start_time
        values, (slopes, terms) = population.states[:, moving], self.linearisation.slopes(population.states, clock)
        sizes, creep, before = np.abs(values), np.abs(slopes) * age, search["values"]
        largest = np.maximum(search["largest"], sizes)
        dying = (creep <= self.setup.rtol * sizes) & (creep <= 0.5 * search["creep"])
        resting = (np.abs(slopes) <= _BALANCED * terms) | dying
        allowed = max(_UNCHANGED, 100 * self.setup.rtol) * sizes + _NEGLIGIBLE * largest * resting
        resting &= np.abs(values - before) <= allowed
        vanishing = (sizes <= _NEGLIGIBLE * largest) & (sizes <= 0.5 * np.abs(before))
        gone = (vanishing & search["vanishing"] & ~resting) | ((sizes < _UNDERFLOWING) & (creep < _UNDERFLOWING))
        settled = (resting | gone)[:, self.judged].all(axis=1) & (population.status == Status.PAUSED)
        settled &= (population.spans[:, 1] == 0) & (search["look"] > 0)
        if settled.any() and self._nothing_lies_ahead(population.states[settled], clock):
            population.states[np.ix_(settled, moving)] = np.where(gone, 0.0, values)[settled]
            population.status[settled], search["settled"] = Status.ENDED, search["settled"] | settled
        search.update(values=values, creep=creep, largest=largest, vanishing=vanishing, restless=~(resting | gone))

    def _nothing_lies_ahead(self, states: Floats, clock: float) -> bool:
        if self._switches is None:
            return True
        late = clock - self.setup.start_time >= _LEAST_AGE_IF_TIMED
        return late and self._switches.next_switch(states, clock, self.setup.end_time) == math.inf
