"""Compiled code kept on disk, so that a new process does not wait for kernels that another has built."""

import hashlib
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from jumpchain.schemas.cache import cache_dir

_MOST_FILES = 512
_CHECKSUM_BYTES = 32


def _folder() -> Path:
    return cache_dir() / "kernels"


def remembered(digest: str, build: Callable[[], bytes]) -> bytes:
    """A cache that is missing, damaged or read-only costs only time."""
    with suppress(OSError, RuntimeError):
        path = _folder() / digest
        stored = path.read_bytes()
        if hashlib.sha256(stored[_CHECKSUM_BYTES:]).digest() == stored[:_CHECKSUM_BYTES]:
            with suppress(OSError):
                path.touch()
            return stored[_CHECKSUM_BYTES:]
    code = build()
    with suppress(OSError, RuntimeError):
        _store(_folder(), digest, hashlib.sha256(code).digest() + code)
    return code


def _store(folder: Path, name: str, data: bytes) -> None:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=folder, delete=False) as draft:
        draft.write(data)
    Path(draft.name).replace(folder / name)
    if len(files := list(folder.iterdir())) > _MOST_FILES:
        for path in sorted(files, key=lambda it: it.stat().st_mtime)[: _MOST_FILES // 2]:
            path.unlink(missing_ok=True)
