"""Redis servers on loopback with a replica, for failovers by hand and by Sentinel."""

import subprocess
from contextlib import suppress
from pathlib import Path

import redis

from jumpchain.cli.servers import find_server
from jumpchain.worker.processes import Tethered
from tests.support.server import free_port, until

DURABLE = "appendonly yes\nappendfsync always\nsave ''\nrepl-diskless-sync-delay 0\n"


class Node:
    """It runs from a file of settings, in which a sentinel's orders outlast a restart."""

    def __init__(self, folder, settings, *flags):
        self.port, self.folder, self.flags = free_port(), Path(folder), flags
        self.folder.mkdir(parents=True)
        (self.folder / "redis.conf").write_text(f"bind 127.0.0.1\nport {self.port}\n{settings}\n")
        self.client = redis.Redis("127.0.0.1", self.port, protocol=2, retry=None)
        self.start()

    def start(self):
        self.running = Tethered([find_server(), "redis.conf", *self.flags], cwd=self.folder, stdout=subprocess.DEVNULL)
        until(lambda: self.facts())

    def facts(self):
        with suppress(redis.RedisError):
            return self.client.info()
        return {}

    @property
    def is_in_step(self):
        return self.facts().get("master_link_status") == "up"


class Replicated:
    """A primary and its replica, and with `sentinel` one that watches them. Use it in a `with`."""

    def __init__(self, folder, sentinel=False, settings=""):
        self.primary = Node(folder / "first", DURABLE + settings)
        self.replica = Node(folder / "second", f"{DURABLE}{settings}\nreplicaof 127.0.0.1 {self.primary.port}")
        self.nodes = [self.primary, self.replica]
        until(lambda: self.replica.is_in_step)
        if sentinel:
            orders = (
                f"monitor jobs 127.0.0.1 {self.primary.port} 1",
                "down-after-milliseconds jobs 1500",
                "failover-timeout jobs 3000",
            )
            self.sentinel = Node(folder / "sentinel", "\n".join(f"sentinel {it}" for it in orders), "--sentinel")
            self.nodes.append(self.sentinel)
            self.url = f"redis+sentinel://127.0.0.1:{self.sentinel.port}/jobs"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for node in self.nodes:
            node.running.end()

    def kill_primary(self):
        """Returns once the sentinel has promoted the replica. The old primary comes back as the new replica."""

        def has_candidate():
            replicas = self.sentinel.client.sentinel_slaves("jobs")
            return any(it["flags"] == "slave" and it["master-link-status"] == "ok" for it in replicas)

        until(lambda: self.replica.is_in_step and has_candidate())
        self.primary.running.end()
        until(lambda: self.sentinel.client.sentinel_get_master_addr_by_name("jobs")[1] == self.replica.port)
        self.primary, self.replica = self.replica, self.primary
        with (self.replica.folder / "redis.conf").open("a") as file:
            file.write(f"\nreplicaof 127.0.0.1 {self.primary.port}\n")
        self.replica.start()
