"""What the routes have in common."""

import asyncio
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Header, Query, Request, Response
from pydantic import Field

from app.limits import check_sizes
from app.problems import documented
from saltus.contracts.base import Contract
from workers.jobs import Jobs
from workers.records import Job, Kind, Priority, Record
from workers.shelves import Shelves

C = TypeVar("C", bound=Contract)
Wait = Annotated[float, Field(ge=0, le=60, description="How long to wait for the job to end, in seconds.")]

JOB_ROUTE: dict[str, Any] = {
    "response_model": Job,
    "response_description": "The job has ended",
    "responses": {
        202: {"model": Job, "description": "Not ended yet: see the Location header"},
        **documented(413, 422, 429, 503),
    },
}


async def _jobs(request: Request) -> Jobs:
    jobs: Jobs = request.state.jobs
    return jobs


async def _shelves(request: Request) -> Shelves:
    shelves: Shelves = request.state.shelves
    return shelves


JobStore = Annotated[Jobs, Depends(_jobs)]
Stored = Annotated[Shelves, Depends(_shelves)]


def reply(job: Record) -> Response:
    headers = None if job.ended else {"Location": f"/v1/jobs/{job.fields['id']}"}
    return Response(job.as_json(), 200 if job.ended else 202, headers, "application/json")


class SubmitOptions(Contract):
    wait: Wait = 10
    priority: Priority = "interactive"
    """`batch` yields to desk requests."""


class BatchOptions(SubmitOptions):
    priority: Priority = "batch"
    """`batch` yields to desk requests."""


CacheControl = Annotated[str, Header(description="`no-cache` computes afresh.")]


class Submitter:
    def __init__(self, http: Request, options: SubmitOptions, cache_control: str) -> None:
        self._state, self._options, self._fresh = http.state, options, "no-cache" in cache_control.lower()

    async def __call__(self, kind: Kind, request: C, plan: Callable[[C], object]) -> Response:
        def checked() -> str:
            check_sizes(request, self._state.settings)
            plan(request)  # refuses now, before any job exists
            return request.canonical()

        options, body = self._options, await asyncio.get_running_loop().run_in_executor(None, checked)
        job = await self._state.jobs.submit(kind, body, options.priority, self._fresh, options.wait)
        self._state.job_id = job.fields["id"]  # for the log
        return reply(job)


async def _for_desk(
    http: Request, options: Annotated[SubmitOptions, Query()], cache_control: CacheControl = ""
) -> Submitter:
    return Submitter(http, options, cache_control)


async def _for_batch(
    http: Request, options: Annotated[BatchOptions, Query()], cache_control: CacheControl = ""
) -> Submitter:
    return Submitter(http, options, cache_control)


Submit = Annotated[Submitter, Depends(_for_desk)]
SubmitBatch = Annotated[Submitter, Depends(_for_batch)]
