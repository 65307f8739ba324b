"""The private Redis-protocol server of `jumpchain serve`, and its data directory."""

import fcntl
import hashlib
import os
import stat
import tempfile
import time
from pathlib import Path
from urllib.parse import quote

from jumpchain.cli.disk import DiskGuard, trim_zeros
from jumpchain.cli.servers import find_server
from jumpchain.worker.settings import positive

_LONGEST_SOCKET_PATH = 100
_LOCK_SECONDS = 2


def default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "jumpchain"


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
        self._socket, self._program = socket_path(data_dir), find_server(data_dir)
        self.url = _url(self._socket)
        self.log_file = data_dir / "redis.log"
        self.guard = DiskGuard(data_dir, int(positive("JUMPCHAIN_REDIS_MEMORY", _half_the_memory())))

    def prepare(self) -> list[str]:
        """Mends the files for a start, and gives its command."""
        trim_zeros(self.data_dir)
        options = {
            "port": 0,
            "unixsocket": self._socket,
            "unixsocketperm": 700,
            "appendonly": "yes",
            "save": "",
            "maxmemory-policy": "noeviction",
            "loglevel": "warning",
        } | self.guard.starting_options()
        return [self._program, *(it for name, value in options.items() for it in (f"--{name}", str(value)))]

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
