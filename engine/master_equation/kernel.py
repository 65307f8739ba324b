"""The generated code that finds where each state's jumps lead, and lets events act.

A state is a row: the slots, a 1 for each `once` event that is spent, and a mark. Whether an event's condition held
before needs no place in it, since that follows from the state and the time.
"""

from dataclasses import dataclass
from functools import partial

from jumpchain.engine.codegen.functions import INT32, Array, Function, Variable
from jumpchain.engine.codegen.intervals import Bounded, Interval
from jumpchain.engine.codegen.lanes import INFINITY, at_least, at_most, where
from jumpchain.engine.codegen.scope import Definitions, Scope
from jumpchain.engine.codegen.values import INT, Operand, Value
from jumpchain.engine.master_equation import outcomes, search
from jumpchain.engine.model.cascade import LONGEST_CASCADE, NONE_DUE, RETIRED, look, next_firing, starting_truth
from jumpchain.engine.model.faults import Failure
from jumpchain.engine.model.firing import assigned, overflows
from jumpchain.engine.model.program import Assignments, Event, Jump
from jumpchain.schemas.language.expression import Expression

RUNNING, ARRIVED, BROKEN = 0.0, 1.0, 2.0
"""Marks. Nothing fires in a marked state. A BROKEN one is that from which an impossible jump was made."""
EXPLORE, START, SWITCH = range(3)
"""What a call of the kernel does."""


@dataclass(frozen=True)
class Transitions:
    """All that the kernel's code depends on."""

    slots: int
    species: int
    definitions: Definitions
    jumps: tuple[Jump, ...]
    varying: tuple[bool, ...]
    """For each jump, whether its rate varies continuously with the time."""
    draws: bool
    events: tuple[Event, ...]
    passage: Expression | None
    notes_passing_states: bool
    """Whether to list even the states that an event or the passage ends at once, as a later time might spare them."""

    @property
    def width(self) -> int:
        return self.slots + sum(event.once for event in self.events) + 1

    def scope(self, f: Function, row: Array, time: Bounded) -> Scope:
        return Scope(self.definitions, row.load, f.array("constants").load, time)

    def emit(self, f: Function) -> None:
        table = search.Table(self.width)
        emitter = _Emitter(self, table)
        with f.when(f.integer("task") == EXPLORE):
            f.finish(search.explore(f, table, f.integer("columns") if self.draws else len(self.jumps), emitter.expand))
        emitter.fire(f)


