"""Runs a job in this process, on all cores, with no server. The numbers are those of the service."""

import atexit
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import cached_property
from time import perf_counter

from jumpchain.engine.jobs.protocol import Part, Record, supervised
from jumpchain.engine.jobs.registry import engine_for
from jumpchain.schemas.chain.arrays import COMPACT
from jumpchain.schemas.encoding import result_json, to_json
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.kinds.common import Request
from jumpchain.schemas.paths import gather
from jumpchain.schemas.trajectories import Jumps, Selection, Trajectories
from jumpchain.worker.children import ChildDied
from jumpchain.worker.settings import cores
from jumpchain.worker.solver import Solver
from jumpchain.worker.steps import preview_json

Progress = Callable[[float], None]
Preview = Callable[[], bytes | None]
"""Gives the JSON of the result so far, if there is one."""

_WATCH_SECONDS = 0.1
_SOLVER = Solver(spare=cores())
atexit.register(_SOLVER.close)


class Canceled(Exception):
    """The caller set the `cancel` event."""


@dataclass
class Outcome:
    request: Request
    json: bytes
    """The result, as the service would serve it."""
    kept: list[Trajectories] = field(default_factory=list)

    def paths(self, selection: Selection, cancel: threading.Event | None = None) -> Trajectories | Jumps:
        """Kept trajectories if they cover the selection, and otherwise a replay. The caller checks the range."""
        return gather(self.kept, selection) or replay(self.request, selection, cancel=cancel)


def run(
    request: Request,
    *,
    workers: int | None = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    on_start: Callable[[Preview], None] | None = None,
) -> Outcome:
    """Raises JobError if the job fails, and Canceled. `progress` is called in the calling thread.

    `on_start` is handed a Preview, which any thread may call while the job runs, and after it was stopped.
    """
    running = _Run(request, None, workers or cores(), cancel)
    if on_start:
        on_start(running.preview)
    result = running.to_end(progress)
    assert isinstance(result, dict)
    cases = (running.cases[index] for index in sorted(running.cases))
    return Outcome(request, b"".join(result_json(request.annotated(result), running.seconds, cases)), running.kept)


def replay(
    request: Request, selection: Selection, *, workers: int | None = None, cancel: threading.Event | None = None
) -> Trajectories | Jumps:
    result = _Run(request, selection, workers or cores(), cancel).to_end(None)
    assert not isinstance(result, dict)
    return result


class _Run:
    def __init__(
        self, request: Request, selection: Selection | None, workers: int, cancel: threading.Event | None
    ) -> None:
        began = perf_counter()
        self._request, self._selection, self._workers, self._cancel = request, selection, workers, cancel
        self._over = False
        self._engine = engine_for(request, selection)
        self._step = self._engine.plan(workers)
        self._folding = threading.Lock()
        self._is_previewable = False
        self.seconds = perf_counter() - began
        self.kept, self.cases = self._step.kept, self._step.cases

    def preview(self) -> bytes | None:
        def ended() -> Iterator[bytes | None]:
            return map(self.cases.get, range(len(getattr(self._request, "case_values", ()))))

        with self._folding:
            if not self._is_previewable:
                return None
            return preview_json(self._request, self._engine, self._step.state, self.seconds, ended)

    def to_end(self, progress: Progress | None) -> Record | Trajectories | Jumps:
        threads = ThreadPoolExecutor(self._workers, "jumpchain")
        out: set[Future[tuple[Record, float]]] = set()
        done: deque[Future[tuple[Record, float]]] = deque()
        try:
            while True:
                step = self._step
                if progress:
                    progress(step.progress if step.result is None else 1.0)
                if step.result is not None:
                    return step.result
                out |= {threads.submit(self._run, part) for part in step.parts}
                while not done:
                    assert out, "The engine has neither a result nor parts to run."
                    self._watch()
                    finished, out = wait(out, _WATCH_SECONDS, FIRST_COMPLETED)
                    done += finished
                self._fold(*done.popleft().result())
        finally:
            self._over = True
            threads.shutdown(wait=False, cancel_futures=True)

    @cached_property
    def _request_json(self) -> bytes:
        return to_json(self._request.model_dump(context=COMPACT))

    def _watch(self) -> None:
        if self._over or (self._cancel and self._cancel.is_set()):
            raise Canceled

    def _may_go_on(self) -> bool:
        self._watch()
        return True

    def _run(self, part: Part) -> tuple[Record, float]:
        if part.blocking:
            try:
                return _SOLVER.run(self._request_json, self._selection, part.work, self._watch)
            except ChildDied as death:
                raise JobError(f"{death} The job may need more memory than the machine has.") from None
        began = perf_counter()
        with supervised(self._may_go_on):
            return self._engine.run(part.work), perf_counter() - began

    def _fold(self, partial: Record, seconds: float) -> None:
        with self._folding:
            began, self._is_previewable = perf_counter(), False  # A fold that is interrupted leaves half a state.
            self._step = step = self._engine.fold(self._step.state, partial, self._workers)
            self.kept += step.kept
            self.cases |= step.cases
            self.seconds += seconds + perf_counter() - began
            self._is_previewable = step.result is None
