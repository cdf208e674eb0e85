"""Routes that read and cancel jobs."""

import time
from collections.abc import AsyncIterator, Callable
from typing import Annotated, Union

from fastapi import APIRouter, Header, HTTPException, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import Field
from redis import RedisError

from app.http.offload import offload, read_blob
from app.http.problems import documented_problems
from app.http.replies import blob_response, job_json, job_response, sliced_response
from app.middleware.access import caller_key
from app.reports.exports import risk_workbook, trades_csv
from app.routes.dependencies import JobId, Jobs, OwnDesk
from app.routes.pricing import WaitSeconds, documented_job
from app.schema.openapi import XLSX
from saltus.contracts.base import Contract
from saltus.contracts.risk_results import RiskResult
from workers.jobs.contracts import KINDS, Job, JobPage, Kind, Status
from workers.jobs.job_record import JobRecord
from workers.jobs.job_store import JobStore, NoSuchJob
from workers.store.blobs import StoredBlob
from workers.store.desks import Desk

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"], responses=documented_problems(404, 422, 503))

LastEventId = Annotated[int, Header(description="Resume after the event with this id.")]

_NO_EVENT = -1  # below every revision, for a listener that has seen nothing
_PROGRESS_SECONDS = 0.25  # only a job's end is announced, so a stream reads its progress this often
_PING_SECONDS = 15  # a proxy closes a stream that is silent for a minute
_EVENT_STREAM = "text/event-stream"
_TEXT = {"type": "string"}
_EVENT = {
    "type": "object",
    "properties": {"data": _TEXT, "event": _TEXT, "id": _TEXT, "retry": {"type": "integer", "minimum": 0}},
}
_STREAM_HEADERS = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}  # nginx would hold the events back


class JobFilter(Contract):
    """The query of GET /v1/jobs."""

    kind: Kind | None = None
    """Only jobs of this kind."""
    status: Status | None = None
    """Only jobs with this status."""
    limit: Annotated[int, Field(ge=1, le=500)] = 50
    """The most jobs on a page."""
    cursor: Annotated[int, Field(ge=1, lt=2**53)] | None = None
    """The `next_cursor` of the page before."""


class ReadOptions(Contract):
    """The query of GET /v1/jobs/{id}."""

    wait: WaitSeconds = 0


class CancelOptions(Contract):
    """The query of DELETE /v1/jobs/{id}."""

    forget: bool = False
    """Also removes the job, its request and its result. The reply then has no `result`."""


@router.get("")
async def list_jobs(jobs: Jobs, desk: OwnDesk, query: Annotated[JobFilter, Query()]) -> JobPage:
    """Recent jobs, newest first, without their results."""
    return await jobs.list_jobs(desk, query.limit, query.cursor, query.kind, query.status)


@router.get("/{id}", **documented_job(Job))
async def read_job(job_id: JobId, jobs: Jobs, desk: OwnDesk, options: Annotated[ReadOptions, Query()]) -> Response:
    """One job, with its result once it has one."""
    return job_response(await jobs.get(desk, job_id, options.wait), jobs, desk.settings)


@router.delete("/{id}", response_model=Job)
async def cancel_job(
    job_id: JobId, jobs: Jobs, desk: OwnDesk, request: Request, options: Annotated[CancelOptions, Query()]
) -> Response:
    """Cancels the job. One that has ended is left as it is. A shared computation stops with its last job."""
    key = caller_key(request)
    if key.role != "write" and (await jobs.get(desk, job_id)).needs_write_role:
        key.require("write", "cancel or forget a kept run, or a fit that stores its marks")
    return job_response(await jobs.cancel(desk, job_id, forget=options.forget), jobs, desk.settings)


