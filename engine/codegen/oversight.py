"""Lets whoever runs a job stop a long compilation. LLVM cannot be interrupted, so that takes another process."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

LONG_MODULE = 400_000
"""Characters of LLVM's assembly, from which on it takes about a second to compile."""


class Overseer(NamedTuple):
    check: Callable[[], object]
    """Called often while code is emitted. It raises to stop."""
    compile: Callable[[bytes], bytes]
    """`jit.machine_code` for a long module, somewhere where it can be stopped."""


OVERSEER: ContextVar[Overseer | None] = ContextVar("overseer", default=None)


@contextmanager
def overseen(overseer: Overseer) -> Iterator[None]:
    token = OVERSEER.set(overseer)
    try:
        yield
    finally:
        OVERSEER.reset(token)
