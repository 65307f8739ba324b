"""The part of a model that bears on one question, made ready for the kernels."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from jumpchain.engine.codegen import jit
from jumpchain.engine.codegen.scope import slots_read
from jumpchain.engine.master_equation.kernel import Transitions
from jumpchain.engine.model.discontinuities import Discontinuities
from jumpchain.engine.model.faults import Failure, Snapshot
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.model.program import Assignments, Event, Jump
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.language.checks import whole_count
from jumpchain.schemas.language.draws import draws_in
from jumpchain.schemas.language.expression import Expression
from jumpchain.schemas.language.features import MASTER_EQUATION


def _bearing_on(model: LoweredModel, asked: list[Expression]) -> set[int]:
    """The slots that can affect what is asked. Leaving the others out is exact, and may save a whole dimension."""
    causes = [(it.changes, it.propensity, it.lets, it.assignments) for it in model.jumps]
    causes += [((), it.when, it.lets, it.assignments) for it in model.program.events]
    waiting = [
        ({slot for slot, _ in (*changes, *assign)}, [first, *(value for _, value in (*lets, *assign))])
        for changes, first, lets, assign in causes
    ]
    waiting += [({slot for slot, _ in it.assignments}, [it.priority]) for it in model.program.events if it.priority]
    bearing = set(slots_read(asked, model.program.definitions))
    while found := [it for changed, read in waiting if changed & bearing for it in read]:
        waiting = [cause for cause in waiting if not cause[0] & bearing]
        bearing.update(slots_read(found, model.program.definitions))
    return bearing


class Rules:
    """The jumps and events that bear on the recorded outputs, or on one passage, whose arrival then ends the run."""

    def __init__(
        self, model: LoweredModel, passage: int | None, t_start: float, grid: Floats, tolerance: float
    ) -> None:
        MASTER_EQUATION.check(model.network)
        self.model, self.t_start, self.grid, self.tolerance, whole = model, t_start, grid, tolerance, model.program
        arrival = None if passage is None else whole.passages[passage]
        self.recorded = {} if arrival else dict(zip(model.outputs.recorded, whole.recorded, strict=True))
        bearing = self.bearing = _bearing_on(model, [arrival] if arrival else list(self.recorded.values()))
        jumps = [
            replace(it, changes=tuple(c for c in it.changes if c[0] in bearing), assignments=self._kept(it.assignments))
            for it in model.jumps
        ]
        events = [replace(it, assignments=self._kept(it.assignments)) for it in whole.events]
        self._reactions = [index for index, it in enumerate(jumps) if it.changes or it.assignments]
        self._events = [index for index, it in enumerate(events) if it.assignments]
        jumps, events = [jumps[index] for index in self._reactions], [events[index] for index in self._events]

        conditions = [event.when for event in events] + ([arrival] if arrival else [])
        firings: list[Jump | Event] = [*jumps, *events]
        values = [value for it in firings for _, value in (*it.lets, *it.assignments)]
        values += [event.priority for event in events if event.priority]
        clock = self.discontinuities = Discontinuities(model, [it.propensity for it in jumps], conditions, values)
        self.clocked = slots_read((*clock.switches, *clock.shapes), whole.definitions)
        """The slots that have a say in what the clock does."""
        self.program = Transitions(
            slots=whole.slots,
            species=whole.species,
            definitions=whole.definitions,
            jumps=tuple(jumps),
            varying=tuple(clock.varies_continuously(it.propensity) for it in jumps),
            draws=bool(draws_in(values)),
            events=tuple(events),
            passage=arrival,
            notes_passing_states=bool(self.clocked and conditions),
        )
        self.columns = len(jumps)
        """For each state, enough for the outcomes of its jumps. It grows as more turn out to be needed."""
        self.varies_continuously = any(self.program.varying)
        self.reads_time = self.varies_continuously or bool(clock.switches)

    def _kept(self, assignments: Assignments) -> Assignments:
        return tuple(it for it in assignments if it[0] in self.bearing)

    @cached_property
    def kernel(self) -> jit.Kernel:
        return jit.compiled(self.program, self.program.emit)

    def start(self) -> Floats:
        """The one row of the initial state, before any event."""
        rows = np.zeros((1, self.program.width))
        for slot, value in enumerate(map(float, self.model.starting_slots())):
            rows[0, slot] = whole_count(value) if slot < self.program.species else value + 0.0
        return rows

    def clock_rows(self, rows: Floats) -> Floats:
        """One of the rows for each way in which the clock can act on them."""
        if not self.clocked:
            return rows[:1]
        return rows[np.unique(rows[:, self.clocked], axis=0, return_index=True)[1]]

    def error(self, failure: int, culprit: int, time: float, row: Floats) -> JobError:
        """The culprit is an index of the program's events or jumps."""
        there = Snapshot(self.model, time, row)
        culprit = (self._events if failure in (Failure.EVENT, Failure.CASCADE) else self._reactions)[culprit]
        hidden = {name for name, slot in self.model.slots.items() if slot not in self.bearing}
        return there.error(*there.diagnosis(failure, culprit), hidden)
