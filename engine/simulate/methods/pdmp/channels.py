"""A model's reactions as tables: their rates, bounds on those, and their firing.

A rate is a weight (a constant times the combinations of reactants) times, for some, a law that changes during a run.
Only laws become code, so a network under mass action compiles in the same time at any size.
"""

from collections.abc import Iterator

import numpy as np

from jumpchain.engine.codegen.functions import Array, Function
from jumpchain.engine.codegen.intervals import Bounded, Interval
from jumpchain.engine.codegen.lanes import INFINITY, NAN, at_least, at_most, where
from jumpchain.engine.codegen.values import REAL, Operand, Value
from jumpchain.engine.simulate.failures import Failure
from jumpchain.engine.simulate.kernel.control import ENDED, TrajectoryControl
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane
from jumpchain.engine.simulate.methods.pdmp.laws import Laws, Reader
from jumpchain.engine.simulate.methods.pdmp.tables import Rows, indices
from jumpchain.engine.simulate.program import Assignments
from jumpchain.engine.simulate.setup import Setup
from jumpchain.schemas.base import LARGEST_COUNT
from jumpchain.schemas.language.expression import Number

_SURELY_FINITE = 1e30


class Channels:
    def __init__(self, setup: Setup) -> None:
        self.program, self.count = setup.program, len(setup.network.reactions)
        slots, reactions = setup.lowering.slots, setup.network.reactions
        self.laws = Laws(setup)
        assignments: dict[Assignments, int] = {}
        coefficients, law_rows, factors, needs, changes, assigning = [], [], [], [], [], []
        for reaction in reactions:
            law = setup.lowering.fold(reaction.law)
            constant = law.value if isinstance(law, Number) else None
            coefficients.append((1.0 if constant is None else constant) / reaction.symmetry)
            law_rows.append([(self.laws.index[id(reaction.law)], 0.0)] if constant is None else [])
            taken = reaction.reactants.items() if reaction.mass_action else ()
            factors.append([(slots[name], float(earlier)) for name, count in taken for earlier in range(count)])
            vanishes_when_short = reaction.mass_action and constant is not None and constant < _SURELY_FINITE
            needs.append([] if vanishes_when_short else [(slots[it], float(n)) for it, n in reaction.needs.items()])
            changes.append([(slots[it], float(n)) for it, n in reaction.changes.items() if it not in reaction.assign])
            made = setup.assignments(reaction.assign)
            assigning.append([(assignments.setdefault(made, len(assignments)), 0.0)] if made else [])
        self._assignments = tuple(assignments)
        self.moving = bool(self.laws.moving)
        """Whether any rate changes between jumps."""
        self.changed = changes
        self.law_of, self.changes = Rows("law_of", law_rows), Rows("changes", changes)
        self._factors, self._needs = Rows("factors", factors), Rows("needs", needs)
        self._assigning = Rows("assigning", assigning)
        rows = (self.law_of, self.changes, self._factors, self._needs, self._assigning)
        self.structure = (
            self.count,
            self.moving,
            self.laws.structure,
            self._assignments,
            *(it.structure for it in rows),
        )
        self.tables: Arrays = {name: table for it in rows for name, table in it.tables.items()}
        self.tables |= self.laws.tables | {"coefficients": np.array(coefficients, np.float64)}

    def memory(self) -> Arrays:
        return self.laws.memory() | {"rates": np.zeros(self.count)}

    def each(self, f: Function) -> Iterator[Operand]:
        return indices(f, self.count)

    def evaluate(self, control: TrajectoryControl, lane: Lane, time: Operand) -> Value:
        """Fills `rates`. Returns their sum, or NaN if one is negative or not finite."""
        return control.call(self._evaluate, lane, time, returns=REAL)

    def _evaluate(self, lane: Lane, time: Value) -> Value:
        f, laws = lane.f, self.laws.evaluate(lane, time)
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

    def bounded(self, lane: Lane, time: Bounded, read: Reader | None = None) -> Iterator[tuple[Operand, Interval]]:
        """A loop over the reactions, with bounds on the rate of each as the inputs of its law range."""
        f, ends = lane.f, self.laws.enclose(lane, time, read)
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
        for _, rate in self.bounded(lane, Interval(start, end)):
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

    def fire(self, control: TrajectoryControl, lane: Lane, reaction: Value) -> None:
        """Fires at the lane's time, or returns ENDED from the function at hand."""
        f = lane.f
        for slot, change in self.changes.of(f, reaction):
            with f.when(lane.get("state", slot) > float(LARGEST_COUNT) - change):
                f.finish(control.fail(lane, Failure.JUMP, reaction))
        for which, _ in self._assigning.of(f, reaction):
            for index in f.cases(which, len(self._assignments)):
                control.assign(lane, self._assignments[index], Failure.JUMP, reaction)
        for slot, change in self.changes.of(f, reaction):
            lane.put("state", slot, lane.get("state", slot) + change)
        lane.put("fired", reaction, lane.get("fired", reaction) + 1.0)
        f.finish_if(control.trace(lane, reaction), ENDED)
