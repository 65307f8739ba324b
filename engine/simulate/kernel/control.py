"""The control of a trajectory apart from its jumps: its start, events, passages and end.

A method moves a lane from jump to jump, and calls `settle` after a jump and `wait` before one whenever
`conditions.alarm` rings, or a grid time or the pause is due. Calling them more often changes nothing.
"""

from collections.abc import Callable
from functools import partial

from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.lanes import INFINITY, at_most, is_nan, next_up, where
from jumpchain.engine.codegen.values import INT, REAL, SCALAR, Operand, Shape, Value
from jumpchain.engine.model.cascade import FALSE, LONGEST_CASCADE, NONE_DUE, RETIRED, next_firing
from jumpchain.engine.model.faults import Failure
from jumpchain.engine.model.firing import assigned
from jumpchain.engine.model.program import Assignments, Program
from jumpchain.engine.simulate.kernel import conditions, recording, transfer
from jumpchain.engine.simulate.kernel.memory import IDLE, Lane
from jumpchain.engine.simulate.population import Status

PROCEED, CHANGED, ENDED = 0, 1, 2
"""What `settle` and `wait` return. CHANGED: the state or the time has moved, so any pending jump must be drawn
afresh. ENDED: the trajectory has paused, finished or failed, and has left the lane."""


