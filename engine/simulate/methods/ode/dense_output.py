"""The moving slots within the solver's last step, read as functions of `t` by the search for events and peaks."""

from collections.abc import Callable

from jumpchain.engine.codegen.functions import INT32, Array, Function
from jumpchain.engine.codegen.intervals import Bounded, Interval
from jumpchain.engine.codegen.lanes import at_least, at_most, where
from jumpchain.engine.codegen.scope import Scope
from jumpchain.engine.codegen.values import Operand, Value
from jumpchain.engine.model.rate_equations import RateProgram
from jumpchain.engine.simulate.kernel.memory import Lane
from jumpchain.engine.simulate.methods.ode.vectors import ROWS, Numbers, blocks, padded
from jumpchain.schemas.language.expression import Call, Expression, call


class _TouchingScope(Scope):
    """An equality also holds once the flow has taken the state across it, since no double need make it true."""

    touches: dict[Call, int]
    sides: Array
    lane: "OdeLane"

    def reader_of(self, slots: tuple[int, ...]) -> Callable[[Value], Bounded] | None:
        f, moving = self.lane.f, self.lane.program.moving
        if any(slot not in moving for slot in slots):
            return None
        rows = tuple(moving[slot] for slot in slots)
        return lambda place: self.lane.moving_slot(f.table(slots)[place], f.table(rows)[place], self.time)

    def _evaluated(self, node: Expression) -> Bounded:
        plain = super()._evaluated(node)
        if not isinstance(node, Call) or node.op != "==" or node not in self.touches:
            return plain
        gap = super()._evaluated(call("+", node.args[0], call("neg", node.args[1])))
        crossed = self._apply("<", [self._apply("*", [gap, self.sides[self.touches[node]]]), 0.0])
        return self._apply("or", [plain, crossed])


class OdeLane(Lane):
    """Its state holds the moving slots at its own time. At any other time they are read from the last step."""

    program: RateProgram
    touches: dict[Call, int]
    interpolate: Callable[[Function, Value], None]

    def set_time(self, time: Operand) -> None:
        with self.f.when(self.time != time):
            self.f.call(self.interpolate, time)
            self.scatter(self.f.array("state"), self.f.array("interpolated"))
        super().set_time(time)

    def scope(self, time: Bounded, slot: Callable[[int], Bounded] | None = None) -> Scope:
        if slot:
            return super().scope(time, slot)

        def read(index: int) -> Bounded:
            if index not in self.program.moving:
                return self.get("state", index)
            return self.moving_slot(index, self.program.moving[index], time)

        scope = _TouchingScope(self.program.definitions, read, self.f.array("constants").load, time)
        scope.touches, scope.sides, scope.lane = self.touches, self.f.array("sides"), self
        return scope

    def state_at(self, time: Value) -> Array:
        """For recording. A value that is below 0 by no more than its error, and was not before, reads 0."""
        f, probe = self.f, self.f.array("probe")
        for slot in f.each(self.program.slots):
            probe[slot] = self.get("state", slot)
        with f.when(self.time != time):
            f.call(self.interpolate, time)
            self.scatter(probe, f.array("interpolated"))
        for row in f.each(len(self.program.moving)):
            value = probe.at(self._slot(row))
            value[0] = where(value[0] >= -2.0 * f.array("margin")[row], at_least(value[0], 0.0), value[0])
        return probe

    def scatter(self, slots: Array, vector: Array) -> None:
        for row in self.f.each(len(self.program.moving)):
            slots[self._slot(row)] = vector[row]

    def _slot(self, row: Operand) -> Operand:
        return list(self.program.moving)[row] if isinstance(row, int) else self.f.array("moving", INT32)[row]

    def moving_slot(self, slot: Operand, place: Operand, time: Bounded) -> Bounded:
        """`place` is its index among the moving slots."""
        length = padded(len(self.program.moving))
        terms = [self.f.array("history")[place + row * length] for row in range(ROWS)]
        if isinstance(time, Interval):
            return self._range(terms, time)
        return where(time == self.time, self.get("state", slot), _horner(terms, _share(self.f, time)))

    def _range(self, terms: list[Value], times: Interval) -> Interval:
        """Horner's rule on intervals, which encloses every value that `_horner` can compute, rounding and all."""
        *lower, low = terms
        high, first, last = low, _share(self.f, times.low), at_most(_share(self.f, times.high), 0.0)
        for term in reversed(lower):
            low, high = term + where(high > 0.0, first, last) * high, term + where(low < 0.0, first, last) * low
        return Interval(low, high)


def interpolate(size: int, f: Function, time: Value) -> None:
    """A function's body: fills `interpolated`."""
    share = _share(f, time)
    for block in blocks(f, size):
        block["interpolated"] = _horner([block["history", row] for row in range(ROWS)], share)


def _share(f: Function, time: Value) -> Value:
    """From −1 to 0 within the step. A glance ahead goes no further than one more."""
    numbers = Numbers(f)
    share: Value = at_most(at_least(((time - numbers["origin"]) - numbers["age"]) / numbers["length"], -1.0), 1.0)
    return share


def _horner(terms: list[Value], share: Value) -> Value:
    *lower, total = terms
    for term in reversed(lower):
        total = term + share * total
    return total
