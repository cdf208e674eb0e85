"""Celery carries the names of tasks to the workers, and nothing else. A lost message is sent again by the reaper."""

import logging
import ssl
from urllib.parse import parse_qs, urlsplit

from celery import Celery

from workers.connections import TIMEOUT_SECONDS, pairs, redis_url
from workers.settings import Settings

QUEUES = ("interactive", "continued", "batch")
"""In order of priority."""
TASK = "saltus.work"

log = logging.getLogger("saltus")


def _broker_url(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme != "unix":
        return url
    return f"redis+socket://{parts.netloc}{parts.path}?virtual_host={parse_qs(parts.query).get('db', ['0'])[0]}"


class Queue:
    def __init__(self, settings: Settings) -> None:
        url = redis_url(settings)
        self.celery = Celery("saltus", broker=_broker_url(url), set_as_current=False)
        self.celery.conf.update(
            broker_connection_max_retries=None,
            broker_connection_retry_on_startup=True,
            broker_transport_options={
                "global_keyprefix": "saltus:queue:",
                "queue_order_strategy": "priority",
                "priority_steps": [0],
                "ack_emulation": False,  # leases do this job, without running a healthy task twice
                "socket_timeout": TIMEOUT_SECONDS,
                "socket_connect_timeout": TIMEOUT_SECONDS,
                "max_retries": 0,
            },
            broker_use_ssl={"ssl_cert_reqs": ssl.CERT_REQUIRED} if url.startswith("rediss:") else False,
            task_ignore_result=True,
            task_publish_retry=False,
            worker_disable_prefetch=True,
            worker_enable_remote_control=False,
            worker_hijack_root_logger=False,
            worker_prefetch_multiplier=1,
            worker_redirect_stdouts=False,
        )

    def send(self, tasks: list[bytes]) -> list[str]:
        """Takes tasks and their queues as the scripts return them, and returns those that it could not send."""
        left = dict(pairs(tasks))
        try:
            for task, queue in list(left.items()):
                self.celery.send_task(TASK, args=[task], task_id=task, queue=queue)
                del left[task]
        except Exception as error:  # kombu raises its own errors, redis-py's and the socket's
            log.warning("a task was not sent: %s", error, extra={"job_id": next(iter(left)).partition("/")[0]})
        return list(left)
