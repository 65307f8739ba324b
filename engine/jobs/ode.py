"""An `ode` job is a chain of parts. Each goes on from the last one's memory, so timing has no say in the result.

Its stages are the time course, a rougher one that checks it, and the search for a steady state.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from jumpchain.engine.jobs.modelled import ModelJob
from jumpchain.engine.jobs.protocol import PART_SECONDS, Part, Record, Step
from jumpchain.engine.model.faults import Snapshot
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.ode import doubts
from jumpchain.engine.ode.reuse import Simulators
from jumpchain.engine.ode.steady_state import SteadyStates
from jumpchain.engine.simulate.methods.ode.diagnosis import diagnosis
from jumpchain.engine.simulate.population import Population, Status
from jumpchain.engine.simulate.setup import Setup
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.kinds.ode import OdeRequest
from jumpchain.schemas.language.expression import Name, nodes

_QUICK_SLOTS = 100
_QUICK_TERMS = 3000


class OdeEngine(ModelJob[OdeRequest]):
    """Work holds the index of the `stage`, the members of the result that are `found`, and the stage's own memory."""

    def __init__(self, request: OdeRequest, model: LoweredModel | None = None) -> None:
        super().__init__(request, model)
        self._simulators = Simulators()

    def _with(self, model: LoweredModel) -> Self:
        case = super()._with(model)
        case._simulators, case._blocking = self._simulators, self._blocking
        return case

    @cached_property
    def _start(self) -> Floats:
        return np.array([self.model.starting_slots()], np.float64)

    @cached_property
    def _blocking(self) -> bool:
        network = self.request.network
        flows, conditions = [it.drift for it in network.variables.values()], [it.when for it in network.events]
        expressions = [*network.laws, *network.definitions.values(), *flows, *conditions]
        terms = len(network.reactions) + sum(1 for expression in expressions for _ in nodes(expression))
        return len(network.initial) > _QUICK_SLOTS or terms > _QUICK_TERMS

    @cached_property
    def _setup(self) -> Setup:
        """Increments need the values at the start."""
        request, grid = self.request, self.request.grid
        times = np.union1d([request.t_start], grid) if request.incremented else grid
        controls: dict[str, Any] = {"max_events": request.max_steps, "rtol": request.rtol, "atol": request.atol}
        return Setup(self.model, float(grid[-1]), request.t_start, times, "ode", halting=False, **controls)

    @cached_property
    def _stages(self) -> list[Callable[[Record, float], bool]]:
        request = self.request
        checked = request.atol is None and request.rtol <= doubts.LOOSEST_CHECKED_RTOL and not request.long_run_only
        return [self._solve, *[self._check] * checked, *[self._seek_steady_state] * request.steady_state]

    def plan(self, workers: int) -> Step:
        return Step({}, [Part({"stage": 0, "found": {}, "progress": 0.0}, self._blocking)])

    def run(self, work: Record) -> Record:
        work, deadline = work | {"found": dict(work["found"])}, time.perf_counter() + PART_SECONDS
        while work["stage"] < len(self._stages) and self._stages[work["stage"]](work, deadline - time.perf_counter()):
            work = {"stage": work["stage"] + 1, "found": work["found"], "progress": 0.0}
        return work

    def fold(self, state: Record, partial: Record, workers: int) -> Step:
        if partial["stage"] < len(self._stages):
            progress = (partial["stage"] + partial["progress"]) / len(self._stages)
            return Step(state, [Part(partial, self._blocking)], progress)
        request, found = self.request, partial["found"]
        values = found["values"].copy()
        if count := len(request.incremented):
            with np.errstate(all="ignore"):
                values[:, -count:] = np.diff(values[:, -count:], axis=0, prepend=values[:1, -count:])
        reported = dict(zip(request.recorded, values[-len(request.grid) :].T.copy(), strict=True))
        result = {"kind": "ode", "method": "bdf", "times": request.grid} | found | {"values": reported}
        return Step(progress=1.0, result=result | {"warnings": self.warnings + found["warnings"]})

    def _advanced(self, setup: Setup, work: Record, seconds: float) -> Population | None:
        with self._simulators.lent(setup) as simulator:
            if "population" in work:
                population = Population.restored(work["population"])
            else:
                population = simulator.start_from(self._start.copy(), [False])
            if simulator.advance(population, seconds=seconds):
                return population
        work["population"] = population.record()
        work["progress"] = float(population.clocks[0] - setup.start_time) / (setup.end_time - setup.start_time)
        return None

    def _values(self, population: Population) -> Floats:
        return population.rows[0, : self._setup.cells].reshape(len(self._setup.times), -1)

    def _solve(self, work: Record, seconds: float) -> bool:
        request, setup = self.request, self._setup
        if (population := self._advanced(setup, work, seconds)) is None:
            return False
        if population.status[0] == Status.FAILED:
            raise _error(setup, population)
        values, found = self._values(population), work["found"]
        found |= {"steps": int(population.steps[0]), "values": values}
        found["warnings"] = doubts.underflow_warnings(setup, population, values)
        outcomes = iter([it if math.isfinite(it) else None for it in population.rows[0, setup.cells :].tolist()])
        if extremes := {name: {"peak": next(outcomes), "time": next(outcomes)} for name in request.outputs.extremes}:
            found["extremes"] = extremes
        if passages := {name: {"time": next(outcomes)} for name in request.passages}:
            found["passages"] = passages
        if request.stop_when is not None:
            found["stopped"] = {"time": next(outcomes)}
        return True

    def _check(self, work: Record, seconds: float) -> bool:
        setup, found = replace(self._setup, rtol=self._setup.rtol * doubts.ROUGHER), work["found"]
        if (population := self._advanced(setup, work, seconds)) is None:
            return False
        reached = population.points[0]
        values, rough = found["values"][:reached], self._values(population)[:reached]
        found["warnings"] = found["warnings"] + doubts.sensitivity_warnings(
            self.request.recorded, setup.times, values, rough
        )
        return True

    def _seek_steady_state(self, work: Record, seconds: float) -> bool:
        finder, found = SteadyStates(self._setup), work["found"]
        population = Population.restored(work["population"]) if "population" in work else finder.simulator.start(1, 0)
        search = dict(work["search"]) if "search" in work else finder.begin(population)
        if not finder.advance(population, search, seconds):
            work |= {
                "population": population.record(),
                "search": search,
                "progress": search["look"] / len(finder.setup.times),
            }
            return False
        state, clock = population.states[0], float(population.clocks[0])
        found["steady_state"] = {"settled": bool(search["settled"][0]), "values": None, "stable": None}
        if search["settled"][0]:
            network, seen = self.model.network, finder.simulator.observe(population)
            lasting = [
                name for name in self.request.record or () if network.reads([Name(name)]).isdisjoint(network.counters)
            ]
            found["steady_state"]["values"] = {name: float(seen[name][0]) for name in lasting}
            found["steady_state"]["stable"] = finder.linearisation.is_stable(state, clock, finder.judged)
        else:
            found["warnings"] = [*found["warnings"], finder.why_unsettled(population, search)]
        return True


def _error(setup: Setup, population: Population) -> JobError:
    state = Snapshot(setup.model, population.clocks[0], population.states[0])
    return state.error(*diagnosis(setup, population, 0, "max_steps"))


engine = OdeEngine
