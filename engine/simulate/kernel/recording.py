"""Writing a trajectory out: at the grid's times, or at every jump."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen.functions import Array
from jumpchain.engine.codegen.lanes import at_most
from jumpchain.engine.codegen.scope import Constant, Definition, Slot
from jumpchain.engine.codegen.values import INT, Operand, Value
from jumpchain.engine.model.program import Program
from jumpchain.engine.simulate.kernel.memory import Lane
from jumpchain.schemas.language.expression import Call, Expression

UNCAUSED = -1
"""The cause of a traced row that follows no reaction or event. Reactions count from 0, and events follow them."""

_MOST_UNROLLED_TERMS = 32
_UNWEIGHTED = -1


def _term(expression: Expression) -> tuple[int, int] | None:
    """A slot and the constant that it is multiplied by, if that is all."""
    factors = expression.args if isinstance(expression, Call) and expression.op == "*" else (expression,)
    places = {type(it): it.index for it in factors if isinstance(it, Slot | Constant)}
    return (places[Slot], places.get(Constant, _UNWEIGHTED)) if Slot in places and len(places) == len(factors) else None


@lru_cache(maxsize=8)
def summed_columns(program: Program) -> tuple[frozenset[int], NDArray[np.int64]]:
    """The columns that are weighted sums of slots, where there are too many terms for a line of code each.

    Their table holds, for each, the column, the number of terms, and the terms.
    """
    sums = {}
    for column, recorded in enumerate(program.recorded):
        source = program.definitions[recorded.name] if isinstance(recorded, Definition) else recorded
        written = source.args if isinstance(source, Call) and source.op == "+" else (source,)
        if len(terms := [term for term in map(_term, written) if term]) == len(written):
            sums[column] = terms
    if sum(map(len, sums.values())) <= _MOST_UNROLLED_TERMS:
        sums = {}
    table = [number for column, terms in sums.items() for pair in ((column, len(terms)), *terms) for number in pair]
    return frozenset(sums), np.array(table, np.int64)


def _write(lane: Lane, out: Array, time: Value, slot: Callable[[Operand], Value]) -> None:
    f, (summed, _), scope = lane.f, summed_columns(lane.program), lane.scope(time, slot)
    for column, expression in enumerate(lane.program.recorded):
        if column not in summed:
            out[column] = scope.value(expression)
    if summed:
        table, start = f.array("summed_columns", INT), f.variable(0)
        with f.range(0, len(summed)):
            total, end = f.variable(-0.0), start + 2 + 2 * table[start + 1]
            with f.range(start + 2, end, 2) as at:
                term = f.variable(slot(table[at]))
                with f.when(table[at + 1] != _UNWEIGHTED):
                    term.set(term * f.array("constants")[table[at + 1]])
                total.set(total + term)
            out[table[start]] = total
            start.set(end)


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
