"""The private Redis-protocol server of `jumpchain serve`: finding or installing one, and its data directory."""

import asyncio
import fcntl
import hashlib
import os
import re
import shutil
import stat
import subprocess
import tempfile
import time
from pathlib import Path
from urllib.parse import quote

from jumpchain.schemas.cache import cache_dir
from jumpchain.worker.logs import log
from jumpchain.worker.settings import positive
from jumpchain.worker.store.review import OLDEST_REDIS

_LONGEST_SOCKET_PATH = 100
_LOCK_SECONDS = 2


def default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "jumpchain"


def _is_recent(program: str) -> bool:
    try:
        banner = subprocess.run([program, "--version"], capture_output=True, text=True, timeout=10).stdout
    except (OSError, subprocess.TimeoutExpired):
        return False
    version = re.search(r"v=(\d+)", banner)
    return version is not None and int(version[1]) >= OLDEST_REDIS


async def _install(prefix: Path) -> None:
    import rattler

    machine = rattler.VirtualPackage.detect()
    records = await rattler.solve(["conda-forge"], ["valkey-server>=8"], virtual_packages=machine)
    await rattler.install(records, prefix, cache_dir=prefix.with_name("packages"), show_progress=False)


def find_server() -> str:
    """Valkey or Redis from the PATH, or else conda-forge's Valkey, installed once into the user's cache."""
    for found in map(shutil.which, ("valkey-server", "redis-server")):
        if found and _is_recent(found):
            return found
    cache = cache_dir()
    prefix = cache / "valkey"
    program, installed = prefix / "bin" / "valkey-server", prefix / "installed"
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with (cache / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (installed.exists() and program.exists()):
                log(f"No Redis or Valkey server is on the PATH. Installing Valkey from conda-forge into {prefix}.")
                shutil.rmtree(prefix, ignore_errors=True)
                asyncio.run(_install(prefix))
                installed.touch()
    except Exception as error:
        raise RuntimeError(
            f"Valkey could not be installed ({str(error).strip().partition(chr(10))[0]}). Install valkey-server or "
            f"redis-server {OLDEST_REDIS} or later with your package manager, or pass --redis-url."
        ) from None
    return str(program)


def _half_the_memory() -> int:
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    try:
        return min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text())) // 2
    except (OSError, ValueError):
        return memory // 2


def socket_path(data_dir: Path) -> Path:
    """In the data directory, unless that is too deep for a socket's address."""
    path = data_dir / "redis.sock"
    if len(bytes(path)) <= _LONGEST_SOCKET_PATH:
        return path
    folder = Path(tempfile.gettempdir(), f"jumpchain-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    facts = folder.lstat()
    if facts.st_uid != os.getuid() or not stat.S_ISDIR(facts.st_mode) or facts.st_mode & 0o077:
        raise RuntimeError(f"{folder} is not private, and {data_dir} is too long a path to hold a socket.")
    return folder / f"{hashlib.sha256(bytes(data_dir)).hexdigest()[:16]}.sock"


def running_url(data_dir: Path) -> str:
    """The address of the private server in a data directory."""
    socket = socket_path(data_dir.expanduser().resolve())
    if not socket.exists():
        raise RuntimeError(f"No server is running in {data_dir}. Pass --redis-url, or start `jumpchain serve`.")
    return _url(socket)


def _url(socket: Path) -> str:
    return f"unix://{quote(str(socket))}"


class Embedded:
    """Holds the data directory. The server inherits the lock, so no second one can open the files while it lives."""

    def __init__(self, data_dir: Path) -> None:
        self.data_dir = data_dir = data_dir.expanduser().resolve()
        try:
            data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.lock = os.open(data_dir / "lock", os.O_CREAT | os.O_RDWR, 0o600)
        except OSError as error:
            raise RuntimeError(f"The data directory {data_dir} cannot be used: {error.strerror}.") from None
        self._take_lock()
        self._adopt_backup()
        socket = socket_path(data_dir)
        self.url = _url(socket)
        self.log_file = data_dir / "redis.log"
        options = {
            "port": 0,
            "unixsocket": socket,
            "unixsocketperm": 700,
            "appendonly": "yes",
            "appendfsync": "always",
            "save": "",
            "maxmemory": int(positive("JUMPCHAIN_REDIS_MEMORY", _half_the_memory())),
            "maxmemory-policy": "noeviction",
            "loglevel": "warning",
        }
        self.command = [find_server(), *(it for name, value in options.items() for it in (f"--{name}", str(value)))]

    def _take_lock(self) -> None:
        deadline = time.monotonic() + _LOCK_SECONDS  # The children of a server that was just killed need a moment.
        while True:
            try:
                fcntl.flock(self.lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                if time.monotonic() > deadline:
                    advice = "Stop it, or pass another --data-dir."
                    raise RuntimeError(
                        f"The data directory {self.data_dir} is in use by another server. {advice}"
                    ) from None
                time.sleep(0.05)
            else:
                return

    def _adopt_backup(self) -> None:
        """With an append-only file turned on, Redis would ignore a snapshot; under this name it loads it."""
        backup = self.data_dir / "dump.rdb"
        if backup.exists() and not any(self.data_dir.glob("appendonly*")):
            backup.rename(self.data_dir / "appendonly.aof")

    def last_words(self) -> str:
        return " ".join(self.log_file.read_text(errors="replace").splitlines()[-3:])
