"""`saltus serve`: starts every role, restarts any that exits, and stops them all in order."""

import logging
import socket
import ssl
import sys
import time
from collections import deque
from contextlib import ExitStack
from functools import partial

from redis import AuthenticationError, RedisError, ResponseError

from app.supervisor.child_processes import CannotRun, ChildProcess, stop_children
from app.supervisor.private_redis import private_redis
from app.supervisor.stop_signals import StopSignals
from workers.settings import Settings, usable_cores
from workers.store.connections import connect
from workers.store.scripts import run_script

_SALTUS = (sys.executable, "-P", "-m", "app")  # -P keeps an `app` in the working directory from being imported
_CHILD_POLL_SECONDS = 0.1  # an exit, or the first warm worker, is noticed within this time
_ESSENTIAL_ROLES = 2  # the worker and the API
_TURN_SECONDS = 2.5  # a little longer than the API takes to start, after which its core is free

log = logging.getLogger("saltus")


def serve(settings: Settings, listener: socket.socket) -> None:
    """Runs the whole service, with its API on `listener`, until a signal stops it. Raises CannotRun."""
    stopping = StopSignals()
    with ExitStack() as stack:  # it unwinds in reverse, so Redis outlives the roles
        servers = []
        if settings.redis_url:
            _check_redis(settings)
        else:
            redis_server, settings = stack.enter_context(private_redis(settings, stopping))
            servers.append(redis_server)
        roles = _Roles(settings, listener)
        stack.callback(stop_children, roles.started)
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
            self.started.append(self._waiting.popleft()())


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


def _announce(host: str, port: int) -> None:
    if ":" in host:  # a URL puts an IPv6 address in brackets
        host = f"[{host}]"
    log.info("ready: http://%s:%d/docs", host, port)
