"""The child processes of `saltus serve`: how each is started, restarted and stopped."""

import ctypes
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import IO

from workers.logs import log_format
from workers.settings import Settings

_STOP_SECONDS = 5  # how long children have to exit by themselves, before they are killed
_MIN_SECONDS_BETWEEN_STARTS = 1  # so that a child that fails at once does not spin
_MOST_EARLY_DEATHS = 5  # in a row, after which a restart is not going to help
# A death is early within so long of the start: by its own doing, or by a signal that someone else may have sent.
_EARLY_FAILURE_SECONDS, _EARLY_KILL_SECONDS = 30, 2
_SENT_FROM_OUTSIDE = (0, -signal.SIGKILL, -signal.SIGTERM)  # as statuses: a role that is asked to stop exits with 0
_LAST_LINES = 5  # of a child's errors, to give as the reason
_PR_SET_PDEATHSIG = 1  # from <linux/prctl.h>
# The supervisor's flags and its private Redis are not in the environment that its children inherit.
_PASSED_SETTINGS = ("redis_url", "redis_dir", "workers", "host")

log = logging.getLogger("saltus")


class CannotRun(Exception):
    """A part of the service cannot be started, or kept running. The message says why."""


class ChildProcess:
    """A command that starts at once, and can be restarted. It inherits the file descriptors in `pass_fds`."""

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        settings: Settings,
        pass_fds: Sequence[int] = (),
        before_start: Callable[[], None] = lambda: None,
    ) -> None:
        """`before_start` is called before each start, and may raise CannotRun."""
        self._before_start = before_start
        self.name = name
        self._command = command
        self._environment = _environment(settings)
        self._pass_fds = pass_fds
        self._early_deaths = 0
        self._exited_at: float | None = None
        self._start()

    @property
    def has_exited(self) -> bool:
        return self.process.poll() is not None

    def restart_if_exited(self) -> None:
        """Starts the child again if it has exited. Raises CannotRun if it keeps dying soon after its start."""
        if not self.has_exited:
            return
        if self._exited_at is None:
            self._exited_at = time.monotonic()
            self.kill_group()
            self._count_death(self._exited_at - self._started_at)
        if time.monotonic() - self._started_at > _MIN_SECONDS_BETWEEN_STARTS:
            log.warning("the %s %s, and is restarted", self.name, self._exit_cause())
            self._start()

    def kill_group(self) -> None:
        """Kills the child, if it is still there, and whatever it has started."""
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        self._relay.join(_STOP_SECONDS)

    def _count_death(self, lifetime: float) -> None:
        was_sent = self.process.returncode in _SENT_FROM_OUTSIDE
        is_early = lifetime < (_EARLY_KILL_SECONDS if was_sent else _EARLY_FAILURE_SECONDS)
        self._early_deaths = self._early_deaths + 1 if is_early else 0
        if self._early_deaths >= _MOST_EARLY_DEATHS:
            raise CannotRun(f"The {self.name} died at once, {self._early_deaths} times in a row. {self.exit_report()}")

    def exit_report(self) -> str:
        """Returns how a child that has exited ended, and what it last wrote."""
        self._relay.join(_STOP_SECONDS)
        said = b"".join(self._last_lines).decode(errors="replace").rstrip()
        return f"It {self._exit_cause()}" + (f", after this:\n{said}" if said else ".")

    def _exit_cause(self) -> str:
        status = self.process.returncode
        return f"exited with status {status}" if status >= 0 else f"was ended by signal {-status}"

    def _start(self) -> None:
        self._before_start()
        self._started_at = time.monotonic()
        self._exited_at = None
        self.process = subprocess.Popen(
            self._command,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,  # logs go to standard error; Celery prints its shutdown notices here
            stderr=subprocess.PIPE,
            pass_fds=self._pass_fds,
            start_new_session=True,  # Ctrl-C reaches the supervisor alone
            preexec_fn=_die_with_parent,
        )
        self._last_lines: deque[bytes] = deque(maxlen=_LAST_LINES)
        self._relay = threading.Thread(target=_relay, args=(self.process.stderr, self._last_lines), daemon=True)
        self._relay.start()


def _relay(errors: IO[bytes], last_lines: deque[bytes]) -> None:
    """Copies a child's standard error to our own, line by line, and keeps the last lines."""
    with errors:
        for line in errors:
            last_lines.append(line)
            with suppress(OSError):  # the terminal may have closed
                os.write(sys.stderr.fileno(), line)


def stop_children(children: Sequence[ChildProcess]) -> None:
    """Asks all the children to exit, and kills each that does not do so in time, with its own children."""
    deadline = time.monotonic() + _STOP_SECONDS
    for child in children:
        child.process.terminate()
    for child in children:
        with suppress(subprocess.TimeoutExpired):
            child.process.wait(max(deadline - time.monotonic(), 0))
        child.kill_group()


def _environment(settings: Settings) -> dict[str, str]:
    environment = dict(os.environ)
    environment.setdefault("OPENBLAS_NUM_THREADS", "1")  # processes give the parallelism
    environment["SALTUS_LOG_FORMAT"] = log_format(settings)  # a child cannot see the terminal
    for name in _PASSED_SETTINGS:
        environment[f"SALTUS_{name.upper()}"] = str(getattr(settings, name) or "")
    return environment


def _die_with_parent() -> None:
    """Has Linux kill this process when its parent dies, so that even a `kill -9` of the supervisor leaves none."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
