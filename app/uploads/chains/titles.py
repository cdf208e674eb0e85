"""What the lines above a chain's header, and between its rows, say of the options below them."""

import re
from contextlib import suppress
from datetime import date
from typing import NamedTuple, Self

from app.uploads.chains.columns import right_in
from app.uploads.titles import found_in, line_of
from saltus.spreadsheets.cells import Row
from saltus.spreadsheets.conventions import Conventions
from saltus.spreadsheets.dates import date_readings
from saltus.spreadsheets.errors import BadCell
from saltus.spreadsheets.numbers import number_readings
from saltus.spreadsheets.vendors import Layout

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
        line = line_of(title)
        if expiry := found_in(layout.expiry_in_title, line):
            return self._replace(expiry=expiry, label=line)
        if len(days := set(date_readings(line).values())) == 1:
            return self._replace(bare_date=days.pop())
        return self._replace(right=right_in(line) or self.right)


def spot_in(titles: list[Row], layout: Layout, conventions: Conventions) -> float | None:
    """Returns the spot that the titles give, if any. Its decimal mark may differ from the table's, if that was resaved."""
    if text := found_in(layout.spot_in_title, "\n".join(map(line_of, titles))):
        readings = set(number_readings(text).values())
        with suppress(BadCell):
            return readings.pop() if len(readings) == 1 else conventions.read_number(text)
    return None
