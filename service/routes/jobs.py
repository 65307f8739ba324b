"""Submitting, reading, listing and ending jobs."""

from collections.abc import Sequence
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Header, Query, Response

from jumpchain.formats.requests import holds_text
from jumpchain.schemas.encoding import to_json
from jumpchain.schemas.envelope import MOST_LABELS
from jumpchain.schemas.jobs import Job, JobPage, Status, Validation
from jumpchain.service import conversions
from jumpchain.service.answers import describe, job_json, send, sliced, stored_request
from jumpchain.service.bodies import Body
from jumpchain.service.context import Call, Caller, JobId
from jumpchain.service.offload import BODY_IN_THREAD, NEVER_IN_THREAD
from jumpchain.service.openapi import JOB_BODY, problems
from jumpchain.service.preferences import Preferences
from jumpchain.worker.children import Function
from jumpchain.worker.store.jobs import Submission

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

Prefer = Annotated[
    list[str] | None,
    Header(
        description="`wait=S` waits up to S seconds (60 at most) for the job to end, and then includes its `result`. "
        "`return=minimal` leaves the `request` out."
    ),
]
IdempotencyKey = Annotated[
    str | None,
    Header(min_length=1, max_length=255, description="A retry with the same key and body returns the first job."),
]
Labels = Annotated[
    list[str] | None,
    Query(max_length=MOST_LABELS, description="`name:value`, or a name alone for any value. A job must have them all."),
]

_ACCEPTED: dict[int | str, dict[str, Any]] = {
    200: {"model": Job, "description": "The job ended within the wait."},
    202: {"headers": {"Location": {"description": "The job's address.", "schema": {"type": "string"}}}},
}


async def _read(call: Call, function: Function, body: bytes, **options: Any) -> Sequence[bytes]:
    """A file's parser may take long over a short text, so it always runs where it can be stopped."""
    in_thread = NEVER_IN_THREAD if len(body) <= BODY_IN_THREAD and _holds_text(body) else BODY_IN_THREAD
    return await call.backend.offload.run(call.owner, function, body, in_thread=in_thread, **options)


def _holds_text(body: bytes) -> bool:
    try:
        return holds_text(orjson.loads(body))
    except orjson.JSONDecodeError:  # It may be UTF-16.
        return True


@router.post(
    "",
    status_code=202,
    response_model=Job,
    response_description="The job is stored, and will be run.",
    responses=_ACCEPTED | problems(404, body=True),
    openapi_extra=JOB_BODY,
)
async def submit_job(
    call: Caller, body: Body, prefer: Prefer = None, idempotency_key: IdempotencyKey = None
) -> Response:
    """Validates a job and queues it."""
    backend, wishes = call.backend, Preferences.read(prefer)
    request, compact, facts = await _read(call, conversions.accept, body, fingerprint=bool(idempotency_key))
    submission = Submission(request, compact=compact, **orjson.loads(facts))
    job, is_new = await backend.jobs.submit(call.owner, submission, call.request_id, idempotency_key)
    call.request.state.job_id = job.id
    if wishes.wait is not None:
        job = await backend.changes.wait(job, wishes.wait)
    ended = wishes.wait is not None and job.ended
    shown = None if wishes.minimal else sliced(request) if is_new else stored_request(call, job)
    headers = wishes.headers | {"Location": f"/v1/jobs/{job.id}"}
    return await send(job_json(call, job, shown, ended), status=200 if ended else 202, headers=headers)


@router.post("/validate", response_model=Validation, responses=problems(body=True), openapi_extra=JOB_BODY)
async def validate_job(call: Caller, body: Body) -> Response:
    """The request as understood, with each propensity written out. Nothing is run."""
    (explanation,) = await _read(call, conversions.explain, body)
    return await send(explanation)


@router.get("", response_model=JobPage, responses=problems())
async def list_jobs(
    call: Caller,
    status: Status | None = None,
    label: Labels = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
    cursor: Annotated[str | None, Query(pattern="^[0-9]{0,18}$", description="A page's `next_cursor`.")] = None,
) -> Response:
    """The caller's jobs, newest first, without their requests."""
    jobs, next_cursor = await call.backend.jobs.page(call.owner, status, limit, cursor, label or ())
    return await send(to_json({"jobs": [describe(call, job) for job in jobs], "next_cursor": next_cursor}))


@router.get("/{id}", response_model=Job, responses=problems(404))
async def get_job(call: Caller, id: JobId, prefer: Prefer = None) -> Response:
    job, wishes = await call.job(id), Preferences.read(prefer)
    if wishes.wait is not None:
        job = await call.backend.changes.wait(job, wishes.wait)
    shown = None if wishes.minimal else stored_request(call, job)
    return await send(job_json(call, job, shown, wishes.wait is not None and job.ended), headers=wishes.headers)


@router.post("/{id}/cancel", response_model=Job, responses=problems(403, 404))
async def cancel_job(call: Caller, id: JobId) -> Response:
    """Stops the work. A job that has already ended is left as it is."""
    job = await call.backend.jobs.cancel(call.owner, (await call.job(id)).id)
    return await send(job_json(call, job, stored_request(call, job)))


@router.delete("/{id}", status_code=204, responses=problems(404))
async def delete_job(call: Caller, id: JobId) -> Response:
    """Stops any work, and forgets the job and all its data."""
    await call.backend.jobs.forget(call.owner, (await call.job(id)).id)
    return Response(status_code=204)
