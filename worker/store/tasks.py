"""The workers' side of the store. Every call waits out an outage of Redis, so no finished work is thrown away."""

import logging
import random
import re
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any, Protocol

from redis import Redis

from jumpchain.schemas.encoding import to_json, version
from jumpchain.worker import settings
from jumpchain.worker.logs import log
from jumpchain.worker.store import layout
from jumpchain.worker.store.connection import patiently
from jumpchain.worker.store.layout import Gone, Shelf, StoredJob, key

_FIRST_PAUSE, _GROWTH_OF_PAUSES, _QUESTIONS_PER_SECOND_IN_ALL = 0.05, 1.5, 500
"""Workers that wait with a partial must not crowd out those that they wait for."""


@dataclass
class Claim:
    """A lease on a task. `part` is `start`, `fold`, `preview`, or the random name of a part."""

    task: str
    token: str
    job: StoredJob
    workers: int
    queue: str
    value: bytes | None
    """As stored: the request at the start (unless it is a replay), the work of a part, or the state to fold into."""
    waiting: list[str] = field(default_factory=list)
    """The names of the waiting partials that its fold is to take in."""
    merged: list[str] = field(default_factory=list)
    """The names of those that have been merged into its own."""

    @property
    def part(self) -> str:
        return self.task.partition("-")[2]


@dataclass
class Change:
    """A step of a job, ready to be stored."""

    seconds: float
    progress: float
    events: int
    state: bytes | None = None
    parts: list[tuple[bytes, str]] = field(default_factory=list)
    """Each one's work, and its queue if it needs `solve` or `lasting`."""
    groups: int = 0
    """Into how many runs of neighbours the parts fall, within which partials are merged before they are folded."""
    previews: bool = False
    kept: list[tuple[int | None, int, int, bytes]] = field(default_factory=list)
    """Each block's case, first trajectory, count and record."""
    output: dict[str, bytes] = field(default_factory=dict)
    outline: dict[str, Any] | None = None
    """Given with the result, to end the job."""


class Handover(Protocol):
    """The partial that a worker has in hand."""

    seconds: float

    def pack(self) -> bytes: ...

    def merge(self, others: Iterator[bytes]) -> None: ...


def _texts(names: list[bytes]) -> list[str]:
    return [name.decode() for name in names]


def _part_names(count: int, groups: int) -> list[str]:
    if not groups:
        return [layout.new_id() for _ in range(count)]
    names = [layout.new_id() for _ in range(groups)]
    return [f"{names[place * groups // count]}g{place}" for place in range(count)]


