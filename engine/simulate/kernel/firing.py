"""Firing any reaction from tables, with every check."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from jumpchain.engine.codegen.functions import INT32, Function
from jumpchain.engine.codegen.values import Value
from jumpchain.engine.model.faults import Failure
from jumpchain.engine.model.firing import overflows
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.model.program import Assignments
from jumpchain.engine.simulate.kernel.control import ENDED, TrajectoryControl
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane


class Firing:
    """The tables list each slot that a reaction touches, and its change: 0 for one that is assigned."""

    def __init__(self, model: LoweredModel) -> None:
        distinct: dict[Assignments, int] = {}
        assigning = [
            distinct.setdefault(it.assignments, len(distinct)) if it.assignments else -1 for it in model.reactions
        ]
        touched = [
            (*it.changes, *((slot, 0) for slot, _ in it.assignments)) if it.assignments else it.changes
            for it in model.reactions
        ]
        pairs = np.array([number for changes in touched for pair in changes for number in pair], np.int64)
        self.structure = tuple(distinct)
        self.tables: Arrays = {
            "change_starts": np.cumsum([0, *map(len, touched)], dtype=np.int32),
            "changed_slots": pairs[::2].astype(np.int32),
            "change_amounts": pairs[1::2].astype(np.float64),
            "assigning": np.array(assigning, np.int32),
        }

    def fire(self, control: TrajectoryControl, lane: Lane, reaction: Value) -> None:
        """Fires at the lane's time, or returns ENDED from the function at hand."""
        f = lane.f
        with (
            each_change(f, reaction) as (slot, change),
            f.when((change > 0.0) & overflows(lane.get("state", slot), change)),
        ):
            f.finish(control.fail(lane, Failure.JUMP, reaction))
        if self.structure:
            for case in f.cases(f.array("assigning", INT32)[reaction], len(self.structure)):
                control.assign(lane, self.structure[case], Failure.JUMP, reaction)
        with each_change(f, reaction) as (slot, change):
            lane.put("state", slot, lane.get("state", slot) + change)
        lane.put("fired", reaction, lane.get("fired", reaction) + 1.0)

    def step(self, control: TrajectoryControl, lane: Lane, reaction: Value) -> Value:
        """A function's body: a firing as one step. Returns what `TrajectoryControl.settle` does."""
        self.fire(control, lane, reaction)
        lane.f.finish_if(control.count_steps(lane, 1), ENDED)
        lane.f.finish_if(control.trace(lane, reaction), ENDED)
        return control.settle(lane)


@contextmanager
def each_change(f: Function, reaction: Value) -> Iterator[tuple[Value, Value]]:
    """A loop over the slots that a reaction touches, with what it adds to each."""
    starts = f.array("change_starts", INT32)
    with f.range(starts[reaction], starts[reaction + 1]) as at:
        yield f.array("changed_slots", INT32)[at], f.array("change_amounts")[at]
