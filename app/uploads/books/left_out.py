"""The rows of a book's file that hold no trade, and why."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from app.uploads.books.headings import NAMES, QUANTITIES, Column
from saltus.contracts.results import Answer
from saltus.spreadsheets.cells import BROKEN_CELL, Cell, Row, cell_text, says_total, word_set
from saltus.spreadsheets.vendors import heading_key

TOTAL, REMARK, DETAIL = "it is a total", "it is a title or a remark", "another row has it"
HARMLESS_REASONS = (TOTAL, REMARK, DETAIL)
"""The reasons that need no warning."""

_LEVELS = ("summary", "execution", "order", "trade", "lot")
"""The levels of detail at which a table may list the same holdings. The first that it has is read."""
_SUMS = word_set("total subtotal symbolsummary assetsummary")
_ASIDES = word_set("notes closedlot washsale bof boa bos eos eoa eof msg")

_ONLY_A_TOTAL = re.compile(r"(.* )?(sub-?)?totals?:?|sum|summe|gesamt", re.IGNORECASE)
_SAYS_WHAT_IT_IS = ("type", "right", "style", "maturity")  # a row of totals has none of these
_TERMS = ("type", "right", "strike", "is_derivative")
_LONGEST_TEXT = 80


class LeftOut(Answer):
    """A row of a file that holds no trade, or a run of such rows."""

    row: int
    """Counted from 1 at the top of the file."""
    last_row: int
    """The same, unless a whole table is left out."""
    text: str
    """How it begins."""
    reason: str
    """Why it is left out."""

    @classmethod
    def of(cls, first: int, last: int, row: Row, reason: str) -> "LeftOut":
        text = ", ".join(filter(None, map(cell_text, row)))
        return cls(row=first, last_row=last, text=text[:_LONGEST_TEXT], reason=reason)


def level_to_read(details: Iterable[Cell]) -> str | None:
    """Returns the level of detail whose rows are the trades, given a table's cells that name levels."""
    found = set(map(heading_key, details))
    return next((level for level in _LEVELS if level in found), None)


def why_left_out_by_cells(row: Row, cells: Mapping[Column, Cell], level: str | None, is_of_vendor: bool) -> str | None:
    """Returns why a row holds no trade, if it is a total, a title or a repeat at another level of detail.

    `cells` are its filled cells in the columns that are read, and `level` is from `level_to_read`.
    """
    details = {heading_key(cell) for column, cell in cells.items() if column.role == "detail"}
    if details & _SUMS or _is_total(row, cells):
        return TOTAL
    if details & (_ASIDES | set(_LEVELS)) - {level}:
        return DETAIL
    roles = {column.role for column in cells}
    filled = sum(map(bool, map(cell_text, row)))
    if BROKEN_CELL in cells.values():
        return None
    if not cells or (roles.isdisjoint(QUANTITIES) and filled <= (2 if is_of_vendor else 1)):
        return REMARK
    return None


def _is_total(row: Row, cells: Mapping[Column, Cell]) -> bool:
    """Returns whether a row holds totals. The word is not enough: an underlying may be called Total."""
    if any(column.role in _SAYS_WHAT_IT_IS and not says_total(cell) for column, cell in cells.items()):
        return False
    labels = [row[0], *(cell for column, cell in cells.items() if column.role in ("id", "underlying", "symbol"))]
    if any(_ONLY_A_TOTAL.fullmatch(cell_text(cell)[-_LONGEST_TEXT:]) for cell in labels):
        return True
    roles = {column.role for column in cells}
    return (roles.isdisjoint(NAMES[:2]) or roles.isdisjoint(QUANTITIES)) and any(map(says_total, row))


def why_left_out_by_content(
    stated: Mapping[str, Any], faults: Mapping[str, str], roles: set[str], is_of_vendor: bool
) -> str | None:
    """Returns why a row holds no trade, if its values show that, as for cash. `roles` are those of the table's columns."""
    if stated.get("status") is False:
        return "its status says that it is not live"
    if "is_lot" in stated:
        return DETAIL
    has_none = not stated.get("quantity") and faults.keys().isdisjoint(QUANTITIES)
    # Cash may also be the kind of account that holds a share.
    may_be_share = (
        stated.get("holds") == "cash"
        and stated.get("ticker", "cash").lower() != "cash"
        and not (is_of_vendor or has_none)
    )
    if "holds" in stated and stated.keys().isdisjoint(_TERMS) and not may_be_share:
        return f"it holds {stated['holds']}"
    has_name = not stated.keys().isdisjoint(("underlying", "ticker", "root", "isin"))
    if stated.keys().isdisjoint(("side", "closes", "is_signed")):
        has_actions = not roles.isdisjoint(("side", "event"))
        if "moves_cash" in stated or (has_none and has_actions and (is_of_vendor or not has_name)):
            return "it only moves cash"
        if has_none and stated.get("ticker", "").lower() == "cash":
            return "it holds cash"
    if has_none and is_of_vendor and ("quantity" in stated or not has_name):
        return "it has no quantity"
    return None
