"""The `saltus` command. Each subcommand imports what it runs, so that the API never loads Numba."""

import socket
from http.client import HTTPConnection
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer
from redis import RedisError

from app.cli.computing import calibrate, price, risk
from app.cli.exits import EXIT_FAILED, configure, fail
from app.hosts import is_loopback
from app.http.api_keys import BadKeysFile, read_keys_file
from app.supervisor import data_directory
from app.supervisor.child_processes import CannotRun
from workers.loading import loading
from workers.settings import Settings
from workers.store.connections import connect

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

_LISTEN_BACKLOG = 2048  # uvicorn's default, which it cannot apply before it has started
_CHECK_TIMEOUT_SECONDS = 5  # the API answers sooner than this even when Redis does not
_LOOPBACK_OF_WILDCARD = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def _show_version(is_asked: bool) -> None:
    if is_asked:
        typer.echo(f"saltus {version('saltus')}")
        raise typer.Exit


@cli.callback()
def _before_any_command(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")] = False,
) -> None:
    pass


@cli.command()
def serve(host: Host = None, port: Port = None, workers: Workers = None, data_dir: DataDir = None) -> None:
    """Run the whole service, with a private Redis unless SALTUS_REDIS_URL is set."""
    from app.supervisor import serve as supervisor

    settings = configure(needs_redis=False, host=host, port=port, workers=workers, data_dir=data_dir)
    try:
        supervisor.serve(settings, _listen(settings))
    except CannotRun as error:
        fail(str(error))


@cli.command()
def api(host: Host = None, port: Port = None, fd: Annotated[int | None, typer.Option(hidden=True)] = None) -> None:
    """Run the HTTP API alone, on SALTUS_REDIS_URL."""
    with loading():
        from app.api import run_api

    settings = configure(host=host, port=port)
    # `saltus serve` passes its own socket as --fd, so that the port stays open while the API restarts.
    listener = _listen(settings) if fd is None else socket.socket(fileno=fd)
    run_api(settings, listener)


@cli.command()
def worker(
    workers: Workers = None,
    desk: Annotated[bool, typer.Option("--desk", help="Be one process, kept for new interactive jobs.")] = False,
) -> None:
    """Run a worker alone, on SALTUS_REDIS_URL."""
    settings = configure(workers=workers)  # first, so that a bad setting is reported before the slow import
    with loading():
        from workers.worker.main import run_worker

    run_worker(settings, desk)


@cli.command()
def scheduler() -> None:
    """Run a scheduler alone, on SALTUS_REDIS_URL."""
    with loading():
        from workers.schedules.scheduler import Scheduler

    Scheduler(configure()).run()


@cli.command()
def check(
    redis: Annotated[bool, typer.Option("--redis", help="Ask Redis instead, for a role with no API.")] = False,
) -> None:
    """Exit with status 0 if the API on this machine is ready. For a container's health check."""
    settings = configure(needs_redis=redis)
    try:
        if redis:
            connect(settings).ping()
        else:
            _fail_unless_api_is_ready(settings)
    except (OSError, RedisError) as error:
        fail(f"There is no answer: {error}", status=EXIT_FAILED)


@cli.command()
def backup(
    target: Annotated[Path, typer.Argument(help="A new directory. To restore, give it to serve as --data-dir.")],
    data_dir: DataDir = None,
) -> None:
    """Copy the data of `saltus serve` as of one instant, while it runs or not."""
    try:
        size = data_directory.backup(_own_data_dir(data_dir), target)
    except (CannotRun, OSError) as error:
        fail(str(error), status=EXIT_FAILED)
    typer.echo(f"{target} holds a backup of {size:,} bytes.")


@cli.command()
def repair(data_dir: DataDir = None) -> None:
    """Keep a copy of the damaged data of `saltus serve`, and then save what can be saved."""
    try:
        for step in data_directory.repair(_own_data_dir(data_dir)):
            typer.echo(step)
    except (CannotRun, OSError) as error:
        fail(str(error), status=EXIT_FAILED)


def _own_data_dir(data_dir: Path | None) -> Path:
    settings = configure(needs_redis=False, data_dir=data_dir)
    if settings.redis_url and data_dir is None:
        fail(
            "The data is in the Redis of SALTUS_REDIS_URL: use its own tools, such as redis-cli --rdb and redis-check-aof"
        )
    return settings.data_dir.resolve()


for command in (price, calibrate, risk):
    cli.command()(command)


def _fail_unless_api_is_ready(settings: Settings) -> None:
    host = _LOOPBACK_OF_WILDCARD.get(settings.host, settings.host)
    connection = HTTPConnection(host, settings.port, timeout=_CHECK_TIMEOUT_SECONDS)
    connection.request("GET", "/readyz")
    response = connection.getresponse()
    if response.status != 200:
        fail(response.read().decode(), status=EXIT_FAILED)


def _listen(settings: Settings) -> socket.socket:
    """Returns a listening socket. Exits if the port is taken, or if the service would be open to anyone by mistake."""
    if not (is_loopback(settings.host) or settings.needs_keys or settings.allow_anonymous):
        fail(
            f"Other machines could reach {settings.host}: "
            "set SALTUS_API_KEYS or SALTUS_KEYS_FILE, or SALTUS_ALLOW_ANONYMOUS=1 to let anyone in"
        )
    try:
        if settings.keys_file:
            read_keys_file(settings.keys_file)
    except BadKeysFile as error:
        fail(str(error))
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        return socket.create_server((settings.host, settings.port), family=family, backlog=_LISTEN_BACKLOG)
    except OSError as error:
        fail(f"Cannot listen on {settings.host}:{settings.port} ({error.strerror}): choose another --host or --port")
