"""What the commands that need no server read and show."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich import box
from rich import progress as bars
from rich.console import Console
from rich.table import Column, Table

from app.reports.tables import risk_tables
from saltus.contracts.results import Progress
from saltus.contracts.risk import RiskResult
from saltus.errors import refusal


def read_bytes(path: Path) -> bytes:
    """`-` is standard input."""
    try:
        return sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    except OSError as error:
        raise refusal(str(path), f"Cannot be read: {error.strerror}") from None


def read_json(path: Path) -> Any:
    """json detects UTF-8, UTF-16 and their byte-order marks."""
    data = read_bytes(path)
    try:
        return json.loads(data)
    except (ValueError, RecursionError) as error:
        raise refusal(str(path), f"Not valid JSON: {error}") from None


def show_risk(result: RiskResult) -> None:
    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 250)
    for each in risk_tables(result):
        table = Table(
            *(Column(name, overflow="fold") for name in each.columns),
            title=each.title,
            title_justify="left",
            box=box.SIMPLE_HEAD,
        )
        for row in each.rows:
            table.add_row(*row)
        console.print(table)


@contextmanager
def progress_bar() -> Iterator[Callable[[Progress], None] | None]:
    """On standard error, if that is a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    columns = bars.BarColumn(), bars.TaskProgressColumn(), bars.TextColumn("{task.description}")
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("starting", total=1.0)

        def show(progress: Progress) -> None:
            estimate, left = progress.estimate, progress.seconds_left
            text = f"{estimate.value:.6g} ± {estimate.error:.2g}, {progress.paths:,} paths, " if estimate else ""
            bar.update(task, completed=progress.fraction, description=text + (f"{left:.0f} s left" if left else ""))

        yield show
