"""Writing a trajectory out: at the grid's times, or at every jump."""

from collections.abc import Callable

from jumpchain.worker.engines.codegen.functions import Array
from jumpchain.worker.engines.codegen.lanes import at_most
from jumpchain.worker.engines.codegen.values import INT, Operand, Value
from jumpchain.worker.engines.ensemble.kernel.memory import Lane, is_slot
from jumpchain.worker.engines.ensemble.program import Program

UNCAUSED = -1
"""The cause of a traced row that follows no reaction or event. Reactions count from 0, and events follow them."""

_MOST_UNROLLED_COPIES = 32


def copied_slots(program: Program) -> list[tuple[int, int]]:
    """The columns and slots that are copied by table, where there are too many for a line of code each."""
    copies = [
        (column, int(str(getattr(it, "name", ""))[1:])) for column, it in enumerate(program.recorded) if is_slot(it)
    ]
    return copies if len(copies) > _MOST_UNROLLED_COPIES else []


def _write(lane: Lane, out: Array, time: Value, slot: Callable[[Operand], Value]) -> None:
    f, copies, scope = lane.f, copied_slots(lane.program), lane.scope(time, slot)
    for column, expression in enumerate(lane.program.recorded):
        if not (copies and is_slot(expression)):
            out[column] = scope.value(expression)
    if copies:
        table = f.array("copied_slots", INT)
        with f.range(0, 2 * len(copies), 2) as at:
            out[table[at]] = slot(table[at + 1])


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
