"""A law over a model's states that is moved on in time, in between being conditioned on data."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from jumpchain.engine.codegen.scope import Slot, slots_read
from jumpchain.engine.fit.likelihoods.uniformization import Uniformization
from jumpchain.engine.fit.problem import Problem
from jumpchain.engine.master_equation.projection import Checkpoint, Projection
from jumpchain.engine.master_equation.rules import Rules
from jumpchain.engine.master_equation.space import Space
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.language.expression import Call, Expression
from jumpchain.schemas.language.network import effects

_LEAST_MARGIN, _MOST_STATES, _MOST_STEPPING, _MOST_SQUARING = 64, 30_000, 1e8, 2e9
_FINEST_PROJECTED, _STRETCH, _STRETCHED_JUMP = 1e-40, 1e6, 500


class TooCostly(JobError):
    pass


@dataclass
class Allowance:
    """What one step in time may lose and cost. Costs are in about nanoseconds, but are counted and not timed."""

    tolerance: float
    cost: float
    dearest: float = 0.0

    def check(self, cost: float, time: float) -> None:
        if cost > self.cost:
            raise TooCostly(
                f"On the way to t = {time:g}, the master equation needed far more work than for the best values."
            )
        self.dearest = max(self.dearest, cost)


class Dynamics:
    def __init__(self, model: LoweredModel, baselines: list[int], problem: Problem) -> None:
        """`baselines` are the slots that hold the first outputs as they were at the time before."""
        self.model, self.baselines, self.heartbeat = model, baselines, problem.heartbeat
        self.rules = Rules(model, None, problem.t_start, np.array([problem.data.times.max()]), 1.0)
        self.projected = lru_cache(256)(
            lambda start, end, tolerance: Rules(model, None, start, np.array([end]), tolerance)
        )
        self.resettable = self._resettable(problem)

    def _resettable(self, problem: Problem) -> list[int]:
        """Counts of firings that only increments add up can start from 0 again, which spares a dimension."""
        network, program, count = self.model.network, self.model.program, len(self.baselines)
        moving = [*network.laws, *(it.when for it in network.events), *(it for j in network.jumps for it in effects(j))]
        read = {self.model.slots[name] for name in network.reads(moving) if name in network.counters}
        others = [*program.recorded[count:], *(it for it in program.recorded[:count] if not _is_a_sum(it))]
        read.update(slots_read(others, program.definitions))
        return [slot for name in network.counters if (slot := self.model.slots[name]) not in read]


def _is_a_sum(node: Expression) -> bool:
    return isinstance(node, Slot) or (
        isinstance(node, Call) and node.op in ("+", "neg") and all(map(_is_a_sum, node.args))
    )


@dataclass(frozen=True, eq=False)
class StateLaw:
    dynamics: Dynamics
    time: float
    rows: Floats
    law: Floats
    stepper: Uniformization | None = None
    """If the rows are the members of its Space."""

    def given(self, law: Floats) -> "StateLaw":
        return replace(self, law=law)

    def outputs(self, rows: Floats | None = None) -> Floats:
        """By output and state."""
        model, rows = self.dynamics.model, self.rows if rows is None else rows
        scope, found = model.scope(rows.T, np.float64(self.time)), np.empty((len(model.program.recorded), len(rows)))
        for output, expression in zip(found, model.program.recorded, strict=True):
            output[:] = scope.value(expression)
        found[: len(self.dynamics.baselines)] -= rows[:, self.dynamics.baselines].T
        return found

    def rebased(self) -> "StateLaw":
        """Increments count from here. Some rows may become the same, which a Space allows for."""
        if not (baselines := self.dynamics.baselines):
            return self
        rows = self.rows[self.law > 0]
        rows[:, baselines + self.dynamics.resettable] = 0.0
        rows[:, baselines] = self.outputs(rows)[: len(baselines)].T + 0.0
        return StateLaw(self.dynamics, self.time, rows, self.law[self.law > 0])

    def at(self, time: float, allowance: Allowance) -> "StateLaw":
        self.dynamics.heartbeat()
        if time == self.time:
            return self
        held = self.law > allowance.tolerance / len(self.law)
        quick = None if self.dynamics.rules.reads_time else self._uniformized(time, allowance, held)
        return quick or self._projected(time, allowance, held)

    def _uniformized(self, time: float, allowance: Allowance, held: np.ndarray) -> "StateLaw | None":
        """On one set of states, grown until little leaves it. None where a sliding set or a stiff solver is better."""
        stepper, law, quota, span = self.stepper, self.law, int(held.sum()), time - self.time
        growth = 3.0
        while True:
            if stepper is not None:
                space, costs = stepper.space, stepper.costs(span)
                allowance.check(min(costs), time)
                if (costs[0] > _MOST_STEPPING and costs[1] > _MOST_SQUARING) or space.broken.any():
                    return None
                growth = 3.0 if costs[0] < costs[1] else 1.3
                if (evolved := stepper.evolved(law, span, allowance.tolerance)) is not None:
                    return StateLaw(self.dynamics, time, space.rows, evolved, stepper)
            if (quota := int(growth * quota) + _LEAST_MARGIN) > _MOST_STATES:
                return None
            space = Space(self.dynamics.rules, self.rows[held], self.law[held], quota, self.time, time)
            stepper, law = Uniformization(space), space.law

    def _projected(self, time: float, allowance: Allowance, held: np.ndarray) -> "StateLaw":
        tolerance, cost = max(allowance.tolerance, _FINEST_PROJECTED), 0.0
        start = Checkpoint(self.time, self.rows[held], self.law[held], forecast=True)
        projection = Projection(self.dynamics.projected(self.time, time, tolerance), vars(start), blocking=True)
        while not projection.finished:
            self.dynamics.heartbeat()
            cost += _STRETCH + _STRETCHED_JUMP * len(projection.at.law) * self.dynamics.rules.columns
            allowance.check(cost, time)
            projection.stretch()
        return StateLaw(self.dynamics, time, projection.at.rows, np.maximum(projection.at.law, 0.0))
