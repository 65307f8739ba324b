"""Runs the parts that cannot yield in a child process, so that they can be stopped."""

from collections.abc import Callable
from dataclasses import asdict
from functools import lru_cache
from time import perf_counter
from typing import Any

import orjson

from jumpchain.engine.jobs.protocol import Engine, Record
from jumpchain.engine.jobs.registry import engine_for
from jumpchain.schemas.documents import collector_paused
from jumpchain.schemas.paths import selection_from
from jumpchain.schemas.requests import parse_request
from jumpchain.schemas.trajectories import Selection
from jumpchain.worker.children import Children
from jumpchain.worker.records import pack, unpack


@lru_cache(maxsize=1)
def _engine(request: bytes, selection: Selection | None) -> Engine:
    with collector_paused():
        return engine_for(parse_request(orjson.loads(request)), selection)


def _run(request: bytes, work: bytes, selection: dict[str, Any] | None) -> list[bytes]:
    began = perf_counter()
    partial = _engine(request, selection_from(selection)).run(unpack(work))
    return [pack([partial, perf_counter() - began])]


class Solver(Children):
    def __init__(self, spare: int = 1) -> None:
        super().__init__(__name__, "scipy.linalg", "scipy.sparse.linalg", spare=spare)

    def run(
        self, request: bytes, selection: Selection | None, work: Record, watch: Callable[[], None]
    ) -> tuple[Record, float]:
        """The partial, and the seconds that it took. To stop the part, raise from `watch`."""
        (answer,) = self.call(_run, request, pack(work), selection=selection and asdict(selection), watch=watch)
        partial, seconds = unpack(answer)
        return partial, seconds
