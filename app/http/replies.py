"""Replies that may be large. They go out in slices, compressed if the client accepts that."""

import asyncio
import re
from collections.abc import AsyncIterator, Mapping

from starlette.datastructures import Headers
from starlette.middleware.gzip import GZipMiddleware
from starlette.responses import Response, StreamingResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from workers.jobs.job_record import JobRecord
from workers.jobs.job_store import JobStore
from workers.settings import Settings
from workers.store.blobs import COMPRESSION, SLICE_BYTES, StoredBlob

_JSON = "application/json"
_LEAST_COMPRESSED_BYTES = 2**14  # a smaller reply fits in the first packets anyway
_REFUSES_GZIP = re.compile(r"gzip\s*;\s*q=0(\.0*)?\s*(,|$)", re.IGNORECASE)


class CompressionMiddleware:
    """Starlette's, which alone would take `gzip;q=0` for a yes."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._compressing = GZipMiddleware(app, _LEAST_COMPRESSED_BYTES, COMPRESSION)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refuses = scope["type"] == "http" and _REFUSES_GZIP.search(Headers(scope=scope).get("Accept-Encoding", ""))
        await (self._app if refuses else self._compressing)(scope, receive, send)


async def job_json(job: JobRecord, jobs: JobStore) -> AsyncIterator[bytes]:
    """Yields the JSON of a `Job`, piece by piece."""
    before, after = job.json_around_result()
    yield before
    if job.result:
        async for piece in job.result.slices(jobs.redis):
            yield piece
    else:
        yield b"null"
    yield after


def job_response(job: JobRecord, jobs: JobStore, settings: Settings) -> Response:
    """Returns the job with status 200 if it has ended, and else with 202 and the place to ask again."""
    before, after = job.json_around_result()
    if not job.ended:
        return Response(before + b"null" + after, 202, {"Location": f"{settings.path_prefix}/v1/jobs/{job.id}"}, _JSON)
    if job.result is None or job.result.slice_count == 1:
        return Response(before + (job.result.beginning if job.result else b"null") + after, media_type=_JSON)
    return _streamed(job_json(job, jobs), len(before) + job.result.size + len(after), _JSON)


def blob_response(text: StoredBlob, jobs: JobStore) -> Response:
    """Returns a stored request or result."""
    return _streamed(text.slices(jobs.redis), text.size, _JSON)


def sliced_response(content: bytes, media_type: str, headers: Mapping[str, str] | None = None) -> Response:
    """Returns bytes that are in memory already."""

    async def slices() -> AsyncIterator[bytes]:
        for at in range(0, len(content), SLICE_BYTES):
            yield content[at : at + SLICE_BYTES]
            await asyncio.sleep(0)  # a fast client would never make the sending wait

    if len(content) <= SLICE_BYTES:
        return Response(content, headers=headers, media_type=media_type)
    return _streamed(slices(), len(content), media_type, headers)


def _streamed(
    pieces: AsyncIterator[bytes], size: int, media_type: str, headers: Mapping[str, str] | None = None
) -> Response:
    """With its length declared, a reply that is broken off cannot pass for a whole one."""
    return StreamingResponse(pieces, headers={**(headers or {}), "Content-Length": str(size)}, media_type=media_type)
