"""A model's reactions as tables: their rates, bounds on those, and their firing.

A rate is a weight (a constant times the combinations of reactants) times, for some, a law that changes during a run.
Only the distinct laws become code, so a network under mass action compiles in the same time at any size.
"""

from collections.abc import Callable, Iterator

import numpy as np

from jumpchain.schemas.base import LARGEST_COUNT
from jumpchain.schemas.language.expression import Expression, Number
from jumpchain.worker.engines.codegen.functions import Array, Function
from jumpchain.worker.engines.codegen.intervals import Bounded, Interval
from jumpchain.worker.engines.codegen.lanes import INFINITY, NAN, at_least, at_most, where
from jumpchain.worker.engines.codegen.lowering import SLOT, Scope
from jumpchain.worker.engines.codegen.values import REAL, Operand, Value
from jumpchain.worker.engines.ensemble.failures import Failure
from jumpchain.worker.engines.ensemble.kernel.course import ENDED, Course
from jumpchain.worker.engines.ensemble.kernel.memory import Arrays, Lane
from jumpchain.worker.engines.ensemble.methods.flow.arc import tolerance
from jumpchain.worker.engines.ensemble.methods.stepwise.tables import Rows, indices
from jumpchain.worker.engines.ensemble.program import Assignments
from jumpchain.worker.engines.ensemble.setup import Setup

_OVERSHOOT = 10.0
"""By how many tolerances a variable may stray from the values that its equation allows."""
_SURELY_FINITE = 1e30


