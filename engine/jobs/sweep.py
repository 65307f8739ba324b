"""The `sweep` job. Small cases run whole, many to a part. A case that needs longer is opened: its own parts go out."""

import time
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, Protocol, cast

from jumpchain.engine.jobs.protocol import Engine, Part, Previewing, Record, Step, may_go_on
from jumpchain.engine.jobs.registry import engine_for
from jumpchain.engine.jobs.sharing import LONGEST_SHORT_PART, Load, WorkSplitter
from jumpchain.schemas.encoding import signed, to_json
from jumpchain.schemas.errors import InputError, JobError
from jumpchain.schemas.jobs import problem
from jumpchain.schemas.kinds.sweep import SweepRequest
from jumpchain.schemas.trajectories import Selection

_ENGINES_HELD = 8
_MOST_OPEN = 16
"""Every fold reads and writes the states of all open cases, so their number must not grow with the workers."""
_WHOLE_CASE_SECONDS = 5
"""Among more workers than that, a case that is expected to take no longer is run to its end where it began."""
_NOT_YET = problem(409, "Conflict", "This case has no result yet.")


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
        "parts": [[part.work, part.blocking, part.lasting] for part in step.parts],
        "progress": step.progress,
        "events": step.events,
        "kept": [replace(block, case=case) for block in step.kept],
    }


def _issue(splitter: WorkSplitter, workers: int, cases_done: float) -> list[Part]:
    if workers <= _MOST_OPEN or splitter.record["seconds"] > _WHOLE_CASE_SECONDS * cases_done:
        return splitter.issue(min(workers, _MOST_OPEN))
    return [Part(part.work | {"patience": 3 * _WHOLE_CASE_SECONDS}, lasting=True) for part in splitter.issue(workers)]


def _has_time(began: float, seconds: float) -> bool:
    spent = time.perf_counter() - began
    return spent < seconds and (spent < LONGEST_SHORT_PART or may_go_on())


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
        while len(news) < work["count"] and (not news or _has_time(began, work["seconds"])):
            news.append(self._begin(work["first"] + len(news), work.get("patience", 0.0)))
        left = {"first": work["first"] + len(news), "count": work["count"] - len(news)}
        return {"news": news, "left": left, "seconds": time.perf_counter() - began}

    def fold(self, state: Record, partial: Record, workers: int) -> Step:
        splitter, step = WorkSplitter(state["ledger"]), Step(state)
        news = partial["news"] if "news" in partial else self._continue(state["open"], partial, workers)
        for item in news:
            self._take(item, step, splitter)
        splitter.receive(state["ended"] - splitter.done, partial["seconds"], load=Load())
        if partial.get("left", {}).get("count"):
            splitter.add(partial["left"])
        step.progress = (state["ended"] + sum(case["progress"] for case in state["open"].values())) / len(self.values)
        step.parts += _issue(splitter, workers, step.progress * len(self.values))
        if state["ended"] == len(self.values):
            failed = f"{state['failed']:,} of {len(self.values):,} cases failed; each holds its error."
            warnings = ([failed] if state["failed"] else []) + self.request.own_warnings
            step.result = {"kind": "sweep", "job_kind": self.request.job.kind, "warnings": warnings}
        return step

    def preview(self, state: Record) -> Record | None:
        """`cases` has a text for every case. The caller puts those that have ended in their places."""
        results = {int(case): self._preview_case(int(case), held) for case, held in state["open"].items()}
        if not (state["ended"] or any(results.values())):
            return None
        cases = [
            to_json({"values": values, "result": results.get(case), "error": None if results.get(case) else _NOT_YET})
            for case, values in enumerate(self.values)
        ]
        return {"kind": "sweep", "job_kind": self.request.job.kind, "warnings": [], "cases": cases}

    def _preview_case(self, case: int, held: Record) -> Record | None:
        job = self._engine(case)
        result = job.preview(held["state"]) if isinstance(job, Previewing) else None
        return result and signed(result, held["seconds"]) | {"partial": True}

    def _begin(self, case: int, patience: float) -> Record:
        """Plans a case, and runs its first part here. With `patience`, in seconds, it runs further parts too."""
        began = time.perf_counter()
        try:
            job = self._engine(case)
            step, is_first = job.plan(1), True
            while step.result is None and not step.parts[0].blocking and (is_first or _has_time(began, patience)):
                step, is_first = step.then(job.fold(step.state, job.run(step.parts.pop(0).work), 1)), False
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
            step.parts += [splitter.send({"case": case, "work": work}, *flags) for work, *flags in news["parts"]]
