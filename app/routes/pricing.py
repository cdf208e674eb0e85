"""The routes that compute: one for each kind of job."""

from collections.abc import Mapping
from typing import Annotated, Any

from fastapi import APIRouter, Header, Query, Request, Response
from fastapi.openapi.models import Example
from pydantic import BaseModel, Field

from app.http.api_keys import ApiKey
from app.http.bodies import Body, RawBody
from app.http.offload import offload, snapshots
from app.http.problems import documented_problems
from app.http.replies import job_response
from app.middleware.access import caller_key
from app.routes.limits import check_sizes
from app.schema import examples
from app.schema.openapi import documented_body
from saltus.contracts.base import Contract
from workers.jobs.answers import Answer
from workers.jobs.contracts import JOB_CONTRACTS, KINDS, Kind, Priority
from workers.jobs.submission import Submission, prepare_submission
from workers.store.desks import Desk

router = APIRouter(prefix="/v1", tags=["Pricing"])

WaitSeconds = Annotated[float, Field(ge=0, le=60, description="How long to wait for the job to end, in seconds.")]

_MAX_REUSED_BYTES = 4096  # so small a request is one slice, and stages nothing in Redis that could expire


class SubmitOptions(Contract):
    """The query of a route that computes."""

    wait: WaitSeconds = 10
    priority: Priority = "interactive"
    """`batch` yields to desk requests."""


class BatchSubmitOptions(SubmitOptions):
    """The query of a route whose jobs are batch work unless the caller says otherwise."""

    priority: Priority = "batch"
    """`batch` yields to desk requests."""


def documented_job(job: type[BaseModel]) -> dict[str, Any]:
    """Returns the arguments that document a route that answers with `job_response`."""
    unfinished = {"model": job, "description": "Not ended yet: see the Location header"}
    responses = {202: unfinished, **documented_problems(409, 413, 422, 429, 503)}
    return {"response_model": job, "response_description": "The job has ended", "responses": responses}


def _prepare(kind: Kind, body: RawBody, key: ApiKey, desk: Desk, may_answer: bool) -> tuple[Submission, bool]:
    """Returns a body's submission, and whether the body names nothing stored. Raises InvalidRequest."""
    request = body.parsed(KINDS[kind].request)
    if getattr(request, "store_as", None):
        key.require("write", "store a fit")
    resolved = snapshots(desk).resolve(request)
    check_sizes(resolved.request, desk.settings)
    return prepare_submission(desk, kind, request, resolved, key.name, may_answer), resolved.request is request


async def _submission(kind: Kind, body: RawBody, http_request: Request, may_answer: bool) -> Submission:
    """Prepares a body, or reuses the work: a front end that polls sends the same small price again and again."""
    key, recent = caller_key(http_request), http_request.state.recent_submissions
    is_small_price = kind in ("price", "prices") and body.size <= _MAX_REUSED_BYTES
    identity = (key.desk, kind, body.media_type, *body.parts) if is_small_price else None
    submission: Submission | None = recent.get(identity)
    if submission is None:
        submission, is_self_contained = await offload(
            _prepare, kind, body, key, Desk(http_request.state.settings, key.desk), may_answer
        )
        if identity and is_self_contained:
            recent[identity] = submission._replace(answer=Answer())
    body.parts.clear()  # it may be large, and the wait long
    return submission


def _add_route(kind: Kind, bodies: Mapping[str, Example], description: str, query: Any = SubmitOptions) -> None:
    body_schema = documented_body(KINDS[kind].request, bodies)

    @router.post(
        f"/{kind}", name=kind, description=description, openapi_extra=body_schema, **documented_job(JOB_CONTRACTS[kind])
    )
    async def submit(
        http_request: Request,
        body: Body,
        options: Annotated[query, Query()],
        cache_control: Annotated[str, Header(description="`no-cache` computes afresh.")] = "",
    ) -> Response:
        is_awaited = options.wait > 0 and options.priority == "interactive"
        state, submission = http_request.state, await _submission(kind, body, http_request, may_answer=is_awaited)
        submission = submission._replace(priority=options.priority, is_fresh="no-cache" in cache_control.lower())
        job = await state.jobs.submit(submission, options.wait)
        state.job_id = job.id  # for the request's log line
        return job_response(job, state.jobs, state.settings)


_add_route(
    "price", examples.PRICE, "The price of one trade and its Greeks. The error bar of each is `4*std_error + bias`."
)
_add_route(
    "prices",
    examples.PRICES,
    "Many products under one model, such as a ladder of strikes. They share their work, and each fails alone.",
)
_add_route("drawdown", examples.DRAWDOWN, "The depth and duration of a drawdown or a drawup, and the chances of ruin.")
_add_route("paths", examples.PATHS, "Sample paths of the price.")
_add_route("distribution", examples.DISTRIBUTION, "The CDF, the density and the scores of log(S(t)/forward).")
_add_route("calibrate", examples.CALIBRATE, "A model's parameters, fitted to option quotes in implied volatility.")
_add_route(
    "risk",
    examples.RISK,
    "A book's values, Greeks, scenarios and value at risk, on its trades and marks as they are now.",
    BatchSubmitOptions,
)
