"""Reads a request's body within its limit, whether it is sent whole, in chunks, compressed or as a form's file."""

import asyncio
import zlib
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import Depends, Request
from python_multipart.exceptions import FormParserError
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import ClientDisconnect

from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.limits import Limit
from jumpchain.service.context import Caller
from jumpchain.service.problems import Refusal, past

BODY_BYTES = Limit("BODY_BYTES", 512 << 20, "bytes in a request's body")
BODY_PAUSE_SECONDS = Limit("BODY_PAUSE_SECONDS", 30, "seconds of silence in the middle of a body")

_STEP_BYTES = 1 << 20
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS


async def _received(request: Request) -> AsyncIterator[bytes]:
    limit, size, chunks = BODY_BYTES.value, 0, request.stream()
    if int(request.headers.get("Content-Length", 0)) > limit:
        raise past(BODY_BYTES, 413)
    while True:
        try:
            async with asyncio.timeout(BODY_PAUSE_SECONDS.value):
                chunk = await anext(chunks, b"")
        except TimeoutError:
            raise past(BODY_PAUSE_SECONDS, 408, headers={"Connection": "close"}) from None
        except ClientDisconnect:
            raise Refusal(400, "The connection closed before the body ended.") from None
        if not chunk:
            return
        if (size := size + len(chunk)) > limit:
            raise past(BODY_BYTES, 413)
        yield chunk


async def _inflated(chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    inflater, size = zlib.decompressobj(_GZIP_OR_ZLIB), 0
    try:
        async for chunk in chunks:
            full = False
            while chunk or full:
                if inflater.eof:
                    inflater = zlib.decompressobj(_GZIP_OR_ZLIB)  # A gzip file may have several members.
                plain = inflater.decompress(chunk, _STEP_BYTES)
                chunk = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
                full = len(plain) == _STEP_BYTES and not inflater.eof
                if (size := size + len(plain)) > BODY_BYTES.value:
                    raise past(BODY_BYTES, 413, "It applies after decompression as well.")
                yield plain
                await asyncio.sleep(0)
    except zlib.error:
        raise InputError("The body is not compressed as its Content-Encoding says.") from None
    if not inflater.eof:
        raise InputError("The compressed body is cut short.")


def _decoded(request: Request) -> AsyncIterator[bytes]:
    encoding = request.headers.get("Content-Encoding", "").strip().lower()
    if encoding in ("", "identity"):
        return _received(request)
    if encoding not in ("gzip", "x-gzip", "deflate"):
        detail = f"The Content-Encoding {quote(encoding)} is not supported. Use gzip or deflate."
        raise Refusal(415, detail, {"Accept-Encoding": "gzip, deflate"})
    return _inflated(_received(request))


async def _uploaded(request: Request, chunks: list[bytes]) -> bytes:
    async def stream() -> AsyncIterator[bytes]:
        for chunk in chunks:
            yield chunk
            await asyncio.sleep(0)

    try:
        form = await MultiPartParser(request.headers, stream(), max_files=8, max_fields=8).parse()  # type: ignore[arg-type]
    except (MultiPartException, FormParserError) as error:
        raise InputError(f"The upload cannot be read: {error}") from None
    try:
        parts = [part for _, part in form.multi_items()]
        if len(parts) != 1:
            raise InputError(f"Upload exactly one part, not {len(parts)}. Options go in the query.")
        return await parts[0].read() if isinstance(parts[0], UploadFile) else parts[0].encode(errors="replace")
    finally:
        await form.close()


async def _body(call: Caller) -> bytes:
    chunks, size = [], 0
    async for chunk in _decoded(call.request):
        chunks.append(chunk)
        await call.make_room(size := size + len(chunk))
    if call.request.headers.get("Content-Type", "").lower().startswith("multipart/form-data"):
        return await _uploaded(call.request, chunks)
    return await joined(chunks)


async def joined(chunks: list[bytes]) -> bytes:
    """A large join releases the interpreter lock, so it is worth a thread."""
    return await asyncio.to_thread(b"".join, chunks) if sum(map(len, chunks)) > _STEP_BYTES else b"".join(chunks)


Body = Annotated[bytes, Depends(_body)]