@router.get("/{id}/request", response_model=Union[*(kind.request for kind in KINDS.values())])
async def read_request(job_id: JobId, jobs: Jobs, desk: OwnDesk) -> Response:
    """The request as it was understood: with its defaults, and with the trades and marks that were stored then."""
    request = await jobs.blob(await jobs.get(desk, job_id), "request_text")
    if request is None:
        raise HTTPException(404, "The release that ran this job did not keep its request.")
    return blob_response(request, jobs)


@router.get(
    "/{id}/trades.csv",
    response_class=Response,
    responses={200: {"content": {"text/csv": {}}}, **documented_problems(409)},
)
async def export_trades(job_id: JobId, jobs: Jobs, desk: OwnDesk) -> Response:
    """A risk run as a table: a row for each trade, with each figure's standard error and bias."""
    table = await offload(_exported, trades_csv, _risk_result(await jobs.get(desk, job_id)), desk)
    return sliced_response(table, "text/csv", {"Content-Disposition": 'attachment; filename="trades.csv"'})


@router.get(
    "/{id}/trades.xlsx", response_class=Response, responses={200: {"content": {XLSX: {}}}, **documented_problems(409)}
)
async def export_workbook(job_id: JobId, jobs: Jobs, desk: OwnDesk) -> Response:
    """A risk run as a workbook: its totals, warnings, explanation, groups, scenarios and trades, a sheet for each."""
    workbook = await offload(_exported, risk_workbook, _risk_result(await jobs.get(desk, job_id)), desk)
    return sliced_response(workbook, XLSX, {"Content-Disposition": 'attachment; filename="trades.xlsx"'})


def _risk_result(job: JobRecord) -> StoredBlob:
    if job.kind != "risk" or job.result is None:
        detail = f"Only a risk run that has succeeded has trades. This is a {job.kind} job, and is {job.status}."
        raise HTTPException(409, detail)
    return job.result


def _exported(export: Callable[[RiskResult], bytes], result: StoredBlob, desk: Desk) -> bytes:
    return export(RiskResult.model_validate_json(read_blob(result, desk.settings)))


@router.get(
    "/{id}/events",
    response_class=Response,
    responses={200: {"content": {_EVENT_STREAM: {"itemSchema": _EVENT}}}, 204: {"description": "Nothing is left"}},
)
async def job_events(job_id: JobId, jobs: Jobs, desk: OwnDesk, last_event_id: LastEventId = _NO_EVENT) -> Response:
    """Server-sent events: `progress`, then one of `succeeded`, `failed` and `cancelled`, holding the job.

    Each `progress` is a whole snapshot, so a late listener needs only the latest.
    """
    job = await jobs.get(desk, job_id)
    if job.ended and last_event_id >= job.revision:
        return Response(status_code=204)  # tells an EventSource not to connect again
    return StreamingResponse(_events(desk, job, jobs, last_event_id), headers=_STREAM_HEADERS, media_type=_EVENT_STREAM)


async def _events(desk: Desk, job: JobRecord, jobs: JobStore, last_event_id: int) -> AsyncIterator[bytes]:
    """Yields the stream. It is written here, and not by FastAPI, so that a large result can go in slices."""
    pinged_at = time.monotonic()
    while not jobs.shutting_down:
        # An event's id is the job's revision. The end takes the last one, so the last progress takes the one before.
        progress_id = job.revision - 1 if job.ended else job.revision
        if progress_id > last_event_id:
            last_event_id = progress_id
            yield f"event: progress\ndata: {job.summary().progress.model_dump_json()}\nid: {progress_id}\n\n".encode()
        if job.ended:
            yield f"event: {job.status}\ndata: ".encode()
            async for piece in job_json(job, jobs):
                yield piece
            yield f"\nid: {job.revision}\n\n".encode()
            return
        if time.monotonic() - pinged_at > _PING_SECONDS:
            pinged_at = time.monotonic()
            yield b": ping\n\n"
        try:
            job = await jobs.get(desk, job.id, wait_seconds=_PROGRESS_SECONDS)
        except (RedisError, NoSuchJob):
            return  # the listener connects again, and is told what is wrong
