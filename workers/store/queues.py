"""The names of Celery's queues and functions. `lua/shared/waiting.lua` sends the messages, and chooses each task."""

FIRST_QUEUE = "first"
QUEUES = (FIRST_QUEUE, "rest")
"""Their messages stand for the first tasks of interactive runs, and for all other tasks."""

CELERY_TASK = "saltus.work"
"""Claims the task whose turn it is, and performs it."""

PROBE_TASK = "saltus.probe"
"""Shows that a worker can run a task."""
