"""A worker's Celery application. It only wakes the worker's processes: Redis holds all that is known of a job."""

import os
from functools import cached_property
from typing import Any

from celery import Celery
from kombu.transport import redis

from workers.settings import Settings
from workers.store.connections import connection_options
from workers.store.keys import key_of


class _Channel(redis.Channel):  # type: ignore[misc]
    @cached_property
    def connection_class(self) -> type:
        """Connects as every other client does. kombu would read the URL differently, and would not follow Sentinels."""
        options = dict(self.connection.client.transport_options["saltus_connection"])

        class Connection(options.pop("connection_class")):  # type: ignore[misc]
            def __init__(self, health_check_interval: float, **_: Any) -> None:
                super().__init__(**{"health_check_interval": health_check_interval, **options})

        return Connection


class Transport(redis.Transport):  # type: ignore[misc]
    Channel = _Channel


def celery_app(settings: Settings) -> Celery:
    """Returns the application, set up to fail fast and to leave retries to the leases."""
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]  # they are another program's, and Celery would put them before our own settings
    # The transport takes no notice of this address, which only appears in Celery's logs.
    celery = Celery("saltus", broker="redis://SALTUS_REDIS_URL", set_as_current=False)
    celery.conf.update(
        broker_channel_error_retry=True,  # or a worker exits at the READONLY of a primary that has been demoted
        broker_connection_max_retries=None,  # a worker waits for Redis for as long as it takes
        broker_connection_retry_on_startup=True,
        broker_transport=f"{__name__}:Transport",
        broker_transport_options={
            "saltus_connection": connection_options(settings),
            "global_keyprefix": key_of("queue", ""),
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
    return celery
