"""A spreadsheet's cell, and its text."""

from collections.abc import Sequence
from datetime import date, time, timedelta
from typing import TypeAlias

Cell: TypeAlias = str | float | bool | date | time | timedelta
"""A CSV file's cells are all text. A workbook's have types, and an empty one is an empty string."""

Row: TypeAlias = Sequence[Cell]

BROKEN_CELL = "#ERROR"
"""Stands for a workbook's cell that holds an error, or a formula that was never calculated."""

_ZERO_WIDTH_SPACE = "\u200b"
BYTE_ORDER_MARK = "\ufeff"


def cell_text(cell: Cell) -> str:
    """Returns a cell's text as a person sees it: a whole number has no `.0`, and nothing invisible is left."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = str(cell).replace(_ZERO_WIDTH_SPACE, "").replace(BYTE_ORDER_MARK, "").strip()
    if text.startswith('="') and text.endswith('"'):  # exports write ="007" to keep the leading zeros
        return text[2:-1]
    return text


def normalise(text: str) -> str:
    """Returns text in lower case, with single spaces, and without the apostrophe that marks text in a spreadsheet."""
    return " ".join(text.lower().lstrip("'").split())
