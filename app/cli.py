"""The `saltus` command. Each subcommand imports what it runs, so that the API never loads Numba."""

import asyncio
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path
from typing import Annotated, Any, Literal, NoReturn

import typer
from pydantic import ValidationError
from redis import RedisError

import saltus
from app.exports import trades_csv
from app.terminal import progress_bar, read_bytes, read_json, show_risk
from app.uploads.options import UploadOptions
from app.uploads.workbook import TooLarge
from saltus.errors import refusal
from workers.connections import connect
from workers.logs import start_logging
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
    start_logging(settings)
    return settings


def _listen(settings: Settings) -> socket.socket:
    from app.access import is_loopback

    if not (is_loopback(settings.host) or settings.api_keys or settings.allow_anonymous):
        _fail(
            f"Other machines could reach {settings.host}: set SALTUS_API_KEYS, or SALTUS_ALLOW_ANONYMOUS=1 to let anyone in"
        )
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
    except TooLarge as error:
        _fail(str(error))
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
def scheduler() -> None:
    """Run a scheduler alone, on SALTUS_REDIS_URL."""
    from workers.scheduler import run_scheduler

    asyncio.run(run_scheduler(_settings()))


@cli.command()
def check(
    redis: Annotated[bool, typer.Option("--redis", help="Ask Redis instead, for a role with no API.")] = False,
) -> None:
    """Exit with status 0 if the API on this machine is ready. For a container's health check."""
    settings = _settings(needs_redis=redis)
    try:
        if redis:
            connect(settings).ping()
            return
        connection = HTTPConnection(
            {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host), settings.port, timeout=5
        )
        connection.request("GET", "/readyz")
        if (reply := connection.getresponse()).status != 200:
            _fail(reply.read().decode(), status=1)
    except (OSError, RedisError) as error:
        _fail(f"There is no answer: {error}", status=1)


@cli.command()
def price(request: RequestFile) -> None:
    """Price one trade with no server, and print the result as JSON."""
    with _reporting_errors(), progress_bar() as show:
        result = saltus.price(read_json(request), on_progress=show)
    typer.echo(result.model_dump_json(indent=2))


@cli.command()
def risk(
    book: Annotated[Path, typer.Argument(help="The trades: CSV, xlsx or JSON.")],
    marks: Annotated[Path, typer.Argument(help='JSON: {"NAME": {"market": ..., "model": ...}}.')],
    greek: Annotated[list[str] | None, typer.Option(help="A Greek to compute. Repeat it for more.")] = None,
    request: Annotated[Path | None, typer.Option(help="JSON with more fields of /v1/risk, such as scenarios.")] = None,
    output: Annotated[Literal["table", "csv", "json"], typer.Option("--format", help="What to print.")] = "table",
    date_order: Annotated[str | None, typer.Option(help="dmy or mdy, if the file does not settle it.")] = None,
    decimal: Annotated[str | None, typer.Option(help="point or comma, if the file does not settle it.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Of a CSV file that is not Unicode.")] = None,
    sheet: Annotated[str | None, typer.Option(help="Of a workbook with trades on several.")] = None,
) -> None:
    """Value a book with no server. The exit status is 1 if any trade failed."""
    from app.uploads.book import read_book

    with _reporting_errors(), progress_bar() as show:
        options = UploadOptions.parse(
            {"date_order": date_order, "decimal": decimal, "encoding": encoding, "sheet": sheet}
        )
        if book.suffix.lower() != ".json":
            trades, warnings = read_book(read_bytes(book), options, _settings(needs_redis=False), must_age=False)
        else:
            trades, warnings = read_json(book), []
        given = {"portfolio": trades, "underlyings": read_json(marks)} | ({"greeks": greek} if greek else {})
        more = read_json(request) if request else {}
        if not isinstance(more, dict) or more.keys() & given.keys():
            raise refusal("--request", f"Give an object without {', '.join(given)}, which the other arguments give")
        result = saltus.run_risk(given | more, on_progress=show)
    for warning in (*warnings, *result.warnings):
        typer.echo(f"warning: {warning.message}", err=True)
    if output == "table":
        show_risk(result)
    else:
        sys.stdout.buffer.write(trades_csv(result) if output == "csv" else result.model_dump_json(indent=2).encode())
    raise typer.Exit(not result.totals.complete)
