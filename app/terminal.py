"""Input and output for the commands that need no server."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rich.box
import rich.progress
import rich.table
from rich.console import Console

from app.reports.tables import risk_tables
from saltus.contracts.results import Progress
from saltus.contracts.risk import RiskResult
from saltus.errors import refusal

_PIPE_WIDTH = 250  # a pipe has no width of its own, and rich would fold the tables at 80 columns


def read_bytes(path: Path) -> bytes:
    """Returns a file's contents, or standard input if the path is `-`. Raises InvalidRequest if it cannot."""
    try:
        return sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    except OSError as error:
        raise refusal(str(path), f"Cannot be read: {error.strerror}") from None


def read_json(path: Path) -> Any:
    """Returns a file's parsed JSON. It may be UTF-8 or UTF-16, with or without a byte-order mark."""
    data = read_bytes(path)
    try:
        return json.loads(data)
    except (ValueError, RecursionError) as error:
        raise refusal(str(path), f"Not valid JSON: {error}") from None


def print_risk_tables(result: RiskResult) -> None:
    """Prints a risk run's tables on standard output."""
    width = None if sys.stdout.isatty() else _PIPE_WIDTH
    console = Console(markup=False, emoji=False, highlight=False, width=width)  # a trade's id is plain text
    for table in risk_tables(result):
        columns = [rich.table.Column(name, overflow="fold") for name in table.columns]
        printed = rich.table.Table(*columns, title=table.title, title_justify="left", box=rich.box.SIMPLE_HEAD)
        for row in table.rows:
            printed.add_row(*row)
        console.print(printed)


@contextmanager
def progress_bar() -> Iterator[Callable[[Progress], None] | None]:
    """Yields a function that shows progress on standard error, or None if that is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    with rich.progress.Progress(
        rich.progress.BarColumn(),
        rich.progress.TaskProgressColumn(),
        rich.progress.TextColumn("{task.description}"),
        console=Console(stderr=True),
        transient=True,
    ) as bar:
        task = bar.add_task("starting", total=1.0)

        def show_progress(progress: Progress) -> None:
            bar.update(task, completed=progress.fraction, description=_describe(progress))

        yield show_progress


def _describe(progress: Progress) -> str:
    text = ""
    if progress.estimate:
        text += f"{progress.estimate.value:.6g} ± {progress.estimate.error:.2g}, {progress.paths:,} paths, "
    if progress.seconds_left:
        text += f"{progress.seconds_left:.0f} s left"
    return text
