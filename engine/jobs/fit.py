"""The `fit` job. Its inference asks for one round at a time, whose items are shared among the workers.

Every item carries its own key, and the inference sees a round only when all of it is back, so neither the workers nor
the timing has a say in the result.
"""

import time
from functools import cached_property

import numpy as np

from jumpchain.engine.fit import diagnostics
from jumpchain.engine.fit.evaluation import Evaluation
from jumpchain.engine.fit.inference import Inference
from jumpchain.engine.fit.maximum import Maximum
from jumpchain.engine.fit.noisy_maximum import NoisyMaximum
from jumpchain.engine.fit.posterior import Posterior
from jumpchain.engine.fit.priors import Priors
from jumpchain.engine.fit.problem import Effort, Problem
from jumpchain.engine.fit.study import Round, Study
from jumpchain.engine.fit.tasks import Tasks, joined
from jumpchain.engine.jobs.modelled import ModelJob
from jumpchain.engine.jobs.protocol import Part, Record, Step, may_go_on
from jumpchain.engine.jobs.sharing import WorkSplitter
from jumpchain.schemas.kinds.fit import FitRequest
from jumpchain.schemas.methods import DEFAULT_EPSILON

_OPTIONAL = ("log_likelihood", "log_likelihood_sem", "correlation", "fitted", "prediction", "draws", "ess")
_OF_ONE_GOAL = ("log_evidence", "log_evidence_sem", "profiles", "starts")
_SHARE_OF_A_ROUND = {"climb": 0.65, "iterate": 0.4, "walk": 0.2, "fitted": 0.9}
"""Of the whole job, for the rounds that are long enough to show progress."""


class FitEngine(ModelJob[FitRequest]):
    @cached_property
    def study(self) -> Study:
        request = self.request
        controls = {"max_events": request.max_events, "rtol": request.rtol, "atol": request.atol}
        if request.likelihood == "particle_filter":
            controls |= {name: getattr(request, name) for name in ("method", "dt", "sde_dt")}
            controls["epsilon"] = request.epsilon or DEFAULT_EPSILON
        problem = Problem(
            self._given.network if self._given else request.network,
            request.observations,
            request.laws,
            request.incremented,
            () if request.goal == "evaluate" else tuple(request.estimate),
            tuple(request.record or ()),
            request.schedules,
            request.t_start,
            request.clock_origin,
            controls,
            may_go_on,
        )
        return Study(
            problem,
            request.likelihood,
            Priors(request.estimate),
            request.chosen_seed,
            request.forecast,
            list(dict.fromkeys(request.quantiles)),
            request.particles,
            request.repeats or 1,
            request.samples or 0,
            request.starts,
            request.profile or (),
        )

    @cached_property
    def tasks(self) -> Tasks:
        return Tasks(self.study)

    def _inference(self, memory: Record) -> Inference:
        maximum = NoisyMaximum if self.study.noisy else Maximum
        goals: dict[str, type[Inference]] = {"evaluate": Evaluation, "posterior": Posterior, "maximum": maximum}
        return goals[self.request.goal](self.study, **memory)

    def plan(self, workers: int) -> Step:
        inference = self._inference({})
        return self._open(inference, inference.begin(), {}, workers)

    def _open(self, inference: Inference, asked: Round, before: Record, workers: int) -> Step:
        """A round like the one `before` is cut by that one's speed, and any other is measured first."""
        count, kind = len(next(iter(asked.items.values()))), [asked.task, *asked.effort]
        state: Record = {
            "memory": inference.record(),
            "kind": kind,
            "items": asked.items,
            "then": asked.then,
            "count": count,
        }
        splitter = WorkSplitter()
        if before.get("kind") == kind:
            splitter.receive(
                before["count"], before["sharing"]["seconds"] * before["count"] / before["sharing"]["done"], 0
            )
        if splitter.done or (workers > 1 and asked.task not in self.study.views):
            splitter.add({"first": 0, "count": count})
            parts = splitter.issue(workers)
        else:
            parts = [splitter.probe(count, workers)]
        state |= {
            "sharing": splitter.record,
            "answers": {},
            "progress": max(inference.progress, before.get("progress", 0)),
        }
        return Step(state, self._filled(parts, state), state["progress"])

    def _filled(self, parts: list[Part], state: Record) -> list[Part]:
        filled = []
        for work in (it.work for it in parts):
            items = {name: it[work["first"] : work["first"] + work["count"]] for name, it in state["items"].items()}
            filled.append(Part(work | {"kind": state["kind"], "items": items}))
        return filled

    def run(self, work: Record) -> Record:
        began, task, effort = time.perf_counter(), work["kind"][0], Effort(*work["kind"][1:])
        batch, done, pieces = self.tasks.batch(task, effort), 0, list[Record]()
        while done < work["count"] and not (pieces and time.perf_counter() - began > work["seconds"]):
            pieces.append(
                self.tasks.run(task, {name: it[done : done + batch] for name, it in work["items"].items()}, effort)
            )
            done = min(done + batch, work["count"])
        span = {"first": work["first"], "count": work["count"], "done": done}
        return span | {"answers": joined(pieces), "seconds": time.perf_counter() - began}

    def fold(self, state: Record, partial: Record, workers: int) -> Step:
        splitter, first, done = WorkSplitter(state["sharing"]), partial["first"], partial["done"]
        splitter.receive(done, partial["seconds"])
        state["answers"][str(first)], events = partial["answers"], int(np.sum(partial["answers"].get("events", 0)))
        if done < partial["count"]:
            splitter.add({"first": first + done, "count": partial["count"] - done})
        state["back"] = state.get("back", 0) + done
        if state["back"] < state["count"]:
            share = _SHARE_OF_A_ROUND.get(state["kind"][0], 0.0) * state["back"] / state["count"]
            state["progress"] = max(state["progress"], min(state["memory"]["progress"] + share, 0.99))
            return Step(state, self._filled(splitter.issue(workers), state), state["progress"], events)
        inference = self._inference(state["memory"])
        answers = joined([state["answers"][it] for it in sorted(state["answers"], key=int)])
        if (asked := inference.receive(state["then"], answers)) is None:
            return Step(progress=1.0, events=events, result=self._result(inference, inference.findings))
        step = self._open(inference, asked, state, workers)
        step.events = events
        return step

    def preview(self, state: Record) -> Record | None:
        inference = self._inference(state["memory"])
        with np.errstate(all="ignore"):
            found = inference.so_far(state["then"], list(state["answers"].values()))
        return (
            self._result(inference, found | inference.findings) if found or "estimates" in inference.findings else None
        )

    def _result(self, inference: Inference, findings: Record) -> Record:
        request, height = self.request, findings.get("log_likelihood")
        data = request.observations
        labels = None if data.labels == [""] else [data.labels[it] for it in data.series.tolist()]
        failures = diagnostics.of_failures(inference.failures, inference.evaluations, inference.cause)
        return {
            "kind": "fit",
            "goal": request.goal,
            "likelihood": request.likelihood,
            "seed": request.seed,
            **dict.fromkeys(_OPTIONAL + _OF_ONE_GOAL),
            **findings,
            "observed": {"times": data.times, "series": labels, "values": data.measured},
            "aic": 2 * len(request.estimate) - 2 * height if request.goal == "maximum" and height is not None else None,
            "particles": inference.effort.particles if self.study.noisy else None,
            "evaluations": inference.evaluations,
            "failures": inference.failures,
            "warnings": self.warnings + inference.warnings + (failures if request.goal != "evaluate" else []),
        }


engine = FitEngine
