"""`saltus serve`: starts every role, restarts any that exits, and stops them all in order."""

import fcntl
import logging
import signal
import socket
import ssl
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from redis import AuthenticationError, RedisError, ResponseError

from app.child_processes import CannotRun, ChildProcess, stop_children
from workers.connections import connect
from workers.embedded import keep_flushed, server_command
from workers.scripts import run_script
from workers.settings import Settings, usable_cores

_SALTUS = (sys.executable, "-P", "-m", "app")  # -P keeps an `app` in the working directory from being imported
_CHILD_POLL_SECONDS = 0.1  # an exit, or the first warm worker, is noticed within this time
_REDIS_POLL_SECONDS = 0.02  # short, because nothing else starts until Redis answers
_ESSENTIAL_ROLES = 2  # the worker and the API
_TURN_SECONDS = 2.5  # a little longer than the API takes to start, after which its core is free
_MAX_TEMP_DIR_LENGTH = 70  # a socket's path must be under 108 bytes, and our own part of it needs the rest

log = logging.getLogger("saltus")


def serve(settings: Settings, listener: socket.socket) -> None:
    """Runs the whole service, with its API on `listener`, until a signal stops it. Raises CannotRun."""
    stopping = threading.Event()
    stop_signals = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as nohup leaves it
        stop_signals.append(signal.SIGHUP)
    for signal_number in stop_signals:
        signal.signal(signal_number, lambda *_: stopping.set())

    with ExitStack() as stack:  # it unwinds in reverse, so Redis outlives the roles
        servers = []
        if settings.redis_url:
            _check_redis(settings)
        else:
            redis_server, settings = stack.enter_context(_private_redis(settings, stopping))
            servers.append(redis_server)
        roles = _Roles(settings, listener)
        stack.callback(roles.stop)
        roles.start_due(is_ready=False)
        log.info("starting; the first start compiles the kernels, which takes up to a minute")

        announced = False
        while not stopping.wait(_CHILD_POLL_SECONDS):
            roles.start_due(is_ready=announced)
            for child in (*servers, *roles.started):
                child.restart_if_exited()
            if not announced and _worker_processes(settings):
                _announce(settings.host, port=listener.getsockname()[1])
                announced = True


class _Roles:
    """The worker, the API, the desk worker and the scheduler, which start in that order.

    No request is served without the first two. The others wait their turn if they would take a core from those.
    """

    def __init__(self, settings: Settings, listener: socket.socket) -> None:
        fd = listener.fileno()
        self.started: list[ChildProcess] = []
        self._waiting = deque(
            [
                partial(ChildProcess, "worker", [*_SALTUS, "worker"], settings),
                partial(ChildProcess, "API", [*_SALTUS, "api", "--fd", str(fd)], settings, pass_fds=[fd]),
                partial(ChildProcess, "desk worker", [*_SALTUS, "worker", "--desk"], settings),
                partial(ChildProcess, "scheduler", [*_SALTUS, "scheduler"], settings),
            ]
        )
        self._began_at = time.monotonic()

    def start_due(self, *, is_ready: bool) -> None:
        """Starts the roles whose turn has come, which is all of them once the service is ready."""
        turns = int((time.monotonic() - self._began_at) / _TURN_SECONDS)
        due = max(usable_cores(), _ESSENTIAL_ROLES) + turns
        while self._waiting and (is_ready or len(self.started) < due):
            start = self._waiting.popleft()
            self.started.append(start())

    def stop(self) -> None:
        stop_children(self.started)


@contextmanager
def _private_redis(settings: Settings, stopping: threading.Event) -> Iterator[tuple[ChildProcess, Settings]]:
    """Runs a Redis on the data directory while the context is open. Yields it, and settings that point to it."""
    directory = settings.data_dir.resolve()
    with _locked(directory) as lock_fd, _temporary_socket_path() as socket_path:
        settings = settings.model_copy(update={"redis_url": f"unix://{socket_path}"})
        # The server inherits the lock, so the directory stays locked for as long as anything can write to it.
        server = ChildProcess("Redis", server_command(directory, socket_path), settings, pass_fds=[lock_fd])
        try:
            while not _redis_answers(settings) and not stopping.wait(_REDIS_POLL_SECONDS):
                if server.has_exited:
                    raise CannotRun(f"Redis did not start. {server.last_words()}\nSee {directory / 'redis.log'}")
            with suppress(RedisError):  # after a crash, old heartbeats would make the service look ready
                connect(settings).delete("saltus:workers")
            threading.Thread(target=keep_flushed, args=(directory, stopping), daemon=True).start()
            yield server, settings
        finally:
            stop_children([server])


@contextmanager
def _locked(directory: Path) -> Iterator[int]:
    """Makes the data directory and locks it against another `saltus serve`. Yields the lock's file descriptor."""
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (directory / "lock").open("w")
    except OSError as error:
        raise CannotRun(f"Cannot write to {directory} ({error.strerror}): choose another --data-dir") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise CannotRun(f"Another saltus serve uses {directory}: stop it, or choose another --data-dir") from None
        yield lock.fileno()


@contextmanager
def _temporary_socket_path() -> Iterator[Path]:
    """Yields a private path that is short enough for a unix socket, as one in the data directory may not be."""
    parent = tempfile.gettempdir()
    if len(parent) >= _MAX_TEMP_DIR_LENGTH:
        parent = "/tmp"
    with tempfile.TemporaryDirectory(prefix="saltus-", dir=parent) as directory:
        yield Path(directory) / "redis.sock"


def _worker_processes(settings: Settings) -> int | None:
    """Returns the number of computing processes that are listening, or None if Redis does not answer."""
    try:
        return int(run_script(connect(settings), "heartbeat"))
    except RedisError:
        return None


def _check_redis(settings: Settings) -> None:
    """Raises CannotRun if the user's Redis turns us away. One that is only absent may come later."""
    try:
        connect(settings).ping()
    except RedisError as error:
        is_refusal = isinstance(error, AuthenticationError | ResponseError)
        if is_refusal or isinstance(error.__context__, ssl.SSLCertVerificationError):
            raise CannotRun(f"SALTUS_REDIS_URL: Redis cannot be used: {error}") from None
        log.warning("waiting for Redis: %s", error)


def _redis_answers(settings: Settings) -> bool:
    return _worker_processes(settings) is not None


def _announce(host: str, port: int) -> None:
    if ":" in host:  # a URL puts an IPv6 address in brackets
        host = f"[{host}]"
    log.info("ready: http://%s:%d/docs", host, port)
