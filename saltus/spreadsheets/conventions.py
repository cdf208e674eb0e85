"""Reads cells by a file's conventions: its decimal mark, and its order of day and month.

What one cell leaves open, the file's other cells may settle. What nothing settles is an error, and never a guess.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from itertools import filterfalse
from typing import NamedTuple, Self, TypeVar

from saltus.spreadsheets.cells import Cell, Percent, cell_text
from saltus.spreadsheets.dates import DateOrder, date_readings
from saltus.spreadsheets.errors import BadCell
from saltus.spreadsheets.numbers import DecimalMark, number_readings

ConventionT = TypeVar("ConventionT", DecimalMark, DateOrder)
ValueT = TypeVar("ValueT")

# The first of these that a cell holds is what separates its items.
_LIST_SEPARATORS = (
    re.compile(r"[;|\r\n]"),
    re.compile(r",\s+(?!\d{4}(?:,|$))"),  # a comma and a space, but not before the year in Feb 1, 2027
    re.compile(r",(?=\d{4}-)"),  # a bare comma before an ISO date
    re.compile(r"\s+"),
)
_SEPARATOR_THAT_NO_NUMBER_HOLDS = re.compile(r"[;|\r\n]|, ")
_DOTTED_DATE = re.compile(r"\d\.\s?\d\d?\.\s?\d")
_NO_LEVEL = ("-", "none", "null")
_PERIOD = re.compile(
    r"(every\s*)?(?P<count>[0-9]+)\s*(?P<unit>[DWMY])(?P<at_end>[\s,]*(eom|end.of.month))?", re.IGNORECASE
)
_PERIOD_OF_WORD = {"daily": "1D", "weekly": "1W", "monthly": "1M", "quarterly": "3M"}


def list_items(cell: Cell) -> list[Cell]:
    """Returns the items of a cell that lists dates or prices. A cell that holds just one gives a list of one."""
    if not isinstance(cell, str) or date_readings(cell):
        return [cell]
    text = cell.strip("[] ").replace('"', "")
    for separator in _LIST_SEPARATORS:
        items = separator.split(text)
        if len(items) > 1:
            return [item.strip() for item in items if item.strip()]
    return [text]


def _is_dotted(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_DOTTED_DATE.search(cell))


def _infer_date_order(cells: Iterable[Cell], implied: DateOrder | None, usual: DateOrder | None) -> DateOrder | None:
    """Returns the order of day and month that these dates settle, or else the vendor's usual one, if any."""
    readings = [date_readings(cell) for cell in cells]
    shows_one = implied or any(len(dates) == 1 for dates in readings)
    return _only_needed_convention(readings, implied) if shows_one else usual


def _only_needed_convention(
    cell_readings: Iterable[Mapping[ConventionT, object]], implied: ConventionT | None
) -> ConventionT | None:
    """Returns the one convention that is implied or that some cell needs; or None if neither is needed, or both are."""
    needed = {convention for readings in cell_readings if len(readings) == 1 for convention in readings}
    needed |= {implied} if implied else set()
    return needed.pop() if len(needed) == 1 else None


def _choose(readings: Mapping[ConventionT, ValueT], convention: ConventionT | None) -> ValueT | None:
    """Returns the reading under the file's convention or, if it has none, the value on which all the readings agree."""
    if convention:
        return readings.get(convention)
    values = set(readings.values())
    return values.pop() if len(values) == 1 else None


class ConventionHints(NamedTuple):
    """What is known of a table's conventions before its cells are read."""

    decimal_mark: DecimalMark | None = None
    date_order: DateOrder | None = None
    """The caller's options, which outrank whatever the cells show."""
    implied_decimal_mark: DecimalMark | None = None
    """The decimal mark that the file's delimiter suggests."""


