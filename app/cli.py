"""The `saltus` command. Each subcommand imports what it runs, so that the API never loads Numba."""

import logging
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from pydantic import ValidationError

import saltus
from app.terminal import progress_bar, read_json
from workers.settings import Settings

cli = typer.Typer(
    help="Prices and Greeks for models with jumps and stochastic volatility.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

Host = Annotated[str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")]
Port = Annotated[int | None, typer.Option(min=0, max=65535, help="The port to listen on.", show_default="8000")]
Workers = Annotated[int | None, typer.Option(min=1, help="Computing processes.", show_default="one for each core")]
DataDir = Annotated[Path | None, typer.Option(help="Where the private Redis keeps its file.")]
RequestFile = Annotated[Path, typer.Argument(metavar="REQUEST.json", help="The request, or - for standard input.")]


def _fail(*lines: str, status: int = 2) -> NoReturn:
    for line in lines:
        typer.echo(f"error: {line}", err=True)
    raise typer.Exit(status)


def _settings(needs_redis: bool = True, **options: Any) -> Settings:
    try:
        settings = Settings(**{name: value for name, value in options.items() if value is not None})
    except ValidationError as error:
        _fail(*(f"SALTUS_{str(each['loc'][0]).upper()}: {each['msg']}" for each in error.errors()))
    if needs_redis and not settings.redis_url:
        _fail("Set SALTUS_REDIS_URL, or run `saltus serve`, which brings its own Redis")
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("saltus").setLevel(logging.INFO)
    return settings


def _listen(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        return socket.create_server((settings.host, settings.port), family=family, backlog=2048)
    except OSError as error:
        _fail(f"Cannot listen on {settings.host}:{settings.port} ({error.strerror}): choose another --host or --port")


@contextmanager
def _reporting_errors() -> Iterator[None]:
    try:
        yield
    except saltus.InvalidRequest as refusal:
        _fail(*(f"{error.field}: {error.message}" for error in refusal.errors))
    except saltus.NumericalError as error:
        _fail(str(error), status=1)


@cli.command()
def serve(host: Host = None, port: Port = None, workers: Workers = None, data_dir: DataDir = None) -> None:
    """Run the whole service, with a private Redis unless SALTUS_REDIS_URL is set."""
    from app import serve as supervisor

    settings = _settings(needs_redis=False, host=host, port=port, workers=workers, data_dir=data_dir)
    try:
        supervisor.serve(settings, _listen(settings))
    except supervisor.CannotStart as error:
        _fail(str(error))


@cli.command()
def api(host: Host = None, port: Port = None, fd: Annotated[int | None, typer.Option(hidden=True)] = None) -> None:
    """Run the HTTP API alone, on SALTUS_REDIS_URL."""
    from app.api import run_api

    settings = _settings(host=host, port=port)
    run_api(settings, _listen(settings) if fd is None else socket.socket(fileno=fd))


@cli.command()
def worker(
    workers: Workers = None,
    desk: Annotated[bool, typer.Option("--desk", help="Be one process, kept for new interactive jobs.")] = False,
) -> None:
    """Run a worker alone, on SALTUS_REDIS_URL."""
    settings = _settings(workers=workers)
    from workers.worker import run_worker

    run_worker(settings, desk)


@cli.command()
def price(request: RequestFile) -> None:
    """Price one trade with no server, and print the result as JSON."""
    with _reporting_errors(), progress_bar() as show:
        result = saltus.price(read_json(request), on_progress=show)
    typer.echo(result.model_dump_json(indent=2))
