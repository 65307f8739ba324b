"""Notices when the firings of an event come too close together to be told apart, as the bounces of a ball do.

There is no telling what the model means after that, and the solver would go on as if the event were not there. An event
*rebounds* if it leaves the state on its threshold, heading back. The state must then get clear before it returns.
"""

import numpy as np

from jumpchain.engine.codegen.functions import Array
from jumpchain.engine.codegen.intervals import Bounded
from jumpchain.engine.codegen.lanes import INFINITY, at_least, next_up, where
from jumpchain.engine.codegen.scope import Definition, Definitions, Scope, Slot, inputs
from jumpchain.engine.codegen.values import Operand, Value
from jumpchain.engine.model.crossings import a_moment_after
from jumpchain.engine.model.derivatives import ONE, derivative
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane
from jumpchain.engine.simulate.methods.ode.equations import Equations
from jumpchain.schemas.language.expression import COMPARISONS, TIME, Call, Expression, call, nodes_through

NONE = -1

_FIRED, _CLOSE_GAPS = range(2)
_APPROACH, _HEADING, _DEPTH, _SINCE, _COLUMNS = range(5)
_CLOSE_SHARE, _CLOSE_ULPS, _MOST_CLOSE_GAPS = 2.0**-40, 16.0, 3.0
_HAIR, _ROUNDING = 2.0**-36, 2.0**-49


class ZenoGuard:
    def __init__(self, equations: Equations) -> None:
        self._equations, program = equations, equations.program
        self.comparisons = [
            (index, node)
            for index, event in enumerate(program.events)
            for node in dict.fromkeys(nodes_through([event.when], program.definitions))
            if not event.once and isinstance(node, Call) and node.op in COMPARISONS and program.reads_variables(node)
        ]
        """Each with its event."""

    def memory(self) -> Arrays:
        events = len(self._equations.program.events)
        return {"firings_seen": np.zeros(2 * events), "rebounds": np.zeros(_COLUMNS * len(self.comparisons))}

    def start(self, lane: Lane) -> None:
        with lane.f.range(0, len(lane.program.events)) as event:
            lane.put("firings_seen", 2 * event + _FIRED, -INFINITY)
        with lane.f.range(0, _COLUMNS * len(self.comparisons)) as at:
            lane.put("rebounds", at, 0.0)

    def note_firing(self, lane: Lane, event: Value) -> Value:
        """A function's body, before the assignments. Returns whether the event's firings have crowded."""
        f, now, record = lane.f, lane.time, lane.f.array("firings_seen").at(2 * event)
        gap = now - record[_FIRED]
        f.finish_if(gap == 0.0)
        close = gap <= at_least(_CLOSE_SHARE * (now - f.real("start_time")), _CLOSE_ULPS * (next_up(now) - now))
        record[_FIRED], record[_CLOSE_GAPS] = now, where(close, record[_CLOSE_GAPS] + 1.0, 0.0)
        crowded = f.variable(record[_CLOSE_GAPS] >= _MOST_CLOSE_GAPS)
        if self.comparisons:
            for (owner, _), rebound, speed in zip(
                self.comparisons, self._records(lane), self._speeds(lane), strict=True
            ):
                crowded.set(crowded | ((event == owner) & (rebound[_HEADING] != 0.0)))
                rebound[_APPROACH] = where(event == owner, speed, rebound[_APPROACH])
        return crowded.to_int()

    def note_restart(self, lane: Lane) -> None:
        scope = lane.scope(lane.time)
        for (_, node), rebound, speed in zip(self.comparisons, self._records(lane), self._speeds(lane), strict=True):
            gap, size = _gap(scope, node)
            approach, heading = rebound[_APPROACH], where(speed > 0.0, 1.0, -1.0)
            near = abs(gap) <= _HAIR * (size + abs(approach * lane.time)) + 2.0 * rebound[_DEPTH]
            turned = near & (approach * heading < 0.0) & (speed != 0.0)
            still_heading = near & (rebound[_HEADING] * speed > 0.0)
            rebound[_DEPTH] = where(turned | still_heading, abs(gap), 0.0)
            rebound[_SINCE] = where(turned, lane.time, rebound[_SINCE])
            rebound[_HEADING], rebound[_APPROACH] = where(turned | still_heading, heading, 0.0), 0.0

    def follow(self, lane: Lane) -> Operand:
        """A function's body: the event whose rebound has sunk through, if any. The lane's time is then its firing's."""
        f, scope = lane.f, lane.scope(lane.time)
        for (event, node), rebound in zip(self.comparisons, self._records(lane), strict=True):
            gap, size = _gap(scope, node)
            height, since = gap * rebound[_HEADING], rebound[_SINCE]
            with f.when(height < -(2.0 * rebound[_DEPTH] + _HAIR * size)):
                lane.put("time", 0, since)
                f.finish(event)
            clear = (height > _ROUNDING * size) & (lane.time - since > 4.0 * (a_moment_after(since) - since))
            rebound[_HEADING] = where(clear, 0.0, rebound[_HEADING])
        return NONE

    def _records(self, lane: Lane) -> list[Array]:
        return [lane.f.array("rebounds").at(_COLUMNS * index) for index in range(len(self.comparisons))]

    def _speeds(self, lane: Lane) -> list[Value]:
        """How fast the flow changes each gap."""
        f, program, plain = lane.f, self._equations.program, lane.scope(lane.time, lambda it: lane.get("state", it))
        f.call(self._equations.hold)
        f.call(self._equations.evaluate, lane.time)
        definitions, gaps = Definitions(program.definitions), [_difference(it) for _, it in self.comparisons]
        rates: dict[str, Expression] = {TIME: ONE}
        rates |= {Slot(slot).name: Slot(program.slots + row) for slot, row in program.moving.items()}
        for symbol in sorted(inputs(gaps, definitions, Definition), key=lambda it: it.index):
            rate = Definition(len(definitions))
            definitions[rate.name], rates[symbol.name] = derivative(definitions[symbol.name], rates), rate

        def read(slot: int) -> Bounded:
            return plain.slot(slot) if slot < program.slots else f.array("slopes")[slot - program.slots]

        scope = Scope(definitions, read, f.array("constants").load, lane.time)
        return [scope.value(derivative(gap, rates)) + f.literal(0.0) for gap in gaps]


def _difference(comparison: Call) -> Call:
    return call("+", comparison.args[0], call("neg", comparison.args[1]))


def _gap(scope: Scope, comparison: Call) -> tuple[Value, Value]:
    """The difference of its sides, and their size."""
    left, right = map(scope.value, comparison.args)
    return left - right, abs(left) + abs(right)
