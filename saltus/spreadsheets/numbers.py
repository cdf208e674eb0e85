"""Numbers as people write them: 1,234.5 and 1.234,5, with a currency sign, or in an accountant's brackets."""

import re
from typing import Literal

from saltus.spreadsheets.cells import Cell, Percent, cell_text, normalise

DecimalMark = Literal["point", "comma"]

_MAX_LENGTH = 60  # no real number is longer, and the patterns backtrack
_CURRENCY_SIGN = re.compile("[$€£¥₹]")
_NEGATIVE = re.compile(r"\((.*)\)|-(.*)|(.*)-")  # (5), -5 or 5-
_PLAIN_DECIMAL = re.compile(r"[0-9]{1,15}\.(?:[0-9]{1,2}|[0-9]{4,20})")  # the usual cell, which has one reading
_STARTS_LIKE_NUMBER = re.compile(r"[.,]?\d")


class _Notation:
    """One way to write a number that has no sign."""

    def __init__(self, decimal_mark: str, group_separators: str) -> None:
        separator = f"[{group_separators}]"
        # Groups of two digits may come before the groups of three, as in India's 12,34,567.
        grouped = rf"[1-9]\d{{0,2}}(?:{separator}\d\d)*(?:{separator}\d{{3}})+"
        fraction = rf"{re.escape(decimal_mark)}\d*"
        exponent = r"e[+-]?\d{1,3}"
        self._pattern = re.compile(rf"(?:\d*|{grouped})(?:{fraction})?(?:{exponent})?")
        self._to_python = str.maketrans(decimal_mark, ".", group_separators)

    def read(self, text: str) -> float | None:
        """Returns the number, or None if the text is not written this way."""
        if not self._pattern.fullmatch(text):
            return None
        return float(text.translate(self._to_python))


_NOTATIONS: dict[DecimalMark, _Notation] = {
    "point": _Notation(decimal_mark=".", group_separators=", '’"),
    "comma": _Notation(decimal_mark=",", group_separators=". '’"),
}


def number_readings(cell: Cell) -> dict[DecimalMark, float]:
    """Returns the cell's value under each decimal mark that fits it: two for 1,234, one for 1,5, none for a word."""
    if isinstance(cell, str) and _PLAIN_DECIMAL.fullmatch(cell):
        return {"point": float(cell)}
    if isinstance(cell, (int, float)) and not isinstance(cell, bool | Percent):
        return dict.fromkeys(_NOTATIONS, float(cell))
    text = normalise(_CURRENCY_SIGN.sub("", cell_text(cell)).replace("−", "-"))
    sign, unsigned = _split_sign(text)
    if len(unsigned) >= _MAX_LENGTH or not _STARTS_LIKE_NUMBER.match(unsigned):
        return {}
    readings = {}
    for decimal_mark, notation in _NOTATIONS.items():
        size = notation.read(unsigned)
        if size is not None:
            readings[decimal_mark] = sign * size
    return readings


def _split_sign(text: str) -> tuple[int, str]:
    """Returns 1 or -1, and the rest of the text."""
    negative = _NEGATIVE.fullmatch(text)
    if negative and negative.lastindex:
        return -1, negative[negative.lastindex].strip()
    return 1, text.removeprefix("+").strip()
