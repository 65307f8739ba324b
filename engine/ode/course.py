"""Drives a library solver from one discontinuity to the next, and reads the grid from its steps.

LSODA (Petzold, 1983) changes between Adams and BDF formulas as the stiffness does. Its Jacobian is dense, so large
systems go to `sparse_bdf`.
"""

import math
import warnings
from bisect import bisect_left
from typing import Any

import numpy as np
from scipy import integrate

from jumpchain.engine.linear.rates import Floats
from jumpchain.engine.model.cascade import starting_truth
from jumpchain.engine.model.discontinuities import Discontinuities
from jumpchain.engine.model.faults import Snapshot
from jumpchain.engine.ode.equations import Equations, RightHandSide
from jumpchain.engine.ode.events import Crossing, Events, Watch
from jumpchain.engine.ode.problem import Problem
from jumpchain.engine.ode.sparse_bdf import SparseBdf
from jumpchain.engine.ode.zeno import ZenoGuard
from jumpchain.engine.record import Record
from jumpchain.schemas.errors import JobError

LARGEST_DENSE = 600
_RESTART_STEPS = 10
_WATCHED_STEP_EFFORT = 4
_SHORTEST_SPAN = 1e-150
_VALUES_HELD = 1_000_000

warnings.filterwarnings("ignore", "lsoda: ")  # A failed step becomes a JobError.


