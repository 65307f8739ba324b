"""A trajectory's delayed firings that have yet to arrive: a binary heap by time, in a kernel with one lane.

An arrival interrupts the wait for the next jump, which is then drawn afresh. That is exact, since the wait has no
memory (Bratsun, Volfson, Tsimring and Hasty, 2005).
"""

import numpy as np

from jumpchain.engine.codegen.functions import INT32, Array
from jumpchain.engine.codegen.lanes import INFINITY, at_least, where
from jumpchain.engine.codegen.values import INT, Operand, Value
from jumpchain.engine.model.draws import draw
from jumpchain.engine.model.faults import PENDING_FIRINGS
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.model.program import Program
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane, change_tables

TIME, SOURCE, VALUES = range(3)
"""The columns of an entry. Its source is a reaction, or an event after those; its values are those of the `let`."""


def width(program: Program) -> int:
    return VALUES + len(program.scratch)


def arrays(model: LoweredModel) -> Arrays:
    """The heap, the entries of trajectories that have left the lane, and tables. Pages never used cost no memory."""
    program, delays = model.program, [it.delay for it in model.reactions]
    cases, most = {later: case for case, later in enumerate(program.later)}, PENDING_FIRINGS.value
    counted = [-1 if it is None or it.in_transit is None else it.in_transit for it in delays]
    return change_tables("arrival", [it.arrivals if it else () for it in delays]) | {
        "heap": np.empty((most + 1, width(program))),
        "outgoing": np.empty((2 * most + 1, width(program))),
        "later_cases": np.array([cases[it.later] if it else -1 for it in delays], np.int32),
        "counted_in": np.array(counted + [-1] * len(program.events), np.int32),
    }


def entry(lane: Lane, place: Operand) -> Array:
    return lane.f.array("heap").at(place * width(lane.program))


def _resize(lane: Lane, size: Operand) -> None:
    lane.put_integer("heap_size", 0, size)
    lane.put("next_arrival", 0, where(size > 0, entry(lane, 0)[TIME], INFINITY))


def _copy(lane: Lane, source: Array, target: Array) -> None:
    for column in lane.f.each(width(lane.program)):
        target[column] = source[column]


def _sift_up(lane: Lane, hole: Value, moving: Array) -> None:
    place = lane.f.variable(hole)
    with lane.f.loop() as rising:
        parent = at_least(place - 1, 0) >> 1
        rising.leave_if((place == 0) | (entry(lane, parent)[TIME] <= moving[TIME]))
        _copy(lane, entry(lane, parent), entry(lane, place.get()))
        place.set(parent)
    _copy(lane, moving, entry(lane, place.get()))


def push(lane: Lane, time: Value, source: Value) -> None:
    """A function's body. The values are taken from the scratch slots."""
    size, new = lane.integer("heap_size"), lane.f.scratch(width(lane.program))
    new[TIME], new[SOURCE] = time, source.to_real()
    for column, slot in enumerate(lane.program.scratch, VALUES):
        new[column] = lane.get("state", slot)
    _sift_up(lane, size, new)
    _resize(lane, size + 1)


def remove(lane: Lane, place: Value) -> None:
    """A function's body. The hole sinks to a leaf, and the last entry rises from there (Floyd, 1964)."""
    f, size, hole = lane.f, lane.integer("heap_size") - 1, lane.f.variable(place)
    last = f.scratch(width(lane.program))
    _copy(lane, entry(lane, size), last)
    with f.loop() as sinking:
        child = 2 * hole + 1
        sinking.leave_if(child >= size)
        child = child + (entry(lane, child + 1)[TIME] < entry(lane, child)[TIME]).to_int()
        _copy(lane, entry(lane, child), entry(lane, hole.get()))
        hole.set(child)
    with f.when(place < size):
        _sift_up(lane, hole.get(), last)
    _resize(lane, size)


def random_place(lane: Lane, in_transit: Value) -> None:
    """A function's body: one of the entries that a slot counts, each as likely as the others."""
    f = lane.f
    with f.loop():
        size = lane.integer("heap_size").to_real()
        place = draw(f, "uniform", [0.0, size], f.array("jump_random", INT)).to_int()
        with f.when(place < lane.integer("heap_size")):
            f.finish_if(f.array("counted_in", INT32)[entry(lane, place)[SOURCE].to_int()] == in_transit, place)


def load(lane: Lane) -> None:
    """Fills the heap from the population's `pending`, where `spans` says which entries are the trajectory's."""
    f, span, columns = lane.f, lane.own("spans", 2), width(lane.program)
    with f.range(0, span[1] * columns) as word:
        f.array("heap")[word] = f.array("pending")[span[0] * columns + word]
    _resize(lane, span[1])


def store(lane: Lane, wanted: Value) -> None:
    """Copies the heap to `outgoing`, which is appended to the population's `pending` when the kernel returns."""
    f, span, columns, used = lane.f, lane.own("spans", 2), width(lane.program), lane.f.array("outgoing_size", INT)
    span[0], span[1] = f.integer("pending_size") + used[0], where(wanted, lane.integer("heap_size"), 0)
    with f.range(0, span[1] * columns) as word:
        f.array("outgoing")[used[0] * columns + word] = f.array("heap")[word]
    used[0] = used[0] + span[1]
