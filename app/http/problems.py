"""The body of every error response: an RFC 9457 problem."""

import json
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from redis import OutOfMemoryError, RedisError
from starlette.responses import Response

from saltus.contracts.base import Contract
from saltus.errors import FieldError
from workers.store.errors import explain_redis_error, log_redis_error

_MEDIA_TYPE = "application/problem+json"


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


def documented_problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Returns the OpenAPI `responses` of a route that may answer with a problem of each of these statuses."""
    content = {_MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": HTTPStatus(status).phrase, "content": content} for status in statuses}


def problem_response(
    status: int, detail: str, errors: Sequence[FieldError] = (), headers: Mapping[str, str] | None = None
) -> Response:
    """Returns a response whose body is a `Problem`."""
    # pydantic neither validates nor writes it: a field's name comes from the caller, and may hold a lone surrogate.
    fields = [FieldProblem.model_construct(field=error.field, message=error.message) for error in errors]
    problem = Problem.model_construct(title=HTTPStatus(status).phrase, status=status, detail=detail, errors=fields)
    return Response(json.dumps(problem.model_dump()), status, headers, _MEDIA_TYPE)


def redis_error_response(error: RedisError) -> Response:
    """Returns the 503 that says what is wrong with Redis, and logs that."""
    log_redis_error(error)
    return problem_response(
        503, explain_redis_error(error), headers={"Retry-After": "30" if isinstance(error, OutOfMemoryError) else "2"}
    )
