"""A model's reactions as tables: their rates, and bounds on those.

A rate is a weight (a constant times the combinations of reactants) times, for some, a law that changes during a run.
Only laws become code, so a network under mass action compiles in the same time at any size.
"""

from collections.abc import Iterator

import numpy as np

from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.intervals import Bounded, Interval
from jumpchain.engine.codegen.lanes import INFINITY, NAN, at_least, at_most, where
from jumpchain.engine.codegen.values import REAL, Operand, Value
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.simulate.kernel.control import TrajectoryControl
from jumpchain.engine.simulate.kernel.firing import Firing
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane
from jumpchain.engine.simulate.methods.pdmp.laws import Laws, Reader
from jumpchain.engine.simulate.methods.pdmp.tables import Rows, Workspace

_SURELY_FINITE = 1e30


class Channels:
    def __init__(self, model: LoweredModel) -> None:
        self.count, self.laws, self.firing = len(model.reactions), Laws(model), Firing(model)
        coefficients, law_rows, factors, needs, scales = [], [], [], [], []
        for reaction in model.reactions:
            constant = model.constant(reaction.law)
            scale = 1.0 if constant is None else reaction.scale
            coefficients.append((1.0 if constant is None else constant) / (reaction.symmetry * scale))
            scales.append([(0, scale)] * (scale != 1))
            law_rows.append([(self.laws.index[id(reaction.law)], 0)] if constant is None else [])
            factors.append([(slot, earlier) for slot, count in reaction.factors for earlier in range(count)])
            vanishes_when_short = reaction.factors and constant is not None and constant < _SURELY_FINITE
            needs.append(() if vanishes_when_short else reaction.needs)
        self.moving = bool(self.laws.moving)
        """Whether any rate changes between jumps."""
        self.changed = [reaction.changes for reaction in model.reactions]
        self.law_of, self.changes = Rows("law_of", law_rows), Rows("changes", self.changed)
        self._factors, self._needs = Rows("factors", factors), Rows("needs", needs)
        self._scales = Rows("scales", scales)
        rows = (self.law_of, self.changes, self._factors, self._needs, self._scales)
        self.structure = (
            self.count,
            self.moving,
            self.laws.structure,
            self.firing.structure,
            *(it.structure for it in rows),
        )
        self.tables: Arrays = {name: table for it in rows for name, table in it.tables.items()}
        self.tables |= self.laws.tables | self.firing.tables | {"coefficients": np.array(coefficients, np.float64)}

    def memory(self) -> Arrays:
        return self.laws.memory() | {"rates": np.zeros(self.count)}

    def each(self, f: Function) -> Iterator[Operand]:
        return f.each(self.count)

    def evaluate(self, control: TrajectoryControl, lane: Lane, time: Operand) -> Value:
        """Fills `rates`. Returns their sum, or NaN if one is negative or not finite."""
        return control.call_together(self._evaluate, lane, time, returns=REAL)

    def _evaluate(self, lane: Lane, time: Value) -> Value:
        f, laws = lane.f, self.laws.evaluate(lane, time)
        total, negative = f.variable(0.0), f.variable(False)
        for reaction in self.each(f):
            weight, possible = self._weight(lane, reaction)
            rate = f.variable(weight)
            for law, _ in self.law_of.of(f, reaction):
                rate.set(weight * laws[law])
                negative.set(negative | (possible & (rate < 0.0)))
            Workspace(lane, "rates")[reaction] = guarded = where(possible, rate, 0.0)
            total.set(total + guarded)
        checked: Value = where(~negative & (total < INFINITY), total, NAN)
        return checked

    def _weight(self, lane: Lane, reaction: Operand) -> tuple[Value, Value]:
        """The constant times the combinations of reactants, and whether there are enough of those."""
        f = lane.f
        weight, possible = f.variable(f.array("coefficients")[reaction]), f.variable(True)
        for slot, earlier in self._factors.of(f, reaction):
            weight.set(weight * (lane.get("state", slot) - earlier))
        for _, scale in self._scales.of(f, reaction):
            weight.set(weight * scale)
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

    def chosen(self, lane: Lane, target: Value) -> Value:
        """The first reaction at which the running sum of `rates` passes the target, or `count` if it never does."""
        f = lane.f
        passed, partial = f.variable(0), f.variable(0.0)
        for reaction in self.each(f):
            partial.set(partial + lane.get("rates", reaction))
            passed.set(passed + (partial <= target).to_int())
        return passed.get()