@dataclass(frozen=True)
class Conventions:
    """How one file writes numbers and dates; None is not settled. Each method returns a value or raises BadCell."""

    decimal_mark: DecimalMark | None
    date_order: DateOrder | None
    dotted_order: DateOrder | None = "dmy"
    """The order in dates with dots, which is inferred apart from the others. Hardly anybody writes 12.31.2027."""

    @classmethod
    def of(
        cls, hints: ConventionHints, numbers: Iterable[Cell], times: Collection[Cell], usual_order: DateOrder | None
    ) -> Self:
        """Returns the conventions that the caller gave, or else that these cells show, or else the vendor's usual order."""
        return cls(
            hints.decimal_mark or _only_needed_convention(map(number_readings, numbers), hints.implied_decimal_mark),
            hints.date_order or _infer_date_order(filterfalse(_is_dotted, times), None, usual_order),
            hints.date_order or _infer_date_order(filter(_is_dotted, times), "dmy", None),
        )

    def read_number(self, cell: Cell) -> float:
        readings = number_readings(cell)
        number = _choose(readings, self.decimal_mark)
        if number is not None:
            return number
        if len(readings) > 1:
            raise BadCell(
                f"may be {readings['point']:g} or {readings['comma']:g}: "
                "give decimal=point or decimal=comma, or write it with no thousands separator"
            )
        example = "1234,5" if self.decimal_mark == "comma" else "1234.5"
        raise BadCell(f"is not a number: write it like {example}")

    def read_share(self, cell: Cell) -> float:
        """Returns a number that may be written as a percentage."""
        if isinstance(cell, Percent):
            return float(cell)
        text = cell_text(cell)
        return self.read_number(text.removesuffix("%")) / 100 if text.endswith("%") else self.read_number(cell)

    def read_levels(self, cell: Cell) -> float | list[float | None]:
        """Returns one share, or a list of them. A dash or `none` in a list stands for no level."""
        text = cell_text(cell)
        if "[" not in text and not _SEPARATOR_THAT_NO_NUMBER_HOLDS.search(text):
            return self.read_share(cell)
        return [None if cell_text(item).lower() in _NO_LEVEL else self.read_share(item) for item in list_items(cell)]

    def read_numbers(self, cell: Cell) -> list[float]:
        """Returns a list of numbers. Spaces and commas separate them only where they cannot be part of one number."""
        text = cell_text(cell)
        if _SEPARATOR_THAT_NO_NUMBER_HOLDS.search(text):
            return [self.read_number(item) for item in list_items(cell)]
        separator = r"\s+" if self.decimal_mark == "comma" else r"[\s,]+"
        items = re.split(separator, text.strip("[] "))
        if len(items) == 1 and "[" not in text:
            return [self.read_number(cell)]
        if len(items) > 1 and number_readings(cell):
            raise BadCell("may be one price or several: put ; or | between prices, and after a lone one")
        return [self.read_number(item) for item in items]

    def read_date(self, cell: Cell) -> date:
        readings = date_readings(cell)
        day = _choose(readings, self.dotted_order if _is_dotted(cell) else self.date_order)
        if day is not None:
            return day
        if len(readings) > 1:
            raise BadCell(
                f"may be {readings['dmy']} or {readings['mdy']}: "
                "give date_order=dmy or date_order=mdy, or write it as YYYY-MM-DD"
            )
        raise BadCell("is not a date: write it as YYYY-MM-DD")

    def read_time(self, cell: Cell) -> date | float:
        """Returns a date, or a number of years. What could be either, such as 20270319, is a date."""
        if number_readings(cell) and not date_readings(cell):
            return self.read_number(cell)
        return self.read_date(cell)

    def read_schedule(self, cell: Cell) -> str | float | list[date | float] | dict[str, object]:
        """Returns `continuous`, a period, a count or a list of times. A lone whole number is a count, unless in [ ]."""
        text = cell_text(cell)
        if text.lower() == "continuous":
            return "continuous"
        if period := _PERIOD.fullmatch(text):
            return {"every": period["count"] + period["unit"].upper(), "end_of_month": bool(period["at_end"])}
        if text.lower() in _PERIOD_OF_WORD:
            return {"every": _PERIOD_OF_WORD[text.lower()]}
        times = [self.read_time(item) for item in list_items(cell)]
        match times:
            case [float(count)] if count.is_integer() and "[" not in text:
                return count
        return times
