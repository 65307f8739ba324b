"""The part of a model that bears on one question, lowered for the kernels."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from jumpchain.engine.codegen import jit
from jumpchain.engine.linear.rates import Floats
from jumpchain.engine.master_equation.kernel import Jump, Program
from jumpchain.engine.model.discontinuities import Discontinuities
from jumpchain.engine.model.faults import bad_jump, bad_propensity, endless_cascade
from jumpchain.engine.model.lowering import Lowering, slots_read
from jumpchain.engine.model.snapshot import Snapshot
from jumpchain.engine.simulate.failures import Failure
from jumpchain.engine.simulate.program import Assignments, Event
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.kinds.master_equation import MasterEquationRequest
from jumpchain.schemas.language.checks import whole_count
from jumpchain.schemas.language.expression import Expression, Name
from jumpchain.schemas.language.network import Network


def _bearing_on(network: Network, asked: list[Expression]) -> set[str]:
    """The names that can affect what is asked. Leaving the others out is exact, and may save a whole dimension."""
    bearing = network.reads(asked)
    causes = [({*it.changes, *it.assign}, [it.guarded_propensity(), *it.assign.values()]) for it in network.reactions]
    causes += [({*it.assign}, [it.when, *it.assign.values()]) for it in network.events]
    while found := [read for changed, read in causes if changed & bearing]:
        causes = [cause for cause in causes if not cause[0] & bearing]
        bearing |= network.reads(expression for read in found for expression in read)
    return bearing


class Rules:
    """Of the recorded names, or else of one passage, whose arrival then ends the process."""

    def __init__(self, request: MasterEquationRequest, passage: str | None) -> None:
        self.request, network = request, request.network
        lowering = self.lowering = Lowering(network)
        condition = None if passage is None else request.expression(request.passages[passage])
        asked: list[Expression] = [condition] if condition else [Name(name) for name in request.recorded]
        bearing = self.bearing = _bearing_on(network, asked)
        self.reactions = [it for it in network.reactions if bearing & {*it.changes, *it.assign}]
        self.events = [it for it in network.events if bearing & {*it.assign}]
        self.recorded = {} if condition else {name: lowering.lower(Name(name)) for name in request.recorded}

        rates = [lowering.lower(it.guarded_propensity()) for it in self.reactions]
        assignments = [self._assignments(it.assign) for it in self.reactions]
        events = [
            Event(lowering.lower(it.when), self._assignments(it.assign), it.at_start, it.once) for it in self.events
        ]
        arrival = condition and lowering.lower(condition)
        conditions = [event.when for event in events] + ([arrival] if arrival else [])
        values = [value for each in (*assignments, *(it.assignments for it in events)) for _, value in each]
        self.discontinuities = Discontinuities(lowering, rates, conditions, values)
        self.constants = lowering.constants
        self.clocked = slots_read((*self.discontinuities.switches, *self.discontinuities.shapes), lowering.definitions)
        """The slots that have a say in what the clock does."""
        changes = [
            {lowering.slots[name]: n for name, n in it.changes.items() if name in bearing} for it in self.reactions
        ]
        self.program = Program(
            slots=len(lowering.slots),
            species=len(network.species),
            definitions=lowering.definitions,
            jumps=tuple(
                Jump(rate, self.discontinuities.varies_continuously(rate), tuple(change.items()), assignment)
                for rate, change, assignment in zip(rates, changes, assignments, strict=True)
            ),
            events=tuple(events),
            passage=arrival,
            notes_passing_states=bool(self.clocked and conditions),
        )
        self.varies_continuously = any(jump.varies_continuously for jump in self.program.jumps)
        self.reads_time = self.varies_continuously or bool(self.discontinuities.switches)

    def _assignments(self, assign: Mapping[str, Expression]) -> Assignments:
        lowering = self.lowering
        return tuple((lowering.slots[name], lowering.lower(it)) for name, it in assign.items() if name in self.bearing)

    @cached_property
    def kernel(self) -> jit.Kernel:
        return jit.compiled(self.program, self.program.emit)

    def start(self) -> Floats:
        """The one row of the initial state, before any event."""
        rows = np.zeros((1, self.program.width))
        for slot, value in enumerate(map(float, self.lowering.starting_slots())):
            rows[0, slot] = whole_count(value) if slot < self.program.species else value + 0.0
        return rows

    def clock_rows(self, rows: Floats) -> Floats:
        """One of the rows for each way in which the clock can act on them."""
        if not self.clocked:
            return rows[:1]
        return rows[np.unique(rows[:, self.clocked], axis=0, return_index=True)[1]]

    def error(self, failure: int, culprit: int, time: float, row: Floats) -> JobError:
        """The culprit is an index of `events` or of `reactions`."""
        there = Snapshot(self.lowering, time, row, frozenset(self.lowering.slots.keys() - self.bearing))
        if failure == Failure.CASCADE:
            return there.error(*endless_cascade(self.events[culprit]))
        if failure == Failure.PROPENSITY:
            return there.error(*bad_propensity(there, [self.reactions[culprit]]))
        source = self.events[culprit] if failure == Failure.EVENT else self.reactions[culprit]
        return there.error(*bad_jump(there, source, self.request.network.species))
