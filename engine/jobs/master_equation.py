"""The recorded names are one task and each passage is another. A task follows the grid, then looks at all time.

A task starts in an ordinary part, and moves to blocking ones if it proves heavy. It pauses only between stretches,
so neither has a say in the result.
"""

import time
from collections.abc import Callable
from functools import cached_property

import numpy as np

from jumpchain.engine.jobs.modelled import ModelJob
from jumpchain.engine.jobs.protocol import PART_SECONDS, Part, Record, Step
from jumpchain.engine.master_equation import arrival, long_run, summary
from jumpchain.engine.master_equation.projection import ESTIMATING, Checkpoint, Projection
from jumpchain.engine.master_equation.rules import Rules
from jumpchain.engine.master_equation.space import Heavy
from jumpchain.engine.master_equation.truncations import Truncations
from jumpchain.schemas.errors import JobError, quote
from jumpchain.schemas.kinds.master_equation import MasterEquationRequest

_BLOCKING_SECONDS = 3.0
_QUICK_JUMPS = 100
_GRID_SHARE = 0.9
_ROUGH_ESTIMATE = 1e-6


class MasterEquationEngine(ModelJob[MasterEquationRequest]):
    @cached_property
    def _passages(self) -> list[str | None]:
        return [None, *self.request.passages]

    def plan(self, workers: int) -> Step:
        tasks = [{"pieces": [], "cdf": [], "progress": 0.0} for _ in self._passages]
        state = {"tasks": tasks, "begun": 0, "ended": 0}
        return Step(state, self._begin(state, workers))

    def _begin(self, state: Record, workers: int) -> list[Part]:
        network, first = self.request.network, state["begun"]
        blocking = len(network.reactions) + len(network.events) > _QUICK_JUMPS
        state["begun"] = max(first, min(state["ended"] + workers, len(self._passages)))
        return [_part(task, None, blocking) for task in range(first, state["begun"])]

    def run(self, work: Record) -> Record:
        blocking = work["blocking"]
        deadline = time.perf_counter() + (_BLOCKING_SECONDS if blocking else PART_SECONDS)
        request, passage = self.request, work["task"] - 1 if work["task"] else None
        rules = Rules(self.model, passage, request.t_start, request.grid, request.tolerance)
        projection, end = Projection(rules, work["checkpoint"], blocking), None
        try:
            if not projection.finished:
                projection.stretch()
            while not projection.finished and time.perf_counter() < deadline:
                projection.stretch()
            if projection.finished:
                end = self._over_all_time(rules, projection.at, self._passages[work["task"]], blocking)
        except Heavy:
            blocking = True
        checkpoint = vars(projection.at)
        found = {"pieces": projection.pieces, "cdf": np.array(projection.cdf), "blocking": blocking}
        if end is None:
            return found | {"task": work["task"], "checkpoint": checkpoint}
        return found | {
            "task": work["task"],
            "end": end | {key: checkpoint[key] for key in ("error", "states", "solvers")},
        }

    def _over_all_time(self, rules: Rules, last: Checkpoint, passage: str | None, blocking: bool) -> Record:
        """A model that reads the time starts from the end of the grid, by when it must have stopped changing."""
        if passage is None and not self.request.stationary:
            return {"members": {}, "warnings": []}
        start = last if rules.reads_time else Projection(rules, None, blocking).at
        truncations, warnings = Truncations(rules, start.rows, start.law, start.time, blocking), []

        def attempt(what: str, compute: Callable[[Truncations], Record | None]) -> Record | None:
            try:
                found = compute(truncations)
            except JobError as error:
                warnings.append(f"{what} could not be found. {error.detail}")
                return None
            if found and found["error_estimate"] is not None:
                found["error_estimate"] += start.error
                if (estimate := found["error_estimate"]) > max(self.request.tolerance, _ROUGH_ESTIMATE):
                    warnings.append(f"{what} may be off by {estimate:.2g}.")
            return found

        if passage is None:
            members = {"stationary": attempt("The stationary law", long_run.stationary_law)}
            members["quasi_stationary"] = attempt("The quasi-stationary law", long_run.quasi_stationary_law)
            return {"members": members, "warnings": warnings}
        what = f"The results over all time of the passage {quote(passage)}"

        def arrive(truncations: Truncations) -> Record:
            found, remarks = arrival.over_all_time(truncations, start)
            warnings.extend(f"{what} are incomplete. {remark}" for remark in remarks)
            return found

        return {"members": attempt(what, arrive) or arrival.UNKNOWN, "warnings": warnings}

    def fold(self, state: Record, partial: Record, workers: int) -> Step:
        request, task = self.request, state["tasks"][partial["task"]]
        if partial["task"]:
            task["cdf"].append(partial["cdf"])
        else:
            task["pieces"] += partial["pieces"]
            summary.check_size(summary.cells(task["pieces"]))
        if "end" in partial:
            task |= partial["end"] | {"progress": 1.0}
            state["ended"] += 1
            parts = self._begin(state, workers)
        else:
            covered, duration = partial["checkpoint"]["time"] - request.t_start, request.grid[-1] - request.t_start
            task["progress"] = _GRID_SHARE * float(covered / duration if duration else 1.0)
            parts = [_part(partial["task"], partial["checkpoint"], partial["blocking"])]
        if state["ended"] < len(self._passages):
            return Step(state, parts, sum(it["progress"] for it in state["tasks"]) / len(self._passages))
        return Step(progress=1.0, result=self._result(state["tasks"]))

    def _result(self, tasks: list[Record]) -> Record:
        request, passages = self.request, {}
        for name, task in zip(request.passages, tasks[1:], strict=True):
            cdf = np.minimum(np.maximum.accumulate(np.concatenate(task["cdf"])), 1.0)
            passages[name] = {"probability": cdf[-1], "cdf": cdf, **task["members"]}
        solvers, error = sorted({it for task in tasks for it in task["solvers"]}), max(it["error"] for it in tasks)
        warnings = self.warnings + [warning for task in tasks for warning in task["warnings"]]
        if not ESTIMATING.isdisjoint(solvers):
            why = "the model is large and stiff" if "krylov" in solvers else "rates vary with the time"
            warnings.append(f"error_bound is an estimate, because {why}.")
        if error > request.tolerance:
            warnings.append(f"Rounding errors kept error_bound ({error:.2g}) above the tolerance.")
        return {
            "kind": "master_equation",
            "method": "finite_state_projection",
            "solvers": solvers,
            "times": request.grid,
            "states": max(task["states"] for task in tasks),
            "error_bound": error,
            **summary.joined(tasks[0]["pieces"]),
            "passages": passages,
            **tasks[0]["members"],
            "warnings": warnings,
        }


def _part(task: int, checkpoint: Record | None, blocking: bool) -> Part:
    return Part({"task": task, "checkpoint": checkpoint, "blocking": blocking}, blocking)


engine = MasterEquationEngine
