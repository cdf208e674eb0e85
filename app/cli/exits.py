"""How a command reads its settings, and how it ends when something is wrong."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NoReturn

import typer
from pydantic import ValidationError

import saltus
from app.uploads.errors import UploadTooLarge
from workers.logs import start_logging
from workers.settings import Settings
from workers.store.connections import url_error

EXIT_FAILED = 1
"""The command was understood, and its work failed."""
EXIT_BAD_INPUT = 2


def configure(needs_redis: bool = True, **flags: Any) -> Settings:
    """Starts logging and returns the settings, or exits. A flag that is not None outranks the environment."""
    given_flags = {name: value for name, value in flags.items() if value is not None}
    try:
        settings = Settings(**given_flags)
    except ValidationError as invalid:
        fail(*(f"SALTUS_{str(error['loc'][0]).upper()}: {error['msg']}" for error in invalid.errors()))
    if needs_redis and not settings.redis_url:
        fail("Set SALTUS_REDIS_URL, or run `saltus serve`, which brings its own Redis")
    if settings.redis_url and (fault := url_error(settings)):
        fail(f"SALTUS_REDIS_URL: {fault}")
    start_logging(settings)
    return settings


@contextmanager
def reporting_errors(flags: Mapping[str, str] = {}) -> Iterator[None]:
    """Turns the errors that a user can cause into messages and an exit status, with no traceback.

    `flags` has the option by which the user gave each of some fields.
    """
    try:
        yield
    except saltus.InvalidRequest as refused:
        fail(*(f"{flags.get(error.field, error.field)}: {error.message}" for error in refused.errors))
    except UploadTooLarge as error:
        fail(str(error))
    except saltus.NumericalError as error:
        fail(str(error), status=EXIT_FAILED)


def fail(*messages: str, status: int = EXIT_BAD_INPUT) -> NoReturn:
    for message in messages:
        typer.echo(f"error: {message}", err=True)
    raise typer.Exit(status)
