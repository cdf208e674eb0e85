"""A spreadsheet's cell, and its text."""

import re
import unicodedata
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


# What exports and data frames write for nothing.
_PLACEHOLDERS = {"", "-", "–", "--", "n/a", "na", "null", "none", "nan", "nat", "<na>", "<empty>"}
_TOTAL = re.compile(r"\b(sub-?)?totals?\b|^(sum|summe|gesamt)\b", re.IGNORECASE)
_PUNCTUATION = re.compile(r"[^\w~]|_")  # to Barchart, Price is an option's and Price~ its underlying's


class Percent(float):
    """A workbook's number that is shown as a percentage. 1.05 is not the same thing as 105%, if it is a strike."""


def cell_text(cell: Cell) -> str:
    """Returns a cell's text as a person sees it: a whole number has no `.0`, and nothing invisible is left."""
    if isinstance(cell, float):
        return f"{100 * cell:.12g}%" if isinstance(cell, Percent) else str(int(cell) if cell.is_integer() else cell)
    text = str(cell).strip()
    if not text.isascii():  # a Mac writes ö as o and two dots
        text = unicodedata.normalize("NFC", text.replace(_ZERO_WIDTH_SPACE, "").replace(BYTE_ORDER_MARK, "")).strip()
    if text.startswith('="') and text.endswith('"'):  # exports write ="007" to keep the leading zeros
        return text[2:-1]
    return text


def normalise(text: str) -> str:
    """Returns text in lower case, with single spaces, and without the apostrophe that marks text in a spreadsheet."""
    return " ".join(text.lower().lstrip("'").split())


def squeezed(cell: Cell) -> str:
    """Returns a cell's text in lower case, with only its letters and digits."""
    return _PUNCTUATION.sub("", cell_text(cell).lower())


def is_placeholder(cell: Cell) -> bool:
    """Returns whether a cell is empty, or says that it has nothing."""
    return cell == "" or cell_text(cell).lower() in _PLACEHOLDERS


def word_set(words: str) -> frozenset[str]:
    return frozenset(words.split())


def padded(row: Row, width: int) -> Row:
    """Returns a row that is cut, or filled with empty cells, to this width."""
    return row if len(row) == width else [*row[:width], *[""] * (width - len(row))]


def says_total(cell: Cell) -> bool:
    return bool(_TOTAL.search(cell_text(cell)))
