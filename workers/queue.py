"""The names of the queues and of their tasks.

The script that opens a task also puts Celery's message for it in a queue: see `enqueue` in `lua/shared/runs.lua`.
A message that is lost with its worker is sent again by the reaper.
"""

INTERACTIVE_QUEUE = "interactive"
QUEUES = (INTERACTIVE_QUEUE, "continued", "batch")
"""From the most urgent: the first tasks of interactive runs, their later tasks, and the tasks of batch runs."""

CELERY_TASK = "saltus.work"
"""The function that performs a task. Its argument is the task's name."""


def split_task(task: str) -> tuple[str, str]:
    """Returns the run's id and the chunk's name, from a task's name."""
    run, chunk = task.split("/")
    return run, chunk
