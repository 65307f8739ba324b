"""Jobs and stored values as responses. Stored JSON is passed on as it is, a piece at a time, and never parsed."""

from collections.abc import AsyncIterator
from datetime import UTC, datetime
from typing import Any

from fastapi import Response
from fastapi.responses import StreamingResponse

from jumpchain.schemas.encoding import to_json
from jumpchain.service.bodies import joined
from jumpchain.service.context import Call
from jumpchain.worker.store.layout import PIECE_BYTES, StoredJob

JSON = "application/json"
MEDIA_TYPES = {"json": JSON, "csv": "text/csv; charset=utf-8", "npz": "application/octet-stream"}


def _time(milliseconds: int | None) -> str | None:
    if milliseconds is None:
        return None
    return datetime.fromtimestamp(milliseconds / 1000, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def describe(call: Call, job: StoredJob) -> dict[str, Any]:
    """A job without its request and result."""
    home, token = f"/v1/jobs/{job.id}", call.identity.token_for(job.id)
    query = f"?token={token}" if token else ""
    links = {
        "self": home,
        "result": f"{home}/result",
        "progress": f"{home}/progress{query}",
        "cancel": f"{home}/cancel",
    }
    if job.summary["shape"]:
        links["trajectories"] = f"{home}/trajectories"
    return {
        "id": job.id,
        "kind": job.kind,
        "labels": job.labels,
        "status": job.status,
        "progress": job.progress,
        "created_at": _time(job.created),
        "started_at": _time(job.started),
        "finished_at": _time(job.finished),
        "expires_at": _time(job.expires),
        "error": job.error,
        "links": links | {"plots": {name: f"{home}/plots/{name}.svg{query}" for name in job.summary["plots"]}},
    }


async def job_json(
    call: Call, job: StoredJob, request: AsyncIterator[bytes] | None, with_result: bool = False
) -> AsyncIterator[bytes]:
    yield to_json(describe(call, job))[:-1]
    if request:
        yield b',"request":'
        async for piece in request:
            yield piece
    if with_result:
        yield b',"result":'
        async for piece in call.backend.jobs.result(job) if job.status == "succeeded" else sliced(b"null"):
            yield piece
    yield b"}"


def stored_request(call: Call, job: StoredJob) -> AsyncIterator[bytes]:
    return call.backend.jobs.read(job.id, "request", "request")


async def sliced(data: bytes) -> AsyncIterator[bytes]:
    for start in range(0, len(data), PIECE_BYTES):
        yield data[start : start + PIECE_BYTES]


async def whole(pieces: AsyncIterator[bytes]) -> bytes:
    return await joined([piece async for piece in pieces])


async def _next_batch(pieces: AsyncIterator[bytes]) -> bytes:
    batch, size = [], 0
    while size < PIECE_BYTES and (piece := await anext(pieces, None)) is not None:
        batch.append(piece)
        size += len(piece)
    return b"".join(batch)


async def send(
    content: bytes | AsyncIterator[bytes],
    media_type: str = JSON,
    status: int = 200,
    headers: dict[str, str] | None = None,
) -> Response:
    """A small answer is sent whole. A large one is streamed, and if its source fails the connection is broken."""
    pieces = sliced(content) if isinstance(content, bytes) else content
    first = await _next_batch(pieces)
    if len(first) < PIECE_BYTES:
        return Response(first, status, headers, media_type)

    async def batches() -> AsyncIterator[bytes]:
        yield first
        while batch := await _next_batch(pieces):
            yield batch

    return StreamingResponse(batches(), status, headers, media_type)


def download(name: str, format: str) -> dict[str, str]:
    return {} if format == "json" else {"Content-Disposition": f'attachment; filename="{name}.{format}"'}
