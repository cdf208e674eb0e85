"""Routes that read and cancel jobs."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Depends, Header, HTTPException, Query, Response
from fastapi.sse import EventSourceResponse, ServerSentEvent
from pydantic import Field
from redis import RedisError

from app.exports import trades_csv
from app.problems import documented_problems
from app.routes.dependencies import JobId, Jobs
from app.routes.submission import RETURNS_JOB, WaitSeconds, job_response
from saltus.contracts.base import Contract
from saltus.contracts.risk import RiskResult
from workers.jobs import NoSuchJob
from workers.records import Job, JobPage, JobRecord, Kind, Status

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"], responses=documented_problems(404, 422, 503))

LastEventId = Annotated[int, Header(description="Resume after the event with this id.")]

_NO_EVENT = -1  # below every revision, for a listener that has seen nothing
_PROGRESS_SECONDS = 0.25  # only a job's end is announced, so a stream reads its progress this often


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


@router.get("")
async def list_jobs(jobs: Jobs, query: Annotated[JobFilter, Query()]) -> JobPage:
    """Recent jobs, newest first, without their results."""
    return await jobs.list_jobs(query.limit, query.cursor, query.kind, query.status)


@router.get("/{id}", **RETURNS_JOB)
async def read_job(job_id: JobId, jobs: Jobs, options: Annotated[ReadOptions, Query()]) -> Response:
    """One job, with its result once it has one."""
    return job_response(await jobs.get(job_id, options.wait))


@router.delete("/{id}", response_model=Job)
async def cancel_job(job_id: JobId, jobs: Jobs) -> Response:
    """Cancels the job. One that has ended is left as it is. A shared computation stops with its last job."""
    return job_response(await jobs.cancel(job_id))


@router.get(
    "/{id}/trades.csv",
    response_class=Response,
    responses={200: {"content": {"text/csv": {}}}, **documented_problems(409)},
)
async def export_trades(job_id: JobId, jobs: Jobs) -> Response:
    """A risk run as a table: a row for each trade, with each figure's standard error and bias."""
    job = await jobs.get(job_id)
    if job.kind != "risk" or job.status != "succeeded":
        detail = f"Only a risk run that has succeeded has trades. This is a {job.kind} job, and is {job.status}."
        raise HTTPException(409, detail)
    table = await asyncio.to_thread(lambda: trades_csv(RiskResult.model_validate_json(job.result_json)))
    return Response(table, headers={"Content-Disposition": 'attachment; filename="trades.csv"'}, media_type="text/csv")


async def _job_with_unseen_events(job_id: JobId, jobs: Jobs, last_event_id: LastEventId = _NO_EVENT) -> JobRecord:
    """Returns the job to stream. This is a dependency, because an error inside the stream would come after its 200."""
    job = await jobs.get(job_id)
    if job.ended and last_event_id >= job.revision:
        raise HTTPException(204)  # tells an EventSource not to connect again
    return job


@router.get("/{id}/events", response_class=EventSourceResponse, responses={204: {"description": "Nothing is left"}})
async def job_events(
    job: Annotated[JobRecord, Depends(_job_with_unseen_events)], jobs: Jobs, last_event_id: LastEventId = _NO_EVENT
) -> AsyncIterator[ServerSentEvent]:
    """Server-sent events: `progress`, then one of `succeeded`, `failed` and `cancelled`, holding the job.

    Each `progress` is a whole snapshot, so a late listener needs only the latest.
    """
    while not jobs.shutting_down:
        # An event's id is the job's revision. The end takes the last one, so the last progress takes the one before.
        progress_id = job.revision - 1 if job.ended else job.revision
        if progress_id > last_event_id:
            last_event_id = progress_id
            progress_json = job.summary().progress.model_dump_json()
            yield ServerSentEvent(event="progress", id=str(progress_id), raw_data=progress_json)
        if job.ended:
            yield ServerSentEvent(event=job.status, id=str(job.revision), raw_data=job.as_json())
            return
        try:
            job = await jobs.get(job.id, wait_seconds=_PROGRESS_SECONDS)
        except (RedisError, NoSuchJob):
            return  # the listener connects again, and is told what is wrong
