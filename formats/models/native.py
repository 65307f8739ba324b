"""The process that holds libSBML and Antimony. It forks for each file, so a crash or a cap costs only that fork.

Requests and answers are lines of JSON on standard input and output. It ends when its input does.
"""

import os
import resource
import signal
import sys
from contextlib import suppress
from dataclasses import astuple
from typing import Any, NoReturn

import orjson

from jumpchain.formats.models.antimony_text import read_antimony
from jumpchain.formats.models.sbml.reader import read_sbml
from jumpchain.schemas.errors import InputError

_READERS = {"sbml": read_sbml, "antimony": read_antimony}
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
            _confine(request["seconds"], request["bytes"])
            pipe.write(_answer(request))
        status = 0
    finally:
        os._exit(status)


def _confine(seconds: int, memory: int) -> None:
    nowhere = os.open(os.devnull, os.O_RDWR)
    for stream in (0, 1, 2):
        os.dup2(nowhere, stream)
    signal.alarm(seconds * _WALL_CLOCK_ALLOWANCE)
    # Without descriptors to spare, no file or socket named inside a model can be opened, whatever a parser tries.
    caps = {
        resource.RLIMIT_CPU: seconds,
        resource.RLIMIT_AS: memory,
        resource.RLIMIT_CORE: 0,
        resource.RLIMIT_NOFILE: 0,
    }
    for kind, cap in caps.items():
        with suppress(ValueError):  # The system's own limit is lower already.
            resource.setrlimit(kind, (cap, resource.getrlimit(kind)[1]))


def _answer(request: dict[str, Any]) -> bytes:
    os.environ.update(request["limits"])
    try:
        draft = _READERS[request["format"]](request["text"])
        places = [[path, place.line] for path, place in draft.places.items()]
        return orjson.dumps({"draft": vars(draft) | {"places": places}})
    except InputError as error:
        return orjson.dumps({"faults": [astuple(fault) for fault in error.faults]})
    except RecursionError:
        return orjson.dumps({"stopped": "depth"})
    except MemoryError:
        pass  # Leaving the handler frees what was built.
    return orjson.dumps({"stopped": "memory"})


if __name__ == "__main__":
    main()
