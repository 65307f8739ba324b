"""Keeps the private Redis alive on a disk that fills. Redis itself exits when it cannot write its log.

With too little room to rewrite the log, new jobs are refused. With next to none, the log is turned off: reads, deletes
and running jobs go on in memory, and no accepted job is at risk, since each was on disk when it was accepted.
Once a fresh log fits, it is written, and jobs are taken again.
"""

import logging
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from redis import Redis, RedisError

from jumpchain.worker.logs import log

_LOOK_SECONDS = 0.2
_LARGEST_MARGIN, _LARGEST_RESERVE = 256 << 20, 16 << 20
_REFUSING = 1
"""As `maxmemory`. The store then acts as in any full Redis."""
_BLOCK = 1 << 16


def trim_zeros(data_dir: Path) -> None:
    """After a power cut, a file's end may read as zeros. Redis loads a log that is cut short, but not such a one."""
    for path in data_dir.glob("appendonlydir/*.incr.aof"):
        with path.open("r+b") as file:
            end = size = file.seek(0, os.SEEK_END)
            while end:
                start = file.seek(max(end - _BLOCK, 0))
                end = start + len(file.read(end - start).rstrip(b"\0"))
                if end > start:
                    break
            if end < size:
                file.truncate(end)
                log(f"Removed {size - end:,} zero bytes from the end of {path}.", logging.WARNING)


class DiskGuard:
    def __init__(self, data_dir: Path, memory: int) -> None:
        self._data_dir, self._memory = data_dir, memory
        self._margin = min(shutil.disk_usage(data_dir).total // 8, _LARGEST_MARGIN)
        self._reserve = data_dir / "reserve"
        self._refusing = False

    @property
    def _free(self) -> int:
        return shutil.disk_usage(self._data_dir).free

    def starting_options(self) -> dict[str, Any]:
        """With `everysec`, a write that fails is refused and does not end the server, until the log is turned off."""
        self._refusing = self._free < self._margin
        if self._refusing:
            log(f"The disk of {self._data_dir} is full. New jobs are refused until there is room.", logging.WARNING)
            return {"maxmemory": _REFUSING, "appendfsync": "everysec"}
        return {"maxmemory": self._memory, "appendfsync": "always"}

    def watch(self, redis: Redis) -> None:
        """Never returns."""
        while True:
            with suppress(RedisError, OSError):
                self._look(redis)
            time.sleep(_LOOK_SECONDS)

    def _look(self, redis: Any) -> None:
        facts, free = redis.info("memory", "persistence"), self._free
        data, logged = facts["used_memory"], sum(it.stat().st_size for it in self._data_dir.glob("appendonlydir/*"))
        has_room = free > data + self._margin
        if not (has_room or self._refusing):
            redis.config_set("maxmemory", _REFUSING)
            self._refusing = True
            log(f"The disk of {self._data_dir} is nearly full. New jobs are refused.", logging.WARNING, free=free)
        if facts["aof_rewrite_in_progress"]:
            return
        if not facts["aof_enabled"]:
            if free + logged - data > self._margin and self._make_room(data, free):
                redis.config_set("appendonly", "yes")
        elif free < self._margin // 2 or facts["aof_last_write_status"] != "ok":
            redis.config_set("maxmemory", _REFUSING, "appendonly", "no")
            self._refusing = True
            log("Redis has stopped writing to the full disk, and goes on in memory.", logging.WARNING)
        elif logged - data > min(free // 2, data if self._refusing else free) and free > data + self._margin // 2:
            redis.bgrewriteaof()
        elif has_room and not facts["aof_rewrite_scheduled"] and facts["aof_last_bgrewrite_status"] == "ok":
            self._recover(redis, free - data)

    def _make_room(self, data: int, free: int) -> bool:
        """The reserve is given up only for a rewrite, as another program would take it from a disk that stays full."""
        if free <= data < free + (self._reserve.stat().st_size if self._reserve.exists() else 0):
            self._reserve.unlink()
        return self._free > data

    def _recover(self, redis: Any, spare: int) -> None:
        if self._refusing:
            redis.config_set("appendfsync", "always", "maxmemory", self._memory)
            self._refusing = False
            log("The disk has room again, and new jobs are taken.")
        size = min(self._margin, _LARGEST_RESERVE)
        if spare > self._margin + 2 * size and not self._reserve.exists():
            with self._reserve.open("wb") as file:
                if hasattr(os, "posix_fallocate"):
                    os.posix_fallocate(file.fileno(), 0, size)
                else:
                    file.write(bytes(size))
