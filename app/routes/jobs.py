"""Routes that read and cancel jobs."""

import asyncio
import re
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Depends, Header, HTTPException, Path, Query, Request, Response
from fastapi.sse import EventSourceResponse, ServerSentEvent
from pydantic import Field
from redis import RedisError

from app.exports import trades_csv
from app.problems import documented
from app.routes.shared import JOB_ROUTE, JobStore, Wait, reply
from saltus.contracts.base import Contract
from saltus.contracts.risk import RiskResult
from workers.jobs import NoSuchJob
from workers.records import Job, JobPage, Kind, Record, Status

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"], responses=documented(404, 422, 503))


async def _job_id(id: Annotated[str, Path(description="The job's `id`.")], http: Request) -> str:
    if not re.fullmatch("[0-9a-f]{32}", id):
        raise NoSuchJob(id)
    http.state.job_id = id  # for the log
    return id


JobId = Annotated[str, Depends(_job_id)]
LastEventId = Annotated[int, Header(description="Resume after the event with this id.")]

_PROGRESS_SECONDS = 0.25


class JobFilter(Contract):
    kind: Kind | None = None
    """Only jobs of this kind."""
    status: Status | None = None
    """Only jobs with this status."""
    limit: Annotated[int, Field(ge=1, le=500)] = 50
    """The most jobs on a page."""
    cursor: Annotated[int, Field(ge=1, lt=2**53)] | None = None
    """The `next_cursor` of the page before."""


class ReadOptions(Contract):
    wait: Wait = 0


@router.get("")
async def list_jobs(jobs: JobStore, query: Annotated[JobFilter, Query()]) -> JobPage:
    """Recent jobs, newest first, without their results."""
    return await jobs.page(query.cursor, query.limit, query.kind, query.status)


@router.get("/{id}", **JOB_ROUTE)
async def read_job(job_id: JobId, jobs: JobStore, options: Annotated[ReadOptions, Query()]) -> Response:
    """One job, with its result once it has one."""
    return reply(await jobs.get(job_id, options.wait))


@router.delete("/{id}", response_model=Job)
async def cancel_job(job_id: JobId, jobs: JobStore) -> Response:
    """Cancels the job. One that has ended is left as it is. A shared computation stops with its last job."""
    return reply(await jobs.cancel(job_id))


@router.get(
    "/{id}/trades.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}, **documented(409)}
)
async def export_trades(job_id: JobId, jobs: JobStore) -> Response:
    """A risk run as a table: a row for each trade, with each figure's standard error and bias."""
    job = (await jobs.get(job_id)).fields
    if job["kind"] != "risk" or job["status"] != "succeeded":
        raise HTTPException(
            409, f"Only a risk run that has succeeded has trades. This is a {job['kind']} job, and is {job['status']}."
        )
    table = await asyncio.to_thread(lambda: trades_csv(RiskResult.model_validate_json(job["result"])))
    return Response(table, headers={"Content-Disposition": 'attachment; filename="trades.csv"'}, media_type="text/csv")


async def _job_with_news(job_id: JobId, jobs: JobStore, last_event_id: LastEventId = -1) -> Record:
    """A dependency, because an error inside the stream would come after its 200."""
    job = await jobs.get(job_id)
    if job.ended and last_event_id >= job.revision:
        raise HTTPException(204)  # tells an EventSource not to connect again
    return job


@router.get("/{id}/events", response_class=EventSourceResponse, responses={204: {"description": "Nothing is left"}})
async def job_events(
    job: Annotated[Record, Depends(_job_with_news)], jobs: JobStore, last_event_id: LastEventId = -1
) -> AsyncIterator[ServerSentEvent]:
    """Server-sent events: `progress`, then one of `succeeded`, `failed` and `cancelled`, holding the job.

    Each `progress` is a whole snapshot, so a late listener needs only the latest.
    """
    while not jobs.closing:
        revision = job.revision - job.ended  # the last progress comes just before the end
        if revision > last_event_id:
            last_event_id = revision
            yield ServerSentEvent(event="progress", id=str(revision), raw_data=job.summary().progress.model_dump_json())
        if job.ended:
            yield ServerSentEvent(event=job.fields["status"], id=str(job.revision), raw_data=job.as_json())
            return
        try:
            job = await jobs.get(job.fields["id"], wait=_PROGRESS_SECONDS)
        except (RedisError, NoSuchJob):
            return  # the listener connects again, and is told what is wrong
