"""The direct method (Gillespie, 1977) in NumPy, across trajectories: the readable twin of the compiled kernel.

It draws the same random numbers and rounds the same way, so a seed gives the same trajectories in both.
"""

from time import perf_counter
from typing import NamedTuple

import numpy as np

from jumpchain.engine.codegen.intervals import Interval
from jumpchain.engine.codegen.streams import Stream
from jumpchain.engine.model.faults import Failure
from jumpchain.engine.model.firing import overflows
from jumpchain.engine.simulate import thinning
from jumpchain.engine.simulate.reference_control import Failed, ReferenceControl
from jumpchain.schemas.floats import Flags, Floats, Integers


class _Draft(NamedTuple):
    """The next jump of each trajectory, unless the end or an event comes first."""

    time: Floats
    reaction: Integers
    invalid: Flags
    window: Floats


class Reference(ReferenceControl):
    def run(self, deadline: float) -> int | None:
        """Returns the place of the trajectory that failed, if one did."""
        population = self.population
        try:
            with np.errstate(all="ignore"):
                if not population.interrupted:
                    self.begin()
                while len(who := np.flatnonzero(self.running)):
                    self._step(who)
                    if perf_counter() > deadline:
                        break
        except Failed as failed:
            return failed.place
        population.clocks[self.running] = self.time[self.running]
        population.interrupted = {"started": len(population)} if self.running.any() else {}
        return None

    def _step(self, who: Integers) -> None:
        """One jump of each running trajectory. One that pauses first keeps its random numbers."""
        stream = Stream(self.random[:, who])
        exponential, uniform = stream.exponential(), stream.uniform()
        timed = self.setup.model.network.time_dependent
        draft = (self._thin if timed else self._choose)(who, exponential, uniform)
        arrived = self.wait(who, draft.time)
        self.random[:, who] = np.where(self.running[who], stream.words, self.random[:, who])
        who, reaction = who[arrived], draft.reaction[arrived]
        self.time[who], self.window[who] = draft.time[arrived], draft.window[arrived]
        self.fail(who[draft.invalid[arrived]], Failure.PROPENSITY)
        for index in np.unique(reaction[reaction < len(self.jumps)]).tolist():
            self._fire(who[reaction == index], index)
        self.count_step(who)
        self.settle(who)

    def _propensities(self, who: Integers, time: Floats) -> tuple[Floats, Flags]:
        """Their running sums, by reaction and trajectory, and where one is negative or not finite."""
        scope, rates = self.scope(who, time), np.zeros((max(len(self.jumps), 1), len(who)))
        for index, jump in enumerate(self.jumps):
            rates[index] = scope.value(jump.propensity)
        sums = rates.cumsum(axis=0)
        return sums, (rates < 0).any(axis=0) | ~np.isfinite(sums[-1])

    def _choose(self, who: Integers, exponential: Floats, uniform: Floats) -> _Draft:
        """The wait is exponential with the total propensity, and each reaction is chosen with its share of that."""
        time = self.time[who]
        sums, invalid = self._propensities(who, time)
        until = np.where(invalid, time, time + exponential / abs(sums[-1]))
        return _Draft(until, (sums <= uniform * sums[-1]).sum(axis=0), invalid, self.window[who])

    def _thin(self, who: Integers, exponential: Floats, uniform: Floats) -> _Draft:
        """The next jump by thinning, against a bound on the total. The rest of the bound chooses no reaction."""
        time, window = self.time[who], self.window[who]
        over = self.scope(who, Interval(time, time + window))
        proposal = thinning.propose(time, window, [over.bounds(jump.propensity) for jump in self.jumps], exponential)
        sums, invalid = self._propensities(who, proposal.time)
        target = np.where(proposal.is_candidate, uniform * proposal.ceiling, np.inf)
        window = proposal.next_window(window, target < sums[-1])
        return _Draft(proposal.time, (sums <= target).sum(axis=0), invalid, window)

    def _fire(self, who: Integers, index: int) -> None:
        jump = self.jumps[index]
        for slot, change in jump.changes:
            self.fail(who[overflows(self.state[slot, who], change)], Failure.JUMP, index)
        self.let(who, jump.lets, Failure.JUMP, index)
        self.assign(who, jump.assignments, Failure.JUMP, index)
        for slot, change in jump.changes:
            self.state[slot, who] += change
        self.fired[index, who] += 1
