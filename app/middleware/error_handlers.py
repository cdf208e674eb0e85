"""Turns each exception that leaves a route into a problem response."""

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from redis import RedisError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from app.http.api_keys import NotAllowed
from app.http.offload import HelperDied
from app.http.problems import problem_response, redis_error_response
from app.reports.exports import ExportTooLarge
from app.uploads.errors import UploadTooLarge
from saltus.contracts.base import field_errors
from saltus.errors import InvalidRequest
from workers.jobs.job_store import NoSuchJob, QueueFull
from workers.records.record import NotStored, PreconditionFailed, Unreadable
from workers.store.blobs import BlobDamaged, BlobGone
from workers.store.desks import DeskFull

_NO_SUCH_JOB = "There is no such job. It may have ended long enough ago to be forgotten."
_DESK_FULL = (
    "This desk has stored all that it may, with its records' versions: "
    "DELETE records or kept runs with ?forget=true, or raise SALTUS_MAX_STORED_MEGABYTES."
)
_QUEUE_FULL = (
    "This desk's queue is full, for this priority. Try again shortly, or raise SALTUS_MAX_QUEUED_JOBS, "
    "or for large requests SALTUS_MAX_RESULTS_MEGABYTES."
)
_PROBLEMS: dict[type[Exception], tuple[int, str | None]] = {
    ClientDisconnect: (400, "The body stopped before its end, so nothing of it was used."),
    NotAllowed: (403, None),
    **dict.fromkeys((NoSuchJob, BlobGone), (404, _NO_SUCH_JOB)),
    NotStored: (404, None),
    **dict.fromkeys((Unreadable, BlobDamaged, ExportTooLarge), (409, None)),
    PreconditionFailed: (412, None),
    UploadTooLarge: (413, None),
    DeskFull: (413, _DESK_FULL),
    QueueFull: (429, _QUEUE_FULL),
    HelperDied: (503, "The process that read this request died, perhaps for lack of memory. Try again, or send less."),
}
"""Each error's status, and its detail where that is not the error's own message."""


def add_error_handlers(api: FastAPI) -> None:
    # Starlette raises an error again after the handler of `Exception`, so each expected one is registered by its type.
    for error_type in (*_PROBLEMS, InvalidRequest, RequestValidationError, HTTPException, RedisError, Exception):
        api.add_exception_handler(error_type, _error_response)


async def _error_response(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):  # each location starts with the value's source, such as `query`
        error = InvalidRequest(*field_errors([{**each, "loc": each["loc"][1:]} for each in error.errors()], None))
    match error:
        case InvalidRequest():
            return problem_response(422, str(error), error.errors)
        case HTTPException(status_code=405):
            return problem_response(405, error.detail, headers={"Allow": _allowed_methods(request)})
        case HTTPException():
            return problem_response(error.status_code, error.detail, headers=error.headers)
        case RedisError():
            return redis_error_response(error)
    status, detail = _PROBLEMS.get(type(error), (500, "The service has a fault. Its log has more."))
    return problem_response(
        status, detail or str(error), headers={"Retry-After": "5"} if status in (429, 503) else None
    )


def _allowed_methods(request: Request) -> str:
    """Returns the `Allow` header of the request's path. Starlette lists only the first matching route's methods."""
    routes = request.app.router.routes
    methods = {
        method
        for method in ("GET", "POST", "PUT", "PATCH", "DELETE")
        if any(route.matches({**request.scope, "method": method})[0] is Match.FULL for route in routes)
    }
    return ", ".join(sorted(methods | ({"HEAD"} if "GET" in methods else set())))
