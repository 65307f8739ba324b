"""What a worker does with a task: start a job, run one of its parts, or fold a partial that was left waiting."""

import logging
import threading
from collections.abc import Callable
from functools import partial as bind
from time import perf_counter

from jumpchain.engine.jobs.protocol import PART_SECONDS, Record, Step
from jumpchain.schemas.encoding import result_json
from jumpchain.schemas.errors import InputError, JobError
from jumpchain.schemas.jobs import problem
from jumpchain.schemas.paths import narrowed, selection_from
from jumpchain.worker import settings
from jumpchain.worker.children import ChildDied
from jumpchain.worker.loading import Engines
from jumpchain.worker.logs import log
from jumpchain.worker.records import pack, unpack
from jumpchain.worker.solver import Solver
from jumpchain.worker.store.layout import Gone, NewerFormat, StoredJob
from jumpchain.worker.store.tasks import Change, Claim, Tasks


class Performer:
    """Runs tasks in the calling thread, except that a long solve is left to go on in the background."""

    def __init__(self, store: Tasks, worker: str) -> None:
        self._store, self._worker = store, worker
        self._solver = Solver()
        self.engines = Engines(store, self.renew)
        self._solves: list[threading.Thread] = []
        self._leaving = False
        self._tokens: dict[str, str] = {}
        self._unwanted: set[str] = set()

    def renew(self) -> None:
        """Renews the leases of the tasks in progress, and learns which of them to abandon."""
        self._unwanted = self._store.renew(self._worker, dict(self._tokens))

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
        self._tokens[task] = claim.token
        if not claim.blocking:
            self._attempt({"start": self._start, "fold": self._fold_waiting}.get(claim.part, self._run), claim)
            return
        thread = threading.Thread(target=self._attempt, args=(self._run, claim), daemon=True)
        thread.start()
        thread.join(PART_SECONDS)
        if thread.is_alive():
            self._solves.append(thread)
            self._solver.warm()

    def close(self) -> None:
        """Hands the solves in progress back to the other workers."""
        self._leaving = True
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
            self._fail(claim.job, _problem_of(error, claim.job))
        finally:
            self._tokens.pop(claim.task, None)

    def _fail(self, job: StoredJob, cause: Record) -> None:
        self._store.fail(job.id, cause)
        self._ended(job, "failed")

    def _ended(self, job: StoredJob, status: str) -> None:
        self.engines.drop(job.id)
        what = "replay" if job.parent else "job"
        log(f"The {what} {status}.", job_id=job.parent or job.id, request_id=job.request_id, kind=job.kind)

    def _start(self, claim: Claim) -> None:
        """A small job is planned, run and folded here, without another trip through the queue."""
        began = perf_counter()
        engine = self.engines.load(claim.job, claim.value).engine
        step = engine.plan(claim.workers)
        while step.result is None and len(step.parts) == 1 and not step.parts[0].blocking:
            if perf_counter() - began > PART_SECONDS / 2:
                break
            earlier, step = step, engine.fold(step.state, engine.run(step.parts[0].work), claim.workers)
            step.kept, step.cases = earlier.kept + step.kept, earlier.cases | step.cases
            step.events += earlier.events
        self._commit(claim, claim.job, "start", step, perf_counter() - began)

    def _run(self, claim: Claim) -> None:
        began = perf_counter()
        job, loaded = claim.job, self.engines.load(claim.job)
        work = unpack(self._store.expand(job.id, "work", claim.value))
        if claim.blocking:
            selection = selection_from(job.summary.get("selection"))
            partial, seconds = self._solver.run(loaded.text, selection, work, bind(self._watch, claim, began))
        else:
            partial = loaded.engine.run(work)
            seconds = perf_counter() - began
        if turn := self._store.begin_fold(claim, lambda: pack(partial), seconds):
            self._fold(claim, *turn, claim.part, partial, seconds)

    def _watch(self, claim: Claim, began: float) -> None:
        if self._leaving or claim.task in self._unwanted:
            raise Gone
        _check_time(claim.job.seconds + perf_counter() - began)

    def _fold_waiting(self, claim: Claim) -> None:
        assert claim.waiting_part
        state, partial = (self._store.expand(claim.job.id, "work", value) for value in (claim.state, claim.value))
        self._fold(claim, claim.job, state, claim.waiting_part, unpack(partial), 0.0)

    def _fold(self, claim: Claim, job: StoredJob, state: bytes, part: str, partial: Record, seconds: float) -> None:
        began = perf_counter()
        step = self.engines.load(job).engine.fold(unpack(state), partial, claim.workers)
        self._commit(claim, job, part, step, seconds + perf_counter() - began)

    def _commit(self, claim: Claim, job: StoredJob, part: str, step: Step, seconds: float) -> None:
        change = Change(part, job.revision, seconds, min(max(step.progress, 0.0), 1.0), step.events)
        change.kept = [(block.case, block.first, len(block.values), pack(narrowed(block))) for block in step.kept]
        change.output = {f"case:{index}": case for index, case in step.cases.items()}
        if step.result is None:
            _check_time(job.seconds + seconds)
            change.state = pack(step.state)
            change.parts = [(pack(new.work), new.blocking) for new in step.parts]
        elif isinstance(step.result, dict):
            request = self.engines.load(job).request
            head, *end = result_json(request.annotated(step.result), job.seconds + seconds)
            change.output |= {"result": head, "result_end": b"".join(end)}
            paths = request.path_count(step.result)
            change.progress, change.outline = 1.0, {"paths": paths, "stream": step.result.get("stream")}
        else:
            change.output["result"] = pack(step.result)
            change.progress, change.outline = 1.0, {}
        outcome = self._store.commit(claim, change)
        if outcome == "bytes":
            limit = settings.STORED_BYTES
            raise JobError(
                f"The output would pass the limit of {limit.value:,} {limit.counts} ({limit.variable}). "
                "Delete jobs, or ask for less output."
            )
        if outcome == "ended":
            self._ended(job, "succeeded")


def _check_time(seconds: float) -> None:
    limit = settings.COMPUTE_SECONDS
    if seconds > limit.value:
        raise JobError(f"The job passed the limit of {limit.value:,} {limit.counts} ({limit.variable}).")


def _problem_of(error: Exception, job: StoredJob) -> Record:
    if isinstance(error, JobError):
        return error.as_problem()
    if isinstance(error, InputError):
        return JobError(str(error), errors=[fault.as_json() for fault in error.faults]).as_problem()
    if isinstance(error, MemoryError):
        return JobError("The job needs more memory than the worker has.").as_problem()
    log("A job met a fault in jumpchain.", logging.ERROR, traceback=True, job_id=job.id, request_id=job.request_id)
    return problem(500, "Internal Server Error", f"The job met a fault in jumpchain ({type(error).__name__}).")
