"""What the clock does to a model: the times at which it switches something, and how far a solver may step at once.

A solver sees a rate only at the points where it evaluates it. Interval arithmetic sees all that lies between.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import combinations
from operator import and_, or_

import numpy as np

from jumpchain.engine.codegen import jit
from jumpchain.engine.codegen.arithmetic import TIMES_COUNTS
from jumpchain.engine.codegen.functions import Array, Function
from jumpchain.engine.codegen.intervals import Bounded, Interval
from jumpchain.engine.codegen.lanes import INFINITY, Lanes, at_least, at_most, is_nan, where
from jumpchain.engine.codegen.scope import Definitions, Scope, Slot
from jumpchain.engine.codegen.values import Value
from jumpchain.engine.model import crossings
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.language.expression import (
    COMPARISONS,
    LOGIC,
    TIME,
    Call,
    Expression,
    Name,
    Number,
    call,
    names,
    readers,
)
from jumpchain.schemas.language.timing import STEPWISE, continuously_varying, passed_on, step_of, varies_continuously

_FLAGS = COMPARISONS | LOGIC
_SURVEYED_TIMES = 64
_GOLDEN = (math.sqrt(5) - 1) / 2
_NEGLIGIBLE = 1e-20


@dataclass(frozen=True)
class Terms:
    """Parts of lowered expressions, which a kernel evaluates on each row of an array of states."""

    expressions: tuple[Expression, ...]
    definitions: Definitions

    def scope(self, f: Function, row: Array, time: Bounded) -> Scope:
        return Scope(self.definitions, row.load, f.array("constants").load, time)


class Discontinuities:
    """Sorts the parts of lowered `rates`, of other `values` and of `conditions`. `moving` slots change by themselves.

    A *switch* is a part that steps at a time known ahead, a *shape* a nonlinear part of a rate that varies with the
    time, and a *gate* a condition within a rate that reads a moving slot.
    """

    def __init__(
        self,
        model: LoweredModel,
        rates: Sequence[Expression],
        conditions: Sequence[Expression],
        values: Sequence[Expression] = (),
        moving: Sequence[int] = (),
    ) -> None:
        self._model, self._defined = model, model.program.definitions
        self._timed = readers(self._defined, [TIME])
        self._moving = readers(self._defined, [Slot(slot).name for slot in moving])
        self._varying = continuously_varying(self._defined)
        self._switches: dict[Expression, None] = {}
        self._shapes: dict[Expression, None] = {}
        self._gates: dict[Expression, None] = {}
        self._collect([(it, True) for it in rates] + [(it, False) for it in (*values, *map(_flag, conditions))])
        self.switches, self.shapes, self.gates = tuple(self._switches), tuple(self._shapes), tuple(self._gates)

    def moves(self, expression: Expression) -> bool:
        return not self._moving.isdisjoint(names(expression))

    def varies_continuously(self, expression: Expression) -> bool:
        return varies_continuously(expression, self._varying)

    def next_switch(self, rows: Floats, start: float, end: float) -> float:
        """The first double in (start, end] at which a switch steps in one of the states, or else infinity."""
        if not self.switches or end <= start:
            return math.inf
        if math.isnan(found := self._ask(self._switch_finder, rows, start, end)):
            raise JobError(
                f"The next time after t = {start:.10g} at which a condition on t changes could not be found. "
                "It may stay on the verge of changing. Write it so that t appears once.",
                time=start,
            )
        return found

    def scales(self, rows: Floats, start: float, end: float) -> Floats:
        """For each state and shape, the range of its values at scattered times of the whole run."""
        scales = np.zeros((len(rows), len(self.shapes)))
        if self.shapes:
            self._ask(self._surveyor, rows, start, end, scales=scales)
        return scales

    def resolved_until(self, rows: Floats, scales: Floats, start: float, end: float) -> float:
        """A time up to `end` before which no shape can hide a pulse."""
        return self._ask(self._resolver, rows, start, end, scales=scales) if self.shapes else end

    def _collect(self, waiting: list[tuple[Expression, bool]]) -> None:
        """Each node comes with whether its value flows into a rate."""
        seen: set[tuple[str, bool]] = set()
        while waiting:
            node, in_rate = waiting.pop()
            if isinstance(node, Name) and node.name in self._defined and (node.name, in_rate) not in seen:
                seen.add((node.name, in_rate))
                waiting.append((self._defined[node.name], in_rate))
            if not isinstance(node, Call):
                continue
            counted = passed_on(node)
            waiting += [(_flag(arg), in_rate and node.op == "if") for arg in node.args[: len(node.args) - len(counted)]]
            waiting += [(arg, in_rate and node.op not in STEPWISE) for arg in counted]
            for step in _steps(node):
                if not self._timed.isdisjoint(names(step)) and not self.moves(step):
                    self._switches[step] = None
            if in_rate and node.op in _FLAGS and self.moves(node):
                self._gates[node] = None
            if in_rate and self._bends(node) and not self.moves(node):
                self._shapes[node] = None

    def _bends(self, node: Call) -> bool:
        if node.op in ("+", "neg", "if") or not self.varies_continuously(node):
            return False
        if node.op in ("*", TIMES_COUNTS):
            return sum(map(self.varies_continuously, node.args)) > 1
        return node.op != "/" or self.varies_continuously(node.args[1])

    def _bound(self, emit: Callable[[Terms, Function], None], expressions: tuple[Expression, ...]) -> jit.Call:
        terms = Terms(expressions, self._defined)
        return jit.Call(jit.compiled((emit, terms), partial(emit, terms)), {"constants": self._model.constants})

    @cached_property
    def _switch_finder(self) -> jit.Call:
        return self._bound(_emit_next_switch, self.switches)

    @cached_property
    def _surveyor(self) -> jit.Call:
        return self._bound(_emit_scales, self.shapes)

    @cached_property
    def _resolver(self) -> jit.Call:
        return self._bound(_emit_resolved_until, self.shapes)

    @staticmethod
    def _ask(kernel: jit.Call, rows: Floats, start: float, end: float, **more: Floats) -> float:
        found = np.full(1, math.inf)
        kernel(rows=rows, count=len(rows), width=rows.shape[1], start=start, end=end, found=found, **more)
        return float(found[0])


def _flag(condition: Expression) -> Expression:
    return condition if isinstance(condition, Call) and condition.op in _FLAGS else call("!=", condition, Number(0.0))


def _steps(node: Call) -> list[Expression]:
    """Expressions that step wherever the node jumps or has a kink."""
    if step := step_of(node):
        return [step]
    if node.op == "abs":
        return [call("<", node.args[0], Number(0.0))]
    if node.op in ("min", "max"):
        pairs = combinations(node.args, 2) if len(node.args) <= 4 else [(arg, node) for arg in node.args]
        return [call("<" if node.op == "max" else ">", *pair) for pair in pairs]
    return []


def _rows(f: Function) -> Iterator[tuple[Value, Array]]:
    with f.range(0, f.integer("count")) as index:
        yield index, f.array("rows").at(index * f.integer("width"))


def _emit_next_switch(terms: Terms, f: Function) -> None:
    found = f.array("found")
    for _, row in _rows(f):
        change = first_switch(terms, f, row, f.real("start"), at_most(f.real("end"), found[0]))
        found[0] = at_most(change, found[0])
        f.finish_if(is_nan(change))


def _emit_scales(terms: Terms, f: Function) -> None:
    for index, row in _rows(f):
        survey(terms, f, row, f.array("scales").at(index * len(terms.expressions)), f.real("start"), f.real("end"))


def _emit_resolved_until(terms: Terms, f: Function) -> None:
    end = f.variable(f.real("end"))
    for index, row in _rows(f):
        end.set(resolve(terms, f, row, f.array("scales").at(index * len(terms.expressions)), f.real("start"), end))
    f.array("found")[0] = end


def first_switch(terms: Terms, f: Function, row: Array, start: Value, end: Value) -> Value:
    """Emits the search for a step of any switch, in one state. See `crossings.first_change`."""
    known = list(map(terms.scope(f, row, start).value, terms.expressions))
    return crossings.first_change(f, start, end, partial(_differs, terms, f, row, known))


def _differs(terms: Terms, f: Function, row: Array, known: list[Value], time: Bounded) -> Lanes:
    """Whether a switch has stepped at a time, or may have within an interval. A flicker of rounding does not count."""
    now, changes = terms.scope(f, row, time), []
    for switch, value in zip(terms.expressions, known, strict=True):
        lasting = not isinstance(time, Interval) and crossings.is_noisy(switch, terms.definitions)
        scopes = [now, terms.scope(f, row, crossings.a_moment_after(time))] if lasting else [now]
        changes.append(reduce(and_, [_leaves(scope.bounds(switch), value) for scope in scopes]))
    return reduce(or_, changes)


def _leaves(span: Interval, value: Value) -> Lanes:
    return reduce(or_, [(end != value) & ~(is_nan(end) & is_nan(value)) for end in (span.low, span.high)])


def survey(terms: Terms, f: Function, row: Array, scales: Array, start: Value, end: Value) -> None:
    """Emits each shape's range in one state. The times follow the golden ratio, so that no period keeps in step."""
    share, extremes = f.variable(0.0), [(f.variable(INFINITY), f.variable(-INFINITY)) for _ in terms.expressions]
    with f.range(0, _SURVEYED_TIMES):
        share.set(share + where(share + _GOLDEN < 1.0, _GOLDEN, _GOLDEN - 1))
        scope = terms.scope(f, row, start + share * (end - start))
        for shape, (least, most) in zip(terms.expressions, extremes, strict=True):
            value = scope.value(shape)
            least.set(at_most(least.get(), value))
            most.set(at_least(most.get(), value))
    for place, (least, most) in enumerate(extremes):
        scales[place] = most - least


def resolve(terms: Terms, f: Function, row: Array, scales: Array, start: Value, farthest: Value) -> Value:
    """Emits the halving of a step until each shape stays within half its range, or within a factor of two."""
    end = f.variable(farthest)
    with f.loop() as halving:
        scope, resolved = terms.scope(f, row, Interval(start, end.get())), []
        for place, shape in enumerate(terms.expressions):
            span = scope.bounds(shape)
            allowed = at_least(at_least(0.5 * scales[place], at_most(abs(span.low), abs(span.high))), _NEGLIGIBLE)
            resolved.append(~(span.high - span.low > allowed))
        middle = start + 0.5 * (end - start)
        halving.leave_if(reduce(and_, resolved) | (middle <= start) | (middle >= end))
        end.set(middle)
    return end.get()
