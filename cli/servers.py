"""Finds or installs a Redis-protocol server that can read a data directory."""

import asyncio
import fcntl
import re
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

from jumpchain.schemas.cache import cache_dir
from jumpchain.worker.logs import log
from jumpchain.worker.store.review import OLDEST_REDIS

_SHARED_FORMATS = {9: (7, 0), 10: (7, 0), 11: (7, 2)}
"""The formats of snapshots from before Valkey and Redis parted, each with the first release of ours that reads it."""
_HEADER_BYTES = 256


class Release(NamedTuple):
    name: str
    version: tuple[int, int]

    def __str__(self) -> str:
        return f"{self.name.title()} {self.version[0]}.{self.version[1]}"


class Snapshot(NamedTuple):
    format: int
    writer: Release

    def opens_under(self, server: Release) -> bool:
        if self.format in _SHARED_FORMATS:
            return server.version >= _SHARED_FORMATS[self.format]
        return server.name == self.writer.name and server.version >= self.writer.version


def _snapshot_in(data_dir: Path) -> Snapshot | None:
    """The newest format among the snapshots that the log begins with."""
    found = []
    for path in [*data_dir.glob("appendonlydir/*.base.rdb"), *data_dir.glob("**/appendonly.aof")]:
        with path.open("rb") as file:
            header = file.read(_HEADER_BYTES)
        if it := re.match(rb"(?:REDIS|VALKEY)(\d+).*?(redis|valkey)-ver.(\d+)\.(\d+)", header, re.DOTALL):
            found.append(Snapshot(int(it[1]), Release(it[2].decode(), (int(it[3]), int(it[4])))))
    return max(found, default=None)


def _release_of(program: str) -> Release | None:
    try:
        banner = subprocess.run([program, "--version"], capture_output=True, text=True, timeout=10).stdout
    except (OSError, subprocess.TimeoutExpired):
        return None
    version = re.search(r"v=(\d+)\.(\d+)", banner)
    return version and Release("valkey" if "Valkey" in banner else "redis", (int(version[1]), int(version[2])))


def find_server(data_dir: Path | None = None) -> str:
    """Valkey or Redis from the PATH, or else conda-forge's Valkey, installed once into the user's cache."""
    snapshot = data_dir and _snapshot_in(data_dir)

    def suits(program: str) -> bool:
        server = _release_of(program)
        return bool(server and server.version[0] >= OLDEST_REDIS and (not snapshot or snapshot.opens_under(server)))

    for found in map(shutil.which, ("valkey-server", "redis-server")):
        if found and suits(found):
            return found
    wanted = f"valkey-server or redis-server {OLDEST_REDIS} or later"
    if snapshot and snapshot.format not in _SHARED_FORMATS:
        wanted = f"{snapshot.writer} or later, which wrote the data in {data_dir},"
    advice = f"Install {wanted} with your package manager, or pass --redis-url."
    if not snapshot or snapshot.format in _SHARED_FORMATS or snapshot.writer.name == "valkey":
        try:
            if suits(program := _installed_valkey()):
                return program
        except Exception as error:
            reason = str(error).strip().partition("\n")[0]
            raise RuntimeError(f"Valkey could not be installed ({reason}). {advice}") from None
    raise RuntimeError(f"No server here can read the stored jobs. {advice}")


def _installed_valkey() -> str:
    cache = cache_dir()
    prefix = cache / "valkey"
    program, installed = prefix / "bin" / "valkey-server", prefix / "installed"
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (installed.exists() and program.exists()):
            log(f"No suitable Redis or Valkey server is on the PATH. Installing Valkey from conda-forge into {prefix}.")
            shutil.rmtree(prefix, ignore_errors=True)
            asyncio.run(_install(prefix))
            installed.touch()
    return str(program)


async def _install(prefix: Path) -> None:
    import rattler

    machine = rattler.VirtualPackage.detect()
    records = await rattler.solve(["conda-forge"], ["valkey-server>=8"], virtual_packages=machine)
    await rattler.install(records, prefix, cache_dir=prefix.with_name("packages"), show_progress=False)
