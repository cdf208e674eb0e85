"""Logs go to standard error: JSON lines, or text on a terminal."""

import json
import logging
import sys
from datetime import UTC, datetime

from workers.settings import Settings

# Every record has the first of these; formatters, uvicorn and Celery add the rest.
_BUILT_IN_ATTRIBUTES = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message", "data"}


def _extra_fields(record: logging.LogRecord) -> dict[str, object]:
    """Returns what the caller passed as `extra`, without the fields that are None."""
    attributes = vars(record).items()
    return {name: value for name, value in attributes if name not in _BUILT_IN_ATTRIBUTES and value is not None}


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": super().format(record),
            "process": record.process,
        }
        return json.dumps(line | _extra_fields(record), default=str)


class _TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        local_time = datetime.fromtimestamp(record.created)
        words = [f"{local_time:%H:%M:%S}", record.levelname, super().format(record)]
        words += [f"{name}={value!r}" for name, value in _extra_fields(record).items()]
        return " ".join(words)


def log_format(settings: Settings) -> str:
    """Returns `json` or `text`."""
    if settings.log_format == "auto":
        return "text" if sys.stderr.isatty() else "json"
    return settings.log_format


def start_logging(settings: Settings) -> None:
    """Sends this process's logs and Python's warnings to standard error, in the format that the settings choose."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter() if log_format(settings) == "json" else _TextFormatter())
    logging.basicConfig(handlers=[handler])
    logging.captureWarnings(True)
    logging.getLogger("saltus").setLevel(settings.log_level.upper())
