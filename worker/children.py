"""Calls functions in warm child processes, for work that must be killable or must not hold the interpreter lock.

A function takes and returns byte strings, and takes JSON values as keywords. Nothing is pickled.
"""

import contextlib
import json
import logging
import os
import resource
import select
import struct
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import IO, Any

from jumpchain.schemas.encoding import to_json
from jumpchain.schemas.errors import Fault, InputError, JobError
from jumpchain.worker import logs
from jumpchain.worker.processes import Tethered, python
from jumpchain.worker.settings import ONE_BLAS_THREAD

Function = Callable[..., Sequence[bytes]]

_LENGTH = struct.Struct("<Q")
_WATCH_MILLISECONDS = 100
_WORN_BYTES = 400 << 20
_WORN_IDLE_SECONDS = 10


class ChildDied(Exception):
    """The process crashed or was killed, as the system does when memory runs out."""


def _send(pipe: IO[bytes], head: dict[str, Any], blobs: Sequence[bytes]) -> None:
    header = to_json(head | {"lengths": [len(blob) for blob in blobs]})
    pipe.writelines([_LENGTH.pack(len(header)), header, *blobs])
    pipe.flush()


def _receive(pipe: IO[bytes]) -> tuple[dict[str, Any], list[bytes]]:
    def read(length: int) -> bytes:
        data = pipe.read(length)
        if len(data) < length:
            raise EOFError
        return data

    head = json.loads(read(*_LENGTH.unpack(read(_LENGTH.size))))
    return head, [read(length) for length in head["lengths"]]


class Children:
    """A pool that any thread may call. It grows with the calls in progress, and keeps `spare` children warm."""

    def __init__(self, *preload: str, spare: int = 1) -> None:
        self._command = python(__name__, *preload)
        self._spare = spare
        self._idle: dict[Tethered, object] = {}
        self._lock = threading.Lock()

    def warm(self) -> None:
        with self._lock:
            if not self._idle:
                self._idle[self._start()] = object()

    def call(
        self, function: Function, *blobs: bytes, watch: Callable[[], None] = lambda: None, **options: Any
    ) -> list[bytes]:
        """`watch` is called while waiting; if it raises, the child is killed."""
        child = self._take()
        requests, answers = child.process.stdin, child.process.stdout
        assert requests and answers
        try:
            _send(requests, {"module": function.__module__, "name": function.__name__, "options": options}, blobs)
            waiting = select.poll()  # Unlike select(), it takes the high descriptors of a busy server.
            waiting.register(answers, select.POLLIN)
            while not waiting.poll(_WATCH_MILLISECONDS):
                watch()
            head, results = _receive(answers)
        except (EOFError, BrokenPipeError):
            raise ChildDied(f"A child process ended with status {self._end(child)}.") from None
        except BaseException:
            self._end(child)
            raise
        self._put_back(child, worn=head["peak_bytes"] > _WORN_BYTES)
        if "faults" in head:
            raise InputError.of([Fault(**fault | {"path": tuple(fault["path"])}) for fault in head["faults"]])
        if "facts" in head:
            raise JobError(head["detail"], **head["facts"])
        if "detail" in head:
            raise RuntimeError(head["detail"])
        return results

    def close(self) -> None:
        with self._lock:
            self._spare = 0
            while self._idle:
                self._end(self._idle.popitem()[0])

    def _start(self) -> Tethered:
        environment = ONE_BLAS_THREAD | dict(os.environ)
        return Tethered(self._command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def _take(self) -> Tethered:
        with self._lock:
            while self._idle:
                child = self._idle.popitem()[0]
                if child.alive:
                    return child
                self._end(child)
        return self._start()

    def _put_back(self, child: Tethered, worn: bool) -> None:
        with self._lock:
            self._idle[child] = rest = object()
            is_extra = len(self._idle) > self._spare
        if is_extra:
            self._retire(child, rest)
        elif worn:  # An interpreter seldom gives memory back, so one that has grown large is not kept for long.
            timer = threading.Timer(_WORN_IDLE_SECONDS, self._retire, (child, rest))
            timer.daemon = True
            timer.start()

    def _retire(self, child: Tethered, rest: object) -> None:
        """Ends a child, unless it has been used since this rest began."""
        with self._lock:
            if self._idle.get(child) is not rest:
                return
            del self._idle[child]
        self._end(child)

    @staticmethod
    def _end(child: Tethered) -> int:
        status = child.end()
        for pipe in filter(None, (child.process.stdin, child.process.stdout)):
            with contextlib.suppress(BrokenPipeError):
                pipe.close()
        return status


def _answer(head: dict[str, Any], blobs: list[bytes]) -> tuple[dict[str, Any], Sequence[bytes]]:
    try:
        return {}, getattr(import_module(head["module"]), head["name"])(*blobs, **head["options"])
    except InputError as error:
        return {"faults": [vars(fault) for fault in error.faults]}, ()
    except JobError as error:
        return {"detail": error.detail, "facts": error.facts}, ()
    except MemoryError:
        return {"detail": "This needs more memory than the machine has.", "facts": {}}, ()
    except Exception as error:
        logging.getLogger("jumpchain").exception("A call in a child process failed.")
        return {"detail": f"{type(error).__name__}: {error}"}, ()


def _serve(preload: list[str]) -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints must not end up among the answers.
    logs.configure()
    for module in preload:
        import_module(module)
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            head, blobs = _answer(*_receive(sys.stdin.buffer))
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
            _send(answers, head | {"peak_bytes": peak}, blobs)
            del blobs


if __name__ == "__main__":
    _serve(sys.argv[1:])
