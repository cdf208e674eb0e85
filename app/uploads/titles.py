"""What the lines around a table say, such as the day that it is of."""

import re
from collections.abc import Iterable
from datetime import date

from saltus.spreadsheets.cells import Row, cell_text
from saltus.spreadsheets.conventions import Conventions
from saltus.spreadsheets.dates import DATE_PATTERN, date_readings
from saltus.spreadsheets.vendors import Layout

_NUMBER = r"\$?(\d[\d.,]*\d|\d)"
_LONGEST_LINE = 500


def line_of(row: Row) -> str:
    """Returns a title's cells joined by tabs, mending any date that was split at its comma."""
    line = "\t".join(filter(None, map(cell_text, row)))[:_LONGEST_LINE]
    return re.sub(r"(?<=[a-z] \d\d)\t(?=\d{4}\b)|(?<=[a-z] \d)\t(?=\d{4}\b)", ", ", line, flags=re.IGNORECASE)


def found_in(patterns: Iterable[str], text: str) -> str | None:
    """Returns the number or the date that the first of a layout's patterns finds, if any does."""
    for pattern in patterns:
        filled = pattern.replace("{number}", _NUMBER).replace("{date}", f"({DATE_PATTERN})")
        if found := re.search(filled, text, re.IGNORECASE | re.MULTILINE):
            return found[1]
    return None


def date_in(titles: list[Row], layout: Layout, conventions: Conventions) -> date | None:
    """Returns the day that the titles give. A title keeps its vendor's order of day and month, however the table was saved."""
    readings = date_readings(found_in(layout.date_in_title, "\n".join(map(line_of, titles))) or "")
    days, order = set(readings.values()), layout.date_order or conventions.date_order
    return days.pop() if len(days) == 1 else readings.get(order) if order else None
