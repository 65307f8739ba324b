"""What a worker does with a task: start a job, run one of its parts, fold waiting partials, or make a preview."""

import logging
import math
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial as bind
from itertools import chain
from time import perf_counter

from jumpchain.engine.jobs.protocol import (
    FEWEST_WORKERS_FOR_GROUPS,
    PART_SECONDS,
    Engine,
    Merging,
    Previewing,
    Record,
    Step,
    supervised,
)
from jumpchain.schemas.encoding import result_json
from jumpchain.schemas.errors import InputError, JobError
from jumpchain.schemas.jobs import problem
from jumpchain.schemas.limits import Limit
from jumpchain.schemas.paths import narrowed, selection_from
from jumpchain.worker import settings
from jumpchain.worker.children import ChildDied
from jumpchain.worker.loading import Engines
from jumpchain.worker.logs import log
from jumpchain.worker.records import pack, unpack
from jumpchain.worker.solver import Solver
from jumpchain.worker.steps import folded, preview_json
from jumpchain.worker.store.layout import Gone, NewerFormat, StoredJob
from jumpchain.worker.store.tasks import Change, Claim, Tasks


@dataclass
class _InHand:
    """A partial, and the seconds that it has taken."""

    engine: Engine
    partial: Record
    seconds: float

    def pack(self) -> bytes:
        return pack(self.partial, compress=True)

    def merge(self, others: Iterator[bytes]) -> None:
        assert isinstance(self.engine, Merging)
        began = perf_counter()
        self.partial = self.engine.merge(chain([self.partial], map(unpack, others)))
        self.seconds += perf_counter() - began


