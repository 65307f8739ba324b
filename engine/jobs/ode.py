"""A run is a chain of legs. Each ends after a set number of steps, so timing has no say in the result."""

from functools import cached_property

import numpy as np

from jumpchain.engine.jobs.modelled import ModelJob
from jumpchain.engine.jobs.protocol import Part, Record, Step
from jumpchain.engine.ode.course import Integration
from jumpchain.engine.ode.problem import Problem
from jumpchain.schemas.kinds.ode import OdeRequest
from jumpchain.schemas.language.expression import nodes

_LEG_STEPS = 20_000
_QUICK_SLOTS = 100
_QUICK_TERMS = 3000


class OdeEngine(ModelJob[OdeRequest]):
    @cached_property
    def _blocking(self) -> bool:
        network = self.request.network
        flows, conditions = [it.drift for it in network.variables.values()], [it.when for it in network.events]
        expressions = [*network.laws, *network.definitions.values(), *flows, *conditions]
        terms = len(network.reactions) + sum(1 for expression in expressions for _ in nodes(expression))
        return len(network.initial) > _QUICK_SLOTS or terms > _QUICK_TERMS

    def plan(self, workers: int) -> Step:
        return Step({"values": []}, [Part({}, self._blocking)])

    def run(self, work: Record) -> Record:
        request = self.request
        problem = Problem(self.model, request.t_start, request.grid, request.rtol, request.atol, request.max_steps)
        course = Integration(problem, work)
        return {"values": course.advance(_LEG_STEPS), "checkpoint": course.record(), "method": course.method}

    def fold(self, state: Record, partial: Record, workers: int) -> Step:
        request, checkpoint = self.request, partial["checkpoint"]
        state["values"].append(partial["values"])
        if checkpoint["point"] < len(request.grid):
            progress = (checkpoint["time"] - request.t_start) / float(request.grid[-1] - request.t_start)
            return Step(state, [Part(checkpoint, self._blocking)], progress)
        result = {
            "kind": "ode",
            "method": partial["method"],
            "steps": checkpoint["steps"],
            "times": request.grid,
            "values": dict(zip(request.recorded, np.hstack(state["values"]), strict=True)),
            "warnings": self.warnings,
        }
        return Step(progress=1.0, result=result)


engine = OdeEngine
