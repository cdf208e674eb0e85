"""A Celery worker, with warm kernels, a heartbeat and the reaper."""

import os
import socket
import warnings
from contextlib import suppress
from typing import Any

from celery import signals
from redis import RedisError

from saltus.warm_up import warm_up
from workers.leases import Store
from workers.queue import QUEUES, TASK, Queue
from workers.settings import Settings
from workers.work import Work


def run_worker(settings: Settings, desk: bool) -> None:
    """A desk worker is one process that only starts interactive jobs, so they never queue behind a chunk."""
    warm_up(backwards=desk)  # before the fork, so that every process of the pool inherits the kernels
    queue = Queue(settings)
    store = Store(settings, queue)
    work = Work(store)
    name, processes = f"{socket.gethostname()}-{os.getpid()}", 1 if desk else settings.workers

    def perform(task: str) -> None:
        work(task)

    def tend() -> None:
        with suppress(RedisError):
            store.beat(name, 0 if desk else processes, 3 * settings.heartbeat_seconds)
            store.reap()

    def start_tending(sender: Any, **_: Any) -> None:
        # On the main process's own loop: it is outside the pool, and stops when the worker stops listening.
        tend()
        sender.timer.call_repeatedly(settings.heartbeat_seconds, tend)

    def sign_off(**_: Any) -> None:
        with suppress(RedisError):
            store.beat(name, 0 if desk else processes, 0)

    queue.celery.task(perform, name=TASK, shared=False)
    signals.worker_ready.connect(start_tending)
    signals.worker_shutdown.connect(sign_off)
    signals.setup_logging.connect(lambda **_: None, weak=False)
    warnings.filterwarnings("ignore", message="You're running the worker with superuser")
    queue.celery.Worker(
        hostname=name,
        concurrency=processes,
        queues=QUEUES[:1] if desk else QUEUES,
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    ).start()
