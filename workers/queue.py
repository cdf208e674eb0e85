"""Celery carries the names of tasks to the workers, and nothing else. A lost message is sent again by the reaper."""

import logging
import os

from celery import Celery

from workers import transport
from workers.connections import connection_options
from workers.scripts import decode_pairs
from workers.settings import Settings

INTERACTIVE_QUEUE = "interactive"
QUEUES = (INTERACTIVE_QUEUE, "continued", "batch")
"""From the most urgent: the first tasks of interactive runs, their later tasks, and the tasks of batch runs."""

CELERY_TASK = "saltus.work"
"""The function that performs a task. Its argument is the task's name."""

log = logging.getLogger("saltus")


def split_task(task: str) -> tuple[str, str]:
    """Returns the run's id and the chunk's name, from a task's name."""
    run, chunk = task.split("/")
    return run, chunk


class TaskQueue:
    """The Celery application, set up to fail fast and to leave retries to the leases."""

    def __init__(self, settings: Settings) -> None:
        for name in [name for name in os.environ if name.startswith("CELERY_")]:
            del os.environ[name]  # they are another program's, and Celery would put them before our own settings
        # The transport takes no notice of this address, which only appears in Celery's logs.
        self.celery = Celery("saltus", broker="redis://SALTUS_REDIS_URL", set_as_current=False)
        self.celery.conf.update(
            broker_connection_max_retries=None,  # a worker waits for Redis for as long as it takes
            broker_connection_retry_on_startup=True,
            broker_transport="workers.transport:Transport",
            broker_transport_options={
                transport.OPTION: connection_options(settings),
                "global_keyprefix": "saltus:queue:",
                "queue_order_strategy": "priority",  # a worker reads QUEUES in their order
                "priority_steps": [0],  # one Redis list for each queue, which the scripts rely on
                "ack_emulation": False,  # leases do this job, without running a healthy task twice
                "max_retries": 0,
            },
            task_ignore_result=True,
            task_publish_retry=False,
            worker_disable_prefetch=True,  # a prefetched batch task would go before a later interactive one
            worker_enable_remote_control=False,
            worker_hijack_root_logger=False,
            worker_prefetch_multiplier=1,
            worker_redirect_stdouts=False,
        )

    def send(self, outbox: list[bytes]) -> list[str]:
        """Publishes a script's outbox, which lists tasks and their queues in turn. Returns the tasks left unsent."""
        queue_of_task = decode_pairs(outbox)
        tasks = list(queue_of_task)
        for i, task in enumerate(tasks):
            try:
                self.celery.send_task(CELERY_TASK, args=[task], task_id=task, queue=queue_of_task[task])
            except Exception as error:  # kombu raises its own errors, redis-py's and the socket's
                run, _ = split_task(task)
                log.warning("a task was not sent: %s", error, extra={"job_id": run})
                return tasks[i:]
        return []
