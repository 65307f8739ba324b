"""Keeps costly work off the event loop, and shares the means for it among owners."""

import asyncio
import threading
import time
from collections.abc import AsyncIterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

from jumpchain.schemas.limits import Limit
from jumpchain.service.problems import past
from jumpchain.worker.children import Children, Function
from jumpchain.worker.settings import cores

CONVERSION_SECONDS = Limit("CONVERSION_SECONDS", 120, "seconds spent on reading a body or drawing an answer")

BODY_IN_THREAD = 32 << 10
OUTPUT_IN_THREAD = 512 << 10
NEVER_IN_THREAD = -1


class Turns:
    """Lets each owner do only so many things of one sort at once."""

    def __init__(self, each: int) -> None:
        self._each = each
        self._places: WeakValueDictionary[str, asyncio.Semaphore] = WeakValueDictionary()

    @asynccontextmanager
    async def take(self, owner: str) -> AsyncIterator[None]:
        places = self._places.setdefault(owner, asyncio.Semaphore(self._each))
        async with places:
            yield


class Offload:
    """Small inputs go to a thread. Large ones go to a child process, since parsers hold the interpreter lock."""

    def __init__(self) -> None:
        each = min(max(cores(), 2), 8)
        self._children = Children("jumpchain.service.conversions", spare=2)
        self._light = ThreadPoolExecutor(4, "light"), Turns(2)
        self._heavy = ThreadPoolExecutor(2 * each, "heavy"), Turns(each)

    def warm(self) -> None:
        self._children.warm()

    def close(self) -> None:
        self._children.close()

    async def run(
        self, owner: str, function: Function, *blobs: bytes, in_thread: int = BODY_IN_THREAD, **options: Any
    ) -> Sequence[bytes]:
        """`in_thread` is the most bytes of input that the function gets through in a few milliseconds."""
        abandoned = threading.Event()
        heavy = sum(map(len, blobs)) > in_thread
        threads, turns = self._heavy if heavy else self._light
        call = partial(self._in_child, abandoned, function) if heavy else function
        try:
            async with turns.take(owner):
                return await asyncio.get_running_loop().run_in_executor(threads, partial(call, *blobs, **options))
        finally:
            abandoned.set()

    def _in_child(self, abandoned: threading.Event, function: Function, *blobs: bytes, **options: Any) -> list[bytes]:
        deadline = time.monotonic() + CONVERSION_SECONDS.value

        def watch() -> None:
            if abandoned.is_set() or time.monotonic() > deadline:
                raise past(CONVERSION_SECONDS, 422)

        return self._children.call(function, *blobs, watch=watch, **options)
