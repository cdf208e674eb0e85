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
from saltus.errors import FieldError, InvalidRequest
from workers.jobs.job_store import NoSuchJob, QueueFull
from workers.records.record import NotStored, PreconditionFailed, Unreadable
from workers.store.blobs import BlobDamaged, BlobGone
from workers.store.desks import DeskFull

# Starlette raises an error again after the handler of `Exception`, so each expected one is registered by its own type.
_EXPECTED_ERRORS = (
    InvalidRequest,
    NoSuchJob,
    NotStored,
    PreconditionFailed,
    UploadTooLarge,
    ExportTooLarge,
    QueueFull,
    DeskFull,
    NotAllowed,
    Unreadable,
    BlobDamaged,
    RequestValidationError,
    HTTPException,
    ClientDisconnect,
    BlobGone,
    HelperDied,
    RedisError,
)


def add_error_handlers(api: FastAPI) -> None:
    for error_type in (*_EXPECTED_ERRORS, Exception):
        api.add_exception_handler(error_type, _error_response)


async def _error_response(request: Request, error: Exception) -> Response:
    match error:
        case InvalidRequest():
            return _unprocessable(*error.errors)
        case RequestValidationError():
            return _unprocessable(*_validation_errors(error))
        case ClientDisconnect():
            return problem_response(400, "The body stopped before its end, so nothing of it was used.")
        case HTTPException(status_code=405):
            return problem_response(405, error.detail, headers={"Allow": _allowed_methods(request)})
        case HTTPException():
            return problem_response(error.status_code, error.detail, headers=error.headers)
        case NoSuchJob() | BlobGone():
            return problem_response(404, "There is no such job. It may have ended long enough ago to be forgotten.")
        case PreconditionFailed():
            return problem_response(412, str(error))
        case NotStored() if error.version:
            detail = (
                f"There is no such version to read. GET /v1/{error.collection}/NAME/versions lists those that are kept."
            )
            return problem_response(404, detail)
        case NotStored():
            detail = f"Nothing is stored under that name. GET /v1/{error.collection} lists what is."
            return problem_response(404, detail)
        case NotAllowed():
            return problem_response(403, str(error))
        case Unreadable() | BlobDamaged() | ExportTooLarge():
            return problem_response(409, str(error))
        case UploadTooLarge():
            return problem_response(413, str(error))
        case DeskFull():
            cure = "DELETE records or kept runs with ?forget=true, or raise SALTUS_MAX_STORED_MEGABYTES"
            return problem_response(413, f"This desk has stored all that it may, with its records' versions: {cure}.")
        case QueueFull():
            detail = (
                "This desk's queue is full, for this priority. Try again shortly, or raise SALTUS_MAX_QUEUED_JOBS, "
                "or for large requests SALTUS_MAX_RESULTS_MEGABYTES."
            )
            return _try_later(429, detail, retry_after_seconds=5)
        case HelperDied():
            detail = "The process that read this request died, perhaps for lack of memory. Try again, or send less."
            return _try_later(503, detail, retry_after_seconds=5)
        case RedisError():
            return redis_error_response(error)
    return problem_response(500, "The service has a fault. Its log has more.")


def _allowed_methods(request: Request) -> str:
    """Starlette gives only those of the first route that has the path."""
    routes = request.app.router.routes
    methods = {
        method
        for method in ("GET", "POST", "PUT", "PATCH", "DELETE")
        if any(route.matches({**request.scope, "method": method})[0] is Match.FULL for route in routes)
    }
    return ", ".join(sorted(methods | ({"HEAD"} if "GET" in methods else set())))


def _unprocessable(*errors: FieldError) -> Response:
    return problem_response(422, str(InvalidRequest(*errors)), errors)


def _try_later(status: int, detail: str, retry_after_seconds: int) -> Response:
    return problem_response(status, detail, headers={"Retry-After": str(retry_after_seconds)})


def _validation_errors(invalid: RequestValidationError) -> list[FieldError]:
    """Returns FastAPI's errors in the form of the library's, which never echo the input."""
    # FastAPI starts each location with where the value came from, such as `path` or `query`.
    without_source = [{**error, "loc": error["loc"][1:]} for error in invalid.errors()]
    return field_errors(without_source, None)
