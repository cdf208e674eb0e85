"""The functions that Celery calls in a worker's processes.

They are found by importing this module, so that they are there whether the pool forks its processes or spawns them.
"""

from functools import cache
from typing import Any, NamedTuple

from celery import current_app, shared_task, signals

from saltus.warm_up import warm_up
from workers.loading import loading
from workers.logs import start_logging
from workers.settings import Settings
from workers.store.errors import logging_redis_errors
from workers.worker.leases import TaskStore
from workers.worker.messages import CELERY_TASK, PROBE_TASK
from workers.worker.runner import TaskRunner
from workers.worker.watchdog import Watchdog

_is_warm = False


class WorkerSetup(NamedTuple):
    """What a process needs to know of its worker. It travels in Celery's configuration, as `saltus_setup`."""

    settings: Settings
    name: str
    is_desk_worker: bool

    @property
    def sharing_processes(self) -> int:
        """How many of its processes take a share of a long run."""
        return 0 if self.is_desk_worker else self.settings.workers


def warm_up_once(setup: WorkerSetup) -> None:
    """Loads the kernels, unless this process was forked from one that had."""
    global _is_warm
    if not _is_warm:
        with loading():
            warm_up(backwards=setup.is_desk_worker)
        _is_warm = True


def _setup() -> WorkerSetup:
    setup: WorkerSetup = current_app.conf.saltus_setup
    return setup


@cache
def _runner() -> TaskRunner:
    settings, name, is_desk_worker = _setup()
    return TaskRunner(TaskStore(settings, name), Watchdog(gives_way=is_desk_worker))


def _prepare_process(**_: object) -> None:
    start_logging(_setup().settings)
    warm_up_once(_setup())


def _leave_logging_alone(**_: object) -> None:
    """Does nothing. Celery leaves logging alone if its signal `setup_logging` has any receiver."""


def _perform() -> None:
    _runner().perform()


def _probe() -> None:
    """Sends the worker's first heartbeat, which proves that its pool can run a task."""
    with logging_redis_errors():
        _runner().store.heartbeat(_setup().sharing_processes)


signals.worker_process_init.connect(_prepare_process)
signals.setup_logging.connect(_leave_logging_alone)
perform: Any = shared_task(_perform, name=CELERY_TASK)
probe: Any = shared_task(_probe, name=PROBE_TASK)
