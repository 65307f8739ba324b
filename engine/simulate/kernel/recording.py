"""Writing a trajectory out: at the grid's times, or at every jump."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen.functions import Array
from jumpchain.engine.codegen.lanes import at_most
from jumpchain.engine.codegen.scope import Constant, Definition, Slot
from jumpchain.engine.codegen.values import INT, Operand, Value
from jumpchain.engine.model.forms import Forms, FormScope
from jumpchain.engine.model.program import Program
from jumpchain.engine.simulate.kernel.memory import Lane
from jumpchain.schemas.language.expression import Call, Expression, nodes, nodes_through
from jumpchain.schemas.language.shapes import weight

UNCAUSED = -1
"""The cause of a traced row that follows no reaction or event. Reactions count from 0, and events follow them."""

GRID_PADDING = 8
"""So many infinite times follow the grid, so that it can be read in blocks."""

_MOST_UNROLLED_TERMS = 32
_MOST_UNROLLED_WEIGHT = 600
_UNWEIGHTED = -1
_HEAD = 3


def _term(expression: Expression) -> tuple[int, int] | None:
    """A slot and the constant that it is multiplied by, if that is all."""
    factors = expression.args if isinstance(expression, Call) and expression.op == "*" else (expression,)
    places = {type(it): it.index for it in factors if isinstance(it, Slot | Constant)}
    return (places[Slot], places.get(Constant, _UNWEIGHTED)) if Slot in places and len(places) == len(factors) else None


class _Plan(NamedTuple):
    """How the columns are worked out. Only a few small ones get a line of code each; the others are rows of a table."""

    written: list[int]
    sums: int
    """Weighted sums of slots, which come first. A row holds the column, the number of terms, and the terms."""
    forms: list[Expression]
    """A row of any other column holds the column, the length of the row, its form, and the form's operands."""
    table: NDArray[np.int64]


@lru_cache(maxsize=8)
def _plan(program: Program) -> _Plan:
    sums = {}
    for column, recorded in enumerate(program.recorded):
        source = program.definitions[recorded.name] if isinstance(recorded, Definition) else recorded
        written = source.args if isinstance(source, Call) and source.op == "+" else (source,)
        if len(terms := [term for term in map(_term, written) if term]) == len(written):
            sums[column] = terms
    if sum(map(len, sums.values())) <= _MOST_UNROLLED_TERMS:
        sums = {}
    table = [number for column, terms in sums.items() for pair in ((column, len(terms)), *terms) for number in pair]
    others = {column: it for column, it in enumerate(program.recorded) if column not in sums}
    if weight(nodes_through(others.values(), program.definitions)) <= _MOST_UNROLLED_WEIGHT:
        return _Plan(list(others), len(sums), [], np.array(table, np.int64))
    forms, indices = Forms(program.definitions), dict[Expression, int]()
    for column, recorded in others.items():
        operands: list[int] = []
        source = program.definitions[recorded.name] if isinstance(recorded, Definition) else recorded
        form = indices.setdefault(forms.abstracted(source, operands, rolling=True), len(indices))
        table += (column, _HEAD + len(operands), form, *operands)
    return _Plan([], len(sums), list(indices), np.array(table, np.int64))


def recording_table(program: Program) -> NDArray[np.int64]:
    return _plan(program).table


def _write(lane: Lane, out: Array, time: Value, slot: Callable[[Operand], Value]) -> None:
    f, plan, scope = lane.f, _plan(lane.program), lane.scope(time, slot)
    for column in plan.written:
        out[column] = scope.value(lane.program.recorded[column])
    if not len(plan.table):
        return
    table, start, constants = f.array("recording_table", INT), f.variable(0), f.array("constants")
    with f.range(0, plan.sums):
        total, end = f.variable(-0.0), start + 2 + 2 * table[start + 1]
        with f.range(start + 2, end, 2) as at:
            term = f.variable(slot(table[at]))
            with f.when(table[at + 1] != _UNWEIGHTED):
                term.set(term * constants[table[at + 1]])
            total.set(total + term)
        out[table[start]] = total
        start.set(end)
    if plan.forms:
        shared = {it.name: scope.value(it) for form in plan.forms for it in nodes(form) if isinstance(it, Definition)}
        with f.range(plan.sums, len(lane.program.recorded)):
            row = table.at(start)
            for form in f.cases(row[2], len(plan.forms)):
                own = FormScope(lane.program.definitions, row.at(_HEAD), slot, constants, time).knowing(shared)
                out[row[0]] = own.value(plan.forms[form])
            start.set(start + row[1])


def record_before(lane: Lane, until: Operand, state_at: Callable[[Value], Array] | None = None) -> None:
    """Records each grid time before `until`.

    `state_at(time)` gives the slots in force at a time, `lanes` apart. By default they are the lane's own.
    """
    f, point, row = lane.f, lane.f.variable(lane.integer("next_point")), lane.row
    with f.loop() as loop:
        time = f.array("grid")[point]
        loop.leave_if(~(time < until))
        if not lane.program.tracing:
            state = state_at(time) if state_at else f.array("state").at(lane.index)
            _write(lane, row.at(point * len(lane.program.recorded)), time, lambda slot: state[slot * lane.lanes])
        point.set(point + 1)
    lane.put_integer("next_point", 0, point)


def trace(lane: Lane, cause: Operand) -> Value:
    """Writes the present state as a row of its own, if that is on the page. Returns whether the page is full."""
    f, traced = lane.f, lane.f.array("traced", INT)
    place, limit = traced[0] - f.integer("trace_offset"), f.integer("trace_limit")
    traced[0] = traced[0] + 1
    with f.when(place >= 0):
        out = f.array("trace").at(at_most(place, limit) * (2 + len(lane.program.recorded)))
        out[0], out[1] = lane.time, cause.to_real() if isinstance(cause, Value) else float(cause)
        _write(lane, out.at(2), lane.time, lambda slot: lane.get("state", slot))
    full: Value = place >= limit
    return full
