"""The engines of the jobs that a worker has lately worked on, so that a request is read and parsed once."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic
from weakref import WeakValueDictionary

import orjson

from jumpchain.engine.jobs.protocol import Engine
from jumpchain.engine.jobs.registry import engine_for
from jumpchain.schemas.documents import collector_paused
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.kinds.common import Request
from jumpchain.schemas.paths import selection_from
from jumpchain.schemas.requests import parse_request
from jumpchain.worker.store.layout import Gone, StoredJob
from jumpchain.worker.store.tasks import Tasks

_MOST_JOBS = 16
_MOST_REQUEST_BYTES = 300 << 20
_IDLE_SECONDS = 120
_BYTES_PER_SECOND_OF_GRACE = 4 << 20


@dataclass
class Loaded:
    text: bytes
    request: Request
    engine: Engine
    used: float


class Engines:
    def __init__(self, store: Tasks, renew: Callable[[], object]) -> None:
        self._store, self._renew = store, renew
        self._parsing: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()
        self._loaded: OrderedDict[str, Loaded] = OrderedDict()
        self._lock = threading.Lock()

    def load(self, job: StoredJob, stored_request: bytes | None = None) -> Loaded:
        with self._lock:
            parsing = self._parsing.setdefault(job.id, threading.Lock())
        with parsing:
            return self._load(job, stored_request)

    def _load(self, job: StoredJob, stored_request: bytes | None) -> Loaded:
        with self._lock:
            if loaded := self._loaded.get(job.id):
                self._loaded.move_to_end(job.id)
                loaded.used = monotonic()
                return loaded
        try:
            text = self._store.request(job.parent or job.id, stored_request)
        except Gone:
            raise JobError("The job was deleted, or has expired.", status=404) from None
        request = self._parse(text)
        loaded = Loaded(text, request, engine_for(request, selection_from(job.summary.get("selection"))), monotonic())
        with self._lock:
            self._loaded[job.id] = loaded
            while len(self._loaded) > 1 and self._is_overfull():
                self._loaded.popitem(last=False)
        return loaded

    def _parse(self, text: bytes) -> Request:
        """Parsing holds the interpreter lock and so stops the heartbeat. For a large request, leases are stretched."""
        grace = len(text) // _BYTES_PER_SECOND_OF_GRACE
        with self._store.longer_leases(grace), collector_paused():
            if grace:
                self._renew()
            return parse_request(orjson.loads(text))

    def _is_overfull(self) -> bool:
        size = sum(len(loaded.text) for loaded in self._loaded.values())
        return len(self._loaded) > _MOST_JOBS or size > _MOST_REQUEST_BYTES

    def drop(self, job_id: str) -> None:
        with self._lock:
            self._loaded.pop(job_id, None)

    def drop_idle(self) -> None:
        """A worker does not hear of a job that ends elsewhere."""
        with self._lock:
            while self._loaded and monotonic() - next(iter(self._loaded.values())).used > _IDLE_SECONDS:
                self._loaded.popitem(last=False)
