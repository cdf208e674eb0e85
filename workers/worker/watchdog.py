"""A thread in each worker process, which renews the lease of the current task, and stops the task when it must end.

A task must end when it is cancelled or taken back, when its run is past the time limit, or, in the desk worker, when it
is slow and another request is waiting. In each case it loses its lease first, and so can write nothing more.
"""

import logging
import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from billiard.pool import EX_RECYCLE
from redis import RedisError

from saltus.polling import polling
from workers.worker.leases import Lease

_TICK_SECONDS = 0.05
_RENEW_SECONDS = 0.2  # a cancel is noticed at a renewal
_QUICK_SECONDS = 0.1  # of the processor's time, which a crowded machine does not stretch
_OVERRUN_SECONDS = 0.7  # past the time limit, in which a chunk may still end by itself with an estimate
_STOP_SECONDS = 0.5  # a task that does not stop in this time is inside one long call, and its process must go

log = logging.getLogger("saltus")


class LeaseLost(Exception):
    """The task is no longer this process's."""


class ActiveTask:
    """The task that this process is working on, with the times that the watchdog goes by."""

    def __init__(self, lease: Lease) -> None:
        self.lease = lease
        self.claimed_at = self.renewed_at = time.monotonic()
        self.processor_seconds_before = time.process_time()
        self.deadline = math.inf
        self.lost_at: float | None = None

    def raise_if_lost(self) -> None:
        if self.lost_at is not None:
            raise LeaseLost

    @contextmanager
    def within(self, max_seconds: float | None) -> Iterator[None]:
        """Holds the work in the context to what is left of the run's time limit."""
        seconds_left = max((max_seconds or math.inf) - self.lease.run_seconds, 0.0)
        self.deadline = self.claimed_at + seconds_left + _OVERRUN_SECONDS
        try:
            yield
        finally:
            self.deadline = math.inf


class Watchdog:
    def __init__(self, *, gives_way: bool) -> None:
        """With `gives_way`, as in the desk worker, a slow task is given up if a new request is waiting."""
        self.gives_way = gives_way
        self._task: ActiveTask | None = None
        self._has_task = threading.Event()
        threading.Thread(target=self._keep_watching, name="watchdog", daemon=True).start()

    @contextmanager
    def watching(self, lease: Lease) -> Iterator[ActiveTask]:
        """Renews the lease while the context is open. Once the task must end, the library's next poll raises LeaseLost."""
        self._task = task = ActiveTask(lease)
        self._has_task.set()
        try:
            with polling(task.raise_if_lost):
                yield task
        finally:
            self._has_task.clear()
            self._task = None

    def _keep_watching(self) -> None:
        while self._has_task.wait():
            time.sleep(_TICK_SECONDS)
            task = self._task
            if task is None:
                continue
            if task.lost_at is None:
                with suppress(RedisError):
                    task.lost_at = None if self._may_go_on(task) else time.monotonic()
            elif time.monotonic() - task.lost_at > _STOP_SECONDS:
                log.warning("a task did not stop, so its process is replaced", extra={"job_id": task.lease.run})
                os._exit(EX_RECYCLE)

    def _may_go_on(self, task: ActiveTask) -> bool:
        now = time.monotonic()
        if now > task.deadline:
            task.lease.overrun()
            return False
        is_slow = time.process_time() - task.processor_seconds_before > _QUICK_SECONDS
        if self.gives_way and is_slow and task.lease.give_way():
            return False
        if now - task.renewed_at < min(_RENEW_SECONDS, task.lease.store.settings.heartbeat_seconds):
            return True
        task.renewed_at = now
        return task.lease.renew()
