"""The process that holds libSBML and Antimony. It forks for each file, so a crash or a cap costs only that fork.

Requests and answers are lines of JSON on standard input and output. It ends when its input does.
"""

import os
import resource
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple
from typing import Any, NoReturn

import orjson

from jumpchain.formats.models.antimony_text import read_antimony
from jumpchain.formats.models.draft import Draft
from jumpchain.formats.models.sbml.reader import read_sbml
from jumpchain.schemas.errors import InputError

_READERS: dict[str, Callable[[str], Draft]] = {"sbml": read_sbml, "antimony": read_antimony}
_WALL_CLOCK_ALLOWANCE = 5
"""The cap is on processor time, so that a busy machine refuses nothing. This multiple of it ends a sleeping fork."""


def main() -> None:
    # Ctrl-C reaches the whole process group, and it is for the parent to act on.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(BrokenPipeError):
        while (line := sys.stdin.buffer.readline()).endswith(b"\n"):
            sys.stdout.buffer.write(_forked(orjson.loads(line)) + b"\n")
            sys.stdout.buffer.flush()


def _forked(request: dict[str, Any]) -> bytes:
    reading, writing = os.pipe()
    if not (fork := os.fork()):
        os.close(reading)
        _serve(request, writing)
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        answer = pipe.read()
    status = os.waitstatus_to_exitcode(os.waitpid(fork, 0)[1])
    if status in (-signal.SIGXCPU, -signal.SIGALRM):
        return orjson.dumps({"stopped": "time"})
    return answer if status == 0 else orjson.dumps({"stopped": "crash"})


def _serve(request: dict[str, Any], descriptor: int) -> NoReturn:
    status = 1
    try:
        with os.fdopen(descriptor, "wb") as pipe:
            uncapped = _confine(request["seconds"], request["bytes"])
            pipe.write(orjson.dumps(_answer(request) | {"uncapped": uncapped}))
        status = 0
    finally:
        os._exit(status)


def _confine(seconds: int, memory: int) -> list[str]:
    """Returns what the system refused to cap."""
    nowhere = os.open(os.devnull, os.O_RDWR)
    for stream in (0, 1, 2):
        os.dup2(nowhere, stream)
    signal.alarm(seconds * _WALL_CLOCK_ALLOWANCE)
    # Without descriptors to spare, no file or socket named inside a model can be opened, whatever a parser tries.
    caps = {
        "time": (resource.RLIMIT_CPU, seconds),
        "memory": (resource.RLIMIT_AS, memory),
        "core dumps": (resource.RLIMIT_CORE, 0),
        "open files": (resource.RLIMIT_NOFILE, 0),
    }
    uncapped = []
    for name, (kind, cap) in caps.items():
        ceiling = resource.getrlimit(kind)[1]
        try:
            resource.setrlimit(kind, (cap if ceiling == resource.RLIM_INFINITY else min(cap, ceiling), ceiling))
        except (ValueError, OSError):
            uncapped.append(name)
    return uncapped


def _answer(request: dict[str, Any]) -> dict[str, Any]:
    os.environ.update(request["limits"])
    try:
        draft = _READERS[request["format"]](request["text"])
        places = [[path, place.line] for path, place in draft.places.items()]
        return {"draft": vars(draft) | {"places": places}}
    except InputError as error:
        return {"faults": [astuple(fault) for fault in error.faults]}
    except RecursionError:
        return {"stopped": "depth"}
    except MemoryError:
        pass  # Leaving the handler frees what was built.
    return {"stopped": "memory"}


if __name__ == "__main__":
    main()
