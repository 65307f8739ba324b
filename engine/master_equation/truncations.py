"""Sets of states for results over all time: all that can be reached if that is few, and otherwise ever larger ones."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from jumpchain.engine.master_equation.rules import Rules
from jumpchain.engine.master_equation.space import Heavy, Space, most_states, raise_fault
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.floats import Floats

Finding = TypeVar("Finding")

SCOUTED = 100_000
ROUNDING = 1e-13
"""The relative error of elimination, generously."""
_FIRST, _QUICK = 250, 500
_STALLED, _STALLED_IF_WIDE, _WIDE_EDGE = 0.3, 0.7, 1000
"""Shares of the doubt that may remain after a doubling."""
_FAR_FUTURE = 1e300


@dataclass(frozen=True)
class Trial(Generic[Finding]):
    """What one set of states gives."""

    space: Space
    finding: Finding
    doubt: float
    """The probability that leaves the set, or lies at its edge."""
    weights: Floats
    """Of the members, to guide the growth of the set."""
    error: float
    """Of the solvers."""


@dataclass(frozen=True)
class Outcome(Generic[Finding]):
    last: Trial[Finding]
    before: Trial[Finding] | None
    converged: bool


def flow(stays: Floats, rates: Floats) -> float:
    """The probability of leaving at these rates. Where there is none, even an overflowed stay has no say."""
    return float(stays[rates > 0] @ rates[rates > 0])


class Truncations:
    """Sets of states grown from a law at `time`. Its methods raise JobError if the model changes after that."""

    def __init__(self, rules: Rules, rows: Floats, law: Floats, time: float, blocking: bool) -> None:
        self.rules, self.time, self._blocking = rules, time, blocking
        self._rows, self._law, self._most = rows, law, most_states(rules)

    @cached_property
    def scout(self) -> Space:
        """A wide look around, which is cheap as long as nothing is solved on it."""
        if not self._blocking and len(self.rules.program.jumps) * self.rules.program.width > 200:
            raise Heavy
        return self._space(self._rows, self._law, max(SCOUTED, 2 * len(self._law)))

    @cached_property
    def _is_finite(self) -> bool:
        """Whether all the states that can be reached are within the limits. If so, they become the scout."""
        try:
            whole = Space(self.rules, self._rows, self._law, self._most, self.time, self.time)
        except JobError:
            return False
        if whole.closed:
            self.scout = self._unchanging(whole)
        return whole.closed

    def _space(self, rows: Floats, weights: Floats, quota: int) -> Space:
        rules = self.rules
        if rules.varies_continuously:
            raise JobError("A rate keeps changing with t.")
        return self._unchanging(Space(rules, rows, weights, min(quota, self._most), self.time, self.time))

    def _unchanging(self, space: Space) -> Space:
        rules = self.rules
        if (
            switch := rules.discontinuities.next_switch(rules.clock_rows(space.seen), self.time, _FAR_FUTURE)
        ) < math.inf:
            raise JobError(f"The model still changes at t = {switch:.6g}, after the last time of the grid.")
        return space

    def converge(
        self,
        solve: Callable[[Space, Floats], Trial[Finding]],
        agree: Callable[[Trial[Finding], Trial[Finding]], bool],
    ) -> Outcome[Finding]:
        """`solve` gets a set and the law to start from. Each set begins with the members of the one before."""

        def tried(space: Space, start: Floats) -> Trial[Finding]:
            if space.size > _QUICK and not self._blocking:
                raise Heavy
            return solve(space, np.pad(start, (0, space.size - len(start))))

        if self.scout.closed:
            return Outcome(tried(self.scout, self.scout.law), None, True)
        space = self._space(self._rows, self._law, max(_FIRST, 2 * len(self._law)))
        start, before = space.law, None
        while True:
            last = tried(space, start)
            if space.closed or (before and agree(before, last)):
                return Outcome(last, before, True)
            if space.size >= self._most or not math.isfinite(last.doubt):
                return Outcome(last, before, False)
            kept = last.doubt / before.doubt if before and before.doubt else float(last.doubt == 0)
            # The cost of solving grows with the cube of the edge, so a wide one must show more progress.
            wide = np.count_nonzero(space.exits) >= _WIDE_EDGE and kept >= _STALLED_IF_WIDE
            if before and (wide or (space.size >= SCOUTED // 8 and kept >= _STALLED)):
                if self._is_finite:
                    return Outcome(tried(self.scout, self.scout.law), None, True)
                if wide or space.size >= SCOUTED:
                    return Outcome(last, before, False)
            weights = np.nan_to_num(last.weights, posinf=1e300)
            before, space = last, self._space(space.rows, weights, 2 * space.size)

    def check_broken(self, space: Space, chances: Floats) -> None:
        """`chances` are those of ending in each member."""
        chances = chances[space.broken]
        if chances.sum() > self.rules.tolerance:
            raise_fault(self.rules, space.rows[space.broken][chances.argmax()], self.time, self.time)
