"""Input and output for the commands that need no server."""

import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from app.uploads.text import decode_text
from saltus.contracts.results import Computed, Notice, Progress, tables_of
from saltus.errors import refusal

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def read_bytes(path: Path) -> bytes:
    """Returns a file's contents, or standard input if the path is `-`. Raises InvalidRequest if it cannot."""
    try:
        return sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    except OSError as error:
        raise refusal(str(path), f"Cannot be read: {error.strerror}") from None


def read_json(path: Path, encoding: str | None = None) -> tuple[Any, list[Notice]]:
    """Returns a file's parsed JSON, and any warning. It is read as a book is, and `encoding` is for one that is not Unicode."""
    text, warnings = decode_text(read_bytes(path), encoding)
    try:
        return json.loads(text), warnings
    except (ValueError, RecursionError) as error:
        raise refusal(str(path), f"Not valid JSON: {error}") from None


def print_tables(result: Computed) -> None:
    """Prints a result's tables on standard output, in full. A control character in a user's text is shown, not obeyed."""
    text = "\n\n".join(table.as_text() for table in tables_of(result))
    print(_CONTROL.sub("\N{REPLACEMENT CHARACTER}", text))


def print_warnings(warnings: Iterable[Notice]) -> None:
    for warning in warnings:
        print(f"warning: {_CONTROL.sub(' ', warning.message)}", file=sys.stderr)


@contextmanager
def progress_bar() -> Iterator[Callable[[Progress], None] | None]:
    """Yields a function that shows progress on standard error, or None if that is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    import rich.progress  # here, since every process of the service imports this module
    from rich.console import Console

    with rich.progress.Progress(
        rich.progress.BarColumn(),
        rich.progress.TaskProgressColumn(),
        rich.progress.TextColumn("{task.description}"),
        console=Console(stderr=True),
        transient=True,
    ) as bar:
        task = bar.add_task("starting", total=1.0)

        yield lambda progress: bar.update(task, completed=progress.fraction, description=_describe(progress))


def _describe(progress: Progress) -> str:
    estimate, seconds = progress.estimate, progress.seconds_left
    so_far = f"{estimate.value:.6g} ± {estimate.error:.2g}, {progress.paths:,} paths, " if estimate else ""
    return so_far + (f"{seconds:.0f} s left" if seconds else "")