class _Emitter:
    """The state being worked on is the array `work`. A failure leaves it as it was, and its cause in `fault`."""

    def __init__(self, program: Transitions, table: search.Table) -> None:
        self.program, self.table = program, table
        self.mark = program.width - 1

    def fire(self, f: Function) -> None:
        """Settles each given row, at the start or at a switch. What it may become goes to `rows`."""
        count, width = f.array("counts", INT).at(search.OUTCOMES), self.program.width
        with f.range(0, f.integer("count")) as index:
            row = f.array("given").at(index * width)
            self._recall(f, row, f.real("before"), f.integer("task") == START)
            with outcomes.each(f):
                self.table.copy(f, row, f.array("work"))
                with f.when(row[self.mark] == RUNNING), f.when(f.call(self._settle) != 0):
                    self._break(f, row)
                with f.when(count[0] < f.integer("capacity")):
                    self.table.copy(f, f.array("work"), f.array("rows").at(count[0] * width))
                    f.array("origins", INT32)[count[0]], f.array("chances")[count[0]] = index, outcomes.probability(f)
                count[0] = count[0] + 1
                f.finish_if(count[0] > f.integer("most_outcomes"))

    def _recall(self, f: Function, row: Array, time: Value, starting: Operand = False) -> None:
        scope = self.program.scope(f, row, time)
        for index, event in enumerate(self.program.events):
            held = scope.holds(event.when).to_int()
            f.array("held", INT)[index] = where(starting, starting_truth(event), held)

    def _break(self, f: Function, row: Array) -> None:
        """After a failure: returns from the function at hand if that halts, and else marks the state before it."""
        f.finish_if((f.integer("halting") == 1) & (outcomes.probability(f) > 0.0), 1)
        self.table.copy(f, row, f.array("work"))
        f.array("work")[self.mark] = BROKEN

    def _fail(self, f: Function, failure: Failure, culprit: Operand) -> None:
        f.array("fault", INT)[0], f.array("fault", INT)[1] = failure, culprit
        f.finish(1)

    def _assign(self, f: Function, assignments: Assignments, failure: Failure, culprit: int) -> None:
        if assignments:
            work = f.array("work")
            scope = self.program.scope(f, work, f.real("time"))
            scope.draw = partial(outcomes.draw, f)
            values, possible = assigned(scope, assignments, self.program.species)
            with f.when(~possible):
                self._fail(f, failure, culprit)
            for slot, value in values.items():
                work[slot] = value + 0.0

    def _let(self, f: Function, lets: Assignments, failure: Failure, culprit: int) -> None:
        for one in lets:
            self._assign(f, (one,), failure, culprit)

    @staticmethod
    def _forget(f: Function, slots: list[int]) -> None:
        """States that differ only in what a `let` once held are one."""
        for slot in slots:
            f.array("work")[slot] = 0.0

    def _settle(self, f: Function) -> None:
        """Fires events until none is due. All the states in which the passage has happened become one."""
        program, work, events = self.program, f.array("work"), self.program.events
        spent = {k: program.slots + place for place, k in enumerate(k for k, it in enumerate(events) if it.once)}
        held = [f.array("held", INT)[index] for index in range(len(events))]
        truths = [
            f.variable(where(work[spent[k]] > 0.0, RETIRED, it) if k in spent else it) for k, it in enumerate(held)
        ]
        firings = f.variable(0)
        with f.loop():
            if program.notes_passing_states:
                with f.when(f.integer("task") == EXPLORE):
                    f.call(self.table.locate)
            scope = program.scope(f, work, f.real("time"))
            if program.passage:
                with f.when(scope.holds(program.passage)):
                    with f.range(0, self.mark) as column:
                        work[column] = 0.0
                    work[self.mark] = ARRIVED
                    f.finish()
            seen, triggered = look(events, scope, truths)
            for index, event in enumerate(events):
                if event.lets:
                    with f.when(triggered[index]):
                        self._let(f, event.lets, Failure.EVENT, index)
            due, after = next_firing(events, program.scope(f, work, f.real("time")), seen)
            with f.when(due == NONE_DUE):
                self._forget(f, [slot for event in events for slot in event.kept])
            f.finish_if(due == NONE_DUE)
            for truth, value in zip(truths, after, strict=True):
                truth.set(value)
            with f.when(firings >= LONGEST_CASCADE):
                self._fail(f, Failure.CASCADE, due)
            for index in f.cases(due, len(events)) if events else ():
                self._assign(f, events[index].assignments, Failure.EVENT, index)
                if index in spent:
                    work[spent[index]] = 1.0
            firings.set(firings + 1)

    def _jump(self, f: Function, which: Value) -> Operand:
        work = f.array("work")
        for index in f.cases(which, len(self.program.jumps)):
            jump = self.program.jumps[index]
            for slot, change in jump.changes:
                with f.when(overflows(work[slot], max(change, 0))):
                    self._fail(f, Failure.JUMP, index)
            self._let(f, jump.lets, Failure.JUMP, index)
            self._assign(f, jump.assignments, Failure.JUMP, index)
            self._forget(f, [slot for slot, _ in jump.lets])
            for slot, change in jump.changes:
                work[slot] = work[slot] + float(change)
        return f.call(self._settle) if self.program.events or self.program.passage else 0

    def expand(self, f: Function, state: Value, member: Value) -> int:
        """Fills a member's rates and targets. The rate of a jump that varies is its ceiling up to the time `until`."""
        program, jumps = self.program, len(self.program.jumps)
        row = f.array("rows").at(state * program.width)
        first = member * (f.integer("columns") if program.draws else jumps)
        rates, targets = f.array("rates").at(first), f.array("targets", INT32).at(first)
        now, ahead = (program.scope(f, row, it) for it in (f.real("time"), Interval(f.real("time"), f.real("until"))))
        culprit: Operand = f.literal(-1)
        for index, jump in reversed(list(enumerate(program.jumps))):
            if program.varying[index]:
                ceiling = ahead.bounds(jump.propensity).high
                rates[index] = where(ceiling < INFINITY, ceiling, 1.0)
            else:
                rates[index] = rate = now.value(jump.propensity)
                culprit = where((rate >= 0.0) & (rate < INFINITY), culprit, index)
        running = row[self.mark] == RUNNING
        broken = (row[self.mark] == BROKEN) | (running & (culprit >= 0))
        f.array("broken", INT32)[member] = broken.to_int()
        with f.when(broken & (f.integer("halting") == 1)):
            self.table.copy(f, row, f.array("work"))
            self._fail(f, Failure.PROPENSITY, culprit)
        self._recall(f, row, f.real("time"))
        used = f.variable(jumps)
        with f.range(0, jumps) as which:
            fires = running & ~broken & (rates[which] > 0.0)
            rates[which], targets[which] = where(fires, rates[which], 0.0), state
            with f.when(fires):
                if program.draws:
                    self._spread(f, row, which, first, used)
                else:
                    targets[which] = self._target(f, row, which)
        if program.draws:
            with f.range(used, f.integer("columns")) as column:
                rates[column], targets[column] = 0.0, state
            counts = f.array("counts", INT)
            counts[search.OUTCOMES] = at_least(counts[search.OUTCOMES], used.get())
            counts[search.FULL] = counts[search.FULL] | (used > f.integer("columns")).to_int()
        return 0

    def _target(self, f: Function, row: Array, which: Value) -> Value:
        self.table.copy(f, row, f.array("work"))
        with f.when(f.call(self._jump, which) != 0):
            self._break(f, row)
        return f.call(self.table.locate)

    def _spread(self, f: Function, row: Array, which: Value, first: Value, used: Variable) -> None:
        """Moves a jump's rate to further columns, one for each outcome, with its `shares` of that and its `causes`."""
        rates, shares, begin, total = (
            f.array("rates").at(first),
            f.array("shares").at(first),
            used.get(),
            f.variable(0.0),
        )
        with outcomes.each(f):
            target = self._target(f, row, which)
            with f.when(outcomes.probability(f) > 0.0):
                with f.when(used < f.integer("columns")):
                    f.array("targets", INT32)[first + used], f.array("causes", INT32)[first + used] = target, which
                    shares[used] = outcomes.probability(f)
                total.set(total + outcomes.probability(f))
                used.set(used + 1)
            with f.when(used > f.integer("most_outcomes")):
                f.array("counts", INT)[search.OUTCOMES], f.array("counts", INT)[search.FULL] = used, 1
                f.finish()
        with f.range(begin, at_most(used.get(), f.integer("columns"))) as column:
            shares[column] = shares[column] / total
            rates[column] = rates[which] * shares[column]
        rates[which] = 0.0