class Channels:
    def __init__(self, setup: Setup) -> None:
        self.program, self.count = setup.program, len(setup.network.reactions)
        slots, reactions = setup.lowering.slots, setup.network.reactions
        laws: dict[Expression, int] = {}
        assignments: dict[Assignments, int] = {}
        coefficients, law_rows, factors, needs, changes, assigning = [], [], [], [], [], []
        for reaction in reactions:
            law = setup.lowering.fold(reaction.law)
            constant = law.value if isinstance(law, Number) else None
            coefficients.append((1.0 if constant is None else constant) / reaction.symmetry)
            law_rows.append([(laws.setdefault(law, len(laws)), 0.0)] if constant is None else [])
            taken = reaction.reactants.items() if reaction.mass_action else ()
            factors.append([(slots[name], float(earlier)) for name, count in taken for earlier in range(count)])
            vanishes_when_short = reaction.mass_action and constant is not None and constant < _SURELY_FINITE
            needs.append([] if vanishes_when_short else [(slots[it], float(n)) for it, n in reaction.needs.items()])
            changes.append([(slots[it], float(n)) for it, n in reaction.changes.items() if it not in reaction.assign])
            made = setup.assignments(reaction.assign)
            assigning.append([(assignments.setdefault(made, len(assignments)), 0.0)] if made else [])
        self.laws, self._assignments = tuple(laws), tuple(assignments)
        self.moving = self.program.reads_time(*self.laws)
        """Whether any rate changes between jumps."""
        self.changed = changes
        self.law_of, self.changes = Rows("law_of", law_rows), Rows("changes", changes)
        self._factors, self._needs = Rows("factors", factors), Rows("needs", needs)
        self._assigning = Rows("assigning", assigning)
        rows = (self.law_of, self.changes, self._factors, self._needs, self._assigning)
        self.structure = (self.count, self.laws, self._assignments, *(it.structure for it in rows))
        self.tables: Arrays = {name: table for it in rows for name, table in it.tables.items()}
        self.tables["coefficients"] = np.array(coefficients, np.float64)

    def memory(self) -> Arrays:
        laws = len(self.laws)
        return {"rates": np.zeros(self.count), "laws": np.zeros(laws), "law_bounds": np.zeros(2 * laws)}

    def each(self, f: Function) -> Iterator[Operand]:
        return indices(f, self.count)

    def evaluate(self, course: Course, lane: Lane, time: Operand) -> Value:
        """Fills `rates`. Returns their sum, or NaN if one is negative or not finite."""
        return course.call(self._evaluate, lane, time, returns=REAL)

    def _evaluate(self, lane: Lane, time: Value) -> Value:
        f, laws, scope = lane.f, lane.f.array("laws"), self.scope(lane, time)
        for index, law in enumerate(self.laws):
            value = laws[index] = scope.value(law)
            if self.program.reads_variables(law):
                with f.when(value < 0.0):
                    laws[index] = where(self._blurred(lane, time).bounds(law).high >= 0.0, 0.0, value)
        total, negative = f.variable(0.0), f.variable(False)
        for reaction in self.each(f):
            weight, possible = self._weight(lane, reaction)
            rate = f.variable(weight)
            for law, _ in self.law_of.of(f, reaction):
                rate.set(weight * laws[law])
                negative.set(negative | (possible & (rate < 0.0)))
            f.array("rates")[reaction] = guarded = where(possible, rate, 0.0)
            total.set(total + guarded)
        checked: Value = where(~negative & (total < INFINITY), total, NAN)
        return checked

    def _weight(self, lane: Lane, reaction: Operand) -> tuple[Value, Value]:
        """And whether there are enough reactants."""
        f = lane.f
        weight, possible = f.variable(f.array("coefficients")[reaction]), f.variable(True)
        for slot, earlier in self._factors.of(f, reaction):
            weight.set(weight * (lane.get("state", slot) - earlier))
        for slot, count in self._needs.of(f, reaction):
            possible.set(possible & (lane.get("state", slot) >= count))
        return weight.get(), possible.get()

    def scope(self, lane: Lane, time: Bounded, species: Callable[[int], Bounded] | None = None) -> Scope:
        """For laws, which read a variable that has overshot 0 as 0: its root or power would be undefined."""
        plain, least = lane.scope(time), -_OVERSHOOT * lane.f.real("atol")

        def snapped(value: Bounded) -> Bounded:
            if isinstance(value, Interval):
                return Interval(snapped(value.low), snapped(value.high))
            return where(value > least, at_least(value, 0.0), value)

        def read(slot: int) -> Bounded:
            if species and slot < self.program.species:
                return species(slot)
            return snapped(plain[f"{SLOT}{slot}"]) if slot in self.program.variables else plain[f"{SLOT}{slot}"]

        return lane.scope(time, read)

    def _blurred(self, lane: Lane, time: Value) -> Scope:
        """With each variable known only to its tolerance. A rate such as 1 − u may dip below 0 by no more than that."""
        plain = lane.scope(time)

        def read(slot: int) -> Bounded:
            value: Value = plain[f"{SLOT}{slot}"]  # type: ignore[assignment]
            if slot not in self.program.variables:
                return value
            doubt = _OVERSHOOT * tolerance(lane.f, abs(value))
            return Interval(value - doubt, value + doubt)

        return lane.scope(time, read)

    def bounded(self, lane: Lane, scope: Scope) -> Iterator[tuple[Operand, Interval]]:
        """A loop over the reactions, with bounds on the rate of each as its law ranges over a scope."""
        f, ends = lane.f, lane.f.array("law_bounds")
        for index, law in enumerate(self.laws):
            bounds = scope.bounds(law)
            ends[2 * index], ends[2 * index + 1] = bounds.low, bounds.high
        for reaction in self.each(f):
            weight, possible = self._weight(lane, reaction)
            low, high = f.variable(weight), f.variable(weight)
            for index, _ in self.law_of.of(f, reaction):
                low.set(weight * ends[2 * index])
                high.set(weight * ends[2 * index + 1])
            possible = possible & (weight > 0.0)
            yield reaction, Interval(where(possible, low, 0.0), where(possible, high, 0.0))

    def bounds(self, lane: Lane, start: Value, end: Value) -> Interval:
        """The sum of what the rates may fall below 0, and a ceiling on their sum, while the state stays."""
        low, high = lane.f.variable(0.0), lane.f.variable(0.0)
        for _, rate in self.bounded(lane, self.scope(lane, Interval(start, end))):
            low.set(low + at_most(rate.low, 0.0))
            high.set(high + at_least(rate.high, 0.0))
        return Interval(low.get(), high.get())

    def chosen(self, f: Function, rates: Array, target: Value) -> Value:
        """The first reaction at which the running sum passes the target, or `count` if it never does."""
        passed, partial = f.variable(0), f.variable(0.0)
        for reaction in self.each(f):
            partial.set(partial + rates[reaction])
            passed.set(passed + (partial <= target).to_int())
        return passed.get()

    def fire(self, course: Course, lane: Lane, reaction: Value) -> None:
        """Fires at the lane's time, or returns ENDED from the function at hand."""
        f = lane.f
        for slot, change in self.changes.of(f, reaction):
            with f.when(lane.get("state", slot) > float(LARGEST_COUNT) - change):
                f.finish(course.fail(lane, Failure.JUMP, reaction))
        for which, _ in self._assigning.of(f, reaction):
            for index in f.cases(which, len(self._assignments)):
                course.assign(lane, self._assignments[index], Failure.JUMP, reaction)
        for slot, change in self.changes.of(f, reaction):
            lane.put("state", slot, lane.get("state", slot) + change)
        lane.put("fired", reaction, lane.get("fired", reaction) + 1.0)
        f.finish_if(course.trace(lane, reaction), ENDED)
