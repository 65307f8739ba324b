"""Firing any reaction from tables, with every check."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from jumpchain.engine.codegen.functions import INT32, MOST_UNROLLED, Array
from jumpchain.engine.codegen.intervals import Bounded
from jumpchain.engine.codegen.scope import Scope
from jumpchain.engine.codegen.values import Operand, Value
from jumpchain.engine.model.faults import Failure
from jumpchain.engine.model.forms import Forms, FormScope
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

    def form(self, forms: Forms, species: int, operands: list[int]) -> "_Effect":
        """The effect with operands in place of what it reads, and of the species that it assigns or cancels."""

        def target(slot: int) -> int:
            if slot >= species:
                return slot
            operands.append(slot)
            return -len(operands)

        def made(assignments: Assignments) -> Assignments:
            return tuple((target(slot), forms.abstracted(value, operands)) for slot, value in assignments)

        cancels = tuple((target(slot), count) for slot, count in self.cancels)
        return _Effect(
            made(self.lets), cancels, self.delay and forms.abstracted(self.delay, operands), made(self.assignments)
        )


class _WithOperands(Lane):
    """A lane in which the slots and constants −1, −2, … are those that a row of operands names."""

    def __init__(self, lane: Lane, operands: Array) -> None:
        super().__init__(lane.f, lane.program, lane.lanes, lane.index, lane.shape)
        self._operands = operands

    def place(self, index: Operand) -> Operand:
        return self._operands[~index] if isinstance(index, int) and index < 0 else index

    def get(self, name: str, item: Operand = 0, element: str = "double") -> Value:
        return super().get(name, self.place(item), element)

    def put(self, name: str, item: Operand, value: Operand, element: str = "double") -> None:
        super().put(name, self.place(item), value, element)

    def scope(self, time: Bounded, slot: Callable[[int], Bounded] | None = None) -> Scope:
        read = slot or partial(super().get, "state")
        return FormScope(self.program.definitions, self._operands, read, self.f.array("constants"), time)


class Firing:
    """The tables list each slot that a reaction touches, and its change: 0 for one that is assigned."""

    def __init__(self, model: LoweredModel) -> None:
        effects = [None if it.is_plain else _Effect.of(it) for it in model.reactions]
        operands, starts = list[int](), list[int]()
        # Many effects, as of an array of reactions, share code by their form. Variables are read in ways of their own.
        if len(set(effects)) > MOST_UNROLLED and not model.program.flows:
            forms = Forms(model.program.definitions)
            for reaction, effect in enumerate(effects):
                row: list[int] = []
                effects[reaction] = effect and effect.form(forms, model.program.species, row)
                starts.append(len(operands))
                operands += row
        distinct: dict[_Effect, int] = {}
        cases = [distinct.setdefault(it, len(distinct)) if it else -1 for it in effects]
        touched = [
            (*it.changes, *((slot, 0) for slot, _ in it.assignments)) if it.assignments else it.changes
            for it in model.reactions
        ]
        self.structure = tuple(distinct)
        self.tables: Arrays = change_tables("change", touched) | {"effects": np.array(cases, np.int32)}
        self.tables |= {"effect_starts": np.array(starts, np.int32), "effect_operands": np.array(operands, np.int32)}
        self._has_operands = bool(operands)

    def fire(self, control: TrajectoryControl, lane: Lane, reaction: Value) -> None:
        """Fires at the lane's time, or returns ENDED from the function at hand."""
        f = lane.f
        with control.changing(lane, reaction, "change"):
            for case in f.cases(f.array("effects", INT32)[reaction], len(self.structure)) if self.structure else ():
                effect, own = self.structure[case], lane
                if self._has_operands:
                    row = f.array("effect_operands", INT32).at(f.array("effect_starts", INT32)[reaction])
                    own = _WithOperands(lane, row)
                control.let(own, effect.lets, Failure.JUMP, reaction)
                for slot, count in effect.cancels:
                    in_transit = own.place(slot) if isinstance(own, _WithOperands) else slot
                    with f.range(0, count):
                        control.call(pending.remove, lane, control.call(pending.random_place, lane, in_transit))
                if effect.delay:
                    control.schedule(own, effect.delay, reaction)
                control.assign(own, effect.assignments, Failure.JUMP, reaction)
        lane.put("fired", reaction, lane.get("fired", reaction) + 1.0)

    def step(self, control: TrajectoryControl, lane: Lane, reaction: Value) -> Value:
        """A function's body: a firing as one step. Returns what `TrajectoryControl.settle` does."""
        self.fire(control, lane, reaction)
        lane.f.finish_if(control.count_steps(lane, 1), ENDED)
        lane.f.finish_if(control.trace(lane, reaction), ENDED)
        return control.settle(lane)
