"""One step of the direct method (Gillespie, 1977) in every lane, as code without a branch."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate
from operator import add, or_

from jumpchain.engine.codegen.intervals import Interval
from jumpchain.engine.codegen.lanes import INFINITY, Lanes, real, where
from jumpchain.engine.codegen.values import SCALAR, Value
from jumpchain.engine.model.faults import Failure
from jumpchain.engine.model.firing import assigned, overflows
from jumpchain.engine.model.program import Jump
from jumpchain.engine.simulate import thinning
from jumpchain.engine.simulate.kernel.memory import Lane
from jumpchain.engine.simulate.methods.direct import packing
from jumpchain.engine.simulate.methods.direct.choice import Choice
from jumpchain.engine.simulate.methods.direct.delays import Delays
from jumpchain.engine.simulate.methods.direct.memos import MemoScope

Reader = Callable[[int], Value]
"""Gives the value of a slot."""


@dataclass(frozen=True)
class Reactions:
    jumps: tuple[Jump, ...]
    timed: bool
    """Whether some rate depends on the time."""
    may_overflow: bool
    delays: Delays | None

    @property
    def outcomes(self) -> int:
        """Of a step. Under thinning, one is that nothing fires."""
        return len(self.jumps) + self.timed

    @cached_property
    def moving(self) -> list[int]:
        """The slots that they change."""
        arriving = {slot for changes in (self.delays.arrivals if self.delays else ()) for slot, _ in changes}
        return sorted({slot for jump in self.jumps for slot, _ in (*jump.changes, *jump.assignments)} | arriving)


class Step:
    """One step in each lane: worked out, but not yet taken."""

    def __init__(
        self, reactions: Reactions, lanes: Lane, read: Reader, now: Value, window: Value, draws: tuple[Value, Value]
    ) -> None:
        self._reactions, self._lanes, self._read = reactions, lanes, read
        exponential, uniform = draws
        self._bad_rates: list[Value] = []
        self._bad_jumps: list[Value] = []
        if reactions.timed:
            over = MemoScope(lanes, Interval(now, now + window), read)
            proposal = thinning.propose(
                now, window, [over.bounds(it.propensity) for it in reactions.jumps], exponential
            )
            sums = self._running_sums(proposal.time)
            target = where(proposal.is_candidate, uniform * proposal.ceiling, INFINITY)
            self.time = self.until = proposal.time
            self.window = proposal.next_window(window, target < sums[-1])
        else:
            sums = self._running_sums(now)
            target = uniform * sums[-1]
            self.time, self.window = now + exponential / abs(sums[-1]), window
            self.until = where(reduce(or_, self._bad_rates), now, self.time) if self._bad_rates else self.time
        bounds = sums if reactions.timed else sums[:-1]
        passed = [partial <= target for partial in bounds]
        beyond = [*map(real, passed), now.constant(0.0)][: len(sums)]
        self.chosen: list[Value] = [before - after for before, after in zip([1.0, *beyond], beyond, strict=False)]
        """For each reaction, 1 in the lanes where it fires and 0 elsewhere."""
        self.choice = Choice(bounds, target) if Choice.suits(reactions.outcomes, target) else None
        self.place = packing.count_of(passed) if packing.pays(reactions.jumps, now.shape) and not self.choice else None
        """The index of the reaction that fires, or their number for none."""
        self.gains = self._gains()
        """What it adds to each slot."""
        if reactions.delays:
            self._give_way_to_an_arrival(reactions.delays, now, window)
        self.state = self._state_after()

    @property
    def faults(self) -> list[Value]:
        """Where it cannot be taken. The job fails there at `until`, unless the end or an event comes first."""
        return self._bad_rates + self._bad_jumps

    def failure(self) -> Lanes:
        failure: Lanes = float(Failure.NONE)
        for kind, faults in ((Failure.JUMP, self._bad_jumps), (Failure.PROPENSITY, self._bad_rates)):
            failure = where(reduce(or_, faults), float(kind), failure) if faults else failure
        return failure

    def reaction(self) -> Lanes:
        """The index of the one that fires, or −1."""
        return reduce(add, [fires * float(place) for place, fires in enumerate(self.chosen, 1)]) - 1.0

    def culprit(self) -> Lanes:
        return self.reaction() if self._bad_jumps else 0.0

    def _give_way_to_an_arrival(self, delays: Delays, now: Value, window: Value) -> None:
        """Lets a sooner arrival take the step's place. One already due is left to `TrajectoryControl.settle`."""
        arrival, moving = self._lanes.get("next_arrival"), self._reactions.moving
        self.arrives, self.overdue = arrival <= self.until, arrival <= now
        changes = delays.next_changes(self._lanes, self.arrives, len(moving))
        self.gains = {
            slot: where(self.arrives, changes[at], self.gains.get(slot, 0.0)) for at, slot in enumerate(moving)
        }
        self.time, self.window = where(self.arrives, arrival, self.time), where(self.arrives, window, self.window)
        self.chosen = [where(self.arrives, 0.0, fires) for fires in self.chosen]
        if self.place is not None:
            self.place = where(self.arrives, len(self.chosen), self.place)

    def _running_sums(self, time: Value) -> Sequence[Value]:
        scope, jumps = MemoScope(self._lanes, time, self._read), self._reactions.jumps
        rates = [scope.value(jump.propensity).spread(time.shape) for jump in jumps]
        sums = list(accumulate(rates, add)) or [time.constant(0.0)]
        if negative := [rate < 0.0 for rate, jump in zip(rates, jumps, strict=True) if jump.fallible]:
            self._bad_rates = [*negative, ~(sums[-1] < INFINITY)]
        return sums

    def _gains(self) -> dict[int, Value]:
        jumps, moving = self._reactions.jumps, self._reactions.moving
        if self.choice:
            changed = sorted({slot for jump in jumps for slot, _ in jump.changes})
            # Only adding −0 changes nothing at all, so that a mask can skip it.
            rows = [*(dict(jump.changes) for jump in jumps), {}]
            return {slot: self.choice.pick([float(row.get(slot, -0.0)) for row in rows]) for slot in changed}
        terms: dict[int, list[Value]] = defaultdict(list)
        for jump, fires in zip(jumps, self.chosen, strict=False):
            for slot, change in jump.changes:
                terms[slot].append(fires * float(change))
        if self.place is not None and self.place.shape == SCALAR:
            row = self._lanes.f.array("changes").at(self.place * len(moving))
            return {slot: row[column] for column, slot in enumerate(moving) if slot in terms}
        if self.place is not None and (fields := packing.change_fields(jumps)):
            return packing.net_changes(jumps, self.place, *fields)
        return {slot: reduce(add, each) for slot, each in terms.items()}

    def _state_after(self) -> dict[int, Value]:
        read, firing = self._read, list(zip(self._reactions.jumps, self.chosen, strict=False))
        state = {slot: read(slot) + gain for slot, gain in self.gains.items()}
        if self._reactions.may_overflow:
            self._bad_jumps += [overflows(read(slot), gain) for slot, gain in self.gains.items()]
        scope = self._lanes.scope(self.time, read)
        for jump, fires in firing:
            if jump.assignments:
                values, possible = assigned(scope, jump.assignments, self._lanes.program.species)
                for slot, value in values.items():
                    state[slot] = where(fires > 0.0, value, state[slot] if slot in state else read(slot))
                self._bad_jumps.append((fires > 0.0) & ~possible)
        return state
