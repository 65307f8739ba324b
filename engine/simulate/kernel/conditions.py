"""Noticing that a condition changes or a peak is passed: at a jump, or between jumps as time goes by."""

from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from operator import or_

from jumpchain.engine.codegen.intervals import Bounded, Interval
from jumpchain.engine.codegen.lanes import Lanes, at_least, at_most, next_up, where
from jumpchain.engine.codegen.scope import Scope
from jumpchain.engine.codegen.values import Operand, Value
from jumpchain.engine.model import crossings as searching
from jumpchain.engine.model.cascade import FALSE, RETIRED, TRUE
from jumpchain.engine.model.program import Program
from jumpchain.engine.simulate.kernel import watched
from jumpchain.engine.simulate.kernel.memory import Lane
from jumpchain.schemas.language.expression import COMPARISONS, TIME, Call, Expression, Name, nodes

_SAMPLES_OF_AN_ARC = 512
_PEAK_TOLERANCE = 1e-9
_PEAK_PASSES, _PEAK_REFINEMENT = 5, 2.0**-4


def may_change(program: Program, scope: Scope, truths: Sequence[Lanes], which: Sequence[int] | None = None) -> Lanes:
    """Whether some condition may differ from its last `truths`: exact at a point, and cautious over an interval."""
    alarms = []
    for index in range(len(program.conditions)) if which is None else which:
        holds = scope.certainty(program.conditions[index])
        alarms.append(holds.high & (truths[index] == FALSE))
        if index < len(program.events):
            alarms.append(~holds.low & (truths[index] == TRUE))
    return reduce(or_, alarms) if alarms else False


def truths(lane: Lane) -> list[Value]:
    """Those of the events."""
    return [lane.integer("truth", index) for index in range(len(lane.program.events))]


@lru_cache(maxsize=8)
def timed_conditions(program: Program) -> tuple[int, ...]:
    return tuple(index for index, condition in enumerate(program.conditions) if program.reads_time(condition))


@lru_cache(maxsize=8)
def timed_extremes(program: Program) -> tuple[int, ...]:
    return tuple(index for index, extreme in enumerate(program.extremes) if program.reads_time(extreme))


def follows_the_clock(program: Program) -> bool:
    """Whether anything that is watched can change between jumps."""
    return bool(timed_conditions(program) or timed_extremes(program))


def awaited(program: Program, which: Sequence[int] | None = None) -> watched.Members:
    """The passages and the stop, or those of them that are among some conditions."""
    indices = range(len(program.conditions)) if which is None else which
    return tuple((index, program.conditions[index]) for index in indices if index >= len(program.events))


def _events_among(program: Program, which: Sequence[int] | None) -> Sequence[int]:
    return range(len(program.events)) if which is None else [index for index in which if index < len(program.events)]


def _may_arrive(lane: Lane, over: Scope, which: Sequence[int] | None) -> Lanes:
    def test(index: Operand, condition: Expression, scope: Scope) -> Lanes:
        return scope.certainty(condition).high & (lane.integer("truth", index) == FALSE)

    return watched.any_of(lane, over, awaited(lane.program, which), test)


def _may_pass_a_peak(lane: Lane, over: Scope) -> Lanes:
    def test(index: Operand, extreme: Expression, scope: Scope) -> Lanes:
        peak = lane.get("peaks", 2 * index)
        return scope.bounds(extreme).high > peak + abs(peak) * _PEAK_TOLERANCE

    program = lane.program
    return watched.any_of(lane, over, tuple((it, program.extremes[it]) for it in timed_extremes(program)), test)


def alarm(lane: Lane, over: Scope, which: Sequence[int] | None = None) -> Lanes:
    """Whether the lane needs `TrajectoryControl` to look at it within the interval of time that `over` spans."""
    of_events = may_change(lane.program, over, truths(lane), _events_among(lane.program, which))
    return of_events | _may_arrive(lane, over, which) | _may_pass_a_peak(lane, over)


def note_passages(lane: Lane, scope: Scope) -> None:
    """Retires the passages and the stop that hold at the lane's time."""
    for index, condition, own, _ in watched.each(lane, scope, awaited(lane.program)):
        with lane.f.when(own.holds(condition) & (lane.integer("truth", index) == FALSE)):
            lane.put_integer("truth", index, RETIRED)
            lane.outcomes[lane.program.outcome_of(index)] = lane.time


