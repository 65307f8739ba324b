"""Has SBML and Antimony read in another process, under caps on time and memory, since their parsers are C++."""

import atexit
import logging
import os
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache
from typing import Any

import orjson

from jumpchain.formats.models.draft import Draft, Place
from jumpchain.schemas.errors import Fault, InputError
from jumpchain.schemas.limits import Limit

IMPORT_SECONDS = Limit("IMPORT_SECONDS", 30, "seconds of processor time")
IMPORT_MEMORY = Limit("IMPORT_MEMORY", 2_000_000_000, "bytes of memory")

_PARSERS_AT_ONCE = 4
_turns = threading.BoundedSemaphore(_PARSERS_AT_ONCE)
_idle: list["subprocess.Popen[bytes]"] = []
"""Parser processes are kept between files, as starting one costs far more than reading most files."""


def read_confined(text: str, format: str) -> Draft:
    limits = {name: value for name, value in os.environ.items() if name.startswith("JUMPCHAIN_MAX_")}
    caps = {"seconds": max(IMPORT_SECONDS.value, 1), "bytes": IMPORT_MEMORY.value, "limits": limits}
    with _turns:
        answer = _ask(orjson.dumps({"format": format, "text": text, **caps}, option=orjson.OPT_APPEND_NEWLINE))
    for what in answer.get("uncapped", ()):
        _log_uncapped(what)
    if "faults" in answer:
        raise InputError.of([Fault(detail, tuple(path), *place) for detail, path, *place in answer["faults"]])
    if "stopped" in answer:
        raise InputError(_why_stopped(answer["stopped"]))
    places = {tuple(path): Place(line) for path, line in answer["draft"]["places"]}
    return Draft(**answer["draft"] | {"places": places})


@cache
def _log_uncapped(what: str) -> None:
    """Once in a process."""
    logging.getLogger("jumpchain").warning("The system refused a cap on %s, so model files are read without it.", what)


def _why_stopped(cause: str) -> str:
    time, memory = (f"{it.value:,} {it.counts} ({it.variable})" for it in (IMPORT_SECONDS, IMPORT_MEMORY))
    return {
        "time": f"Reading the file takes more than the limit of {time}.",
        "memory": f"Reading the file takes more than the limit of {memory}.",
        "depth": "The file's formulas are nested too deeply to be read.",
        "crash": f"The parser crashed: the file is malformed, is nested too deeply, or needs more than {memory}.",
    }[cause]


def _ask(request: bytes) -> dict[str, Any]:
    with suppress(IndexError):
        # A process that has idled may have been ended meanwhile, and then a new one is asked.
        if answer := _exchange(_idle.pop(), request):
            return answer
    if answer := _exchange(_start(), request):
        return answer
    raise RuntimeError("The process that reads SBML and Antimony ended unexpectedly.")


def _start() -> "subprocess.Popen[bytes]":
    # Only what Python needs is passed on, so the server's secrets stay out of a process that reads strangers' files.
    environment = {name: value for name, value in os.environ.items() if name.startswith(("PYTHON", "LD_", "HOME"))}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", f"{__package__}.native"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment | {"OPENBLAS_NUM_THREADS": "1"},
    )


def _exchange(parser: "subprocess.Popen[bytes]", request: bytes) -> dict[str, Any] | None:
    assert parser.stdin is not None and parser.stdout is not None
    line = b""
    try:
        with suppress(BrokenPipeError):
            parser.stdin.write(request)
            parser.stdin.flush()
            line = parser.stdout.readline()
    finally:
        _idle.append(parser) if line.endswith(b"\n") else _end(parser)
    return dict(orjson.loads(line)) if line.endswith(b"\n") else None


def _end(parser: "subprocess.Popen[bytes]") -> None:
    parser.kill()
    with suppress(BrokenPipeError), parser:
        pass


@atexit.register
def _end_idle() -> None:
    while _idle:
        _end(_idle.pop())


os.register_at_fork(after_in_child=_idle.clear)
