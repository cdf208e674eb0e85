"""What the routes have in common."""

import asyncio
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Header, Query, Request, Response
from pydantic import Field

from app.problems import documented
from saltus.contracts.base import Contract
from workers.jobs import Jobs
from workers.records import Job, Kind, Priority, Record

C = TypeVar("C", bound=Contract)
Wait = Annotated[float, Field(ge=0, le=60, description="How long to wait for the job to end, in seconds.")]

JOB_ROUTE: dict[str, Any] = {
    "response_model": Job,
    "response_description": "The job has ended",
    "responses": {202: {"model": Job, "description": "Not ended yet: see the Location header"}, **documented(422, 503)},
}


async def _jobs(request: Request) -> Jobs:
    jobs: Jobs = request.state.jobs
    return jobs


JobStore = Annotated[Jobs, Depends(_jobs)]


def reply(job: Record) -> Response:
    headers = None if job.ended else {"Location": f"/v1/jobs/{job.fields['id']}"}
    return Response(job.as_json(), 200 if job.ended else 202, headers, "application/json")


class SubmitOptions(Contract):
    wait: Wait = 10
    priority: Priority = "interactive"
    """`batch` yields to desk requests."""


class Submitter:
    def __init__(self, jobs: Jobs, options: SubmitOptions, fresh: bool) -> None:
        self._jobs, self._options, self._fresh = jobs, options, fresh

    async def __call__(self, kind: Kind, request: C, plan: Callable[[C], object]) -> Response:
        def checked() -> str:
            plan(request)  # refuses now, before any job exists
            return request.canonical()

        options, body = self._options, await asyncio.get_running_loop().run_in_executor(None, checked)
        return reply(await self._jobs.submit(kind, body, options.priority, self._fresh, options.wait))


async def _submitter(
    request: Request,
    options: Annotated[SubmitOptions, Query()],
    cache_control: Annotated[str, Header(description="`no-cache` computes afresh.")] = "",
) -> Submitter:
    return Submitter(request.state.jobs, options, "no-cache" in cache_control.lower())


Submit = Annotated[Submitter, Depends(_submitter)]
