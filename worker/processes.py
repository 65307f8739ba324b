"""Child processes that cannot outlive their parent, even if it is killed outright."""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from typing import Any

# The pipe closes when the parent dies. Unlike a watching thread, this works while the child holds its interpreter
# lock, and for a child that is not ours to change. The tether comes first, so there is no moment without it.
_TETHER = ["/bin/sh", "-c", "trap '' HUP INT TERM; read -r _; kill -s KILL 0"]


def python(module: str, *arguments: str) -> list[str]:
    """The command that runs a module, without the working directory on its import path."""
    return [sys.executable, "-P", "-m", module, *arguments]


class Tethered:
    """A process in a group of its own, which a Ctrl-C in the terminal does not reach."""

    def __init__(self, command: Sequence[str], **options: Any) -> None:
        quiet = subprocess.DEVNULL
        self._tether = subprocess.Popen(_TETHER, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, process_group=0)
        try:
            self.process = subprocess.Popen(command, process_group=self._tether.pid, **options)
        except BaseException:
            self._tether.communicate()
            raise

    @property
    def alive(self) -> bool:
        return self.process.poll() is None

    def end(self, patience: float = 0.0) -> int:
        """Kills the process and its group, once it has had `patience` seconds to leave. Gives its exit status."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(patience)
        if self._tether.returncode is None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._tether.pid, signal.SIGKILL)
            self._tether.communicate()
        return self.process.wait()
