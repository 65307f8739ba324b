"""Wakes the requests that wait on a job, through one subscription for the whole process."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncGenerator
from contextlib import suppress

from redis import RedisError

from jumpchain.worker.store.connection import is_outage
from jumpchain.worker.store.jobs import Jobs
from jumpchain.worker.store.layout import StoredJob, key

_POLL_SECONDS = 1.0


class Changes:
    def __init__(self, jobs: Jobs) -> None:
        self._jobs = jobs
        self._waiting: defaultdict[str, dict[asyncio.Event, bool]] = defaultdict(dict)
        self.closing = False

    async def listen(self) -> None:
        while True:
            with suppress(RedisError, OSError):
                await self._listen_to_primary()
            await asyncio.sleep(0.2)

    async def _listen_to_primary(self) -> None:
        """Returns once the server has fallen silent, or has been found to be a replica."""
        redis, pinged = self._jobs.redis, False
        failovers = redis.failovers
        async with redis.pubsub() as channel:
            await channel.subscribe(key("changed"))
            while redis.failovers == failovers:
                message = await channel.get_message(timeout=_POLL_SECONDS * 2)
                if message is None and pinged:
                    return
                if pinged := message is None:
                    await channel.ping()
                elif message["type"] == "message":
                    self._wake(*message["data"].decode().split())

    def _wake(self, job_id: str, status: str) -> None:
        for event, wants_progress in self._waiting.get(job_id, {}).items():
            if wants_progress or status != "running":
                event.set()

    def close(self) -> None:
        """Ends every wait, so that the server can stop."""
        self.closing = True
        for job_id in self._waiting:
            self._wake(job_id, "gone")

    async def follow(
        self, job: StoredJob, seconds: float, progress: bool = False, past_end: bool = False
    ) -> AsyncGenerator[StoredJob]:
        """The job at each change, and each second in case a message was missed, until it ends or the time is up."""
        clock, event = asyncio.get_running_loop().time, asyncio.Event()
        deadline = clock() + seconds
        self._waiting[job.id][event] = progress
        try:
            while True:
                event.clear()
                try:
                    job = await self._jobs.get(job.owner, job.id)
                except RedisError as error:
                    if not is_outage(error):
                        raise
                yield job
                if (job.ended and not past_end) or self.closing or clock() >= deadline:
                    return
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(min(clock() + _POLL_SECONDS, deadline)):
                        await event.wait()
        finally:
            del self._waiting[job.id][event]
            if not self._waiting[job.id]:
                del self._waiting[job.id]

    async def wait(self, job: StoredJob, seconds: float) -> StoredJob:
        latest = job
        if not job.ended:
            async for latest in self.follow(job, seconds):  # noqa: B007 - the last one is the answer
                pass
        return latest
