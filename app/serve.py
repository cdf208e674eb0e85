"""`saltus serve`: starts every role, restarts any that exits, and stops them all in order."""

import ctypes
import fcntl
import logging
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from redis import RedisError

from workers.connections import connect, script
from workers.embedded import keep_flushed, server_command
from workers.settings import Settings

_STOP_SECONDS = 5
_RESTART_SECONDS = 1
_PR_SET_PDEATHSIG = 1

log = logging.getLogger("saltus")


class CannotStart(Exception):
    pass


def _die_with_parent() -> None:
    """Even a `kill -9` of the supervisor then leaves no process."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


class _Child:
    def __init__(self, name: str, command: Sequence[str], settings: Settings, descriptors: Sequence[int] = ()) -> None:
        self.name, self._command, self._descriptors = name, command, descriptors
        passed = {
            f"SALTUS_{name.upper()}": str(getattr(settings, name) or "") for name in ("redis_url", "workers", "host")
        }
        self._environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ, **passed}  # processes give the parallelism
        self._start()

    def _start(self) -> None:
        self._started = time.monotonic()
        self.process = subprocess.Popen(
            self._command,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,  # logs go to standard error; Celery prints its farewells here
            pass_fds=self._descriptors,
            start_new_session=True,  # Ctrl-C reaches the supervisor alone
            preexec_fn=_die_with_parent,
        )

    def keep_alive(self) -> None:
        if self.process.poll() is not None and time.monotonic() - self._started > _RESTART_SECONDS:
            log.warning("the %s exited with status %s, and is restarted", self.name, self.process.returncode)
            self._start()


def _stop(children: Sequence[_Child]) -> None:
    deadline = time.monotonic() + _STOP_SECONDS
    for child in children:
        child.process.terminate()
    for child in children:
        try:
            child.process.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            os.killpg(child.process.pid, signal.SIGKILL)
            child.process.wait()


@contextmanager
def _private_redis(settings: Settings, stopping: threading.Event) -> Iterator[tuple[_Child, Settings]]:
    directory = settings.data_dir.resolve()
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (directory / "lock").open("w")
    except OSError as error:
        raise CannotStart(f"Cannot write to {directory} ({error.strerror}): choose another --data-dir") from None
    # The socket is not in the data directory, because its path must be under 108 bytes.
    short = None if len(tempfile.gettempdir()) < 70 else "/tmp"
    with lock, tempfile.TemporaryDirectory(prefix="saltus-", dir=short) as sockets:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise CannotStart(f"Another saltus serve uses {directory}: stop it, or choose another --data-dir") from None
        path = Path(sockets) / "redis.sock"
        settings = settings.model_copy(update={"redis_url": f"unix://{path}"})
        server = _Child("Redis", server_command(directory, path), settings, [lock.fileno()])
        try:
            while _workers(settings) is None and not stopping.wait(0.02):
                if server.process.poll() is not None:
                    raise CannotStart(f"Redis did not start: see {directory / 'redis.log'}")
            with connect(settings) as client, suppress(RedisError):
                client.delete("saltus:workers")  # those of the last run, if it crashed
            threading.Thread(target=keep_flushed, args=(directory, stopping), daemon=True).start()
            yield server, settings
        finally:
            _stop([server])


def _workers(settings: Settings) -> int | None:
    """None if Redis does not answer."""
    with connect(settings) as client, suppress(RedisError):
        return int(client.register_script(script("beat"))())
    return None


def serve(settings: Settings, listener: socket.socket) -> None:
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: stopping.set())
    with ExitStack() as stack:
        storage = []
        if not settings.redis_url:
            server, settings = stack.enter_context(_private_redis(settings, stopping))
            storage.append(server)
        roles: list[_Child] = []
        stack.callback(_stop, roles)
        saltus = [sys.executable, "-P", "-m", "app"]
        roles.append(_Child("API", [*saltus, "api", "--fd", str(listener.fileno())], settings, [listener.fileno()]))
        roles.append(_Child("worker", [*saltus, "worker"], settings))
        roles.append(_Child("desk worker", [*saltus, "worker", "--desk"], settings))
        roles.append(_Child("scheduler", [*saltus, "scheduler"], settings))
        log.info("starting; the first start compiles the kernels, which takes up to a minute")
        ready = False
        while not stopping.wait(0.1):
            for child in (*storage, *roles):
                child.keep_alive()
            if not ready and (ready := bool(_workers(settings))):
                host = f"[{settings.host}]" if ":" in settings.host else settings.host
                log.info("ready: http://%s:%d/docs", host, listener.getsockname()[1])
