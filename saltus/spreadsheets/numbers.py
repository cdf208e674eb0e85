"""Numbers as people write them: 1,234.5 and 1.234,5, with a currency sign, or in an accountant's brackets."""

import re
from typing import Any, Literal

from saltus.spreadsheets.cells import Cell, Percent, cell_text, normalise

DecimalMark = Literal["point", "comma"]

_MAX_LENGTH = 60  # no real number is longer, and the patterns backtrack
_CURRENCY_SIGN = re.compile("[$€£¥₹]")
_NEGATIVE = re.compile(r"\((.*)\)|-(.*)|(.*)-")  # (5), -5 or 5-
_PLAIN_DECIMAL = re.compile(r"[0-9]{1,15}\.(?:[0-9]{1,2}|[0-9]{4,20})")  # the usual cell, which has one reading
_STARTS_LIKE_NUMBER = re.compile(r"[.,]?\d")


def _notation(decimal_mark: str, group_separators: str) -> tuple[re.Pattern[str], dict[int, int | None]]:
    """Returns the pattern of an unsigned number with these marks, and the table that translates one for `float`."""
    separator = f"[{group_separators}]"
    # Groups of two digits may come before the groups of three, as in India's 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?:{separator}\d\d)*(?:{separator}\d{{3}})+"
    pattern = re.compile(rf"(?:\d*|{grouped})(?:{re.escape(decimal_mark)}\d*)?(?:e[+-]?\d{{1,3}})?")
    return pattern, str.maketrans(decimal_mark, ".", group_separators)


_NOTATIONS: dict[DecimalMark, Any] = {"point": _notation(".", ", '’"), "comma": _notation(",", ". '’")}


def number_readings(cell: Cell) -> dict[DecimalMark, float]:
    """Returns the cell's value under each decimal mark that fits it: two for 1,234, one for 1,5, none for a word."""
    if isinstance(cell, str) and _PLAIN_DECIMAL.fullmatch(cell):
        return {"point": float(cell)}
    if isinstance(cell, (int, float)) and not isinstance(cell, bool | Percent):
        return dict.fromkeys(_NOTATIONS, float(cell))
    text = normalise(_CURRENCY_SIGN.sub("", cell_text(cell)).replace("−", "-"))
    negative = _NEGATIVE.fullmatch(text)
    unsigned = (negative[negative.lastindex or 0] if negative else text.removeprefix("+")).strip()
    if len(unsigned) >= _MAX_LENGTH or not _STARTS_LIKE_NUMBER.match(unsigned):
        return {}
    return {
        mark: (-1 if negative else 1) * float(unsigned.translate(table))
        for mark, (pattern, table) in _NOTATIONS.items()
        if pattern.fullmatch(unsigned)
    }
