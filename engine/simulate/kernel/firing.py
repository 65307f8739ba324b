"""Firing any reaction from tables, with every check."""

from typing import NamedTuple

import numpy as np

from jumpchain.engine.codegen.functions import INT32
from jumpchain.engine.codegen.values import Value
from jumpchain.engine.model.faults import Failure
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.model.program import Assignments, Counts, Reaction
from jumpchain.engine.simulate.kernel import pending
from jumpchain.engine.simulate.kernel.control import ENDED, TrajectoryControl
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane, change_tables
from jumpchain.schemas.language.expression import Expression


class _Effect(NamedTuple):
    """What a reaction does beyond changing counts, which has to be code."""

    lets: Assignments
    cancels: Counts
    delay: Expression | None
    assignments: Assignments

    @classmethod
    def of(cls, reaction: Reaction) -> "_Effect":
        return cls(
            reaction.lets, reaction.cancels, reaction.delay.length if reaction.delay else None, reaction.assignments
        )


class Firing:
    """The tables list each slot that a reaction touches, and its change: 0 for one that is assigned."""

    def __init__(self, model: LoweredModel) -> None:
        distinct: dict[_Effect, int] = {}
        cases = [-1 if it.is_plain else distinct.setdefault(_Effect.of(it), len(distinct)) for it in model.reactions]
        touched = [
            (*it.changes, *((slot, 0) for slot, _ in it.assignments)) if it.assignments else it.changes
            for it in model.reactions
        ]
        self.structure = tuple(distinct)
        self.tables: Arrays = change_tables("change", touched) | {"effects": np.array(cases, np.int32)}

    def fire(self, control: TrajectoryControl, lane: Lane, reaction: Value) -> None:
        """Fires at the lane's time, or returns ENDED from the function at hand."""
        with control.changing(lane, reaction, "change"):
            for case in (
                lane.f.cases(lane.f.array("effects", INT32)[reaction], len(self.structure)) if self.structure else ()
            ):
                effect = self.structure[case]
                control.let(lane, effect.lets, Failure.JUMP, reaction)
                for slot, count in effect.cancels:
                    with lane.f.range(0, count):
                        control.call(pending.remove, lane, control.call(pending.random_place, lane, slot))
                if effect.delay:
                    control.schedule(lane, effect.delay, reaction)
                control.assign(lane, effect.assignments, Failure.JUMP, reaction)
        lane.put("fired", reaction, lane.get("fired", reaction) + 1.0)

    def step(self, control: TrajectoryControl, lane: Lane, reaction: Value) -> Value:
        """A function's body: a firing as one step. Returns what `TrajectoryControl.settle` does."""
        self.fire(control, lane, reaction)
        lane.f.finish_if(control.count_steps(lane, 1), ENDED)
        lane.f.finish_if(control.trace(lane, reaction), ENDED)
        return control.settle(lane)
