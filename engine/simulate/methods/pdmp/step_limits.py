"""Keeps a step from passing over something that sampling would miss, such as a short pulse in a drift.

A switch is a part of an expression that moves in jumps: a comparison, or a rounding. Steps end where one flips.
A curve is any other nonlinear function of `t`. Steps shrink until interval arithmetic shows no bump between their ends.
"""

from collections.abc import Sequence
from functools import reduce
from operator import or_

from jumpchain.engine.codegen import lookups
from jumpchain.engine.codegen.intervals import Bounded, Interval
from jumpchain.engine.codegen.lanes import Lanes, at_least, at_most, next_up
from jumpchain.engine.codegen.values import REAL, Value
from jumpchain.engine.model.faults import Failure
from jumpchain.engine.model.program import Program
from jumpchain.engine.simulate.kernel import conditions
from jumpchain.engine.simulate.kernel.control import TrajectoryControl
from jumpchain.engine.simulate.kernel.memory import Lane
from jumpchain.schemas.language.expression import Call, Expression, nodes_through
from jumpchain.schemas.language.timing import STEPWISE, step_of

_UNCURVED = STEPWISE | {"+", "*", "neg", "if", "mod", *lookups.OPERATIONS}
_HIDDEN_SHARE = 0.05
_MOST_HALVINGS = 40


class StepLimits:
    def __init__(self, program: Program, expressions: Sequence[Expression]) -> None:
        calls = [node for node in nodes_through(expressions, program.definitions) if isinstance(node, Call)]
        calls += filter(None, map(step_of, calls[:]))
        moving = [it for it in dict.fromkeys(calls) if program.reads_time(it)]
        timed = [it for it in moving if not program.reads_variables(it)]
        self._switches = [it for it in timed if step_of(it) is it]
        self._curves = [it for it in timed if it.op not in _UNCURVED]
        self.flowing = [it for it in moving if step_of(it) is it and program.reads_variables(it)]
        """The switches that read variables, and so can be looked at only once a step has been taken."""
        self.structure = tuple(self._switches), tuple(self._curves)

    def horizon(self, control: TrajectoryControl, lane: Lane, end: Value) -> Value:
        """How far toward `end` a step from the lane's time may go. It may sample any time but its very start.

        If that cannot be told, the function at hand returns ENDED.
        """
        f = lane.f
        if self._switches:
            flip = control.call(self._first_flip, lane, end, returns=REAL)
            with f.when(flip != flip):
                f.finish(control.fail(lane, Failure.UNLOCATED))
            end = at_most(end, -next_up(-at_most(flip, next_up(end))))
        return control.call(self._smooth_until, lane, end, returns=REAL) if self._curves else end

    def first_flip_on_arc(self, control: TrajectoryControl, lane: Lane, end: Value) -> Value:
        """The first time at which a switch that reads variables flips, or infinity if none does by `end`."""
        return control.call(self._first_flip_on_arc, lane, end, returns=REAL)

    def _first_flip(self, lane: Lane, end: Value) -> None:
        _search(lane, self._switches, end)

    def _first_flip_on_arc(self, lane: Lane, end: Value) -> None:
        _search(lane, self.flowing, end)

    def _smooth_until(self, lane: Lane, farthest: Value) -> Value:
        f, start, end = lane.f, next_up(lane.time), lane.f.variable(farthest)
        with f.range(0, _MOST_HALVINGS):
            high = end.get()
            samples, over = [lane.scope(it) for it in (start, high)], lane.scope(Interval(start, high))
            doubts = []
            for curve in self._curves:
                if curve.op in ("sin", "cos"):
                    angle = over.bounds(curve.args[0])
                    doubts.append(angle.high - angle.low > 1.0)
                else:
                    doubts.append(_may_hide_a_bump([it.value(curve) for it in samples], over.bounds(curve)))
            f.finish_if(~reduce(or_, doubts), high)
            end.set(start + 0.5 * (high - start))
        return end.get()


def _may_hide_a_bump(samples: list[Lanes], bounds: Interval) -> Lanes:
    low, high = reduce(at_most, samples), reduce(at_least, samples)
    slack = 0.5 * (high - low) + _HIDDEN_SHARE * at_least(abs(low), abs(high))
    return (bounds.low < low - slack) | (bounds.high > high + slack)


def _search(lane: Lane, switches: Sequence[Expression], end: Value) -> None:
    start = next_up(lane.time)
    at_start = lane.scope(start)
    settings = [at_start.value(switch) for switch in switches]

    def differs(time: Bounded) -> Lanes:
        ranges = map(lane.scope(time).bounds, switches)
        return reduce(or_, [(it.low < was) | (it.high > was) for it, was in zip(ranges, settings, strict=True)])

    lane.f.finish(conditions.search(lane, start, end, switches, differs))
