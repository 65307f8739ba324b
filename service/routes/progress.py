"""A job's progress as server-sent events."""

import asyncio
import math
from collections.abc import AsyncIterator
from contextlib import aclosing
from dataclasses import replace
from time import monotonic
from typing import Annotated, Any

from fastapi import APIRouter, Header, Response
from fastapi.responses import StreamingResponse

from jumpchain.service.answers import job_json, sliced, stored_request, whole
from jumpchain.service.context import Call, Caller, JobId
from jumpchain.service.openapi import TOKEN, problems, reference
from jumpchain.worker.store.layout import Gone, StoredJob

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

_MEDIA_TYPE = "text/event-stream"
_REPEATED_REQUEST_BYTES = 64 << 10
_SECONDS_BETWEEN_EVENTS = 0.05
_KEEP_ALIVE_SECONDS = 15
_EVENT = {
    "event": {"enum": ["progress", "end"]},
    "id": {"type": "string"},
    "data": {"type": "string", "contentMediaType": "application/json", "contentSchema": reference("Job")},
}
_ANSWERS: dict[int | str, dict[str, Any]] = {
    200: {
        "description": "`progress` events and then `end`, each with the job as its data.",
        "content": {_MEDIA_TYPE: {"schema": {"type": "object", "properties": _EVENT, "required": ["event", "data"]}}},
    },
    204: {"description": "The client has seen the end."},
}


async def _events(call: Call, job: StoredJob, request: bytes | None, seen: str | None) -> AsyncIterator[bytes]:
    async def event(name: str, identifier: str) -> bytes:
        data = await whole(job_json(call, job, sliced(request) if request else None))
        return f"event: {name}\nid: {identifier}\nretry: 1000\ndata: ".encode() + data + b"\n\n"

    spoke = monotonic()
    try:
        async with aclosing(call.backend.changes.follow(job, math.inf, progress=True)) as states:
            async for job in states:
                if seen is None or not (job.ended or str(job.sequence) == seen):
                    seen, spoke = str(job.sequence), monotonic()
                    yield await event("progress", seen)
                    await asyncio.sleep(0 if job.ended else _SECONDS_BETWEEN_EVENTS)
                elif monotonic() - spoke > _KEEP_ALIVE_SECONDS:
                    spoke = monotonic()
                    yield b":\n\n"
    except Gone:
        job = replace(job, status="canceled")
        yield await event("end", "end")
        return
    if job.ended:
        yield await event("end", "end")


@router.get("/{id}/progress", response_class=Response, responses=_ANSWERS | problems(404), openapi_extra=TOKEN)
async def follow_job(
    call: Caller,
    id: JobId,
    last_event_id: Annotated[str | None, Header(description="Resumes after this event.")] = None,
) -> Response:
    """Each event is the whole job, so a client that resumes has missed nothing. A request over 64 kB is left out."""
    job = await call.job(id)
    if job.ended and last_event_id == "end":
        return Response(status_code=204)
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    if getattr(call.request.state, "is_head", False):  # Or the connection would be taken until the job ends.
        return StreamingResponse(sliced(b""), 200, headers, _MEDIA_TYPE)
    request = await whole(stored_request(call, job)) if job.request_bytes <= _REPEATED_REQUEST_BYTES else None
    return StreamingResponse(_events(call, job, request, last_event_id), 200, headers, _MEDIA_TYPE)
