"""The files of the private Redis, and the note of how much of them has been flushed to the disk.

Redis cannot tell a file that was cut short from one whose last write was torn. The note can.
"""

import json
import os
import re
import secrets
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

FOLDER = "appendonlydir"
FLUSH_POINT_FILE = "flushed.json"


class FlushPoint(NamedTuple):
    file: str
    """The name of the file that Redis appends to."""
    size: int
    size_before: int
    """At the flush before. What is missing below this is more than the last write."""


def sequence_of(name: str) -> int:
    """Returns the number in a name such as appendonly.aof.3.incr.aof."""
    found = re.search(r"\.(\d+)\.(incr|base)\.", name)
    return int(found[1]) if found else 0


def files_of(directory: Path, kind: str) -> list[Path]:
    """Returns the `base` files or the `incr` files that are there, the oldest first."""
    return sorted((directory / FOLDER).glob(f"appendonly.aof.*.{kind}.*"), key=lambda path: sequence_of(path.name))


def read_flush_point(directory: Path) -> FlushPoint | None:
    """Returns None if there is none. It is not flushed itself, so a power cut may leave it empty, or behind."""
    with suppress(OSError, ValueError, TypeError):
        return FlushPoint(*json.loads((directory / FLUSH_POINT_FILE).read_text()))
    return None


def write_flush_point(directory: Path, note: FlushPoint) -> None:
    draft = directory / f"{FLUSH_POINT_FILE}.{secrets.token_hex(8)}"
    try:
        draft.write_text(json.dumps(note))
        draft.replace(directory / FLUSH_POINT_FILE)
    finally:
        draft.unlink(missing_ok=True)


def flush(directory: Path) -> None:
    """Puts all that Redis has answered for on the disk, or raises OSError. Redis writes before it answers."""
    last = None
    for path in files_of(directory, "incr"):
        with suppress(FileNotFoundError), path.open("rb") as file:  # a rewrite deletes a file once it is not needed
            last = path.name, os.fstat(file.fileno()).st_size
            os.fsync(file.fileno())
    noted = read_flush_point(directory) or FlushPoint("", 0, 0)
    if last and last[1] and (sequence_of(last[0]), last[1]) > (sequence_of(noted.file), noted.size):
        with suppress(OSError):  # an older note is still true
            write_flush_point(directory, FlushPoint(*last, size_before=noted.size if noted.file == last[0] else 0))
