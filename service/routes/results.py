"""What a finished job holds: its result, its trajectories and its plots."""

from dataclasses import replace
from typing import Annotated, Literal

import orjson
from fastapi import APIRouter, Path, Query, Response
from pydantic import Field

from jumpchain import plots
from jumpchain.schemas.base import LARGEST_COUNT
from jumpchain.schemas.errors import quote, suggest
from jumpchain.schemas.jobs import OneTrajectory, TrajectoryPage
from jumpchain.schemas.limits import OUTPUT_VALUES
from jumpchain.schemas.paths import selection_from
from jumpchain.schemas.requests import JobResult
from jumpchain.schemas.trajectories import Selection
from jumpchain.service import conversions, replays
from jumpchain.service.answers import MEDIA_TYPES, download, send, stored_request, whole
from jumpchain.service.context import Caller, JobId
from jumpchain.service.offload import BODY_IN_THREAD, NEVER_IN_THREAD, OUTPUT_IN_THREAD
from jumpchain.service.openapi import TOKEN, media, problems
from jumpchain.service.previews import result_of
from jumpchain.service.problems import Refusal, bad_parameter

router = APIRouter(prefix="/v1/jobs/{id}", tags=["results"], responses=problems(404, 409))

Case = Annotated[int | None, Query(ge=0, le=LARGEST_COUNT, description="The case, in a sweep.")]
Offset = Annotated[int, Query(ge=0, le=LARGEST_COUNT)]
Limit = Annotated[int | None, Query(ge=1, le=LARGEST_COUNT)]
_PARTIAL = "Also answers for a running or canceled job that samples, with its result so far."
Partial = Annotated[bool, Query(description=_PARTIAL)]
PathFormat = Literal["json", "csv", "npz"]

_USUAL_TRAJECTORIES = 100
_USUAL_JUMPS = 10_000
_PATH_FILES = media("text/csv", MEDIA_TYPES["npz"])
_PICTURE_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:",
    "Cache-Control": "private, max-age=3600",
}
_NOT_TO_BE_KEPT = {"Cache-Control": "no-store"}


class PlotQuery(plots.PlotOptions):
    partial: bool = Field(default=False, description=_PARTIAL)


@router.get("/result", response_model=JobResult, responses={200: media("text/csv")}, openapi_extra=TOKEN)
async def get_result(
    call: Caller, id: JobId, format: Literal["json", "csv"] = "json", partial: Partial = False
) -> Response:
    """The result of a job that has succeeded. As CSV, its main table."""
    job, result = await result_of(call, id, partial)
    headers = {} if job.status == "succeeded" else _NOT_TO_BE_KEPT
    if format == "json":
        return await send(result, headers=headers)
    await call.make_room(job.output_bytes)
    (table,) = await call.backend.offload.run(
        call.owner, conversions.tabulate, await whole(result), in_thread=OUTPUT_IN_THREAD
    )
    return await send(table, MEDIA_TYPES[format], headers=headers | download(job.id, format))


@router.get("/trajectories", response_model=TrajectoryPage, responses={200: _PATH_FILES}, openapi_extra=TOKEN)
async def list_trajectories(
    call: Caller, id: JobId, offset: Offset = 0, limit: Limit = None, case: Case = None, format: PathFormat = "json"
) -> Response:
    """Trajectories on the grid, 100 by default. Those that were not kept are recomputed, identically."""
    job = await call.succeeded(id)
    outline = await replays.outline_of(call, job, case)
    total, shape = outline["paths"], job.summary["shape"]
    usual = min(_USUAL_TRAJECTORIES, max(OUTPUT_VALUES.value // max(shape["names"] * shape["points"], 1), 1))
    count = min(limit or usual, total - offset)
    selection = Selection(offset, count, case) if count > 0 else Selection(0, 1, case)
    record = await replays.fetch(call, job, outline, selection)
    (page,) = await call.backend.offload.run(
        call.owner,
        conversions.encode_paths,
        record,
        in_thread=OUTPUT_IN_THREAD,
        format=format,
        total=total,
        empty=count <= 0,
    )
    return await send(page, MEDIA_TYPES[format], headers=download(f"{job.id}-trajectories", format))


@router.get("/trajectories/{index}", response_model=OneTrajectory, responses={200: _PATH_FILES}, openapi_extra=TOKEN)
async def get_trajectory(
    call: Caller,
    id: JobId,
    index: Annotated[int, Path(ge=0)],
    resolution: Literal["grid", "events"] = "grid",
    offset: Offset = 0,
    limit: Limit = None,
    case: Case = None,
    format: PathFormat = "json",
) -> Response:
    """One trajectory on the grid, or with `resolution=events` at every jump, in pages of 10,000 rows by default."""
    if resolution == "grid" and (offset or limit):
        raise bad_parameter("offset" if offset else "limit", "Only jumps come in pages. Add resolution=events.")
    job = await call.succeeded(id)
    outline = await replays.outline_of(call, job, case)
    if index >= outline["paths"]:
        raise Refusal(404, f"There is no such trajectory: they run from 0 to {outline['paths'] - 1}.")
    usual = min(_USUAL_JUMPS, max(OUTPUT_VALUES.value // max(job.summary["shape"]["names"], 1), 1))
    jumps = (offset, limit or usual) if resolution == "events" else None
    record = await replays.fetch(call, job, outline, Selection(index, 1, case, jumps))
    (path,) = await call.backend.offload.run(
        call.owner, conversions.encode_paths, record, in_thread=OUTPUT_IN_THREAD, format=format, total=None
    )
    return await send(path, MEDIA_TYPES[format], headers=download(f"{job.id}-{index}", format))


@router.get(
    "/plots/{name}.{format}",
    response_class=Response,
    responses={200: media(*plots.MEDIA_TYPES.values())},
    openapi_extra=TOKEN,
)
async def get_plot(
    call: Caller, id: JobId, name: str, format: Literal["svg", "png"], options: Annotated[PlotQuery, Query()]
) -> Response:
    """A picture of the result. The job's `links.plots` has the names."""
    (job, result), run = await result_of(call, id, options.partial), call.backend.offload.run
    is_final = job.status == "succeeded"
    if name not in (names := job.summary["plots"]):
        raise Refusal(404, f"This job has no plot {quote(name)}.{suggest(name, names)} It has: {', '.join(names)}.")
    await call.make_room(job.request_bytes + job.output_bytes)
    request, record = await whole(stored_request(call, job)), b""
    wishes = {"name": name, "options": options.model_dump(exclude={"partial"}) | ({} if is_final else {"paths": 0})}
    (selected,) = await run(call.owner, conversions.select_for_plot, request, in_thread=BODY_IN_THREAD, **wishes)
    if selection := selection_from(orjson.loads(selected)):
        if not is_final:
            raise Refusal(409, "This plot shows trajectories, which a partial result lacks.", job_status=job.status)
        outline = await replays.outline_of(call, job, selection.case)
        if (available := outline["paths"] - selection.first) < 1:
            raise bad_parameter("index", f"There is no such trajectory: they run from 0 to {outline['paths'] - 1}.")
        record = await replays.fetch(call, job, outline, replace(selection, count=min(selection.count, available)))
    blobs = request, await whole(result), record
    (picture,) = await run(call.owner, conversions.draw, *blobs, in_thread=NEVER_IN_THREAD, format=format, **wishes)
    headers = _PICTURE_HEADERS | ({} if is_final else _NOT_TO_BE_KEPT)
    return await send(picture, plots.MEDIA_TYPES[format], headers=headers)
