"""Notices when the firings of an event come too close together to be told apart, as the bounces of a ball do.

There is no telling what the model means after that, and the solver would go on as if the event were not there.
"""

import math
from typing import NamedTuple

import numpy as np

from jumpchain.engine.codegen.scope import reads_clock, slots_read
from jumpchain.engine.linear.rates import Floats, Indices
from jumpchain.engine.model.faults import Snapshot
from jumpchain.engine.ode.equations import RightHandSide
from jumpchain.engine.ode.events import Events
from jumpchain.engine.ode.problem import Problem
from jumpchain.engine.record import Record
from jumpchain.schemas.errors import JobError, quote
from jumpchain.schemas.language.expression import Call, Expression
from jumpchain.schemas.language.timing import equalities

_CLOSE_SHARE, _CLOSE_ULPS = 2.0**-40, 16
"""A gap is close if it is this share of the run so far, or if the clock can barely show it."""
_MOST_CLOSE_GAPS = 3

Side = list[bool]
"""Whether a condition holds, and then on which side of each of its equalities the state lies."""


class _Threshold(NamedTuple):
    tests: list[Expression]
    read: Indices
    """Places among the moving slots."""
    timed: bool


class _Around(NamedTuple):
    """The sides that the flow has the state on, one tolerance earlier and later. That takes the time `span`."""

    behind: Side
    ahead: Side
    span: float


class ZenoGuard:
    """An event *rebounds* if it leaves the state on its threshold, heading back. The state must then get clear of the
    threshold, by more than the solver's tolerance, before it returns."""

    def __init__(
        self,
        problem: Problem,
        events: Events,
        moving: Indices,
        slopes: RightHandSide,
        record: Record | None,
    ) -> None:
        self._problem, self._model, self._moving, self._slopes = problem, problem.model, moving, slopes
        self._thresholds = list(map(self._threshold, events.conditions))
        self.record = record or {"firings": {}, "rebounds": {}, "muted": {}}
        self._firings: dict[str, tuple[float, int]] = self.record["firings"]
        """For each event, when it last fired, and after how many close gaps in a row."""
        self._rebounds: dict[str, tuple[Side, float, Floats]] = self.record["rebounds"]
        """Where the state is heading, with the time and the slots of the firing."""
        self._muted: dict[str, float] = self.record["muted"]
        """Until when."""

    def _threshold(self, condition: Expression) -> _Threshold:
        definitions = self._model.program.definitions
        tests = [condition, *(Call("<", it.args) for it in equalities(condition, definitions))]
        read = np.flatnonzero(np.isin(self._moving, slots_read([condition], definitions)))
        return _Threshold(tests, read, reads_clock([condition], definitions))

    def muted(self, time: float) -> set[int]:
        """The events whose equality has only just held. Rounding or a rebound may meet it again, which is no news."""
        return {int(key) for key, until in self._muted.items() if time <= until}

    def note(self, fired: list[int], time: float, before: Floats, slots: Floats) -> None:
        """These events have just changed the slots from what they were `before`."""
        for key in {*self._rebounds, *map(str, self.muted(time))}.difference(map(str, fired)):
            if self._around(int(key), time, slots) != self._around(int(key), time, before):
                self._rebounds.pop(key, None)  # Another event has sent the state elsewhere.
                self._muted.pop(key, None)
        for event in dict.fromkeys(fired):
            if self._model.network.events[event].once:
                continue
            if self._close_gaps(event, time) >= _MOST_CLOSE_GAPS or str(event) in self._rebounds:
                raise self._error(event, time, before)
            if not (now := self._around(event, time, slots)) or now.behind == now.ahead:
                continue
            if now.behind[1:] != now.ahead[1:]:
                self._muted[str(event)] = time + now.span
            if not now.ahead[0] and (earlier := self._around(event, time, before)) and earlier.behind == now.ahead:
                self._rebounds[str(event)] = now.ahead, time, before

    def follow(self, time: float, slots: Floats) -> None:
        """After each step of the solver."""
        for key, (heading, fired_at, state) in list(self._rebounds.items()):
            now = self._around(int(key), time, slots)
            if not now or now.behind == now.ahead == heading:
                del self._rebounds[key]
            elif now.behind == now.ahead:
                raise self._error(int(key), fired_at, state)

    def _close_gaps(self, event: int, time: float) -> int:
        last, count = self._firings.get(str(event), (-math.inf, 0))
        close = time - last <= max(_CLOSE_SHARE * (time - self._problem.t_start), _CLOSE_ULPS * math.ulp(time))
        self._firings[str(event)] = time, count + 1 if close else 0
        return self._firings[str(event)][1]

    def _around(self, event: int, time: float, slots: Floats) -> _Around | None:
        """None if what the condition reads is all but at rest."""
        problem, (tests, read, timed) = self._problem, self._thresholds[event]
        self._slopes.hold(slots)
        if not len(read) or not self._slopes.evaluate(time, values := slots[self._moving]):
            return None
        slopes = self._slopes.slopes
        span = ((problem.atol + problem.rtol * np.abs(values[read])) / np.abs(slopes[read])).min()
        if not span < problem.grid[-1] - problem.t_start:
            return None
        span = float(min(span, problem.rtol * (time - problem.t_start)) if timed else span)
        states, spans = np.repeat(slots[:, None], 2, axis=1), np.array([-span, span])
        states[self._moving] += slopes[:, None] * spans
        scope = self._model.scope(states, time + spans)
        behind, ahead = np.array([np.broadcast_to(scope.holds(test), 2) for test in tests]).T.tolist()
        return _Around(behind, ahead, span)

    def _error(self, event: int, time: float, slots: Floats) -> JobError:
        name = quote(self._model.network.events[event].name)
        return Snapshot(self._model, time, slots).error(
            f"The firings of event {name} came too close together to be told apart",
            "If they crowd without end, as a ball's bounces do, let the event stop the motion once it is small, or "
            "put a gap between thresholds. Otherwise lower 'rtol' and 'atol'.",
        )
