"""The RQ worker. It stays in one process, so compiled kernels are kept, and it runs nothing but our own task."""

import gc
import itertools
import logging
import os
import random
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

from redis import Redis, RedisError
from rq import Queue, SimpleWorker, worker_registration
from rq.exceptions import DequeueTimeout, DeserializationError, StopRequested
from rq.job import Job
from rq.serializers import JSONSerializer

from jumpchain.schemas.requests import parse_request
from jumpchain.worker import inline, settings
from jumpchain.worker.logs import log
from jumpchain.worker.store.connection import connect, patiently
from jumpchain.worker.store.layout import QUEUES
from jumpchain.worker.store.review import check_permissions
from jumpchain.worker.store.tasks import Tasks
from jumpchain.worker.tasks import Performer

DRAIN_SECONDS = 10

_TASK = "jumpchain.worker.tasks.Performer.perform"
_LISTEN_SECONDS, _LISTEN_SECONDS_WHILE_SOLVING = 4, 1
_QUICKEST_BEAT, _SLOWEST_BEAT, _BEATS_PER_SECOND_IN_ALL = 0.25, 1.0, 500
"""A worker hears of a cancel at its next beat. The more workers there are, the more seldom each asks."""
_RQ_BEAT_SECONDS = 30
_WORKERS_THAT_TEND = 8
_URGENT_SECONDS = 1.0


@contextmanager
def _vital(message: str) -> Iterator[None]:
    """For a thread without which the worker would look alive and not be."""
    try:
        yield
    except Exception:
        log(message, logging.CRITICAL, traceback=True)
        os._exit(1)


