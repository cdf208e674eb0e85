"""Turns each exception that leaves a route into a problem response."""

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from redis import RedisError
from redis.exceptions import OutOfMemoryError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from app.offload import HelperDied
from app.problems import problem_response
from app.uploads.errors import UploadTooLarge
from saltus.contracts.base import field_errors
from saltus.errors import FieldError, InvalidRequest
from workers.jobs import NoSuchJob, QueueFull
from workers.records import NotStored, PreconditionFailed
from workers.texts import TextGone

# Starlette raises an error again after the handler of `Exception`, so each expected one is registered by its own type.
_EXPECTED_ERRORS = (
    InvalidRequest,
    NoSuchJob,
    NotStored,
    PreconditionFailed,
    UploadTooLarge,
    QueueFull,
    RequestValidationError,
    HTTPException,
    ClientDisconnect,
    TextGone,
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
        case HTTPException():
            return problem_response(error.status_code, error.detail, headers=error.headers)
        case NoSuchJob() | TextGone():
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
        case UploadTooLarge():
            return problem_response(413, str(error))
        case QueueFull():
            detail = "The queue is full. Try again shortly, or raise SALTUS_MAX_QUEUED_JOBS."
            return _try_later(429, detail, retry_after_seconds=5)
        case HelperDied():
            detail = "The process that read this request died, perhaps for lack of memory. Try again, or send less."
            return _try_later(503, detail, retry_after_seconds=5)
        case OutOfMemoryError():
            detail = "Redis is full, and takes nothing new. Delete stored data, or give it more memory."
            return _try_later(503, detail, retry_after_seconds=30)
        case RedisError():
            return _try_later(503, "Redis is not answering. Try again shortly.", retry_after_seconds=2)
    return problem_response(500, "The service has a fault. Its log has more.")


def _unprocessable(*errors: FieldError) -> Response:
    return problem_response(422, str(InvalidRequest(*errors)), errors)


def _try_later(status: int, detail: str, retry_after_seconds: int) -> Response:
    return problem_response(status, detail, headers={"Retry-After": str(retry_after_seconds)})


def _validation_errors(invalid: RequestValidationError) -> list[FieldError]:
    """Returns FastAPI's errors in the form of the library's, which never echo the input."""
    # FastAPI starts each location with where the value came from, such as `path` or `query`.
    without_source = [{**error, "loc": error["loc"][1:]} for error in invalid.errors()]
    return field_errors(without_source, None)
