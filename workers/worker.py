"""A Celery worker, with warm kernels, a heartbeat and the reaper."""

import os
import socket
import warnings
from contextlib import suppress
from typing import Any

from celery import signals
from redis import RedisError

from saltus.warm_up import warm_up
from workers.leases import TaskStore
from workers.queue import CELERY_TASK, INTERACTIVE_QUEUE, QUEUES, TaskQueue
from workers.settings import Settings
from workers.work import TaskRunner

_HEARTBEATS_TO_EXPIRY = 3  # a worker that is late with one heartbeat still counts as listening


class _Housekeeping:
    """Sends a worker's heartbeats, and reaps.

    It runs on the timer of the worker's main process, so no task can hold it up, and it stops when the worker stops
    listening.
    """

    def __init__(self, store: TaskStore, worker: str, processes: int) -> None:
        self._store = store
        self._worker = worker
        self._processes = processes
        self._interval_seconds = store.settings.heartbeat_seconds

    def start(self, sender: Any, **_: object) -> None:
        """Handles Celery's `worker_ready` signal, whose sender has the timer."""
        self._tick()
        sender.timer.call_repeatedly(self._interval_seconds, self._tick)

    def stop(self, **_: object) -> None:
        """Handles Celery's `worker_shutdown` signal, by expiring the heartbeat at once."""
        with suppress(RedisError):
            self._store.heartbeat(self._worker, self._processes, valid_seconds=0)

    def _tick(self) -> None:
        with suppress(RedisError):
            self._store.heartbeat(self._worker, self._processes, _HEARTBEATS_TO_EXPIRY * self._interval_seconds)
            self._store.reap()


def run_worker(settings: Settings, desk: bool) -> None:
    """Runs a worker until the process is stopped.

    A desk worker is one process that takes only the first task of each interactive run, so that a short request never
    queues behind a chunk of a long one.
    """
    warm_up(backwards=desk)  # before the fork, so that every process of the pool inherits the kernels
    queue = TaskQueue(settings)
    store = TaskStore(settings, queue)
    runner = TaskRunner(store)
    name = f"{socket.gethostname()}-{os.getpid()}"

    def perform(task: str) -> None:
        runner.perform(task)

    queue.celery.task(perform, name=CELERY_TASK, shared=False)

    # A desk worker reports no processes, because it takes no share of a long run.
    housekeeping = _Housekeeping(store, name, processes=0 if desk else settings.workers)
    signals.worker_ready.connect(housekeeping.start)
    signals.worker_shutdown.connect(housekeeping.stop)
    signals.setup_logging.connect(lambda **_: None, weak=False)  # with any receiver, Celery leaves our logging alone
    warnings.filterwarnings("ignore", message="You're running the worker with superuser")

    queue.celery.Worker(
        hostname=name,
        concurrency=1 if desk else settings.workers,
        queues=(INTERACTIVE_QUEUE,) if desk else QUEUES,
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    ).start()