class Tasks:
    def __init__(self, redis: Redis, release: str | None = None) -> None:
        major, minor, patch = [*map(int, re.findall(r"\d+", release or version())), 0, 0][:3]
        self._release = (major * 1000 + minor) * 1000 + patch
        self._redis = redis
        self._script = redis.register_script(layout.script())
        self._renewal = redis.register_script(layout.script(("renew",)))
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

    def _stage(self, job_id: str, shelf: Shelf, data: bytes, unlogged: bool = False) -> bytes:
        value, pieces = layout.as_value(data)
        for name, piece in pieces:
            if not self._do("stage", piece, id=job_id, shelf=shelf, piece=name, unlogged=unlogged):
                raise Gone
        return value

    def expand(self, job_id: str, shelf: Shelf, value: bytes | None) -> bytes:
        value = layout.present(value)
        return b"".join([self._field(job_id, shelf, name) for name in layout.piece_names(value)]) or value[1:]

    def request(self, job_id: str, value: bytes | None = None) -> bytes:
        """In its compact form, if it has one."""
        for name in ("compact", "request"):
            value = value or patiently(partial(self._redis.hget, key("job", job_id, "request"), name))  # type: ignore[assignment]
        return self.expand(job_id, "request", value)

    def partials(self, job_id: str, names: list[str]) -> Iterator[bytes]:
        return (self.expand(job_id, "work", self._field(job_id, "work", f"partial:{name}")) for name in names)

    def state(self, job_id: str) -> bytes:
        """For a reader that holds no lease on the fold, and so may see the state replaced under it."""
        while True:
            value = self._field(job_id, "work", "state")
            if not (names := layout.piece_names(value)):
                return value[1:]
            pieces: Any = patiently(partial(self._redis.hmget, key("job", job_id, "work"), names))
            if all(pieces):
                return b"".join(pieces)

    def cases(self, job: StoredJob) -> Iterator[bytes | None]:
        """Each case of a sweep, or None if it has not ended."""
        for indices in layout.case_batches(job):
            names = [f"case:{index}" for index in indices]
            values: Any = patiently(partial(self._redis.hmget, key("job", job.id, "output"), names))
            yield from (value and self.expand(job.id, "output", value) for value in values)

    def claim(self, task: str) -> Claim | None:
        """None if the task is done, leased or not yet to be run."""
        token = layout.new_id()
        terms = {"lease_ms": self._lease_ms, "most_state": settings.STATE_BYTES.value, "format": layout.FORMAT}
        answer = self._do("claim", task=task, token=token, release=self._release, **terms)
        if not answer:
            return None
        fields, workers, queue, value, waiting = answer + [None] * (5 - len(answer))
        return Claim(task, token, StoredJob.read(fields), max(workers, 1), queue.decode(), value, _texts(waiting or []))

    def hand_over(self, claim: Claim, own: Handover) -> bool:
        """Whether this worker is to fold its partial; the claim then has the state. Otherwise it has left it."""
        terms: dict[str, Any] = {"lease_ms": self._lease_ms, "most_state": settings.STATE_BYTES.value}
        terms |= {"id": claim.job.id, "part": claim.part, "token": claim.token}
        packed, staged, pause = b"", list[bytes](), _FIRST_PAUSE
        while True:
            facts = {"merged": claim.merged, "seconds": own.seconds, "bytes": len(packed)}
            match self._do("hand_over", *staged, **terms, **facts):
                case [b"fold", fields, state, waiting]:
                    claim.job, claim.value, claim.waiting = StoredJob.read(fields), state, _texts(waiting)
                    return True
                case [b"merge", names]:
                    own.merge(self.partials(claim.job.id, _texts(names)))
                    claim.merged += _texts(names)
                    packed, staged = b"", []
                case [b"send"]:
                    packed = packed or own.pack()
                    staged = [self._stage(claim.job.id, "work", packed, unlogged=True)]
                case [b"wait"]:
                    staged = []
                    time.sleep(pause * random.uniform(0.5, 1.5))
                    pause = min(pause * _GROWTH_OF_PAUSES, _FIRST_PAUSE + claim.workers / _QUESTIONS_PER_SECOND_IN_ALL)
                case _:
                    return False

    def commit(self, claim: Claim, change: Change) -> str:
        """Gives `committed` or `ended`. Having stored nothing, it gives `gone`, `stale`, or for the owner's limits
        `bytes`, `state` or `parked`."""
        parts = list(zip(_part_names(len(change.parts), change.groups), [it for _, it in change.parts], strict=True))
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
            part=claim.part,
            waiting=claim.waiting,
            merged=claim.merged,
            base=claim.job.revision,
            previews=change.previews,
            most_state=settings.STATE_BYTES.value,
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

    def show(self, claim: Claim, result: bytes | str, seconds: float) -> None:
        """Ends a preview with its result, or with the reason why it has none."""
        lack, text = (result, b"") if isinstance(result, str) else ("", result)
        self._do(
            "show",
            *([self._stage(claim.job.id, "preview", text)] if text else []),
            id=claim.job.id,
            token=claim.token,
            revision=claim.job.revision,
            lack=lack,
            bytes=len(text),
            most_bytes=settings.STORED_BYTES.value,
            milliseconds=1000 * seconds,
        )

    def renew(self, worker: str, held: dict[str, str]) -> int:
        """Takes tokens by task, and gives the number of workers."""
        arguments = [worker, str(self._lease_ms + 1000 * sum(self._graces)), *chain.from_iterable(held.items())]
        return int(patiently(lambda: self._renewal(args=arguments)))

    def is_wanted(self, claim: Claim) -> bool:
        """A plain read, which costs Redis far less than the script does."""
        return bool(patiently(lambda: self._redis.hexists(key("job", claim.job.id, "tasks"), claim.part)))

    def tend(self) -> None:
        report_lost(self._do("tend", most_attempts=settings.ATTEMPTS.value, queues=layout.QUEUES))

    def leave(self, worker: str) -> None:
        self._do("leave", worker=worker, queues=layout.QUEUES)


def report_lost(tasks: list[bytes]) -> None:
    for task in tasks:
        log(
            "A worker fell silent; its part will be run again.", logging.WARNING, job_id=task.decode().partition("-")[0]
        )
