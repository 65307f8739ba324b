"""Drawing in child processes, so that matplotlib never holds up the server's event loop."""

import asyncio
import os
import struct
import sys
from asyncio.subprocess import PIPE, Process
from contextlib import suppress

from jumpchain.schemas.errors import Fault, InputError, JobError
from jumpchain.schemas.limits import Limit
from jumpchain.service.plots.drawing import Drawing, draw
from jumpchain.service.plots.options import PlotOptions
from jumpchain.worker.records import pack, unpack

PLOT_SECONDS = Limit("PLOT_SECONDS", 60, "seconds spent on one plot")
_CHILDREN = 2
_LENGTH = struct.Struct("<Q")


class Painter:
    """Children start on first use and are kept for later plots. Each ends when its input is closed."""

    def __init__(self) -> None:
        self._places = asyncio.Semaphore(_CHILDREN)
        self._idle: list[Process] = []

    async def draw(self, drawing: Drawing) -> bytes:
        """Raises InputError for options that do not fit the job, and JobError if drawing fails or takes too long."""
        async with self._places:
            message = await asyncio.to_thread(pack, vars(drawing) | {"options": drawing.options.model_dump()})
            child = await self._take_child()
            try:
                answer = unpack(await asyncio.wait_for(_exchange(child, message), PLOT_SECONDS.value))
            except BaseException as error:
                await _end(child)
                if isinstance(error, TimeoutError):
                    limit = f"{PLOT_SECONDS.value} s ({PLOT_SECONDS.variable})"
                    raise JobError(f"The plot took over {limit}. Ask for fewer names or paths.") from None
                if isinstance(error, asyncio.IncompleteReadError | ConnectionError):
                    raise JobError("The plot could not be drawn. The server's log has the cause.") from None
                raise
            self._idle.append(child)
        if "faults" in answer:
            raise InputError.of([Fault(detail, tuple(path)) for detail, path in answer["faults"]])
        picture: bytes = answer["picture"]
        return picture

    async def close(self) -> None:
        while self._idle:
            await _end(self._idle.pop())

    async def _take_child(self) -> Process:
        while self._idle:
            if (child := self._idle.pop()).returncode is None:
                return child
        # -P keeps the working directory off the path; a session of its own keeps Ctrl-C for the server.
        return await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"),
            stdin=PIPE,
            stdout=PIPE,
            start_new_session=True,
        )


async def _exchange(child: Process, message: bytes) -> bytes:
    assert child.stdin and child.stdout
    child.stdin.writelines([_LENGTH.pack(len(message)), message])
    await child.stdin.drain()
    (length,) = _LENGTH.unpack(await child.stdout.readexactly(_LENGTH.size))
    return await child.stdout.readexactly(length)


async def _end(child: Process) -> None:
    with suppress(ProcessLookupError):
        child.kill()
    await child.wait()


def serve() -> None:
    """The child's loop."""
    os.nice(5)
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while header := sys.stdin.buffer.read(_LENGTH.size):
        answer = _answer(sys.stdin.buffer.read(*_LENGTH.unpack(header)))
        answers.writelines([_LENGTH.pack(len(answer)), answer])
        answers.flush()


def _answer(message: bytes) -> bytes:
    members = unpack(message)
    try:
        return pack({"picture": draw(Drawing(**members | {"options": PlotOptions(**members["options"])}))})
    except InputError as error:
        return pack({"faults": [(fault.detail, fault.path) for fault in error.faults]})