class Performer:
    """Runs tasks in the calling threads, except that a long solve is left to go on in the background."""

    def __init__(self, store: Tasks, worker: str) -> None:
        self._store, self._worker = store, worker
        self._solver = Solver()
        self.engines = Engines(store, self.renew)
        self._solves: list[threading.Thread] = []
        self._leaving = False
        self._claims: dict[str, Claim] = {}
        self._unwanted: set[str] = set()

    def renew(self) -> int:
        """Renews the leases of the tasks in progress, and gives the number of workers."""
        return self._store.renew(self._worker, {claim.task: claim.token for claim in [*self._claims.values()]})

    def look_for_cancels(self) -> None:
        stoppable = [claim for claim in [*self._claims.values()] if claim.queue in ("solve", "lasting")]
        self._unwanted = {claim.token for claim in stoppable if not self._store.is_wanted(claim)}

    @property
    def can_solve(self) -> bool:
        self._solves = [thread for thread in self._solves if thread.is_alive()]
        return len(self._solves) < settings.SOLVES.value

    def perform(self, task: str) -> None:
        try:
            claim = self._store.claim(task)
        except NewerFormat as error:
            log(str(error), logging.ERROR, job_id=task.partition("-")[0])
            return
        if claim is None:
            return
        self._claims[claim.token] = claim
        if claim.queue != "solve":
            actions = {"start": self._start, "fold": self._fold, "preview": self._preview}
            self._attempt(actions.get(claim.part, self._run), claim)
            return
        thread = threading.Thread(target=self._attempt, args=(self._run, claim), daemon=True)
        thread.start()
        thread.join(PART_SECONDS)
        if thread.is_alive():
            self._solves.append(thread)
            self._solver.warm()

    def leave(self) -> None:
        """A lasting part now hands over what it has, and the solves in progress go back to the other workers."""
        self._leaving = True

    def close(self) -> None:
        self.leave()
        for thread in self._solves:
            thread.join()
        self._solver.close()

    def _attempt(self, action: Callable[[Claim], None], claim: Claim) -> None:
        try:
            action(claim)
        except Gone:
            self._store.release(claim, lost=not self._leaving)
        except ChildDied as death:
            log(str(death), logging.WARNING, job_id=claim.job.id)
            self._store.release(claim, lost=True)
        except Exception as error:
            self._store.fail(claim.job.id, _problem_of(error, claim.job))
            self._ended(claim.job, "failed")
        finally:
            del self._claims[claim.token]

    def _ended(self, job: StoredJob, status: str) -> None:
        self.engines.drop(job.id)
        what = "replay" if job.parent else "job"
        log(f"The {what} {status}.", job_id=job.parent or job.id, request_id=job.request_id, kind=job.kind)

    def _start(self, claim: Claim) -> None:
        """A small job is planned, run and folded here, without another trip through the queue."""
        began = perf_counter()
        engine = self.engines.load(claim.job, claim.value).engine
        step = engine.plan(claim.workers)
        while step.result is None and len(step.parts) == 1 and not (step.parts[0].blocking or step.parts[0].lasting):
            if perf_counter() - began > PART_SECONDS / 2:
                break
            partial = engine.run(step.parts.pop().work)
            step = step.then(engine.fold(step.state, partial, claim.workers))
        self._commit(claim, step, perf_counter() - began)

    def _run(self, claim: Claim) -> None:
        began = perf_counter()
        job, loaded = claim.job, self.engines.load(claim.job)
        work = unpack(self._store.expand(job.id, "work", claim.value))
        if claim.queue == "solve":
            selection = selection_from(job.summary.get("selection"))
            partial, seconds = self._solver.run(loaded.text, selection, work, bind(self._watch, claim, began))
        else:
            with supervised(bind(self._may_go_on, claim, began)):
                partial, seconds = loaded.engine.run(work), perf_counter() - began
        own = _InHand(loaded.engine, partial, seconds)
        del partial  # A merge replaces it.
        if self._store.hand_over(claim, own):
            self._fold(claim, [own.partial], own.seconds)

    def _may_go_on(self, claim: Claim, began: float) -> bool:
        if claim.token in self._unwanted:
            raise Gone
        _check_time(claim.job.seconds + perf_counter() - began)
        return claim.queue == "lasting" and not self._leaving

    def _watch(self, claim: Claim, began: float) -> None:
        self._may_go_on(claim, began)
        if self._leaving:
            raise Gone

    def _fold(self, claim: Claim, own: Iterable[Record] = (), seconds: float = 0.0) -> None:
        began, job = perf_counter(), claim.job
        state = unpack(self._store.expand(job.id, "work", claim.value))
        partials = chain(map(unpack, self._store.partials(job.id, claim.waiting)), own)
        step = folded(self.engines.load(job).engine, state, partials, claim.workers)
        self._commit(claim, step, seconds + perf_counter() - began)

    def _preview(self, claim: Claim) -> None:
        """Whatever goes wrong here leaves the job itself unharmed."""
        job, began = claim.job, perf_counter()
        try:
            loaded, state = self.engines.load(job), unpack(self._store.state(job.id))
            began = perf_counter()
            shown = preview_json(loaded.request, loaded.engine, state, job.seconds, bind(self._store.cases, job))
        except Gone:
            raise
        except Exception as error:
            self._store.show(claim, _problem_of(error, job)["detail"], perf_counter() - began)
        else:
            self._store.show(claim, shown or "", perf_counter() - began)

    def _commit(self, claim: Claim, step: Step, seconds: float) -> None:
        job, loaded = claim.job, self.engines.load(claim.job)
        change = Change(seconds, min(max(step.progress, 0.0), 1.0), step.events)
        change.kept = [(block.case, block.first, len(block.values), pack(narrowed(block))) for block in step.kept]
        change.output = {f"case:{index}": case for index, case in step.cases.items()}
        if step.result is None:
            _check_time(job.seconds + seconds)
            change.state, change.previews = pack(step.state, compress=True), isinstance(loaded.engine, Previewing)
            change.parts = [
                (pack(new.work, compress=True), "solve" if new.blocking else "lasting" if new.lasting else "")
                for new in step.parts
            ]
            if isinstance(loaded.engine, Merging) and claim.workers >= FEWEST_WORKERS_FOR_GROUPS:
                # Groups of √workers share the merging evenly between each group and the fold.
                change.groups = max(round(len(step.parts) / math.sqrt(claim.workers)), 1)
        elif isinstance(step.result, dict):
            head, *end = result_json(loaded.request.annotated(step.result), job.seconds + seconds)
            change.output |= {"result": head, "result_end": b"".join(end)}
            paths = loaded.request.path_count(step.result)
            change.progress, change.outline = 1.0, {"paths": paths, "stream": step.result.get("stream")}
        else:
            change.output["result"] = pack(step.result)
            change.progress, change.outline = 1.0, {}
        match self._store.commit(claim, change):
            case "bytes":
                raise _past(settings.STORED_BYTES, "The output would pass", "Delete jobs, or ask for less output.")
            case "state":
                raise _past(settings.STATE_BYTES, "The job's state would pass", "Ask for fewer points or names.")
            case "ended":
                self._ended(job, "succeeded")


def _past(limit: Limit, what: str, advice: str = "") -> JobError:
    return JobError(f"{what} the limit of {limit.value:,} {limit.counts} ({limit.variable}). {advice}".rstrip())


def _check_time(seconds: float) -> None:
    if seconds > settings.COMPUTE_SECONDS.value:
        raise _past(settings.COMPUTE_SECONDS, "The job passed")


def _problem_of(error: Exception, job: StoredJob) -> Record:
    if isinstance(error, JobError):
        return error.as_problem()
    if isinstance(error, InputError):
        return JobError(str(error), errors=[fault.as_json() for fault in error.faults]).as_problem()
    if isinstance(error, MemoryError):
        return JobError("The job needs more memory than the worker has.").as_problem()
    log("A job met a fault in jumpchain.", logging.ERROR, traceback=True, job_id=job.id, request_id=job.request_id)
    return problem(500, "Internal Server Error", f"The job met a fault in jumpchain ({type(error).__name__}).")
