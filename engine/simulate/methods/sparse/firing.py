"""Firing any reaction from the tables, with every check."""

from collections.abc import Iterator
from contextlib import contextmanager

from jumpchain.engine.codegen.functions import INT32, Function
from jumpchain.engine.codegen.jit import aligned_zeros
from jumpchain.engine.codegen.values import Value
from jumpchain.engine.simulate.failures import Failure
from jumpchain.engine.simulate.kernel.control import ENDED, TrajectoryControl
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane
from jumpchain.engine.simulate.methods.sparse.tables import Extra, Layout
from jumpchain.engine.simulate.setup import Setup
from jumpchain.schemas.base import LARGEST_COUNT


def padded_memory(setup: Setup) -> Arrays:
    """The lane's state and firings, with room for the extra slots and for no reaction."""
    state = aligned_zeros(setup.program.slots + Extra.COUNT, 1)
    state[setup.program.slots + Extra.ONE] = 1.0
    return {"state": state, "fired": aligned_zeros(len(setup.network.reactions) + 1, 1)}


@contextmanager
def each_change(f: Function, reaction: Value) -> Iterator[tuple[Value, Value]]:
    """The slots that a reaction touches, and what it adds to each."""
    starts = f.array("change_starts", INT32)
    with f.range(starts[reaction], starts[reaction + 1]) as at:
        yield f.array("changed_slots", INT32)[at], f.array("changes")[at]


def fire(control: TrajectoryControl, layout: Layout, lane: Lane, reaction: Value) -> Value:
    """A function's body: the jump at the lane's time, as one step. Returns what `TrajectoryControl.settle` does."""
    f, state = lane.f, lane.f.array("state")
    with each_change(f, reaction) as (slot, change):
        too_large = (change > 0.0) & (state[slot] > float(LARGEST_COUNT) - change)
        with f.when(too_large):
            f.finish(control.fail(lane, Failure.JUMP, reaction))
    if layout.assignments:
        for case in f.cases(f.array("assigning", INT32)[reaction], len(layout.assignments)):
            control.assign(lane, layout.assignments[case], Failure.JUMP, reaction)
    with each_change(f, reaction) as (slot, change):
        state[slot] = state[slot] + change
    lane.put("fired", reaction, lane.get("fired", reaction) + 1.0)
    f.finish_if(control.count_steps(lane, 1), ENDED)
    f.finish_if(control.trace(lane, reaction), ENDED)
    return control.settle(lane)
