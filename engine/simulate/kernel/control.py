"""The control of a trajectory apart from its jumps: its start, events, passages and end.

A method moves a lane from jump to jump, and calls `settle` after a jump and `wait` before one whenever
`conditions.alarm` rings, or a grid time or the pause is due. Calling them more often changes nothing.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from jumpchain.engine.codegen.functions import INT32, Function
from jumpchain.engine.codegen.lanes import INFINITY, at_most, is_nan, next_up, where
from jumpchain.engine.codegen.scope import Scope
from jumpchain.engine.codegen.values import INT, REAL, SCALAR, Operand, Shape, Value
from jumpchain.engine.model.cascade import FALSE, LONGEST_CASCADE, NONE_DUE, PENDING, RETIRED, look, next_firing
from jumpchain.engine.model.draws import draw
from jumpchain.engine.model.faults import Failure
from jumpchain.engine.model.firing import assigned, overflows
from jumpchain.engine.model.program import Assignments, Program
from jumpchain.engine.simulate.kernel import conditions, pending, recording, transfer
from jumpchain.engine.simulate.kernel.memory import IDLE, Lane, each_change
from jumpchain.engine.simulate.population import Status
from jumpchain.schemas.language.expression import Expression

PROCEED, CHANGED, ENDED = 0, 1, 2
"""What `settle` and `wait` return. CHANGED: the state or the time has moved, so any pending jump must be drawn
afresh. ENDED: the trajectory has paused, finished or failed, and has left the lane."""


class TrajectoryControl:
    """Each public method emits a call. The private ones are the bodies of those functions."""

    def __init__(self, program: Program, lanes: int) -> None:
        self.program, self.lanes = program, lanes
        self.pauses, self.counts = True, program.species
        """Whether a pause may come before the end, and how many slots must stay whole."""
        self._bodies: dict[Callable[..., Operand], Callable[..., Operand]] = {}
        self._searches: dict[tuple[int, ...], Callable[..., Operand]] = {}

    def lane(self, f: Function, index: Operand = 0, shape: Shape = SCALAR) -> Lane:
        return Lane(f, self.program, self.lanes, index, shape)

    def call(self, body: Callable[..., Operand], lane: Lane, *operands: Operand, returns: str = INT) -> Value:
        """Calls `body(lane, *operands)` as a function of its own. Lanes that run together do so one by one."""
        return lane.f.call_singly(self._bound(body), lane.index + lane.f.lane_numbers(), *operands, returns=returns)

    def call_together(self, body: Callable[..., Operand], lane: Lane, *operands: Operand, returns: str = INT) -> Value:
        """The same for a body that works under a mask."""
        return lane.f.call(self._bound(body), lane.index, *operands, returns=returns)

    def _bound(self, body: Callable[..., Operand]) -> Callable[..., Operand]:
        return self._bodies.setdefault(body, lambda f, index, *rest: body(self.lane(f, index, f.shape), *rest))

    def start(self, lane: Lane, trajectory: Value) -> Value:
        return self.call(self._start, lane, trajectory)

    def settle(self, lane: Lane) -> Value:
        """Looks at the state at the lane's time: notes passages and peaks, stops, or fires events until none is due."""
        if not (self.program.conditions or self.program.extremes or self.program.delays):
            return lane.f.literal(PROCEED)
        return self.call(self._settle, lane)

    def wait(self, lane: Lane, until: Operand) -> Value:
        """Lets time pass in a settled lane up to a jump at `until`, recording the grid times before it.

        On PROCEED the lane's time is as it was. An arrival on the way, or a change of an event's condition, gives
        CHANGED, with the lane at that time. If none of the three comes by the pause, it gives ENDED. The lane is saved
        as it is then, so a method that has not yet used up the jump's random numbers will draw the same jump again.
        """
        return self.call(self._wait, lane, until)

    def first_change(self, lane: Lane, start: Operand, end: Operand, which: tuple[int, ...] | None = None) -> Value:
        """See `conditions.search`. By default it looks at every condition that reads the time."""
        if not (which := which or conditions.timed_conditions(self.program)):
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
        """Notes a jump, if jumps are traced. Returns whether the trajectory has ended because the page is full."""
        if not self.program.tracing:
            return False
        full = self.call(recording.trace, lane, cause, returns="i1")
        with lane.f.when(full):
            lane.put_integer("trajectory", 0, IDLE)
        return full

    def assign(self, lane: Lane, assignments: Assignments, failure: Failure, culprit: Operand) -> None:
        """Makes assignments that all read the state from before, or returns ENDED from the function at hand."""
        if assignments:
            values, possible = assigned(self._drawing(lane), assignments, self.counts)
            with lane.f.when(~possible):
                lane.f.finish(self.fail(lane, failure, culprit))
            for slot, value in values.items():
                lane.put("state", slot, value)

    def let(self, lane: Lane, lets: Assignments, failure: Failure, culprit: Operand) -> None:
        """Makes assignments one after another, or returns ENDED from the function at hand."""
        for one in lets:
            TrajectoryControl.assign(self, lane, (one,), failure, culprit)

    @contextmanager
    def changing(self, lane: Lane, reaction: Value, table: str) -> Iterator[None]:
        """Adds a reaction's changes to the counts after the body, or returns ENDED from the function at hand before."""
        f = lane.f
        with (
            each_change(f, reaction, table) as (slot, change),
            f.when((change > 0.0) & overflows(lane.get("state", slot), change)),
        ):
            f.finish(self.fail(lane, Failure.JUMP, reaction))
        yield
        with each_change(f, reaction, table) as (slot, change):
            lane.put("state", slot, lane.get("state", slot) + change)

    def schedule(self, lane: Lane, delay: Expression, source: Operand) -> Value:
        """Makes a firing pending and gives its time, or returns ENDED from the function at hand."""
        f, length = lane.f, self._drawing(lane).value(delay)
        with f.when(~(length >= 0.0), rare=True):
            f.finish(self.fail(lane, Failure.DELAY, source))
        with f.when(lane.integer("heap_size") >= f.integer("most_pending"), rare=True):
            f.finish(self.fail(lane, Failure.PENDING))
        time: Value = lane.time + length
        self.call(pending.push, lane, time, source)
        return time

    def draw(self, lane: Lane, name: str, arguments: list[Value]) -> Value:
        return draw(lane.f, name, arguments, lane.f.array("jump_random", INT).at(lane.index), self.lanes)

    def _drawing(self, lane: Lane) -> Scope:
        scope = lane.scope(lane.time)
        scope.draw = partial(self.draw, lane)
        return scope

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
        with f.loop() as cascade:
            scope = lane.scope(lane.time)
            conditions.note_peaks(lane, scope)
            conditions.note_passages(lane, scope)
            if program.stop:
                with f.when(scope.holds(program.stop)):
                    f.finish(self.call(self._finish, lane, Status.STOPPED, lane.time))
            if events:
                self._trigger(lane, scope)
            if any(event.delay for event in events):
                self._collect_delayed_events(lane)
            due, truths = next_firing(events, lane.scope(lane.time), conditions.truths(lane))
            for index, truth in enumerate(truths):
                lane.put_integer("truth", index, truth)
            if program.later:
                with f.when((lane.get("next_arrival") <= lane.time) & (due == NONE_DUE)):
                    self._arrive(lane)
                    firings.set(1)
                    cascade.repeat()
            f.finish_if(due == NONE_DUE, where(firings > 0, CHANGED, PROCEED))
            if events:
                with f.when(firings >= LONGEST_CASCADE):
                    f.finish(self.fail(lane, Failure.CASCADE, due))
                cause = f.variable(f.integer("reactions") + due)
                for index in f.cases(due, len(events)):
                    if (counter := events[index].counter) is not None:
                        cause.set(cause + lane.get("state", counter).to_int() * len(events))
                    self.assign(lane, events[index].assignments, Failure.EVENT, index)
                firings.set(firings + 1)
                f.finish_if(self.trace(lane, cause.get()), ENDED)

    def _trigger(self, lane: Lane, scope: Scope) -> None:
        f, events = lane.f, self.program.events
        truths, triggered = look(events, scope, conditions.truths(lane))
        for index, (event, truth) in enumerate(zip(events, truths, strict=True)):
            lane.put_integer("truth", index, truth)
            if event.due is not None:
                lane.put("state", event.due, where(truth == FALSE, -INFINITY, lane.get("state", event.due)))
            if event.lets or event.delay:
                with f.when(triggered[index]):
                    self.let(lane, event.lets, Failure.EVENT, index)
                    time = event.delay and self.schedule(lane, event.delay, f.integer("reactions") + index)
                    if event.due is not None:
                        lane.put("state", event.due, time)

    def _collect_delayed_events(self, lane: Lane) -> None:
        """Makes pending the events whose delay is over, unless they have lapsed or are spent."""
        f, events, first = lane.f, self.program.events, pending.entry(lane, 0)
        with f.loop() as collecting:
            collecting.leave_if(lane.get("next_arrival") > lane.time)
            which = first[pending.SOURCE].to_int() - f.integer("reactions")
            collecting.leave_if(which < 0)
            collecting.leave_if((truth := lane.integer("truth", which)) >= PENDING)
            for index in f.cases(which, len(events)):
                due, stands = events[index].due, truth != RETIRED
                with f.when(stands if due is None else stands & (lane.get("state", due) == first[pending.TIME])):
                    lane.put_integer("truth", index, truth + PENDING)
                    for column, slot in enumerate(events[index].kept if events[index].delay else (), pending.VALUES):
                        lane.put("state", slot, first[column])
                    if due is not None:
                        lane.put("state", due, -INFINITY)
            self.call(pending.remove, lane, 0)

    def _arrive(self, lane: Lane) -> None:
        """The first pending firing, which is a reaction's."""
        f, later, first = lane.f, self.program.later, pending.entry(lane, 0)
        reaction = first[pending.SOURCE].to_int()
        for column, slot in enumerate(self.program.scratch, pending.VALUES):
            lane.put("state", slot, first[column])
        self.call(pending.remove, lane, 0)
        with self.changing(lane, reaction, "arrival"):
            for case in f.cases(f.array("later_cases", INT32)[reaction], len(later)):
                self.assign(lane, later[case], Failure.JUMP, reaction)
        f.finish_if(self.trace(lane, reaction), ENDED)

    def _wait(self, lane: Lane, jump_time: Value) -> int:
        f, program, pause, until = lane.f, self.program, lane.f.real("pause_time"), lane.before_arrival(jump_time)
        if conditions.follows_the_clock(program):
            self._follow_the_clock(lane, at_most(until, f.real("end_time")))
        with f.when(until > pause):
            if self.pauses:
                with f.when(pause < f.real("end_time")):
                    self.record_before(lane, next_up(pause))
                    self.call(transfer.leave, lane, self.call(transfer.suspend, lane), pause)
                    f.finish(ENDED)
            f.finish(self.call(self._finish, lane, Status.ENDED, pause))
        with f.when(lane.next_grid_time < until):
            self.record_before(lane, until)
        if program.delays:
            with f.when(lane.get("next_arrival") <= jump_time):
                lane.set_time(until)
                f.finish_if(self.settle(lane) == ENDED, ENDED)
                f.finish(where(self.count_steps(lane, 1), ENDED, CHANGED))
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
            f.finish_if((outcome := self.settle(lane)) == ENDED, ENDED)
            with f.when((outcome == CHANGED) | interrupted):
                f.finish(where(self.count_steps(lane, 1), ENDED, CHANGED))
            lane.set_time(last_jump)
            reached.set(change)