def note_peaks(lane: Lane, scope: Scope) -> None:
    """Takes the extremes' values at one time into account."""
    for index, extreme, own, _ in watched.each(lane, scope, tuple(enumerate(lane.program.extremes))):
        value, peak = own.value(extreme), lane.get("peaks", 2 * index)
        lane.put("peaks", 2 * index + 1, where(value > peak, scope.time, lane.get("peaks", 2 * index + 1)))
        lane.put("peaks", 2 * index, where(value > peak, value, peak))


def thresholds_in(program: Program, conditions: Sequence[Expression]) -> list[Expression]:
    """The other sides of comparisons with the bare time, such as the 25 of `t >= 25`."""
    comparisons = [
        node.args
        for condition in conditions
        for node in nodes(condition)
        if isinstance(node, Call) and node.op in COMPARISONS and Name(TIME) in node.args
    ]
    return [side for sides in comparisons for side in sides if not program.reads_time(side)]


def differs(
    program: Program, scope_at: Callable[[Bounded], Scope], time: Bounded, known: Sequence[Lanes], which: Sequence[int]
) -> Lanes:
    """Whether a condition may change within an interval, or has at a point. A flicker of rounding fires no event."""
    scope = scope_at(time)
    noisy = [] if isinstance(time, Interval) else [index for index in which if index in program.noisy_events]
    changed = may_change(program, scope, known, [index for index in which if index not in noisy])
    for index in noisy:
        now, soon = (
            may_change(program, it, known, [index]) for it in (scope, scope_at(searching.a_moment_after(time)))
        )
        changed = (now & soon) | changed
    return changed


def first_change(lane: Lane, start: Value, end: Value, which: Sequence[int] | None = None) -> Value:
    """A function's body: `search` for a change of any condition on time, or of those chosen."""
    program, known = lane.program, truths(lane)
    timed = timed_conditions(program) if which is None else which
    conditions = [program.conditions[index] for index in timed]

    def differ(time: Bounded) -> Lanes:
        of_events = differs(program, lane.scope, time, known, _events_among(program, timed))
        return of_events | _may_arrive(lane, lane.scope(time), timed)

    return search(lane, start, end, conditions, differ)


def search(
    lane: Lane, start: Value, end: Value, conditions: Sequence[Expression], differ: Callable[[Bounded], Lanes]
) -> Value:
    """The first double in (start, end] at which `conditions` change while the state stays; see `codegen.search`.

    Variables that move together, as in `u > v`, can leave a whole arc in doubt, which is then sampled evenly.
    """
    thresholds = [lane.scope(start).value(side) for side in thresholds_in(lane.program, conditions)]
    patience = _SAMPLES_OF_AN_ARC if lane.program.reads_variables(*conditions) else None
    return searching.first_change(lane.f, start, end, differ, thresholds, patience)


def climb(lane: Lane, start: Value, end: Value) -> None:
    """Finds peaks from `start` to `end` while the state stays: branch and bound, in ever finer passes."""
    f, program = lane.f, lane.program
    note_peaks(lane, lane.scope(end))
    finest = f.variable(end - start)
    with f.range(0, _PEAK_PASSES):
        finest.set(finest * _PEAK_REFINEMENT)
        reached, stride, samples = f.variable(start), f.variable(end - start), f.variable(0)
        with f.loop() as march:
            low = reached.get()
            march.leave_if(low >= end)
            shortest = at_least(low + finest, next_up(low))
            high = at_most(at_least(low + stride, shortest), end)
            hopeful = _may_pass_a_peak(lane, lane.scope(Interval(low, high)))
            divide = hopeful & (high > shortest)
            with f.when(hopeful & ~divide):
                note_peaks(lane, lane.scope(high))
                samples.set(samples + 1)
            reached.set(where(divide, low, high))
            stride.set((high - low) * where(divide, 0.5, where(hopeful, 1.0, 2.0)))
        if program.reads_variables(*program.extremes):  # a sum of them may be flat, which no pass rules out
            f.finish_if(samples > _SAMPLES_OF_AN_ARC)
