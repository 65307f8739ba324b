"""The moves of workers and clients against a real Redis, to be played in the orders that crashes produce."""

import asyncio

from jumpchain.worker.store.connection import connect, connect_async
from jumpchain.worker.store.jobs import Jobs, Submission
from jumpchain.worker.store.layout import PIECE_BYTES, QUEUES
from jumpchain.worker.store.tasks import Change, Tasks

LARGE = bytes(range(256)) * (PIECE_BYTES // 100)
_VALUES = (b"state", b"part:", b"partial:")


class Joined:
    """A partial that merges by joining texts, so that it shows how often each went into it."""

    seconds = 0.0

    def __init__(self, text):
        self.text = text

    def pack(self):
        return self.text

    def merge(self, others):
        self.text += b"".join(others)


class Store:
    def __init__(self, url):
        self.redis = connect(url)
        self.redis.flushall()
        self.redis.config_set("maxmemory", 0)
        self.tasks, self.jobs = Tasks(self.redis), Jobs(connect_async(url))
        self.runner = asyncio.Runner()
        self.run = self.runner.run

    def submit(self, owner="ann", request=b"{}", key=None):
        submission = Submission(request, "ensemble", {"cases": None}, "print", None)
        return self.run(self.jobs.submit(owner, submission, "request", key))[0]

    def get(self, job):
        return self.run(self.jobs.get(job.owner, job.id))

    def cancel(self, job):
        return self.run(self.jobs.cancel(job.owner, job.id))

    def pop(self):
        """What RQ would hand to a worker."""
        for queue in QUEUES:
            if taken := self.redis.lpop(f"rq:queue:jumpchain-{queue}"):
                return taken.decode().removeprefix("jumpchain-")
        return None

    def claim(self):
        return self.tasks.claim(self.pop())

    def planned(self, parts, owner="ann", state=b"", **more):
        job = self.submit(owner)
        work = [(b"%d " % number, "") for number in range(parts)]
        assert self.tasks.commit(self.claim(), Change(0, 0, 0, state, work, **more)) == "committed"
        return job

    def hand_over(self, claim, partial=b"partial"):
        return self.tasks.hand_over(claim, Joined(partial))

    def fold(self, claim, state, **more):
        return self.tasks.commit(claim, Change(0, 0.5, 1, state, **more))

    def time_passes(self):
        """Every lease runs out, and every delivery is due for a look."""
        for task in self.redis.zrange("jumpchain:watched", 0, -1):
            self.redis.zadd("jumpchain:watched", {task: 0})
        self.tasks.tend()

    def redis_restarts(self):
        """From its log, which must be on."""
        self.redis.execute_command("DEBUG", "LOADAOF")

    def state(self, job):
        return self.tasks.state(job.id)

    def held(self):
        """The bytes that running jobs really have in Redis, but for the marks that begin each value."""
        shelves = [self.redis.hgetall(name) for name in self.redis.keys("jumpchain:job:*:work")]
        values = (it for shelf in shelves for name, it in shelf.items() if name.startswith(_VALUES))
        return sum(len(value) - 1 for value in values)
