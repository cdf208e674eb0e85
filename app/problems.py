"""Every error leaves as an RFC 9457 problem."""

import json
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from redis import RedisError
from redis.exceptions import OutOfMemoryError
from starlette.exceptions import HTTPException

from app.uploads.workbook import TooLarge
from saltus.contracts.base import Contract, field_errors
from saltus.errors import FieldError, InvalidRequest
from workers.jobs import NoSuchJob, QueueFull
from workers.shelves import NotStored

MEDIA_TYPE = "application/problem+json"


class FieldProblem(Contract):
    field: str
    """The field's dotted path, such as `model.nu`."""
    message: str
    """What is wrong with it, and the cure."""


class Problem(Contract):
    """An error, as in RFC 9457."""

    type: str = "about:blank"
    """The status alone says what kind of error it is."""
    title: str
    """The status, in words."""
    status: int
    """The HTTP status."""
    detail: str
    """What happened."""
    errors: list[FieldProblem] = []
    """For a 422, each field that is wrong."""


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": HTTPStatus(status).phrase, "content": content} for status in statuses}


def problem(
    status: int, detail: str, errors: Sequence[FieldError] = (), headers: Mapping[str, str] | None = None
) -> Response:
    fields = [FieldProblem.model_construct(field=error.field, message=error.message) for error in errors]
    body = Problem.model_construct(title=HTTPStatus(status).phrase, status=status, detail=detail, errors=fields)
    # json, not pydantic, writes it: a field's name comes from the caller, and may hold a lone surrogate.
    return Response(json.dumps(body.model_dump()), status, headers, MEDIA_TYPE)


def _invalid(*errors: FieldError) -> Response:
    return problem(422, str(InvalidRequest(*errors)), errors)


def _malformed(error: RequestValidationError) -> Response:
    found = error.errors()
    if found[0]["type"] == "json_invalid":
        return _invalid(
            FieldError("body", f"Not valid JSON: {found[0]['ctx']['error']}, at offset {found[0]['loc'][-1]}")
        )
    if isinstance(error.body, bytes):
        return _invalid(FieldError("body", "Send JSON, with the header Content-Type: application/json"))
    return _invalid(*field_errors([{**each, "loc": each["loc"][1:]} for each in found], error.body))


async def _answer(request: Request, error: Exception) -> Response:
    match error:
        case InvalidRequest():
            return _invalid(*error.errors)
        case RequestValidationError():
            return _malformed(error)
        case HTTPException(status_code=204):
            return Response(status_code=204)
        case HTTPException(status_code=400):  # FastAPI's answer to a body that json cannot even decode
            return _invalid(FieldError("body", "Not valid JSON: send UTF-8, of ordinary depth and number sizes"))
        case HTTPException():
            return problem(error.status_code, error.detail, headers=error.headers)
        case NoSuchJob():
            return problem(404, "There is no such job. It may have ended long enough ago to be forgotten.")
        case NotStored():
            return problem(404, f"Nothing is stored under that name. GET /v1/{error} lists what is.")
        case TooLarge():
            return problem(413, str(error))
        case QueueFull():
            return problem(
                429,
                "The queue is full. Try again shortly, or raise SALTUS_MAX_QUEUED_JOBS.",
                headers={"Retry-After": "5"},
            )
        case OutOfMemoryError():
            return problem(
                503,
                "Redis is full, and takes nothing new. Delete stored data, or give it more memory.",
                headers={"Retry-After": "30"},
            )
        case RedisError():
            return problem(503, "Redis is not answering. Try again shortly.", headers={"Retry-After": "2"})
    return problem(500, "The service has a fault. Its log has more.")


def install(api: FastAPI) -> None:
    ours = InvalidRequest, NoSuchJob, NotStored, TooLarge, QueueFull
    for kind in (*ours, RequestValidationError, HTTPException, RedisError, Exception):
        api.add_exception_handler(kind, _answer)
