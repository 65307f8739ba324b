"""The API's side of the store: submitting, reading and forgetting jobs."""

import hashlib
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

from redis.asyncio import Redis

from jumpchain.schemas.encoding import to_json
from jumpchain.schemas.trajectories import Selection
from jumpchain.worker import settings
from jumpchain.worker.store import layout
from jumpchain.worker.store.layout import Gone, Shelf, StoredJob, key

_RECORD_BYTES = 1024
_REPLICA_MS = 3000


class Refused(Exception):
    """`reason` is `full` or `replicas` (Redis), `jobs` or `bytes` (the owner's limits), or `conflict` (idempotency)."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


@dataclass(frozen=True)
class Submission:
    request: bytes
    kind: str
    summary: dict[str, Any]
    fingerprint: str
    retention_seconds: int | None
    labels: dict[str, str] = field(default_factory=dict)
    compact: bytes = b""
    """The same request in a form that workers parse faster, if it has one."""


@dataclass(frozen=True)
class Survey:
    workers: int
    totals: dict[str, float]
    waiting: dict[str, float]
    """Tasks by queue, and jobs by unfinished status."""
    leases: int


class Jobs:
    """Reading a job that is not there, or is another owner's, raises Gone."""

    def __init__(self, redis: Redis) -> None:
        self.redis: Any = redis
        self._script = redis.register_script(layout.script())

    async def _do(self, operation: str, *values: bytes | memoryview, **arguments: Any) -> Any:
        given = {name: value for name, value in arguments.items() if value is not None}
        return await self._script(args=[operation, to_json(given), *values])

    async def submit(
        self, owner: str, submission: Submission, request_id: str, idempotency_key: str | None = None
    ) -> tuple[StoredJob, bool]:
        """The job, and whether it is new. It is on disk by then, if Redis syncs every write."""
        job_id = layout.new_id()
        texts, values = [submission.request, *filter(None, [submission.compact])], []
        for value, pieces in map(layout.as_value, texts):
            values.append(value)
            for name, piece in pieces:
                await self._do("stage", piece, id=job_id, shelf="request", piece=name)
        fields = {"kind": submission.kind, "request_id": request_id}
        fields |= {layout.LABEL + name: value for name, value in submission.labels.items()}
        if idempotency_key is not None:
            digest = hashlib.sha256(idempotency_key.encode()).hexdigest()
            fields |= {"idempotency": key("owner", owner, "idempotency", digest), "fingerprint": submission.fingerprint}
        retention = min(submission.retention_seconds or float("inf"), settings.retention_seconds())
        size = sum(map(len, texts))
        job, is_new = await self._create(job_id, owner, fields, submission.summary, retention, values, size)
        if settings.replicas():
            await self._await_replicas(job)
        return job, is_new

    async def _await_replicas(self, job: StoredJob) -> None:
        """WAIT covers only its own connection's writes. Replicas take writes in order, so any later one will do."""
        pipeline = self.redis.pipeline(transaction=False)
        pipeline.publish(key("replicated"), "").exists(key("job", job.id)).wait(settings.replicas(), _REPLICA_MS)
        _, is_there, confirmed = await pipeline.execute()
        if not is_there or confirmed < settings.replicas():
            raise Refused("replicas")

    async def submit_replay(self, job: StoredJob, selection: Selection, seconds: float, request_id: str) -> StoredJob:
        """It is forgotten after `seconds`, even if whoever asked for it has died."""
        fields = {"kind": job.kind, "parent": job.id, "request_id": request_id}
        summary = {"selection": asdict(selection)}
        replay, _ = await self._create(layout.new_id(), job.owner, fields, summary, seconds, [b"="], 0)
        return replay

    async def _create(
        self,
        job_id: str,
        owner: str,
        fields: dict[str, str],
        summary: dict[str, Any],
        retention: float,
        values: list[bytes],
        size: int,
    ) -> tuple[StoredJob, bool]:
        numbers = {
            "format": layout.FORMAT,
            "retention_ms": int(retention * 1000),
            "request_bytes": size + _RECORD_BYTES,
        }
        fields = fields | {"id": job_id, "owner": owner, "summary": to_json(summary).decode()}
        outcome, *record = await self._do(
            "submit",
            *values,
            fields=fields | {name: str(number) for name, number in numbers.items()},
            most_jobs=settings.QUEUED_JOBS.value,
            most_bytes=settings.STORED_BYTES.value,
        )
        if outcome not in (b"created", b"repeated"):
            raise Refused(outcome.decode())
        return StoredJob.read(*record), outcome == b"created"

    async def get(self, owner: str, job_id: str) -> StoredJob:
        job = StoredJob.read(await self.redis.hgetall(key("job", job_id)))
        if job.owner != owner:
            raise Gone
        return job

    async def cancel(self, owner: str, job_id: str) -> StoredJob:
        return StoredJob.read(await self._do("cancel", owner=owner, id=job_id))

    async def forget(self, owner: str, job_id: str) -> bool:
        return bool(await self._do("forget", owner=owner, id=job_id))

    async def page(
        self, owner: str, status: str | None, limit: int, cursor: str | None, labels: Sequence[str] = ()
    ) -> tuple[list[StoredJob], str | None]:
        """Each of `labels` is `name:value`, or a name alone for any value. A job must have them all."""
        wanted = [label.split(":", 1) for label in labels]
        found: list[tuple[bytes, list[bytes]]] = []
        while len(found) <= limit:
            before = f"({cursor}" if cursor else "+inf"
            more, reached = await self._do(
                "list", owner=owner, status=status, labels=wanted, before=before, count=limit + 1 - len(found)
            )
            found += more
            if reached is None:
                break
            cursor = reached.decode()
        next_cursor = f"{float(found[limit - 1][0]):.0f}" if len(found) > limit else None
        return [StoredJob.read(fields) for _, fields in found[:limit]], next_cursor

    async def _expand(self, shelf: str, value: bytes | None) -> AsyncIterator[bytes]:
        value = layout.present(value)
        names = layout.piece_names(value)
        if not names:
            yield value[1:]
        for name in names:
            yield layout.present(await self.redis.hget(shelf, name))

    async def read(self, job_id: str, shelf: Shelf, name: str) -> AsyncIterator[bytes]:
        """A stored value, in pieces."""
        place = key("job", job_id, shelf)
        async for piece in self._expand(place, await self.redis.hget(place, name)):
            yield piece

    async def result(self, job: StoredJob) -> AsyncIterator[bytes]:
        """The JSON of a job that has succeeded, in pieces."""
        async for piece in self.read(job.id, "output", "result"):
            yield piece
        if job.summary["cases"] is None:
            return
        shelf = key("job", job.id, "output")
        for indices in layout.case_batches(job):
            values = await self.redis.hmget(shelf, [f"case:{index}" for index in indices])
            for index, value in zip(indices, values, strict=True):
                separator = b"," if index else b""
                async for piece in self._expand(shelf, value):
                    yield separator + piece
                    separator = b""
        async for piece in self.read(job.id, "output", "result_end"):
            yield piece

    async def ask_for_preview(self, job: StoredJob) -> bool:
        """Whether a partial result is being made. If not, the stored one is recent, or there is to be none."""
        return bool(await self._do("ask_for_preview", owner=job.owner, id=job.id))

    async def is_previewing(self, job: StoredJob) -> bool:
        return bool(await self.redis.hexists(key("job", job.id, "tasks"), "preview"))

    async def preview(self, job: StoredJob) -> bytes | str:
        """The stored partial result, or else why there is none, if that is known."""
        shelf = key("job", job.id, "preview")
        while True:
            value, lack = await self.redis.hmget(shelf, "result", "lack")
            if value is None:
                return str((lack or b"").decode())
            with suppress(Gone):  # A newer one has just replaced it.
                return b"".join([piece async for piece in self._expand(shelf, value)])

    async def kept(self, job: StoredJob, selection: Selection) -> list[str]:
        """The names of the stored blocks that hold the selection, or none unless they hold all of it."""
        index = layout.kept_index(selection.case)
        listed = b"" if selection.jumps else await self.redis.hget(key("job", job.id, "output"), index) or b""
        names, position, end = [], selection.first, selection.first + selection.count
        for first, count in sorted(tuple(map(int, block.split(b"+"))) for block in listed.split()):
            if first <= position < min(first + count, end):
                names.append(f"{index}:{first}")
                position = first + count
        return names if position >= end else []

    async def tend(self) -> list[bytes]:
        lost: list[bytes] = await self._do("tend", most_attempts=settings.ATTEMPTS.value, queues=layout.QUEUES)
        return lost

    async def survey(self) -> Survey:
        workers, *hashes, leases = await self._do("survey")
        totals, waiting = ({it[at].decode(): float(it[at + 1]) for at in range(0, len(it), 2)} for it in hashes)
        return Survey(workers, totals, waiting, leases)