class TrajectoryControl:
    """Each public method emits a call. The private ones are the bodies of those functions."""

    def __init__(self, program: Program, lanes: int) -> None:
        self.program, self.lanes = program, lanes
        self._bodies: dict[Callable[..., Operand], Callable[..., Operand]] = {}
        self._searches: dict[tuple[int, ...], Callable[..., Operand]] = {}

    def lane(self, f: Function, index: Operand = 0, shape: Shape = SCALAR) -> Lane:
        return Lane(f, self.program, self.lanes, index, shape)

    def call(self, body: Callable[..., Operand], lane: Lane, *operands: Operand, returns: str = INT) -> Value:
        """Calls `body(lane, *operands)` as a function of its own."""
        bound = self._bodies.setdefault(body, lambda f, index, *rest: body(self.lane(f, index), *rest))
        return lane.f.call(bound, lane.index, *operands, returns=returns)

    def start(self, lane: Lane, trajectory: Value) -> Value:
        return self.call(self._start, lane, trajectory)

    def settle(self, lane: Lane) -> Value:
        """Looks at the state at the lane's time: notes passages and peaks, stops, or fires events until none is due."""
        if not self.program.conditions and not self.program.extremes:
            return lane.f.literal(PROCEED)
        return self.call(self._settle, lane)

    def wait(self, lane: Lane, until: Operand) -> Value:
        """Lets time pass in a settled lane up to a jump at `until`, recording the grid times before it.

        On PROCEED the lane's time is as it was. A change of an event's condition on the way gives CHANGED, with the
        lane at that time. If neither comes by the pause, it gives ENDED. The lane is saved as it is then, so a
        method that has not yet used up the jump's random numbers will draw the same jump again.
        """
        return self.call(self._wait, lane, until)

    def first_change(self, lane: Lane, start: Operand, end: Operand, which: tuple[int, ...] | None = None) -> Value:
        """See `conditions.search`. By default it looks at every condition that reads the time."""
        if not (which := which or tuple(conditions.timed_conditions(self.program))):
            return lane.f.literal(INFINITY)
        search = self._searches.setdefault(which, partial(conditions.first_change, which=which))
        return self.call(search, lane, start, end, returns=REAL)

    def record_before(self, lane: Lane, until: Operand) -> None:
        self.call(recording.record_before, lane, until)

    def fail(self, lane: Lane, failure: Operand, culprit: Operand = 0) -> int:
        """Fails the trajectory, with the lane's time and state in the message."""
        self.call(self._fail, lane, failure, culprit)
        return ENDED

    def count_steps(self, lane: Lane, steps: Operand) -> Value:
        """Adds to the lane's steps. Returns whether that is too many, in which case the trajectory has failed."""
        total = lane.integer("lane_steps") + steps
        lane.put_integer("lane_steps", 0, total)
        too_many: Value = total > lane.f.integer("max_events")
        with lane.f.when(too_many):
            self.fail(lane, Failure.MAX_EVENTS)
        return too_many

    def trace(self, lane: Lane, cause: Operand) -> Operand:
        """To be called after every jump. Returns whether the trajectory has ended because enough is traced."""
        if not self.program.tracing:
            return False
        full = self.call(recording.trace, lane, cause, returns="i1")
        with lane.f.when(full):
            lane.put_integer("trajectory", 0, IDLE)
        return full

    def assign(self, lane: Lane, assignments: Assignments, failure: Failure, culprit: Operand) -> None:
        """Makes assignments that all read the state from before, or returns ENDED from the function at hand."""
        if assignments:
            values, possible = assigned(lane.scope(lane.time), assignments, self.program.species)
            with lane.f.when(~possible):
                lane.f.finish(self.fail(lane, failure, culprit))
            for slot, value in values.items():
                lane.put("state", slot, value)

    def _start(self, lane: Lane, trajectory: Value) -> Value:
        transfer.enter(lane, trajectory)
        lane.f.finish_if(self.trace(lane, recording.UNCAUSED), ENDED)
        return self.settle(lane)

    def _fail(self, lane: Lane, failure: Value, culprit: Value) -> None:
        failed = lane.f.array("failed", INT)
        failed[0] = where(failed[0] == IDLE, lane.integer("trajectory"), failed[0])
        lane.own("faults", 2)[0], lane.own("faults", 2)[1] = failure, culprit
        self.call(transfer.leave, lane, Status.FAILED, lane.time)

    def _finish(self, lane: Lane, status: Value, clock: Value) -> int:
        f, program, reactions = lane.f, self.program, lane.f.integer("reactions")
        self.record_before(lane, INFINITY)
        matched = lane.scope(f.real("end_time")).holds(program.given) if program.given else f.literal(True)
        lane.own("matched")[0] = matched.to_int()
        firings = f.array("firings", INT).at(matched.to_int() * 2 * reactions)
        with f.range(0, reactions) as reaction:
            fired = lane.get("fired", reaction)
            carry = (fired * 2.0**-32).to_int()  # leaps can take the sums past 2^63
            firings[reaction] = firings[reaction] + (fired - carry.to_real() * 2.0**32).to_int()
            firings[reaction + reactions] = firings[reaction + reactions] + carry
        self.call(transfer.leave, lane, status, clock)
        return ENDED

    def _settle(self, lane: Lane) -> None:
        f, program, events, firings = lane.f, self.program, self.program.events, lane.f.variable(0)
        with f.loop():
            scope = lane.scope(lane.time)
            conditions.note_peaks(lane, scope)
            holds = [scope.holds(condition) for condition in program.conditions[len(events) :]]
            for index, arrived in enumerate(holds, len(events)):
                with f.when(arrived & (lane.integer("truth", index) == FALSE)):
                    lane.put_integer("truth", index, RETIRED)
                    lane.outcomes[program.outcome_of(index)] = lane.time
            if program.stop:
                with f.when(holds[-1]):
                    f.finish(self.call(self._finish, lane, Status.STOPPED, lane.time))
            due, truths = next_firing(events, scope, conditions.truths(lane)[: len(events)])
            for index, truth in enumerate(truths):
                lane.put_integer("truth", index, truth)
            f.finish_if(due == NONE_DUE, where(firings > 0, CHANGED, PROCEED))
            if events:
                with f.when(firings >= LONGEST_CASCADE):
                    f.finish(self.fail(lane, Failure.CASCADE, due))
                for index in f.cases(due, len(events)):
                    self.assign(lane, events[index].assignments, Failure.EVENT, index)
                firings.set(firings + 1)
                f.finish_if(self.trace(lane, f.integer("reactions") + due), ENDED)

    def _wait(self, lane: Lane, until: Value) -> int:
        f, program, pause = lane.f, self.program, lane.f.real("pause_time")
        if conditions.timed_conditions(program) or conditions.timed_extremes(program):
            self._follow_the_clock(lane, at_most(until, f.real("end_time")))
        with f.when(until > pause):
            with f.when(pause >= f.real("end_time")):
                f.finish(self.call(self._finish, lane, Status.ENDED, pause))
            self.record_before(lane, next_up(pause))
            self.call(transfer.leave, lane, self.call(transfer.suspend, lane), pause)
            f.finish(ENDED)
        self.record_before(lane, until)
        return PROCEED

    def _follow_the_clock(self, lane: Lane, end: Value) -> None:
        """The search goes on to `end` whatever the pause, so that it finds the very times that it would without."""
        f, program, last_jump = lane.f, self.program, lane.time
        latest = at_most(end, f.real("pause_time"))
        reached = f.variable(last_jump)
        with f.loop() as loop:
            change = self.first_change(lane, reached, end)
            with f.when(is_nan(change)):
                f.finish(self.fail(lane, Failure.UNLOCATED))
            if conditions.timed_extremes(program):
                self.call(conditions.climb, lane, reached, at_most(change, latest))
            loop.leave_if(change > latest)
            self.record_before(lane, change)
            lane.set_time(change)
            # Only the model's own events may discard the pending jump: what is observed must not change the path.
            of_events = range(len(program.events))
            interrupted = conditions.may_change(program, lane.scope(change), conditions.truths(lane), of_events)
            f.finish_if(self.settle(lane) == ENDED, ENDED)
            with f.when(interrupted):
                f.finish(where(self.count_steps(lane, 1), ENDED, CHANGED))
            lane.set_time(last_jump)
            reached.set(change)
