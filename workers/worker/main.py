"""A Celery worker, with warm kernels, a heartbeat and the reaper."""

import math
import os
import secrets
import signal
import socket
import sys
import threading
import warnings
from contextlib import suppress
from typing import Any

from celery import signals
from kombu import Queue
from redis import RedisError

from workers.jobs.migration import upgrade_runs
from workers.settings import Settings
from workers.store.desks import Desk
from workers.store.errors import logging_redis_errors
from workers.worker import tasks
from workers.worker.celery_app import celery_app
from workers.worker.leases import TaskStore
from workers.worker.messages import FIRST_QUEUE, PROBE_TASK, QUEUES, serialised_call

_START_SECONDS = 300  # for a spawned process to load the kernels, or to compile them if they could not be stored
_POOL_CHECK_SECONDS = 0.2  # Celery frees a dead process's place only at such a check, and makes one every 5 s itself
_MOST_FALSE_STARTS = 3  # of each of the pool's processes, before any has run a task


class _Housekeeping:
    """Sends a worker's heartbeats, takes back expired leases, and gives up its tasks when it stops.

    It runs on the timer of the worker's main process, so no task can hold it up. The first heartbeat is sent by a probe
    instead, which goes through the queue and the pool, and so shows that both work.
    """

    def __init__(self, store: TaskStore, setup: tasks.WorkerSetup) -> None:
        self._store = store
        self._setup = setup
        self._hangup_handler = signal.getsignal(signal.SIGHUP)
        self._has_run_a_task = self._has_upgraded_runs = False
        self._processes_seen: set[int] = set()
        self._leaving: threading.Thread | None = None

    def start(self, sender: Any, **_: object) -> None:
        """Handles Celery's `worker_ready` signal, whose sender has the timer and the pool."""
        signal.signal(signal.SIGHUP, self._hangup_handler)  # Celery's would restart the worker, even under nohup
        self._tick()
        sender.timer.call_repeatedly(self._setup.settings.heartbeat_seconds, self._tick)
        sender.timer.call_repeatedly(_POOL_CHECK_SECONDS, self._check_pool, (sender.pool,))

    def begin_leaving(self, **_: object) -> None:
        """Handles `worker_shutting_down`. That comes inside a signal handler, where a lock may be held already."""
        if self._leaving is None:
            self._leaving = threading.Thread(target=self._leave)
            self._leaving.start()

    def _leave(self) -> None:
        with suppress(RedisError):
            self._store.heartbeat(self._setup.sharing_processes, is_listening=False)
            self._store.leave()

    def _tick(self) -> None:
        """Sends a heartbeat or a probe, and then reaps, even if that failed: reaping may make room in a full Redis."""
        store, processes, queue = self._store, self._setup.sharing_processes, _own_queue(self._setup).name
        with logging_redis_errors():
            self._has_run_a_task = self._has_run_a_task or store.is_listening(processes)
            if not self._has_run_a_task:
                store.call("probe", queue, serialised_call(PROBE_TASK, queue), math.ceil(store.settings.lease_seconds))
            elif not self._leaving:
                store.heartbeat(processes)
        with logging_redis_errors():
            if not self._has_upgraded_runs:  # before a reaping can send the task of an old run again
                upgrade_runs(Desk(store.settings))
                self._has_upgraded_runs = True
            store.reap()

    def _check_pool(self, pool: Any) -> None:
        pool.maintain_pool()
        if not self._has_run_a_task:
            self._processes_seen.update(pool.info["processes"])
            if len(self._processes_seen) > _MOST_FALSE_STARTS * pool.num_processes:
                sys.exit("The worker's processes keep dying before they run any task")


def _own_queue(setup: tasks.WorkerSetup) -> Queue:
    """Returns the queue that only this worker reads. It is not declared, so Redis holds only its unread probes."""
    return Queue(f"probe:{setup.name}", no_declare=True)


def run_worker(settings: Settings, desk: bool) -> None:
    """Runs a worker until the process is stopped.

    A desk worker is one process that takes only the first task of each interactive run, so that a short request never
    queues behind a chunk of a long one.
    """
    # In a container, the next worker has the same host and the same process id.
    setup = tasks.WorkerSetup(settings, f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(4)}", desk)
    tasks.warm_up_once(setup)  # a forked process inherits the kernels, and a spawned one finds them on the disk
    celery = celery_app(settings)
    own_queue, shared_queues = _own_queue(setup), (FIRST_QUEUE,) if desk else QUEUES
    celery.conf.update(
        include=[tasks.__name__],
        saltus_setup=setup,
        task_queues=[own_queue, *(Queue(name, no_declare=True) for name in QUEUES)],
        task_default_queue=FIRST_QUEUE,
        worker_lost_wait=_POOL_CHECK_SECONDS / 2,
        worker_proc_alive_timeout=_START_SECONDS,
    )

    housekeeping = _Housekeeping(TaskStore(settings, setup.name), setup)
    signals.worker_ready.connect(housekeeping.start)
    signals.worker_shutting_down.connect(housekeeping.begin_leaving)
    warnings.filterwarnings("ignore", message="You're running the worker with superuser")

    worker = celery.Worker(
        hostname=setup.name,
        concurrency=1 if desk else settings.workers,
        queues=(own_queue.name, *shared_queues),
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    warnings.filterwarnings("ignore", message=r"\s*In Celery 5.1")  # of late acknowledgements, at every lost connection
    worker.start()
    sys.exit(worker.exitcode)
