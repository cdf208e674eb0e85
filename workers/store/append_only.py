"""The private Redis's append-only files, and a flush point that records how much of them has reached the disk.

Redis cannot tell a file that was cut short from one whose last write was torn by a power cut. The flush point can.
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
    """Its size at the flush before. A file that is shorter than this has lost more than its last write."""


def sequence_of(name: str) -> int:
    """Returns the number in a name such as appendonly.aof.3.incr.aof."""
    found = re.search(r"\.(\d+)\.(incr|base)\.", name)
    return int(found[1]) if found else 0


def files_of(directory: Path, kind: str) -> list[Path]:
    """Returns the `base` files or the `incr` files that are there, the oldest first."""
    return sorted((directory / FOLDER).glob(f"appendonly.aof.*.{kind}.*"), key=lambda path: sequence_of(path.name))


def read_flush_point(directory: Path) -> FlushPoint | None:
    """Returns the flush point, if there is one. Its own file is not flushed, so a power cut may leave it empty or old."""
    with suppress(OSError, ValueError, TypeError):
        return FlushPoint(*json.loads((directory / FLUSH_POINT_FILE).read_text()))
    return None


def write_flush_point(directory: Path, point: FlushPoint) -> None:
    draft = directory / f"{FLUSH_POINT_FILE}.{secrets.token_hex(8)}"
    try:
        draft.write_text(json.dumps(point))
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
    last_point = read_flush_point(directory) or FlushPoint("", 0, 0)
    if last and last[1] and (sequence_of(last[0]), last[1]) > (sequence_of(last_point.file), last_point.size):
        with suppress(OSError):  # an older point is still true
            write_flush_point(
                directory, FlushPoint(*last, size_before=last_point.size if last_point.file == last[0] else 0)
            )
