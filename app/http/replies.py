"""Replies that may be large. They go out in slices, so that none holds the event loop up."""

import asyncio
from collections.abc import AsyncIterator, Mapping

from starlette.responses import Response, StreamingResponse

from workers.jobs.job_record import JobRecord
from workers.jobs.job_store import JobStore
from workers.settings import Settings
from workers.store.blobs import SLICE_BYTES, StoredBlob

_JSON = "application/json"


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
    """Returns a response that streams a stored request or result."""
    return _streamed(text.slices(jobs.redis), text.size, _JSON)


def sliced_response(content: bytes, media_type: str, headers: Mapping[str, str] | None = None) -> Response:
    """Returns a response with this content, which is streamed in slices if it is large."""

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
    """Returns a streaming response. Its length is declared, so that one which breaks off cannot pass for whole."""
    return StreamingResponse(pieces, headers={**(headers or {}), "Content-Length": str(size)}, media_type=media_type)
