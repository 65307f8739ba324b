"""Gets a job's trajectories: from the store where they were kept, and otherwise by having workers recompute them."""

from collections.abc import Awaitable, Callable
from contextlib import aclosing, suppress
from time import monotonic
from typing import Any

import orjson
from redis import RedisError

from jumpchain.schemas.errors import InputError
from jumpchain.schemas.limits import Limit
from jumpchain.schemas.paths import check_case
from jumpchain.schemas.trajectories import STREAM, PathShape, Selection
from jumpchain.service import conversions
from jumpchain.service.answers import whole
from jumpchain.service.context import Call
from jumpchain.service.offload import OUTPUT_IN_THREAD
from jumpchain.service.problems import Refusal, bad_parameter, past, retry_after
from jumpchain.worker.store.layout import StoredJob

REPLAY_SECONDS = Limit("REPLAY_SECONDS", 300, "seconds of waiting for recomputed trajectories")

_BYTES_PER_VALUE = 20
_SECONDS_WITHOUT_WORKERS = 5
_SECONDS_TO_COLLECT = 60


async def outline_of(call: Call, job: StoredJob, case: int | None) -> dict[str, Any]:
    """`paths`, the number of trajectories of the job or its case, and `stream`."""
    if not job.summary["shape"]:
        raise Refusal(404, "This job has no trajectories. An ensemble has them, and a Markov chain with 'paths'.")
    try:
        check_case(case, job.summary["cases"])
    except InputError as error:
        raise bad_parameter("case", error.faults[0].detail) from None
    if case is None:
        if not job.outline["paths"]:
            raise Refusal(404, "This job ended with no trajectories to show.")
        return job.outline
    await call.make_room(job.output_bytes // job.summary["cases"])
    stored = await whole(call.backend.jobs.read(job.id, "output", f"case:{case}"))
    outline: dict[str, Any] = orjson.loads(
        *await call.backend.offload.run(call.owner, conversions.outline_case, stored, in_thread=OUTPUT_IN_THREAD)
    )
    if error_of_case := outline["error"]:
        raise Refusal(409, f"Case {case} failed. {error_of_case['detail']}", error=error_of_case)
    return outline


async def fetch(call: Call, job: StoredJob, outline: dict[str, Any], selection: Selection) -> bytes:
    """A record of Trajectories or Jumps. The selection is within the job's range."""
    jobs, shape = call.backend.jobs, PathShape(**job.summary["shape"])
    try:
        shape.check(selection)
    except InputError as error:
        raise bad_parameter("limit", error.faults[0].detail) from None
    await call.make_room(_BYTES_PER_VALUE * shape.values(selection))
    if names := await jobs.kept(job, selection):
        blocks = [await whole(jobs.read(job.id, "output", name)) for name in names]
        wanted = {"first": selection.first, "count": selection.count, "case": selection.case}
        (record,) = await call.backend.offload.run(
            call.owner, conversions.cut_paths, *blocks, in_thread=OUTPUT_IN_THREAD, **wanted
        )
        return record
    if outline["stream"] != STREAM:
        raise Refusal(
            409,
            f"These trajectories were not kept, and cannot be recomputed: the job used version {outline['stream']} "
            f"of the random streams, and this server has version {STREAM}. Submit the job again.",
        )
    async with call.backend.replays.take(call.owner):
        lifetime = REPLAY_SECONDS.value + _SECONDS_TO_COLLECT
        replay = await jobs.submit_replay(job, selection, lifetime, call.request_id)
        try:
            await _await_success(call, replay)
            return await whole(jobs.read(replay.id, "output", "result"))
        finally:
            with suppress(RedisError):
                await jobs.forget(replay.owner, replay.id)


async def _await_success(call: Call, replay: StoredJob) -> None:
    async def has_succeeded(state: StoredJob) -> bool:
        if state.error:
            raise Refusal(state.error["status"], state.error["detail"])
        return state.status == "succeeded"

    if not await await_workers(call, replay, has_succeeded, "these trajectories"):
        raise past(REPLAY_SECONDS, 422, "Ask for fewer, or have them stored with 'keep'.")


async def await_workers(call: Call, job: StoredJob, is_done: Callable[[StoredJob], Awaitable[bool]], what: str) -> bool:
    """Follows a job while workers compute something for this request. False if they take too long."""
    backend, workers_seen = call.backend, monotonic()
    async with aclosing(backend.changes.follow(job, REPLAY_SECONDS.value, progress=True, past_end=True)) as states:
        async for state in states:
            if await is_done(state):
                return True
            if backend.changes.closing or await call.request.is_disconnected():
                raise Refusal(503, f"The wait for {what} was cut short.", retry_after(1))
            if (await backend.jobs.survey()).workers:
                workers_seen = monotonic()
            elif monotonic() - workers_seen > _SECONDS_WITHOUT_WORKERS:
                raise Refusal(503, f"No worker is running to compute {what}.", retry_after(5))
    return False
