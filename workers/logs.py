"""Logs go to standard error: JSON lines, or text on a terminal."""

import logging
import os
import sys

from structlog import dev, processors, stdlib
from structlog.typing import EventDict, Processor

from workers.settings import Settings

_FOREIGN_FIELDS = ("color_message", "data")  # uvicorn and Celery add these to their records


def _tidy_fields(_logger: object, _level: str, line: EventDict) -> EventDict:
    line["process"] = os.getpid()
    return {name: value for name, value in line.items() if value is not None and name not in _FOREIGN_FIELDS}


def log_format(settings: Settings) -> str:
    """Returns `json` or `text`."""
    if settings.log_format == "auto":
        return "text" if sys.stderr.isatty() else "json"
    return settings.log_format


def start_logging(settings: Settings) -> None:
    """Sends this process's logs and Python's warnings to standard error, in the format that the settings choose."""
    steps: list[Processor] = [stdlib.add_log_level, stdlib.ExtraAdder(), processors.format_exc_info]
    if log_format(settings) == "json":
        steps += [processors.TimeStamper("iso", key="time"), processors.EventRenamer("message")]
        renderer: Processor = processors.JSONRenderer(default=str)
    else:
        steps.append(processors.TimeStamper("%H:%M:%S", utc=False))
        renderer = dev.ConsoleRenderer(colors=False, pad_event_to=0, exception_formatter=dev.plain_traceback)
    steps += [stdlib.ProcessorFormatter.remove_processors_meta, _tidy_fields, renderer]
    handler = logging.StreamHandler()
    handler.setFormatter(stdlib.ProcessorFormatter(processors=steps))
    logging.basicConfig(handlers=[handler])
    logging.captureWarnings(True)
    logging.getLogger("saltus").setLevel(settings.log_level.upper())
