"""Moves the probabilities along the grid on a set of states that slides with them (after Wolf et al., 2010).

A stretch takes the states that hold the probability, adds a margin, and evolves until too much has left the set. Then
the least likely states are dropped. What is kept never exceeds the truth, so all that was lost bounds the error.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from jumpchain.engine.linear.evolution import evolve
from jumpchain.engine.linear.rates import EPSILON, sparse_rates
from jumpchain.engine.master_equation.forecast import refuse_if_hopeless
from jumpchain.engine.master_equation.kernel import ARRIVED, RUNNING
from jumpchain.engine.master_equation.rules import Rules
from jumpchain.engine.master_equation.space import (
    Heavy,
    Space,
    after_events,
    is_broken,
    most_states,
    raise_fault,
    too_many_states,
)
from jumpchain.engine.master_equation.summary import Summary
from jumpchain.engine.master_equation.time_varying import TimeVarying
from jumpchain.engine.record import Record
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.floats import Floats

ESTIMATING = frozenset({"krylov", "dop853", "radau"})
"""The solvers whose errors are not bounded."""

# Shares of the tolerance, spent evenly over the time.
_LEAKED, _DROPPED, _STEPPED, _GLIDED, _BROKEN = 0.4, 0.25, 0.02, 0.1, 0.05
_FIRST_JUMPS, _LOOKS, _MOST_TIMES, _MOST_GLIDING_TIMES = 100, 8, 1024, 32
_LEAST_MARGIN, _USUAL_MARGIN, _STIFF_MARGIN = 64, 0.4, 1.0
_OVERRUN = 1e-3
_CROWD, _ZENO_SHARE = 8, 2.0**-36
_SMALL = 3000
_LARGEST_SQUARED = 400
"""Dense squaring gives a true bound, but starts afresh in every stretch."""
_QUICK_STATES, _QUICK_WORK, _QUICK_STIFF_STATES, _STIFF_JUMPS = 20_000, 1e8, 390, 25_000
_TRICKLE = 1e-13
"""The share of what has arrived that moves on to a further state in one stretch. That state integrates the cdf."""


@dataclass
class Checkpoint:
    time: float
    rows: Floats
    law: Floats
    point: int = 0
    length: float = math.inf
    """Of the next stretch."""
    margin: float = _USUAL_MARGIN
    """As a share of the states that hold the probability."""
    error: float = 0.0
    broken: float = 0.0
    """The probability of having met an impossible rate or jump."""
    states: int = 1
    forecast: bool = False
    """Whether a look ahead has been taken."""
    cdf_integral: float = 0.0
    cdf_integral_error: float = 0.0
    solvers: list[str] = field(default_factory=list)
    switches: list[float] = field(default_factory=list)
    """The times of the last few."""


class Projection:
    def __init__(self, rules: Rules, checkpoint: Record | None, blocking: bool) -> None:
        self._rules, self._blocking = rules, blocking
        self._grid, self._tolerance = rules.grid, rules.tolerance
        self._duration = float(rules.grid[-1]) - rules.t_start
        self.pieces: list[Record] = []
        self.cdf: list[float] = []
        if checkpoint:
            self.at = Checkpoint(**checkpoint)
        else:
            rows, law = after_events(rules, rules.start(), np.ones(1), rules.t_start, starting=True)
            self.at = Checkpoint(rules.t_start, rows, law)
            self._record_now()

    @property
    def finished(self) -> bool:
        return self.at.point == len(self._grid)

    def _allowance(self, share: float, span: float) -> float:
        return share * self._tolerance * (span / self._duration)

    def stretch(self) -> None:
        """Moves on, or else changes the length and margin for another try. On Heavy, nothing has changed."""
        at, rules, end = self.at, self._rules, float(self._grid[-1])
        most = most_states(rules)
        if len(at.law) * 1.1 > most:
            raise too_many_states(rules, at.time)
        quota = min(len(at.law) + int(at.margin * max(len(at.law), _LEAST_MARGIN / _USUAL_MARGIN)), most)
        if quota > _QUICK_STATES and not self._blocking:
            raise Heavy
        if quota > _QUICK_STATES and rules.recorded and not at.forecast:
            refuse_if_hopeless(rules, at.time)
            at.forecast = True
        until = min(max(at.time + at.length, math.nextafter(at.time, end)), end)
        space = Space(rules, at.rows, at.law, quota, at.time, until)
        speed = float(space.rates.sum(axis=1).max())
        if space.closed and space.size <= _SMALL and not rules.varies_continuously:
            until = end
        elif at.length == math.inf and speed > 0:
            until = min(max(at.time + _FIRST_JUMPS / speed, math.nextafter(at.time, end)), end)
        clock_rows = rules.clock_rows(space.seen)
        switch = rules.discontinuities.next_switch(clock_rows, at.time, until)
        times = self._times(space, clock_rows, min(until, switch))
        planned = float(times[-1] - at.time)
        if not self._blocking and self._is_heavy(space, speed * planned):
            raise Heavy
        at.states = max(at.states, space.size)

        began, leak = at.time, self._follow(space, times, switch, speed)
        if at.time == began:
            if quota == most and (speed * planned < _LOOKS or len(times) == 1):
                raise too_many_states(rules, at.time)
            # Where most of the probability runs out of the set, a wider margin would not help as much as less time.
            overrun = leak > _OVERRUN and len(times) > 1
            at.length, at.margin = planned / (8 if overrun else 2), at.margin * (1 if overrun and at.margin > 1 else 2)
            return
        covered = at.time - began
        if at.time < times[-1]:
            at.length = 2.5 * covered
        elif at.length < math.inf:
            at.length = max(6 * covered, at.length)
        elif at.time == until:
            at.length = 6 * covered
        at.margin = max(0.85 * at.margin, _STIFF_MARGIN if speed * covered > _STIFF_JUMPS else _USUAL_MARGIN)
        self._drop(self._allowance(_DROPPED, covered))
        if at.time == switch:
            self._switch()

    def _is_heavy(self, space: Space, jumps: float) -> bool:
        if self._rules.varies_continuously:
            return jumps * (space.size + 500) > _QUICK_WORK / 100
        return space.size > _QUICK_STIFF_STATES and (jumps > _STIFF_JUMPS or jumps * space.rates.size > _QUICK_WORK)

    def _times(self, space: Space, clock_rows: Floats, until: float) -> Floats:
        """Where a stretch may end: at the grid times, with enough others between them."""
        at, rules = self.at, self._rules
        due = self._grid[at.point : min(int(np.searchsorted(self._grid, until)), at.point + _MOST_TIMES)]
        marks = np.concatenate([[at.time], due, [until]])
        looks = 1 if space.closed else _LOOKS
        gaps = np.maximum(np.diff(marks) / (until - at.time) * looks, 1).astype(int)
        between = [np.linspace(marks[k], marks[k + 1], gaps[k], endpoint=False) for k in np.flatnonzero(gaps > 1)]
        times = np.unique(np.concatenate([marks, *between]))[1 : _MOST_TIMES + 1]
        if not rules.varies_continuously:
            return times
        scales = rules.discontinuities.scales(clock_rows, rules.t_start, float(self._grid[-1]))
        resolved = [at.time]
        for time in times.tolist():
            while resolved[-1] < time and len(resolved) <= _MOST_GLIDING_TIMES:
                resolved.append(rules.discontinuities.resolved_until(clock_rows, scales, resolved[-1], time))
        return np.array(resolved[1:])

    def _evolve(self, space: Space, times: Floats, switch: float) -> Iterator[tuple[Floats, str, float]]:
        """Two states follow the members: all that is outside, and the integral of the cdf."""
        at, size = self.at, space.size
        clocks, law, arrived = times - at.time, np.append(space.law, [0.0, 0.0]), np.flatnonzero(space.arrived)
        trickle = np.full(len(arrived), min(_TRICKLE / float(clocks[-1]), 1e100))
        extra = sparse_rates(size + 2, arrived, np.full(len(arrived), size + 1), trickle)
        if self._rules.varies_continuously:
            varying = TimeVarying(space, extra, at.time, math.nextafter(switch, -math.inf), _BROKEN * self._tolerance)
            return varying.evolve(law, clocks, self._allowance(_GLIDED, clocks[-1]))
        rates = space.matrix(size + 2) + extra if len(arrived) else space.matrix(size + 2)
        moments = evolve(rates, law, clocks, max(self._allowance(_STEPPED, clocks[-1]), 1e-25), _LARGEST_SQUARED)
        return ((it.law, it.report.method, it.report.error_bound or 0.0) for it in moments)

    def _follow(self, space: Space, times: Floats, switch: float, speed: float) -> float:
        """Moves to the last of the times by which little has leaked. Returns the leak at the last one it looked at."""
        at, size, began = self.at, space.size, self.at.time
        summary, first_point, planned = Summary(self._rules, space.rows), at.point, float(times[-1] - began)
        reached, leak, cdf, trapezoids, doubt = None, 0.0, float(space.law[space.arrived].sum()), 0.0, 0.0
        for time, (law, solver, error) in zip(times.tolist(), self._evolve(space, times, switch), strict=True):
            leak, noise = float(law[size]), error if solver in ESTIMATING else 0.0
            if leak > self._allowance(_LEAKED, time - began) + noise and not space.closed:
                break
            self._check_broken(space, law[:size], noise, began, float(times[-1]), time)
            rise = float(law[:size][space.arrived].sum() + law[size + 1]) - cdf
            trapezoids, doubt = (
                trapezoids + (cdf + rise / 2) * (time - at.time),
                doubt + abs(rise) * (time - at.time) / 2,
            )
            reached, at.time, cdf = (law, solver, error), time, cdf + rise
            if time == self._grid[at.point] and time != switch:
                self._record(summary, law[:size], cdf)
        if reached is None:
            return leak
        law, solver, error = reached
        if at.point > first_point:
            self.pieces.append(summary.record())
        # Krylov's error is absolute, and would swamp the trickle.
        at.cdf_integral += trapezoids if solver == "krylov" else float(law[size + 1]) * planned / _TRICKLE
        at.cdf_integral_error += doubt if solver == "krylov" else 0.0
        jumps, broken = min(speed * (at.time - began), 1e308), float(law[:size][space.broken].sum())
        roundings = (
            jumps + 10 * math.sqrt(jumps * len(times)) if solver == "uniformization" else 8 * math.log2(2 + jumps)
        )
        at.error += float(law[size]) + error + 2 * broken + EPSILON * (8 + roundings) * (2 + space.rates.shape[1] / 2)
        at.broken += broken
        at.solvers = sorted({*at.solvers, solver})
        at.rows, at.law = space.rows, np.where(space.broken, 0.0, law[:size] + law[size + 1] * space.arrived)
        return leak

    def _check_broken(self, space: Space, law: Floats, noise: float, began: float, until: float, time: float) -> None:
        """An impossible rate or jump fails the job, unless the chance of meeting it is well within the tolerance."""
        chances = law[space.broken]
        if chances.sum() > noise and self.at.broken + chances.sum() > _BROKEN * self._tolerance + noise:
            row = space.rows[space.broken][chances.argmax()]
            raise_fault(self._rules, row, math.nextafter(time, began), until)
            raise_fault(self._rules, row, began, until)

    def _drop(self, allowance: float) -> None:
        """Leaves the states in the order of their counts, in which neighbours lie close in memory."""
        at = self.at
        small = np.sort(at.law[at.law <= allowance])
        dropped = int(np.searchsorted(np.cumsum(small), allowance, "right"))
        kept = at.law >= small[dropped] if dropped < len(small) else at.law > allowance
        kept |= (at.rows[:, -1] == ARRIVED) & (at.law > 0)
        at.error += float(at.law[~kept].sum())
        rows = at.rows[kept]
        key = np.zeros(len(rows))
        for column in rows.T[:8]:
            key = key * min(column.max() - column.min() + 1, 2.0**24) + np.minimum(column - column.min(), 2.0**24)
        order = np.argsort(key, kind="stable")
        at.rows, at.law = rows[order], at.law[kept][order]

    def _switch(self) -> None:
        at = self.at
        self._check_zeno()
        rows, law = after_events(self._rules, at.rows, at.law, at.time)
        broken = is_broken(rows)
        lost = float(law[broken].sum())
        if lost and at.broken + lost > _BROKEN * self._tolerance:
            culprit = rows[broken][[law[broken].argmax()]]
            culprit[0, -1] = RUNNING
            after_events(self._rules, culprit, np.ones(1), at.time, halting=True)
        at.rows, at.law, at.broken, at.error = rows[~broken], law[~broken], at.broken + lost, at.error + lost
        self._record_now()

    def _check_zeno(self) -> None:
        """Timed events that close in on one instant would stop firing once the clock cannot tell them apart."""
        at = self.at
        at.switches = [*at.switches[1 - _CROWD :], at.time]
        close = max(_ZENO_SHARE * (at.time - self._rules.t_start), 2**_CROWD * math.ulp(at.time))
        if len(at.switches) == _CROWD and at.time - at.switches[0] <= close:
            raise JobError(
                "The times at which a condition on t changes came too close together to be told apart at "
                f"t = {at.time:.10g}. If an event's firings crowd without end, let it stop sooner.",
                time=at.time,
            )

    def _record_now(self) -> None:
        at = self.at
        if at.time == self._grid[at.point]:
            summary = Summary(self._rules, at.rows)
            self._record(summary, at.law, float(at.law[at.rows[:, -1] == ARRIVED].sum()))
            self.pieces.append(summary.record())

    def _record(self, summary: Summary, law: Floats, cdf: float) -> None:
        summary.add(law, self.at.time)
        self.cdf.append(cdf)
        self.at.point += 1
