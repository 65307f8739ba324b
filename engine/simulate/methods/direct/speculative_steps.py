"""A lone trajectory of the direct method, with consecutive steps in the SIMD lanes.

Each step waits for the state that the one before leaves. So the states are guessed, all steps are taken from the
guesses at once, and their running sum is the next guess. Every pass puts at least one more lane right, and unless
counts are tiny the first guess nearly always holds. A guess that reproduces itself is the very path of single steps.
"""

from collections.abc import Sequence
from functools import reduce
from operator import add, or_

import numpy as np

from jumpchain.engine.codegen.functions import Variable
from jumpchain.engine.codegen.lanes import at_most, where
from jumpchain.engine.codegen.values import Shape, Value
from jumpchain.engine.model.program import Program
from jumpchain.engine.simulate.kernel import conditions
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane
from jumpchain.engine.simulate.methods.direct.draws import BatchedDraws
from jumpchain.engine.simulate.methods.direct.step import Reactions, Step
from jumpchain.engine.simulate.methods.direct.tally import Tally

_STEPS = 256
_FEWEST_STEPS_PER_PASS = 3
_LONGEST_REST = 128
_MOST_REACTIONS = 32
_NARROWEST = 4


def suits(program: Program, reactions: Reactions, watched: Sequence[int], width: int) -> bool:
    """Steps must add to the state, and nothing may need their times or their order."""
    timed = reactions.timed or not set(watched).isdisjoint(conditions.timed_conditions(program))
    adding = reactions.moving and not any(jump.assignments for jump in reactions.jumps)
    small = len(reactions.jumps) <= _MOST_REACTIONS and width >= _NARROWEST
    return bool(adding) and small and not (timed or program.extremes or program.tracing or program.delays)


def memory() -> Arrays:
    """Rests, in rounds of single steps. One follows each attempt that was soon cut short, each twice the last."""
    return {"rest": np.zeros(1, np.int64), "last_rest": np.zeros(1, np.int64)}


def attempt(lane: Lane, reactions: Reactions, watched: Sequence[int], width: int) -> Value:
    """Takes steps while nothing at all needs attention, and returns whether that may go on."""
    f, rest, taken = lane.f, lane.integer("rest"), lane.f.variable(0)
    lane.put_integer("rest", 0, rest - 1)
    with f.when((rest <= 0) & (lane.integer("lane_steps") + _STEPS <= f.integer("max_events"))):
        _Speculation(lane, reactions, watched, Shape(width, 2)).run(taken)
        rest = where(2 * taken < _STEPS, at_most(2 * lane.integer("last_rest") + 1, _LONGEST_REST), 0)
        lane.put_integer("rest", 0, rest)
        lane.put_integer("last_rest", 0, rest)
        lane.put_integer("lane_steps", 0, lane.integer("lane_steps") + taken)
    unbroken: Value = taken == _STEPS
    return unbroken


def _running_sum(gains: Value) -> Value:
    """The prefix sum across the lanes (Hillis and Steele, 1986). Sums of counts are exact in any order."""
    for doubling in range(gains.shape.lanes.bit_length() - 1):
        gains = gains + gains.shifted(1 << doubling, 0.0)
    return gains


class _Speculation:
    def __init__(self, lane: Lane, reactions: Reactions, watched: Sequence[int], shape: Shape) -> None:
        self.lane, self.f, self.reactions, self.watched, self.shape = lane, lane.f, reactions, watched, shape
        self.draws = BatchedDraws(lane, _STEPS, Shape(shape.width))

    def run(self, taken: Variable) -> None:
        f, lane, shape = self.f, self.lane, self.shape
        limit, time, passes = at_most(lane.get("horizon"), lane.next_stop), f.variable(lane.time), f.variable(0)
        state = {slot: f.variable(lane.get("state", slot)) for slot in self.reactions.moving}
        tally = Tally(f, self.reactions, shape)
        with f.loop() as strides:
            start = {slot: variable.get() for slot, variable in state.items()}
            draws = self.draws.peek(taken, shape)
            guess = {slot: f.variable(gain) for slot, gain in self._step(start, draws).gains.items()}
            with f.loop() as guessing:
                passes.set(passes + 1)
                after = {slot: start[slot] + _running_sum(gains.get()) for slot, gains in guess.items()}
                before = {slot: counts.shifted(1, start[slot]) for slot, counts in after.items()}
                step = self._step(before, draws)
                guessing.leave_if(~reduce(or_, [gains != guess[slot] for slot, gains in step.gains.items()]).any())
                for slot, gains in step.gains.items():
                    guess[slot].set(gains)
            end = reduce(add, map(step.time.lane, range(shape.lanes)), time.get())
            strides.leave_if(~(end <= limit))
            for alarm in (*step.faults, *self._alarms(before)):
                strides.leave_if(alarm.any())
            time.set(end)
            for slot, variable in state.items():
                variable.set(after[slot].lane(shape.lanes - 1))
            tally.add(step)
            taken.set(taken + shape.lanes)
            strides.leave_if((taken >= _STEPS) | ((passes - shape.lanes) * _FEWEST_STEPS_PER_PASS > taken))
        self.draws.close(taken)
        lane.set_time(time)
        for slot, variable in state.items():
            lane.put("state", slot, variable)
        for reaction, counts in enumerate(tally.counts()):
            lane.put("fired", reaction, lane.get("fired", reaction) + _running_sum(counts).lane(shape.lanes - 1))

    def _step(self, moving: dict[int, Value], draws: tuple[Value, Value]) -> Step:
        """A step in each lane from time 0, so that its time is its wait."""
        zero = self.f.literal(0.0, self.shape)
        return Step(self.reactions, self.lane, self.lane.reader(moving), zero, zero, draws)

    def _alarms(self, moving: dict[int, Value]) -> list[Value]:
        alarm = conditions.alarm(self.lane, self.lane.scope(self.lane.time, self.lane.reader(moving)), self.watched)
        return [] if alarm is False else [alarm]
