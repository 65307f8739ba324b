"""What a worker does with a task: start a job, run one of its parts, fold waiting partials, or make a preview."""

import logging
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial as bind
from itertools import chain
from time import perf_counter

from jumpchain.engine.codegen.jit import machine_code
from jumpchain.engine.codegen.oversight import Overseer, overseen
from jumpchain.engine.jobs.protocol import PART_SECONDS, Engine, Merging, Record, Step, supervised
from jumpchain.schemas.paths import selection_from
from jumpchain.worker import settings
from jumpchain.worker.children import ChildDied, Children
from jumpchain.worker.loading import Engines
from jumpchain.worker.logs import log
from jumpchain.worker.outcomes import change_for, check_time, past, problem_of
from jumpchain.worker.records import pack, unpack
from jumpchain.worker.solver import Solver
from jumpchain.worker.steps import folded, preview_json
from jumpchain.worker.store.layout import Gone, NewerFormat, StoredJob
from jumpchain.worker.store.tasks import Claim, Tasks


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


@dataclass
class _Running:
    claim: Claim
    began: float = field(default_factory=perf_counter)
    is_wanted: bool = True
    frees_caller: threading.Event = field(default_factory=threading.Event)
    """Set when the task ends, or goes on in the background."""

    @property
    def seconds(self) -> float:
        return perf_counter() - self.began


class Performer:
    """The caller waits for each task, except that one which waits long for a child process goes on without it."""

    def __init__(self, store: Tasks, worker: str) -> None:
        self._store, self._worker = store, worker
        self._solver, self._compiler = Solver(), Children(machine_code.__module__, spare=0)
        self.engines = Engines(store, self.renew)
        self._solves: list[threading.Thread] = []
        self._leaving = False
        self._running: dict[str, _Running] = {}

    def renew(self) -> int:
        """Renews the leases of the tasks in progress, and gives the number of workers."""
        return self._store.renew(self._worker, {it.claim.task: token for token, it in [*self._running.items()]})

    def look_for_cancels(self) -> None:
        for running in [*self._running.values()]:
            if running.seconds > PART_SECONDS:
                running.is_wanted = self._store.is_wanted(running.claim)

    @property
    def can_solve(self) -> bool:
        return sum(thread.is_alive() for thread in self._solves) < settings.SOLVES.value

    def perform(self, task: str) -> None:
        try:
            claim = self._store.claim(task)
        except NewerFormat as error:
            log(str(error), logging.ERROR, job_id=task.partition("-")[0])
            return
        if claim is None:
            return
        self._running[claim.token] = running = _Running(claim)
        if claim.queue == "lasting":
            self._attempt(running)
            return
        thread = threading.Thread(target=self._attempt, args=[running], daemon=True)
        thread.start()
        running.frees_caller.wait()
        if claim.token in self._running:
            self._solves = [*filter(threading.Thread.is_alive, self._solves), thread]
            if claim.queue == "solve":
                self._solver.warm()

    def leave(self) -> None:
        """A lasting part now hands over what it has, and the solves in progress go back to the other workers."""
        self._leaving = True

    def close(self) -> None:
        self.leave()
        for thread in self._solves:
            thread.join()
        self._solver.close()

    def _attempt(self, running: _Running) -> None:
        claim = running.claim
        action = {"start": self._start, "fold": self._fold, "preview": self._preview}.get(claim.part, self._run)

        def compile_in_child(text: bytes) -> bytes:
            return self._compiler.call(machine_code, text, watch=bind(self._watch_child, running))[0]

        try:
            with overseen(Overseer(bind(self._may_go_on, running), compile_in_child)):
                action(claim)
        except Gone:
            self._store.release(claim, lost=not self._leaving)
        except ChildDied as death:
            log(str(death), logging.WARNING, job_id=claim.job.id)
            self._store.release(claim, lost=True)
        except Exception as error:
            self._store.fail(claim.job.id, problem_of(error, claim.job))
            self._ended(claim.job, "failed")
        finally:
            del self._running[claim.token]
            running.frees_caller.set()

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
        job, loaded, running = claim.job, self.engines.load(claim.job), self._running[claim.token]
        work = unpack(self._store.expand(job.id, "work", claim.value))
        if claim.queue == "solve":
            selection = selection_from(job.summary.get("selection"))
            partial, seconds = self._solver.run(loaded.text, selection, work, bind(self._watch_child, running))
        else:
            with supervised(bind(self._may_go_on, running)):
                partial, seconds = loaded.engine.run(work), running.seconds
        own = _InHand(loaded.engine, partial, seconds)
        del partial  # A merge replaces it.
        if self._store.hand_over(claim, own):
            self._fold(claim, [own.partial], own.seconds)

    def _may_go_on(self, running: _Running) -> bool:
        if not running.is_wanted:
            raise Gone
        check_time(running.claim.job.seconds + running.seconds)
        return running.claim.queue == "lasting" and not self._leaving

    def _watch_child(self, running: _Running) -> None:
        self._may_go_on(running)
        if self._leaving:
            raise Gone
        if running.seconds > PART_SECONDS and self.can_solve:
            running.frees_caller.set()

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
            self._store.show(claim, problem_of(error, job)["detail"], perf_counter() - began)
        else:
            self._store.show(claim, shown or "", perf_counter() - began)

    def _commit(self, claim: Claim, step: Step, seconds: float) -> None:
        job, loaded = claim.job, self.engines.load(claim.job)
        change = change_for(step, job, loaded, claim.workers, seconds)
        match self._store.commit(claim, change):
            case "bytes":
                raise past(settings.STORED_BYTES, "The output would pass", "Delete jobs, or ask for less output.")
            case "state":
                raise past(settings.STATE_BYTES, "The job's state would pass", "Ask for fewer points or names.")
            case "ended":
                self._ended(job, "succeeded")
