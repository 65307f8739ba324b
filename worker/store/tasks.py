"""The workers' side of the store. Every call waits out an outage of Redis, so no finished work is thrown away."""

import logging
import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from redis import Redis, RedisError

from jumpchain.schemas.encoding import to_json, version
from jumpchain.worker import settings
from jumpchain.worker.logs import log
from jumpchain.worker.store import layout
from jumpchain.worker.store.layout import Gone, Shelf, StoredJob, key

Answer = TypeVar("Answer")

_RETRY_SECONDS = 0.2


@dataclass
class Claim:
    """A lease on a task. `part` is `start`, `fold`, or the random name of a part."""

    task: str
    token: str
    job: StoredJob
    workers: int
    blocking: bool
    value: bytes | None
    """As stored: the request at the start (unless it is a replay), the work of a part, or the partial to fold."""
    waiting_part: str | None = None
    state: bytes | None = None

    @property
    def part(self) -> str:
        return self.task.partition("-")[2]


@dataclass
class Change:
    """A step of a job, ready to be stored."""

    part: str
    """The part that was folded in."""
    base: str
    """The revision of the state that it was folded into."""
    seconds: float
    progress: float
    events: int
    state: bytes | None = None
    parts: list[tuple[bytes, bool]] = field(default_factory=list)
    """Each one's work, and whether it is blocking."""
    kept: list[tuple[int | None, int, int, bytes]] = field(default_factory=list)
    """Each block's case, first trajectory, count and record."""
    output: dict[str, bytes] = field(default_factory=dict)
    outline: dict[str, Any] | None = None
    """Given with the result, to end the job."""


def patiently(action: Callable[[], Answer]) -> Answer:
    warned = False
    while True:
        try:
            return action()
        except RedisError as error:
            if not layout.is_outage(error):
                raise
            if not warned:
                log("Redis is not answering; waiting for it.", logging.WARNING, cause=str(error))
                warned = True
            time.sleep(_RETRY_SECONDS)


class Tasks:
    def __init__(self, redis: Redis, release: str | None = None) -> None:
        major, minor, patch = [*map(int, re.findall(r"\d+", release or version())), 0, 0][:3]
        self._release = (major * 1000 + minor) * 1000 + patch
        self._redis = redis
        self._script = redis.register_script(layout.script())
        self._lease_ms = int(settings.lease_seconds() * 1000)
        self._graces: list[int] = []

    @contextmanager
    def longer_leases(self, seconds: int) -> Iterator[None]:
        """Renewals meanwhile last this much longer."""
        self._graces.append(seconds)
        try:
            yield
        finally:
            self._graces.remove(seconds)

    def _do(self, operation: str, *values: bytes | memoryview, **arguments: Any) -> Any:
        given = to_json({name: value for name, value in arguments.items() if value is not None})
        return patiently(lambda: self._script(args=[operation, given, *values]))

    def _field(self, job_id: str, shelf: Shelf, name: str) -> bytes:
        return layout.present(patiently(lambda: self._redis.hget(key("job", job_id, shelf), name)))

    def _stage(self, job_id: str, shelf: Shelf, data: bytes) -> bytes:
        value, pieces = layout.as_value(data)
        for name, piece in pieces:
            if not self._do("stage", piece, id=job_id, shelf=shelf, piece=name):
                raise Gone
        return value

    def expand(self, job_id: str, shelf: Shelf, value: bytes | None) -> bytes:
        value = layout.present(value)
        return b"".join([self._field(job_id, shelf, name) for name in layout.piece_names(value)]) or value[1:]

    def request(self, job_id: str, value: bytes | None = None) -> bytes:
        return self.expand(job_id, "request", value or self._field(job_id, "request", "request"))

    def claim(self, task: str) -> Claim | None:
        """None if the task is done, leased or not yet to be run."""
        token = layout.new_id()
        terms = {"lease_ms": self._lease_ms, "release": self._release, "most_state": settings.STATE_BYTES.value}
        answer = self._do("claim", task=task, token=token, **terms)
        if not answer:
            return None
        fields, workers, queue, value, waiting, state = answer + [None] * (6 - len(answer))
        job = StoredJob.read(fields)
        return Claim(task, token, job, max(workers, 1), queue == b"solve", value, waiting and waiting.decode(), state)

    def begin_fold(self, claim: Claim, partial: Callable[[], bytes], seconds: float) -> tuple[StoredJob, bytes] | None:
        """The job and its state, if it is this worker's turn to fold. Otherwise the partial is left to wait."""
        values: list[bytes] = []
        arguments = {"id": claim.job.id, "part": claim.part, "token": claim.token, "lease_ms": self._lease_ms}
        while (answer := self._do("begin_fold", *values, seconds=seconds, **arguments))[0] == b"busy":
            values = [self._stage(claim.job.id, "work", partial())]
        if answer[0] != b"yours":
            return None
        return StoredJob.read(answer[1]), self.expand(claim.job.id, "work", answer[2])

    def commit(self, claim: Claim, change: Change) -> str:
        """Gives `committed` or `ended`; or, having stored nothing, `gone`, `stale` or `bytes` (the owner's limit)."""
        parts = [(layout.new_id(), blocking) for _, blocking in change.parts]
        work = {f"part:{name}": data for (name, _), (data, _) in zip(parts, change.parts, strict=True)}
        if change.state is not None:
            work["state"] = change.state
        output, kept = dict(change.output), defaultdict[str, str](str)
        for case, first, count, record in change.kept:
            output[f"{layout.kept_index(case)}:{first}"] = record
            kept[layout.kept_index(case)] += f"{first}+{count} "
        shelves: dict[Shelf, dict[str, bytes]] = {"work": work, "output": output}
        outcome: bytes = self._do(
            "commit",
            *(self._stage(claim.job.id, shelf, data) for shelf, named in shelves.items() for data in named.values()),
            places=[(shelf, name) for shelf, named in shelves.items() for name in named],
            id=claim.job.id,
            token=claim.token,
            release=self._release,
            part=change.part,
            base=change.base,
            revision=layout.new_id(),
            parts=parts,
            kept=kept,
            bytes=sum(map(len, output.values())),
            state_bytes=sum(map(len, work.values())),
            most_bytes=settings.STORED_BYTES.value,
            seconds=f"{change.seconds:.6f}",
            events=str(change.events),
            progress=change.progress,
            outline=None if change.outline is None else to_json(change.outline).decode(),
        )
        return outcome.decode()

    def fail(self, job_id: str, problem: dict[str, Any]) -> None:
        self._do("fail", to_json(problem), id=job_id)

    def release(self, claim: Claim, lost: bool = False) -> None:
        """Has the task delivered again. If it was `lost` to a crash, that counts as an attempt."""
        self._do("release", task=claim.task, token=claim.token, lost=lost, most_attempts=settings.ATTEMPTS.value)

    def renew(self, worker: str, held: dict[str, str]) -> set[str]:
        """Takes tokens by task, and gives the tasks that are no longer wanted."""
        lease_ms = self._lease_ms + 1000 * sum(self._graces)
        return {task.decode() for task in self._do("renew", worker=worker, held=held, lease_ms=lease_ms)}

    def tend(self) -> None:
        report_lost(self._do("tend", most_attempts=settings.ATTEMPTS.value))

    def leave(self, worker: str) -> None:
        self._do("leave", worker=worker)


def report_lost(tasks: list[bytes]) -> None:
    for task in tasks:
        log(
            "A worker fell silent; its part will be run again.", logging.WARNING, job_id=task.decode().partition("-")[0]
        )
