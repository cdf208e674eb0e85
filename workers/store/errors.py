"""Explains and logs the errors that Redis gives."""

import logging
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager

from redis import exceptions

_QUIET_SECONDS = 10  # for which the log does not repeat one kind of trouble
_LONGEST_QUOTE = 300
_OF_ACL = re.compile("ACL failure|The user executing the script can't")  # within a script, NOPERM reads like this

_logged_at: dict[type, float] = {}

log = logging.getLogger("saltus")


class NotDurable(exceptions.RedisError):
    """A write was made, but is not known to be on the disk, or on a replica. It may or may not last."""


def explain_redis_error(error: exceptions.RedisError) -> str:
    """Returns what went wrong and what to do about it, for a caller to read. It holds no address."""
    said = str(error)[:_LONGEST_QUOTE]
    match error:
        case NotDurable():
            return f"{said}, so the write may or may not last. Send it again."
        case exceptions.OutOfMemoryError():
            return "Redis is full (OOM), and takes nothing new. Delete stored data, or give it more memory."
        case exceptions.ReadOnlyError():
            return (
                f"Redis is a replica, and said: READONLY {said} Try again shortly, or point the service at the primary."
            )
        case exceptions.ResponseError() if isinstance(error, exceptions.NoPermissionError) or _OF_ACL.search(said):
            return f"Redis said: NOPERM {said}. Allow the service's user that."
        case exceptions.AuthenticationError():
            return f"Redis refused the service's password, and said: {said}"
        case exceptions.BusyLoadingError():
            return "Redis is loading its data (LOADING). Try again shortly."
        case exceptions.ResponseError() if "MISCONF" in said:
            return f"Redis cannot write to its disk, which may be full. It said: {said}"
        case exceptions.ResponseError():
            return f"Redis refused, and said: {said}"
    return "Redis is not answering. Try again shortly."


def log_redis_error(error: exceptions.RedisError) -> None:
    """Logs an error, unless one of its type has been logged in the last few seconds."""
    now, kind = time.monotonic(), type(error)
    if now - _logged_at.get(kind, -_QUIET_SECONDS) >= _QUIET_SECONDS:
        _logged_at[kind] = now
        log.warning("%s", explain_redis_error(error), extra={"redis": str(error)[:_LONGEST_QUOTE]})


@contextmanager
def logging_redis_errors() -> Iterator[None]:
    """Catches an error from Redis in the context, and logs it."""
    try:
        yield
    except exceptions.RedisError as error:
        log_redis_error(error)
