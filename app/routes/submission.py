"""How a route that computes submits its job, and how any route answers with a job."""

import asyncio
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Header, Query, Request, Response
from pydantic import Field

from app.limits import check_sizes
from app.problems import documented_problems
from saltus.contracts.base import Contract
from workers.jobs import JobStore
from workers.records import Job, JobRecord, Kind, Priority

RequestT = TypeVar("RequestT", bound=Contract)

WaitSeconds = Annotated[float, Field(ge=0, le=60, description="How long to wait for the job to end, in seconds.")]
CacheControl = Annotated[str, Header(description="`no-cache` computes afresh.")]

RETURNS_JOB: dict[str, Any] = {
    "response_model": Job,
    "response_description": "The job has ended",
    "responses": {
        202: {"model": Job, "description": "Not ended yet: see the Location header"},
        **documented_problems(413, 422, 429, 503),
    },
}
"""The arguments that document a route that returns `job_response`."""


def job_response(job: JobRecord) -> Response:
    """Returns the job with status 200 if it has ended, and else with 202 and the place to ask again."""
    if job.ended:
        return Response(job.as_json(), 200, media_type="application/json")
    return Response(job.as_json(), 202, {"Location": f"/v1/jobs/{job.id}"}, media_type="application/json")


class SubmitOptions(Contract):
    """The query of a route that computes."""

    wait: WaitSeconds = 10
    priority: Priority = "interactive"
    """`batch` yields to desk requests."""


class BatchSubmitOptions(SubmitOptions):
    """The query of a route whose jobs are batch work unless the caller says otherwise."""

    priority: Priority = "batch"
    """`batch` yields to desk requests."""


class Submitter:
    """Submits the job of one HTTP request, as its query and its headers ask."""

    def __init__(self, http_request: Request, options: SubmitOptions, cache_control: str) -> None:
        self._state = http_request.state
        self._options = options
        self._fresh = "no-cache" in cache_control.lower()

    async def __call__(self, kind: Kind, request: RequestT, plan: Callable[[RequestT], object]) -> Response:
        """Submits the request, and answers with its job. `plan` is called only to refuse it before any job exists."""

        def check_and_serialise() -> str:
            check_sizes(request, self._state.settings)
            plan(request)
            return request.canonical()

        # Planning a large book would hold the event loop up.
        request_json = await asyncio.get_running_loop().run_in_executor(None, check_and_serialise)
        jobs: JobStore = self._state.jobs
        job = await jobs.submit(
            kind, request_json, self._options.priority, fresh=self._fresh, wait_seconds=self._options.wait
        )
        self._state.job_id = job.id  # for the request's log line
        return job_response(job)


async def _interactive_submitter(
    http_request: Request, options: Annotated[SubmitOptions, Query()], cache_control: CacheControl = ""
) -> Submitter:
    return Submitter(http_request, options, cache_control)


async def _batch_submitter(
    http_request: Request, options: Annotated[BatchSubmitOptions, Query()], cache_control: CacheControl = ""
) -> Submitter:
    return Submitter(http_request, options, cache_control)


Submit = Annotated[Submitter, Depends(_interactive_submitter)]
SubmitBatch = Annotated[Submitter, Depends(_batch_submitter)]
