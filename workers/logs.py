"""Logs go to standard error: JSON lines, or text on a terminal."""

import json
import logging
import sys
from datetime import UTC, datetime

from workers.settings import Settings

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message", "data"}


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time, message = datetime.fromtimestamp(record.created, UTC), super().format(record)
        fields = {name: value for name, value in vars(record).items() if name not in _STANDARD and value is not None}
        if self._as_json:
            head = {
                "time": time.isoformat(timespec="milliseconds"),
                "level": record.levelname.lower(),
                "message": message,
            }
            return json.dumps(head | {"process": record.process} | fields, default=str)
        return " ".join(
            [f"{time.astimezone():%H:%M:%S} {record.levelname} {message}", *(f"{k}={v!r}" for k, v in fields.items())]
        )


def start_logging(settings: Settings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(
        _Formatter(not sys.stderr.isatty() if settings.log_format == "auto" else settings.log_format == "json")
    )
    logging.basicConfig(handlers=[handler])
    logging.captureWarnings(True)
    logging.getLogger("saltus").setLevel(settings.log_level.upper())
