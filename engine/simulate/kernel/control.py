"""The control of a trajectory apart from its jumps: its start, events, passages and end.

A method moves a lane from jump to jump, and calls `settle` after a jump and `wait` before one whenever
`conditions.alarm` rings, a grid time is due or the run ends. Calling them more often changes nothing.
"""

from collections.abc import Callable
from functools import partial

from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.lanes import INFINITY, NAN, at_most, is_nan, where
from jumpchain.engine.codegen.streams import WORDS
from jumpchain.engine.codegen.values import INT, REAL, SCALAR, Operand, Shape, Value
from jumpchain.engine.model.faults import LONGEST_CASCADE, assigned
from jumpchain.engine.simulate.failures import Failure
from jumpchain.engine.simulate.kernel import conditions, recording
from jumpchain.engine.simulate.kernel.conditions import FALSE, RETIRED, TRUE
from jumpchain.engine.simulate.kernel.memory import IDLE, Lane
from jumpchain.engine.simulate.program import Assignments, Program

PROCEED, CHANGED, ENDED = 0, 1, 2
"""What `settle` and `wait` return. CHANGED: the state or the time has moved, so any pending jump must be drawn
afresh. ENDED: the trajectory has finished or failed, and the lane must be left alone."""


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
        lane at that time. A jump after the last grid time gives ENDED.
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
        """Fails the job, with the lane's time and state in the message."""
        record = lane.f.array("failure", INT)
        with lane.f.when(record[0] == Failure.NONE):
            record[0], record[1], record[2] = failure, lane.index, culprit
        return ENDED

    def count_steps(self, lane: Lane, steps: Operand) -> Value:
        """Adds to the lane's steps. Returns whether that is too many, in which case the job has failed."""
        total = lane.integer("steps") + steps
        lane.put_integer("steps", 0, total)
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
        scope = lane.scope(lane.time)
        values = {slot: assigned(scope.value(it), slot < self.program.species) for slot, it in assignments}
        for _, possible in values.values():
            with lane.f.when(~possible):
                lane.f.finish(self.fail(lane, failure, culprit))
        for slot, (value, _) in values.items():
            lane.put("state", slot, value)

    def _start(self, lane: Lane, trajectory: Value) -> Value:
        f, program = lane.f, self.program
        lane.put_integer("trajectory", 0, trajectory)
        lane.put_integer("steps", 0, 0)
        lane.put_integer("next_point", 0, 0)
        lane.set_time(f.real("start_time"))
        start = f.array("starts").at(trajectory * f.integer("start_stride"))
        with f.range(0, program.slots) as slot:
            lane.put("state", slot, start[slot])
        with f.range(0, f.integer("reactions")) as reaction:
            lane.put("fired", reaction, 0.0)
        for word in range(WORDS):
            lane.put_integer("random", word, f.array("streams", INT)[trajectory * WORDS + word])
        for index in range(len(program.conditions)):
            is_event = index < len(program.events)
            lane.put_integer("truth", index, TRUE if is_event and not program.events[index].at_start else FALSE)
            if not is_event:
                lane.outcomes[program.outcome_of(index)] = NAN
        for index in range(len(program.extremes)):
            lane.put("peaks", 2 * index, -INFINITY)
            lane.put("peaks", 2 * index + 1, NAN)
        f.finish_if(self.trace(lane, recording.UNCAUSED), ENDED)
        return self.settle(lane)

    def _finish(self, lane: Lane) -> int:
        f, program = lane.f, self.program
        self.record_before(lane, INFINITY)
        for column in range(2 * len(program.extremes)):
            lane.outcomes[column] = lane.get("peaks", column)
        matched = lane.scope(f.real("end_time")).holds(program.given) if program.given else f.literal(True)
        f.array("matched", INT)[lane.integer("trajectory")] = matched.to_int()
        row = matched.to_int() * f.integer("reactions")
        firings, carried = f.array("firings", INT).at(row), f.array("carried_firings", INT).at(row)
        with f.range(0, f.integer("reactions")) as reaction:
            fired = lane.get("fired", reaction)
            carry = (fired * 2.0**-32).to_int()
            firings[reaction] = firings[reaction] + (fired - carry.to_real() * 2.0**32).to_int()
            carried[reaction] = carried[reaction] + carry
        lane.put_integer("trajectory", 0, IDLE)
        return ENDED

    def _settle(self, lane: Lane) -> None:
        f, program, events = lane.f, self.program, self.program.events
        pending, firings = [f.variable(False) for _ in events], f.variable(0)
        with f.loop():
            scope = lane.scope(lane.time)
            conditions.note_peaks(lane, scope)
            holds = [scope.holds(condition) for condition in program.conditions]
            for index in range(len(events), len(holds)):
                with f.when(holds[index] & (lane.integer("truth", index) == FALSE)):
                    lane.put_integer("truth", index, RETIRED)
                    lane.outcomes[program.outcome_of(index)] = lane.time
            if program.stop:
                with f.when(holds[-1]):
                    f.finish(self.call(self._finish, lane))
            due: Operand = f.literal(-1)
            for index in reversed(range(len(events))):
                before = lane.integer("truth", index)
                pending[index].set(pending[index] | (holds[index] & (before == FALSE)))
                lane.put_integer("truth", index, where(before == RETIRED, RETIRED, holds[index].to_int()))
                due = where(pending[index], index, due)
            f.finish_if(due < 0, where(firings > 0, CHANGED, PROCEED))
            with f.when(firings >= LONGEST_CASCADE):
                f.finish(self.fail(lane, Failure.CASCADE, due))
            for index in f.cases(due, len(events)):
                pending[index].set(False)
                if events[index].once:
                    lane.put_integer("truth", index, RETIRED)
                self.assign(lane, events[index].assignments, Failure.EVENT, index)
            firings.set(firings + 1)
            f.finish_if(self.trace(lane, f.integer("reactions") + due), ENDED)

    def _wait(self, lane: Lane, until: Value) -> int:
        f, program = lane.f, self.program
        if conditions.timed_conditions(program) or conditions.timed_extremes(program):
            self._follow_the_clock(lane, at_most(until, f.real("end_time")))
        with f.when(until > f.real("end_time")):
            f.finish(self.call(self._finish, lane))
        self.record_before(lane, until)
        return PROCEED

    def _follow_the_clock(self, lane: Lane, end: Value) -> None:
        f, program, last_jump = lane.f, self.program, lane.time
        reached = f.variable(last_jump)
        with f.loop() as loop:
            change = self.first_change(lane, reached, end)
            with f.when(is_nan(change)):
                f.finish(self.fail(lane, Failure.UNLOCATED))
            if conditions.timed_extremes(program):
                self.call(conditions.climb, lane, reached, at_most(change, end))
            loop.leave_if(change > end)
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
