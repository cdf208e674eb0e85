"""The child processes of `saltus serve`: how each is started, restarted and stopped."""

import ctypes
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence

from workers.settings import Settings

_STOP_SECONDS = 5  # how long children have to exit by themselves, before they are killed
_MIN_SECONDS_BETWEEN_STARTS = 1  # so that a child that fails at once does not spin
_PR_SET_PDEATHSIG = 1  # from <linux/prctl.h>
# The supervisor's flags and its private Redis are not in the environment that its children inherit.
_PASSED_SETTINGS = ("redis_url", "workers", "host")

log = logging.getLogger("saltus")


class ChildProcess:
    """A command that starts at once, and can be restarted. It inherits the file descriptors in `pass_fds`."""

    def __init__(self, name: str, command: Sequence[str], settings: Settings, pass_fds: Sequence[int] = ()) -> None:
        self.name = name
        self._command = command
        self._environment = _environment(settings)
        self._pass_fds = pass_fds
        self._start()

    @property
    def has_exited(self) -> bool:
        return self.process.poll() is not None

    def restart_if_exited(self) -> None:
        if self.has_exited and time.monotonic() - self._started_at > _MIN_SECONDS_BETWEEN_STARTS:
            log.warning("the %s exited with status %s, and is restarted", self.name, self.process.returncode)
            self._start()

    def _start(self) -> None:
        self._started_at = time.monotonic()
        self.process = subprocess.Popen(
            self._command,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,  # logs go to standard error; Celery prints its shutdown notices here
            pass_fds=self._pass_fds,
            start_new_session=True,  # Ctrl-C reaches the supervisor alone
            preexec_fn=_die_with_parent,
        )


def stop_children(children: Sequence[ChildProcess]) -> None:
    """Asks all the children to exit, and kills each that does not do so in time, with its own children."""
    deadline = time.monotonic() + _STOP_SECONDS
    for child in children:
        child.process.terminate()
    for child in children:
        try:
            child.process.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            os.killpg(child.process.pid, signal.SIGKILL)
            child.process.wait()


def _environment(settings: Settings) -> dict[str, str]:
    environment = dict(os.environ)
    environment.setdefault("OPENBLAS_NUM_THREADS", "1")  # processes give the parallelism
    for name in _PASSED_SETTINGS:
        environment[f"SALTUS_{name.upper()}"] = str(getattr(settings, name) or "")
    return environment


def _die_with_parent() -> None:
    """Has Linux kill this process when its parent dies, so that even a `kill -9` of the supervisor leaves none."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
