"""The `saltus` command. Each subcommand imports what it runs, so that the API never loads Numba."""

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
from app.child_processes import CannotRun
from app.exports import trades_csv
from app.terminal import print_risk_tables, progress_bar, read_bytes, read_json
from app.uploads.errors import UploadTooLarge
from app.uploads.options import UploadOptions
from saltus.contracts.results import Notice
from saltus.errors import refusal
from workers.connections import connect, fault_in_url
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

_EXIT_FAILED = 1  # the command was understood, and its work failed
_EXIT_BAD_INPUT = 2
_LISTEN_BACKLOG = 2048  # uvicorn's default, which it cannot apply before it has started
_CHECK_TIMEOUT_SECONDS = 5  # the API answers sooner than this even when Redis does not
_LOOPBACK_OF_WILDCARD = {"0.0.0.0": "127.0.0.1", "::": "::1"}


@cli.command()
def serve(host: Host = None, port: Port = None, workers: Workers = None, data_dir: DataDir = None) -> None:
    """Run the whole service, with a private Redis unless SALTUS_REDIS_URL is set."""
    from app import serve as supervisor

    settings = _configure(needs_redis=False, host=host, port=port, workers=workers, data_dir=data_dir)
    try:
        supervisor.serve(settings, _listen(settings))
    except CannotRun as error:
        _fail(str(error))


@cli.command()
def api(host: Host = None, port: Port = None, fd: Annotated[int | None, typer.Option(hidden=True)] = None) -> None:
    """Run the HTTP API alone, on SALTUS_REDIS_URL."""
    from app.api import run_api

    settings = _configure(host=host, port=port)
    # `saltus serve` passes its own socket as --fd, so that the port stays open while the API restarts.
    listener = _listen(settings) if fd is None else socket.socket(fileno=fd)
    run_api(settings, listener)


@cli.command()
def worker(
    workers: Workers = None,
    desk: Annotated[bool, typer.Option("--desk", help="Be one process, kept for new interactive jobs.")] = False,
) -> None:
    """Run a worker alone, on SALTUS_REDIS_URL."""
    settings = _configure(workers=workers)  # first, so that a bad setting is reported before the slow import
    from workers.worker import run_worker

    run_worker(settings, desk)


@cli.command()
def scheduler() -> None:
    """Run a scheduler alone, on SALTUS_REDIS_URL."""
    from workers.scheduler import Scheduler

    Scheduler(_configure()).run()


@cli.command()
def check(
    redis: Annotated[bool, typer.Option("--redis", help="Ask Redis instead, for a role with no API.")] = False,
) -> None:
    """Exit with status 0 if the API on this machine is ready. For a container's health check."""
    settings = _configure(needs_redis=redis)
    try:
        if redis:
            connect(settings).ping()
        else:
            _fail_unless_api_is_ready(settings)
    except (OSError, RedisError) as error:
        _fail(f"There is no answer: {error}", status=_EXIT_FAILED)


@cli.command()
def price(request: RequestFile) -> None:
    """Price one trade with no server, and print the result as JSON."""
    with _reporting_errors(), progress_bar() as show_progress:
        result = saltus.price(read_json(request), on_progress=show_progress)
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
    encoding: Annotated[str | None, typer.Option(help="The encoding of a CSV file that is not Unicode.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet to read, if several hold trades.")] = None,
) -> None:
    """Value a book with no server. The exit status is 1 if any trade failed."""
    with _reporting_errors(), progress_bar() as show_progress:
        options = UploadOptions.parse(
            {"date_order": date_order, "decimal": decimal, "encoding": encoding, "sheet": sheet}
        )
        portfolio, file_warnings = _read_portfolio(book, options)
        fields = {"portfolio": portfolio, "underlyings": read_json(marks)}
        if greek:
            fields["greeks"] = greek
        if request:
            fields |= _read_more_fields(request, already_given=fields)
        result = saltus.run_risk(fields, on_progress=show_progress)

    for warning in (*file_warnings, *result.warnings):
        typer.echo(f"warning: {warning.message}", err=True)
    match output:
        case "table":
            print_risk_tables(result)
        case "csv":
            sys.stdout.buffer.write(trades_csv(result))
        case "json":
            sys.stdout.buffer.write(result.model_dump_json(indent=2).encode())
    if not result.totals.complete:
        raise typer.Exit(_EXIT_FAILED)


def _read_portfolio(path: Path, options: UploadOptions) -> tuple[object, list[Notice]]:
    """Returns the `portfolio` of a risk request from a JSON, CSV or xlsx file, and any warnings about the file."""
    from app.uploads.book import read_book

    if path.suffix.lower() == ".json":
        return read_json(path), []
    return read_book(read_bytes(path), options, _configure(needs_redis=False), must_age=False)


def _read_more_fields(path: Path, already_given: dict[str, Any]) -> dict[str, Any]:
    fields = read_json(path)
    if not isinstance(fields, dict) or fields.keys() & already_given.keys():
        raise refusal("--request", f"Give an object without {', '.join(already_given)}, which the other arguments give")
    return fields


def _fail_unless_api_is_ready(settings: Settings) -> None:
    host = _LOOPBACK_OF_WILDCARD.get(settings.host, settings.host)
    connection = HTTPConnection(host, settings.port, timeout=_CHECK_TIMEOUT_SECONDS)
    connection.request("GET", "/readyz")
    response = connection.getresponse()
    if response.status != 200:
        _fail(response.read().decode(), status=_EXIT_FAILED)


def _configure(needs_redis: bool = True, **flags: Any) -> Settings:
    """Starts logging and returns the settings, or exits. A flag that is not None outranks the environment."""
    given_flags = {name: value for name, value in flags.items() if value is not None}
    try:
        settings = Settings(**given_flags)
    except ValidationError as invalid:
        _fail(*(f"SALTUS_{str(error['loc'][0]).upper()}: {error['msg']}" for error in invalid.errors()))
    if needs_redis and not settings.redis_url:
        _fail("Set SALTUS_REDIS_URL, or run `saltus serve`, which brings its own Redis")
    if settings.redis_url and (fault := fault_in_url(settings)):
        _fail(f"SALTUS_REDIS_URL: {fault}")
    start_logging(settings)
    return settings


def _listen(settings: Settings) -> socket.socket:
    """Returns a listening socket. Exits if the port is taken, or if the service would be open to anyone by mistake."""
    from app.access import is_loopback

    if not (is_loopback(settings.host) or settings.api_keys or settings.allow_anonymous):
        _fail(
            f"Other machines could reach {settings.host}: "
            "set SALTUS_API_KEYS, or SALTUS_ALLOW_ANONYMOUS=1 to let anyone in"
        )
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        return socket.create_server((settings.host, settings.port), family=family, backlog=_LISTEN_BACKLOG)
    except OSError as error:
        _fail(f"Cannot listen on {settings.host}:{settings.port} ({error.strerror}): choose another --host or --port")


@contextmanager
def _reporting_errors() -> Iterator[None]:
    """Turns the errors that a user can cause into messages and an exit status, with no traceback."""
    try:
        yield
    except saltus.InvalidRequest as refused:
        _fail(*(f"{error.field}: {error.message}" for error in refused.errors))
    except UploadTooLarge as error:
        _fail(str(error))
    except saltus.NumericalError as error:
        _fail(str(error), status=_EXIT_FAILED)


def _fail(*messages: str, status: int = _EXIT_BAD_INPUT) -> NoReturn:
    for message in messages:
        typer.echo(f"error: {message}", err=True)
    raise typer.Exit(status)
