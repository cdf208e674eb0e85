"""What the lines above a chain's header, and between its rows, say of the options below them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from typing import NamedTuple, Self

from app.uploads.chains.columns import right_in
from saltus.spreadsheets.cells import Row, cell_text
from saltus.spreadsheets.conventions import Conventions
from saltus.spreadsheets.dates import DATE_PATTERN, date_readings
from saltus.spreadsheets.errors import BadCell
from saltus.spreadsheets.numbers import number_readings
from saltus.spreadsheets.vendors import Layout

_NUMBER = r"\$?(\d[\d.,]*\d|\d)"
_LONGEST_LINE = 500
_OTHER_DELIVERY = re.compile(r"\(\d+\) +(?!100(?: |$)(?!.*\$))\d")  # thinkorswim's 16 APR 27 (92) 50/100 (US$ 12)


class TitleFacts(NamedTuple):
    """What the titles above an option say of it."""

    right: str | None = None
    expiry: str | None = None
    bare_date: date | None = None
    """A title that is only a date can give an expiry its year."""
    label: str = ""
    """The whole of the title that gave the expiry."""

    @property
    def is_adjusted(self) -> bool:
        return bool(_OTHER_DELIVERY.search(self.label))

    def after(self, title: Row, layout: Layout) -> Self:
        """Returns what holds for the rows below one more title."""
        line = _line(title)
        if expiry := _found(layout.expiry_in_title, line):
            return self._replace(expiry=expiry, label=line)
        if len(days := set(date_readings(line).values())) == 1:
            return self._replace(bare_date=days.pop())
        return self._replace(right=right_in(line) or self.right)


def _line(row: Row) -> str:
    """Returns a title's cells joined by tabs, mending any date that was split at its comma."""
    line = "\t".join(filter(None, map(cell_text, row)))[:_LONGEST_LINE]
    return re.sub(r"(?<=[a-z] \d\d)\t(?=\d{4}\b)|(?<=[a-z] \d)\t(?=\d{4}\b)", ", ", line, flags=re.IGNORECASE)


def _found(patterns: Iterable[str], text: str) -> str | None:
    for pattern in patterns:
        filled = pattern.replace("{number}", _NUMBER).replace("{date}", f"({DATE_PATTERN})")
        if found := re.search(filled, text, re.IGNORECASE | re.MULTILINE):
            return found[1]
    return None


def spot_in(titles: list[Row], layout: Layout, conventions: Conventions) -> float | None:
    """Returns the spot that the titles give, if any. Its decimal mark may differ from the table's, if that was resaved."""
    if text := _found(layout.spot_in_title, "\n".join(map(_line, titles))):
        readings = set(number_readings(text).values())
        with suppress(BadCell):
            return readings.pop() if len(readings) == 1 else conventions.read_number(text)
    return None


def date_in(titles: list[Row], layout: Layout, conventions: Conventions) -> date | None:
    """Returns the day of the quotes. A title keeps its vendor's order of day and month, however the table was saved."""
    readings = date_readings(_found(layout.date_in_title, "\n".join(map(_line, titles))) or "")
    days, order = set(readings.values()), layout.date_order or conventions.date_order
    return days.pop() if len(days) == 1 else readings.get(order) if order else None
