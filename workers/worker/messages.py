"""Celery's messages. A worker serialises them, and the scripts copy them to the queues, so the API needs no Celery."""

import json
from functools import cache

from kombu import Connection

FIRST_QUEUE = "first"
QUEUES = (FIRST_QUEUE, "rest")
"""Their messages stand for the first tasks of interactive runs, and for all other tasks."""

CELERY_TASK = "saltus.work"
"""Claims the task whose turn it is, and performs it."""

PROBE_TASK = "saltus.probe"
"""Shows that a worker can run a task."""

_ID = "MESSAGE_ID"  # `push_message` in waiting.lua puts a new number here in each copy


@cache
def serialised_call(task: str, queue: str) -> str:
    """Returns a call with no arguments, in version 2 of Celery's protocol, as kombu would put it in a queue."""
    with Connection("memory://") as connection:
        connection.Producer().publish([[], {}, {}], routing_key=queue, headers={"lang": "py", "task": task, "id": _ID})
        message = connection.default_channel.basic_get(queue, no_ack=True).serializable()
    message["properties"]["delivery_tag"] = _ID
    return json.dumps(message)
