"""The `sweep` job. Small cases run whole, many to a part. A case that needs longer is opened: its own parts go out."""

import time
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, Protocol, cast

from jumpchain.engine.jobs.protocol import Engine, Record, Step
from jumpchain.engine.jobs.registry import engine_for
from jumpchain.engine.jobs.sharing import WorkSplitter
from jumpchain.schemas.encoding import signed, to_json
from jumpchain.schemas.errors import InputError, JobError
from jumpchain.schemas.kinds.sweep import SweepRequest
from jumpchain.schemas.trajectories import Selection

_ENGINES_HELD = 8


class _Swept(Protocol):
    def case(self, values: Mapping[str, float]) -> Engine: ...


def _swept(request: SweepRequest, selection: Selection | None = None) -> _Swept:
    return cast(_Swept, engine_for(request.job, selection))


def engine(request: SweepRequest) -> Engine:
    return _Sweep(request)


def replay(request: SweepRequest, selection: Selection) -> Engine:
    return _case(request, _swept(request, selection), selection.case or 0)


def _case(request: SweepRequest, swept: _Swept, case: int) -> Engine:
    job: Any = swept.case(request.settings(case))
    if (seed := request.seed_of(case)) is not None:
        job.request = job.request.model_copy(update={"seed": seed})
    return cast(Engine, job)


def _news(case: int, step: Step, seconds: float) -> Record:
    """What a step of a case adds to the sweep. `seconds` is all the time that the case has taken."""
    return {
        "case": case,
        "seconds": seconds,
        "state": step.state,
        "parts": [[part.work, part.blocking] for part in step.parts],
        "progress": step.progress,
        "events": step.events,
        "kept": [replace(block, case=case) for block in step.kept],
    }


class _Sweep:
    def __init__(self, request: SweepRequest) -> None:
        self.request, self.values = request, request.case_values
        swept = _swept(request)
        self._engine = lru_cache(_ENGINES_HELD)(lambda case: _case(request, swept, case))

    def plan(self, workers: int) -> Step:
        splitter = WorkSplitter()
        state = {"ledger": splitter.record, "open": {}, "ended": 0, "failed": 0}
        return Step(state, [splitter.probe(len(self.values), workers)])

    def run(self, work: Record) -> Record:
        began = time.perf_counter()
        if "case" in work:
            try:
                outcome = {"partial": self._engine(work["case"]).run(work["work"])}
            except JobError as error:
                outcome = {"failure": self._failed(work["case"], error)}
            return outcome | {"case": work["case"], "seconds": time.perf_counter() - began}
        news: list[Record] = []
        while len(news) < work["count"] and (not news or time.perf_counter() - began < work["seconds"]):
            news.append(self._begin(work["first"] + len(news)))
        left = {"first": work["first"] + len(news), "count": work["count"] - len(news)}
        return {"news": news, "left": left, "seconds": time.perf_counter() - began}

    def fold(self, state: Record, partial: Record, workers: int) -> Step:
        splitter, step = WorkSplitter(state["ledger"]), Step(state)
        news = partial["news"] if "news" in partial else self._continue(state["open"], partial, workers)
        for item in news:
            self._take(item, step, splitter)
        splitter.receive(state["ended"] - splitter.done, partial["seconds"])
        if partial.get("left", {}).get("count"):
            splitter.add(partial["left"])
        step.parts += splitter.issue(workers)
        step.progress = (state["ended"] + sum(case["progress"] for case in state["open"].values())) / len(self.values)
        if state["ended"] == len(self.values):
            failed = f"{state['failed']:,} of {len(self.values):,} cases failed; each holds its error."
            warnings = ([failed] if state["failed"] else []) + self.request.own_warnings
            step.result = {"kind": "sweep", "job_kind": self.request.job.kind, "warnings": warnings}
        return step

    def _begin(self, case: int) -> Record:
        """Plans a case, and runs its first part here if that is all there is to run."""
        began = time.perf_counter()
        try:
            job = self._engine(case)
            step = job.plan(1)
            if len(step.parts) == 1 and not step.parts[0].blocking and not step.kept:
                step = job.fold(step.state, job.run(step.parts[0].work), 1)
        except (InputError, JobError) as error:
            return self._failed(case, error)
        return self._stepped(case, step, time.perf_counter() - began)

    def _continue(self, open_cases: Record, partial: Record, workers: int) -> list[Record]:
        case = partial["case"]
        if (held := open_cases.get(str(case))) is None:
            return []  # it ended while this part was out
        if "failure" in partial:
            return [partial["failure"]]
        try:
            step = self._engine(case).fold(held["state"], partial["partial"], max(workers // len(open_cases), 1))
        except JobError as error:
            return [self._failed(case, error)]
        return [self._stepped(case, step, held["seconds"] + partial["seconds"])]

    def _stepped(self, case: int, step: Step, seconds: float) -> Record:
        if not isinstance(step.result, dict):
            return _news(case, step, seconds)
        text = to_json({"values": self.values[case], "result": signed(step.result, seconds), "error": None})
        return _news(case, replace(step, state={}, parts=[]), seconds) | {"text": text}

    def _failed(self, case: int, error: InputError | JobError) -> Record:
        problem = (error if isinstance(error, JobError) else JobError(error.faults[0].detail)).as_problem()
        text = to_json({"values": self.values[case], "result": None, "error": problem})
        return _news(case, Step(), 0.0) | {"text": text, "failed": True}

    @staticmethod
    def _take(news: Record, step: Step, splitter: WorkSplitter) -> None:
        state, case = step.state, news["case"]
        step.events += news["events"]
        step.kept += news["kept"]
        if "text" in news:
            step.cases[case] = news["text"]
            state["open"].pop(str(case), None)
            state["ended"] += 1
            state["failed"] += "failed" in news
        else:
            state["open"][str(case)] = {name: news[name] for name in ("state", "progress", "seconds")}
            step.parts += [splitter.send({"case": case, "work": work}, blocking) for work, blocking in news["parts"]]