class Integration:
    """A run from a checkpoint, which `record` gives, or from the start."""

    def __init__(self, problem: Problem, checkpoint: Record) -> None:
        self._problem, self._grid = problem, problem.grid.tolist()
        model = self._model = problem.model
        equations, events = self._equations, self._events = Equations(model), Events(model)
        self._recorded = model.program.recorded
        self._moving, start = equations.moving, np.array(model.starting_slots(), np.float64)
        self._discontinuities = Discontinuities(model, equations.laws, events.conditions, moving=self._moving.tolist())
        self._watch = Watch(model, events, self._discontinuities, self._moving.tolist())
        self._slopes = RightHandSide(equations, start)
        self._zeno = ZenoGuard(problem, events, self._moving, self._slopes, checkpoint.get("crowding"))
        self._floor = np.where(self._moving < model.program.species, 0.0, -np.inf)
        self._noise = 1000 * problem.atol + problem.rtol * np.abs(start[self._moving]).max(initial=0.0)
        self.time: float = checkpoint.get("time", problem.t_start)
        self.slots: Floats = np.array(checkpoint.get("slots", start))
        self.truth: list[int] = list(checkpoint.get("truth", map(starting_truth, model.program.events)))
        self.point: int = checkpoint.get("point", 0)
        self.steps: int = checkpoint.get("steps", 0)
        self.pause: float = checkpoint.get("pause", math.inf)
        """A time that the solver must not step over."""
        self._first_point = self.point
        self._values = np.empty((len(self._recorded), len(self._grid)))
        self._held: list[Floats] = []
        self._evaluated = self.point
        self._origin, self._limit, self._effort = 0.0, 0.0, 0
        self._undefined: tuple[float, Floats] | None = None
        self._clipped = False

    @property
    def method(self) -> str:
        return "lsoda" if len(self._moving) <= LARGEST_DENSE else "bdf"

    def record(self) -> Record:
        own = {name: getattr(self, name) for name in ("time", "slots", "truth", "point", "steps", "pause")}
        return own | {"crowding": self._zeno.record}

    def advance(self, effort: int) -> Floats:
        """Goes on for about so many steps. Returns the recorded values at the grid times that it has passed."""
        self._effort, end = effort, self._grid[-1]
        with np.errstate(all="ignore"):
            self._settle()
            while self.time < end and self._effort > 0:
                switch = self._discontinuities.next_switch(self.slots[None], self.time, end)
                limit = min(math.nextafter(switch, -math.inf), self.pause, end)
                self._count(_RESTART_STEPS)
                if limit > self.time:
                    self._settle(self._solve(limit))
                else:
                    self.time = switch
                    self._settle()
            self._evaluate_held()
        return self._values[:, self._first_point : self.point]

    def _count(self, steps: int) -> None:
        self.steps += steps
        self._effort -= steps * (_WATCHED_STEP_EFFORT if self._watch.needed else 1)
        if self.steps > self._problem.max_steps:
            raise self._snapshot().error(
                f"More than max_steps ({self._problem.max_steps:,}) steps were needed",
                "If a rate or an event keeps switching back and forth there, smooth the switch. "
                "Otherwise raise 'max_steps', 'rtol' or 'atol'.",
            )

    def _snapshot(self) -> Snapshot:
        return Snapshot(self._model, self.time, self.slots)

    def _settle(self, touched: list[int] | None = None) -> None:
        if self.truth:
            before, muted = self.slots.copy(), self._zeno.muted(self.time)
            self._zeno.follow(self.time, before)
            if fired := self._events.settle(self.time, self.slots, self.truth, touched or (), muted):
                self._zeno.note(fired, self.time, before, self.slots)
                self._count(len(fired))
        if self.pause <= self.time:
            self.pause = math.inf
        if self.point < len(self._grid) and self._grid[self.point] == self.time:
            self._hold(self.slots[self._moving, None])

    def _solve(self, limit: float) -> list[int]:
        """Up to `limit`, a crossing or a reason to start afresh. Returns the events that were touched in passing.

        The solver's clock starts at 0, so that a fast transient after a late event can be resolved.
        """
        discontinuities, origin, rows = self._discontinuities, self.time, self.slots[None]
        self._origin, self._limit, self._undefined = origin, limit, None
        last, span = Crossing(0.0, self.slots[self._moving], []), limit - origin
        if span < _SHORTEST_SPAN or not len(self._moving):
            self._pass(limit, last.values, lambda clocks: np.repeat(last.values[:, None], len(clocks), axis=1))
            return []
        self._slopes.hold(self.slots)
        scales = discontinuities.scales(rows, self._problem.t_start, self._grid[-1])
        solver = self._solver(last.values, span)
        while solver.status == "running" and self._effort > 0:
            self._count(1)
            solver.step()
            time = limit if solver.status == "finished" else min(origin + solver.t, limit)
            if self._clipped:
                self._check_clipping(time, solver.y)
            if self._undefined or solver.status == "failed":
                self._back_off(moved=self.time > origin)
                break
            if (
                discontinuities.shapes
                and (resolved := discontinuities.resolved_until(rows, scales, self.time, time)) < time
            ):
                self.pause = resolved
                break
            reached, curve = Crossing(solver.t, solver.y, []), None
            if self._watch.needed and reached.clock > last.clock:
                curve, age = solver.dense_output(), time - self._problem.t_start
                ends, muted = (last, reached), self._zeno.muted
                if found := self._watch.first_crossing(curve, ends, self._time_at, self.slots, self.truth, muted, age):
                    self._pass(min(origin + found.clock, limit), found.values, curve)
                    return found.touched
            if curve is None and self._grid[self.point] < time:
                curve = solver.dense_output()
            self._pass(time, reached.values, curve)
            self._zeno.follow(time, self.slots)
            last = reached
        return []

    def _solver(self, values: Floats, span: float) -> Any:
        tolerances = {"rtol": self._problem.rtol, "atol": self._problem.atol}
        if self.method == "lsoda":
            return integrate.LSODA(self._derivative, 0.0, values, span, **tolerances)
        return SparseBdf(lambda *at: self._derivative(*at).copy(), 0.0, values, span, jac=self._jacobian, **tolerances)

    def _time_at(self, clocks: Floats) -> Floats:
        return np.minimum(self._origin + clocks, self._limit)

    def _jacobian(self, clock: float, values: Floats) -> Any:
        return self._slopes.jacobian(min(self._origin + clock, self._limit), values)

    def _derivative(self, clock: float, values: Floats) -> Floats:
        time, slopes = min(self._origin + clock, self._limit), self._slopes
        if not slopes.evaluate(time, values):
            # A species that runs out may dip below 0 by the solver's error, where a root of it is undefined.
            self._clipped = True
            if not slopes.evaluate(time, np.maximum(values, self._floor)):
                self._undefined = self._undefined or (time, values.copy())
                slopes.slopes[:] = 0
        return slopes.slopes

    def _check_clipping(self, time: float, values: Floats) -> None:
        self._clipped = False
        forgiven = np.where(values > -self._noise, np.maximum(values, self._floor), values)
        if not self._undefined and not self._slopes.evaluate(time, forgiven):
            self._undefined = time, values

    def _back_off(self, moved: bool) -> None:
        """A trial point may lie where the solution never goes, so only a fault that cannot be put off is one."""
        if not self._undefined:
            if moved:
                return
            advice = "The solution may grow without bound there, or 'rtol' or 'atol' may be too small."
            raise self._snapshot().error("The solver could not take another step", advice)
        time, values = self._undefined
        self.pause = self.time + (time - self.time) / 2
        if not self.time + _SHORTEST_SPAN < self.pause < time:
            raise self._not_finite(time, values)

    def _not_finite(self, time: float, values: Floats) -> JobError:
        slots = self.slots.copy()
        slots[self._moving] = np.where(np.isfinite(values), values, slots[self._moving])
        there = Snapshot(self._model, time, slots)
        if np.abs(slots).max() < 1e30:
            for flux in self._equations.fluxes:
                if not math.isfinite(value := there.value(flux.expression())):
                    return there.error(f"The {flux.owner} became {value}", "It must be finite.")
        return there.error("The solution grew without bound", "End the run earlier, or limit the growth.")

    def _pass(self, time: float, values: Floats, curve: Any) -> None:
        """Moves on, recording the grid times before `time`: one that equals it must wait for the events there."""
        while self._grid[self.point] < time:
            stop = min(bisect_left(self._grid, time, self.point), self.point + 1 + _VALUES_HELD // (len(values) + 1))
            self._hold(curve(self._problem.grid[self.point : stop] - self._origin))
        self.time, self.slots[self._moving] = time, values

    def _hold(self, moving: Floats) -> None:
        states = np.repeat(self.slots[:, None], moving.shape[1], axis=1)
        states[self._moving] = moving
        self._held.append(states)
        self.point += moving.shape[1]
        if (self.point - self._evaluated) * len(states) > _VALUES_HELD:
            self._evaluate_held()

    def _evaluate_held(self) -> None:
        if not self._held:
            return
        states, points = np.hstack(self._held), slice(self._evaluated, self.point)
        times = self._problem.grid[points]
        scope = self._model.scope(states, times)
        for row, expression in zip(self._values, self._recorded, strict=True):
            row[points] = scope.value(expression)
        self._held, self._evaluated = [], self.point