class Worker(SimpleWorker):
    """RQ delivers tasks. Leases, retries and results are the store's, so RQ's own books on them are not kept."""

    def __init__(self, redis: Redis) -> None:
        names = [f"jumpchain-{queue}" for queue in QUEUES]
        # To prepare, RQ would look for its own address in a list of all Redis's clients.
        super().__init__(names, connection=redis, serializer=JSONSerializer, worker_ttl=15, prepare_for_work=False)
        self.hostname, self.pid = socket.gethostname(), os.getpid()
        self._store = Tasks(redis)
        self._performer = Performer(self._store, self.name)
        self._stopped = threading.Event()
        self._heart = threading.Thread(target=self._beat, name="heartbeat", daemon=True)
        self._lasting = threading.Thread(target=self._serve_lasting, name="lasting", daemon=True)
        self._in_lasting_part = threading.Lock()
        self._is_listening = False
        self._urgent_seconds = 0.0
        self._turns = itertools.count()

    def bootstrap(self, *_: Any, **__: Any) -> None:
        self._performer.renew()
        self.register_birth()
        self._heart.start()
        self._lasting.start()
        log("The worker is ready.", worker=self.name)

    def dequeue_job_and_maintain_ttl(self, timeout: int | None, max_idle_time: int | None = None) -> tuple[Job, Queue]:
        while not self._stop_requested:
            self._state = "idle"
            if taken := patiently(self._listen):
                return taken
        raise StopRequested

    def _listen(self) -> tuple[Job, Queue] | None:
        can_solve = self._performer.can_solve
        queues = [queue for queue in self.queues[:-1] if can_solve or not queue.name.endswith("solve")]
        if self._urgent_seconds > _URGENT_SECONDS:
            # No stream of small jobs may starve the rest: now and then the order is turned, each time differently.
            turn = 1 + next(self._turns) % (len(queues) - 1)
            queues, self._urgent_seconds = queues[turn:] + queues[:turn], 0.0
        try:
            self._is_listening = True
            return self._dequeue(queues, _LISTEN_SECONDS if can_solve else _LISTEN_SECONDS_WHILE_SOLVING)
        finally:
            self._is_listening = False

    def _dequeue(self, queues: list[Queue], seconds: int) -> tuple[Job, Queue] | None:
        try:
            return Queue.dequeue_any(queues, seconds, self.connection, serializer=JSONSerializer)
        except DequeueTimeout:
            return None

    def execute_job(self, job: Job, queue: Queue) -> None:
        self._state, began = "busy", time.monotonic()
        self._perform(job)
        is_urgent = not queue.name.endswith("long")
        self._urgent_seconds = self._urgent_seconds + time.monotonic() - began if is_urgent else 0.0

    def _perform(self, job: Job) -> None:
        try:
            ours = job.func_name == _TASK and len(job.args) == 1 and isinstance(job.args[0], str)
        except (DeserializationError, TypeError):
            ours = False
        if ours:
            self._performer.perform(job.args[0])
        else:
            log("Dropped an RQ job that is not a jumpchain task.", logging.WARNING, rq_job=job.id)
            patiently(lambda: self.connection.delete(job.key))

    def _serve_lasting(self) -> None:
        queues = self.queues[-1:] * 2  # From a single queue, RQ would move each job to a list that we do not keep.
        with _vital("The thread for lasting parts failed."):
            while not self._stop_requested:
                taken = patiently(lambda: self._dequeue(queues, _LISTEN_SECONDS))
                with self._in_lasting_part:
                    if taken and not self._stopped.is_set():
                        self._perform(taken[0])

    def _beat(self) -> None:
        renewed = shown = time.monotonic()
        renewal_seconds, pause = settings.lease_seconds() / 4, _QUICKEST_BEAT
        with _vital("The heartbeat failed."):
            while not self._stopped.wait(min(pause, renewal_seconds)):
                self._performer.look_for_cancels()
                if (now := time.monotonic()) - renewed >= renewal_seconds - pause / 2:
                    renewed, workers = now, self._performer.renew()
                    pause = min(max(workers / _BEATS_PER_SECOND_IN_ALL, _QUICKEST_BEAT), _SLOWEST_BEAT)
                    self._performer.engines.drop_idle()
                    if random.random() * workers < _WORKERS_THAT_TEND:
                        self._store.tend()
                if now - shown > _RQ_BEAT_SECONDS:
                    shown = now
                    self._show_in_rq()

    def _show_in_rq(self) -> None:
        """Keeps `rq info` true. A full Redis may refuse this, which must not hold up the leases."""
        pipeline = self.connection.pipeline(transaction=False)
        state = "busy" if self._in_lasting_part.locked() else self._state
        pipeline.hset(self.key, mapping=self.serialize() | {"state": state})
        pipeline.sadd(Queue.redis_queues_keys, *self.queue_keys())
        worker_registration.register(self, pipeline)
        super().heartbeat(pipeline=pipeline)
        with suppress(RedisError):
            pipeline.execute()

    def register_birth(self) -> None:
        self.birth_date = self.last_heartbeat = datetime.now(UTC)
        self._show_in_rq()

    def heartbeat(self, timeout: int | None = None, pipeline: Any = None) -> None:
        """The heartbeat has its own thread."""

    def check_for_suspension(self, burst: bool) -> None:
        """It would cost a round trip for each task."""

    def run_maintenance_tasks(self) -> None:
        """RQ's registries are empty; the store tends its own."""

    def _install_signal_handlers(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self.request_stop)

    def request_stop(self, signum: int, frame: object) -> None:
        """The part in hand is finished first. A second signal, or the deadline, ends the process at once."""
        if self._stop_requested:
            os._exit(1)
        self._stop_requested = True
        self._performer.leave()
        deadline = threading.Timer(DRAIN_SECONDS, os._exit, [0])
        deadline.daemon = True
        deadline.start()
        if self._is_listening:  # A task that is on its way here is delivered again.
            raise StopRequested

    def teardown(self) -> None:
        self._performer.close()
        with self._in_lasting_part:
            self._stopped.set()
        self._heart.join()
        self._store.leave(self.name)
        log("The worker has stopped.", worker=self.name)


def _warm_up() -> None:
    """Pays for imports and the compiler's start before any client is waiting."""
    model = {"species": {"A": 1}, "reactions": ["1, A --> 0"]}
    try:
        inline.run(parse_request({"kind": "ensemble", "model": model, "t_end": 1, "points": 2}), workers=1)
    except Exception:
        log("The warm-up job failed.", logging.WARNING, traceback=True)


def work(url: str) -> int:
    """Serves until SIGINT or SIGTERM, and gives the exit status."""
    _warm_up()
    gc.freeze()
    redis = connect(url)
    patiently(lambda: check_permissions(redis))
    worker = patiently(lambda: Worker(redis))
    worker.work()
    return 0 if worker._stop_requested else 1
