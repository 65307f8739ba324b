"""Partial results. The service cannot read an engine's state, so it has a worker make the result so far."""

from collections.abc import AsyncIterator

from jumpchain.service.answers import sliced
from jumpchain.service.context import Call
from jumpchain.service.problems import Refusal, past
from jumpchain.service.replays import REPLAY_SECONDS, await_workers
from jumpchain.worker.store.layout import StoredJob

_WITH_PREVIEWS = ("queued", "running", "canceled")


async def result_of(call: Call, job_id: str, partial: bool) -> tuple[StoredJob, AsyncIterator[bytes]]:
    """The job and its final result; or with `partial`, until it has one, its result so far."""
    if partial and (job := await call.job(job_id)).status in _WITH_PREVIEWS:
        preview = await _preview(call, job)
        if (job := await call.job(job_id)).status in _WITH_PREVIEWS:
            if isinstance(preview, str):
                raise Refusal(409, f"The job is {job.status}. {preview or _why_none(job)}", job_status=job.status)
            return job, sliced(preview)
    job = await call.succeeded(job_id)
    return job, call.backend.jobs.result(job)


async def _preview(call: Call, job: StoredJob) -> bytes | str:
    jobs = call.backend.jobs

    async def is_made(_: StoredJob) -> bool:
        return not await jobs.is_previewing(job)

    if await jobs.ask_for_preview(job) and not await await_workers(call, job, is_made, "the partial result"):
        raise past(REPLAY_SECONDS, 503)
    await call.make_room((await call.job(job.id)).preview_bytes)
    return await jobs.preview(job)


def _why_none(job: StoredJob) -> str:
    if job.revision and not job.previews:
        return "Only a job that samples has partial results."
    return "It had computed too little for a partial result." if job.ended else "It has no partial result yet."
