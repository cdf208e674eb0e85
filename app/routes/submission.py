"""How a route that computes submits its job."""

from collections.abc import Callable
from datetime import date
from typing import Annotated, Any

from fastapi import Depends, Header, Query, Request, Response
from pydantic import BaseModel, Field

from app.http.api_keys import ApiKey
from app.http.bodies import Body, RawBody
from app.http.offload import offload, snapshots
from app.http.problems import documented_problems
from app.http.replies import job_response
from app.middleware.access import caller_key
from app.routes.limits import check_sizes
from saltus.contracts.base import Contract
from saltus.contracts.calibration import CalibrationRequest
from saltus.contracts.prices import PricesRequest
from saltus.contracts.requests import PriceRequest
from saltus.contracts.risk import RiskRequest
from saltus.methods.core.method import Plan
from workers.jobs.contracts import CONTRACTS, Kind, Priority
from workers.jobs.job_store import JobStore
from workers.jobs.submission import PreparedRequest, prepare_request
from workers.records.marking import Marking
from workers.store.desks import Desk

WaitSeconds = Annotated[float, Field(ge=0, le=60, description="How long to wait for the job to end, in seconds.")]
CacheControl = Annotated[str, Header(description="`no-cache` computes afresh.")]

_SELF_CONTAINED = ("price", "prices")  # unless these name stored marks, the same bytes always ask the same
_SMALL_BYTES, _MOST_RECENT = 4096, 1024  # so small a request is one slice, and stages nothing in Redis


def documented_job(job: type[BaseModel]) -> dict[str, Any]:
    """Returns the arguments that document a route that answers with `job_response`."""
    unfinished = {"model": job, "description": "Not ended yet: see the Location header"}
    responses = {202: unfinished, **documented_problems(409, 413, 422, 429, 503)}
    return {"response_model": job, "response_description": "The job has ended", "responses": responses}


class SubmitOptions(Contract):
    """The query of a route that computes."""

    wait: WaitSeconds = 10
    priority: Priority = "interactive"
    """`batch` yields to desk requests."""


class BatchSubmitOptions(SubmitOptions):
    """The query of a route whose jobs are batch work unless the caller says otherwise."""

    priority: Priority = "batch"
    """`batch` yields to desk requests."""


def _prepared(kind: Kind, body: RawBody, plan: Callable[[Any], object], key: ApiKey, desk: Desk) -> PreparedRequest:
    """Returns the canonical request, with whatever it names written in. Raises InvalidRequest."""
    request = as_given = body.parsed(CONTRACTS[kind].request)
    marking = None
    match request:
        case PriceRequest() | PricesRequest() if request.underlyings:
            request = snapshots(desk).of_price(request)
        case RiskRequest():
            request = snapshots(desk).of_risk(request, date.today())
        case CalibrationRequest():
            if request.store_as:
                key.require("write", "store a fit")
            request, body_version = snapshots(desk).of_calibration(request)
            marking = Marking(key=key.name, body_version=body_version) if request.store_as else None
    check_sizes(request, desk.settings)
    planned = plan(request)
    return prepare_request(desk, request, as_given, marking)._replace(
        is_quick=isinstance(planned, Plan) and planned.method.is_quick
    )


class Submitter:
    """Submits the job of one HTTP request, as its query and its headers ask."""

    def __init__(self, http_request: Request, body: RawBody, options: SubmitOptions, cache_control: str) -> None:
        self._state = http_request.state
        self._key = caller_key(http_request)
        self._desk = Desk(self._state.settings, self._key.desk)
        self._body = body
        self._options = options
        self._fresh = "no-cache" in cache_control.lower()

    async def __call__(self, kind: Kind, plan: Callable[[Any], object]) -> Response:
        """Submits the request, and answers with its job. `plan` is called only to refuse it before any job exists."""
        jobs: JobStore = self._state.jobs
        request = await self._request(kind, plan)
        self._body.parts.clear()  # it may be large, and the wait long
        options = self._options
        job = await jobs.submit(
            self._desk, kind, request, options.priority, fresh=self._fresh, wait_seconds=options.wait
        )
        self._state.job_id = job.id  # for the request's log line
        return job_response(job, jobs, self._state.settings)

    async def _request(self, kind: Kind, plan: Callable[[Any], object]) -> PreparedRequest:
        """A front end that polls sends the same bytes again and again, and they are parsed and planned only once."""
        body, recent = self._body, self._state.recent_requests
        key = (
            (self._desk.name, kind, body.media_type, *body.parts)
            if body.size <= _SMALL_BYTES and kind in _SELF_CONTAINED
            else None
        )
        request: PreparedRequest = recent.get(key) or await offload(_prepared, kind, body, plan, self._key, self._desk)
        if key and not request.names_records:
            recent[key] = request
            if len(recent) > _MOST_RECENT:
                del recent[next(iter(recent))]
        return request


async def _interactive_submitter(
    http_request: Request, body: Body, options: Annotated[SubmitOptions, Query()], cache_control: CacheControl = ""
) -> Submitter:
    return Submitter(http_request, body, options, cache_control)


async def _batch_submitter(
    http_request: Request, body: Body, options: Annotated[BatchSubmitOptions, Query()], cache_control: CacheControl = ""
) -> Submitter:
    return Submitter(http_request, body, options, cache_control)


Submit = Annotated[Submitter, Depends(_interactive_submitter)]
SubmitBatch = Annotated[Submitter, Depends(_batch_submitter)]
