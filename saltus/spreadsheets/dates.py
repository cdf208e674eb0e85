"""Dates as people write them: 2027-03-19, 19/03/27, Fri, March 19th 2027, 20270319, or Excel's day number."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Literal

from saltus.spreadsheets.cells import Cell, cell_text, is_placeholder, normalise

DateOrder = Literal["dmy", "mdy"]

DAYS_A_YEAR = 365
MOST_YEARS_TO_EXPIRY = 30  # no option runs longer, so a larger number counts days

MONTH_PATTERN = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
_YEAR = r"(?:\d{4}|\d\d)"
DATE_PATTERN = (
    rf"(?:\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]{_YEAR}"
    rf"|\d\d?[ -]?{MONTH_PATTERN}[ ,'-]{{0,2}}{_YEAR}|{MONTH_PATTERN}\.?[ -]?\d\d?(?:st|nd|rd|th)?[,'\s-]{{1,3}}{_YEAR})(?!\d)"
)
"""Finds a date within a longer text, if letter case is ignored."""

_MAX_LENGTH = 100  # no date is longer, and a cell that lists many dates may be very long
_EXCEL_EPOCH = date(1899, 12, 30)
_EXCEL_DAY_NUMBERS = range(20_001, 110_000)  # from 1954 to 2201, and above any count of dates in a schedule
_LEAP_YEAR = 2000

# A date's parts are put a space apart before these are tried.
_OF_ANY_ORDER = ("%Y %m %d", "%d %b %Y", "%d %b %y", "%b %d %Y", "%b %d %y", "%Y %b %d")
_OF_ONE_ORDER: dict[DateOrder, tuple[str, ...]] = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y")}

_BEFORE = re.compile(r"^(.* as of |(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )")  # a booking's day, or a weekday
_TIME_OF_DAY = re.compile(r"([ t,;@]+\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m)? ?([a-z]{1,4}|[+-]\d\d(:?\d\d)?)?|;\d{6})$")
_SUFFIX = re.compile(r"(?<=\d)(st|nd|rd|th)\b|[年月日]")  # as in 19th, and 2027年3月19日
_PART = re.compile(r"\d{1,9}|[^\W\d]+")
_THREE_PAIRS_OF_DIGITS = re.compile(r"\d\d-\d\d-\d\d")


def date_readings(cell: Cell) -> dict[DateOrder, date]:
    """Returns the cell's date under each order of day and month that fits it, so nothing if it is no date.

    03/04/2027 has two different readings, 19/03/2027 has one, and 2027-03-19 has the same under both orders.
    """
    if isinstance(cell, date) and not is_placeholder(cell):  # as pandas' NaT is
        return _in_either_order(cell.date() if isinstance(cell, datetime) else cell)
    return _readings(cell_text(cell)[:_MAX_LENGTH])


def month_and_day(cell: Cell) -> tuple[int, int] | None:
    """Returns the month and the day of a date that has no year, such as Apr 16."""
    parts = _parts(normalise(cell_text(cell)[:_MAX_LENGTH]))
    day = _parsed(f"{' '.join(parts)} {_LEAP_YEAR}", ("%b %d %Y", "%d %b %Y")) if len(parts) == 2 else None
    return (day.month, day.day) if day else None


@lru_cache(2**14)
def _readings(written: str) -> dict[DateOrder, date]:
    text = _BEFORE.sub("", _TIME_OF_DAY.sub("", normalise(written)))
    if text.isascii() and text.isdecimal():
        if len(text) == 5 and int(text) in _EXCEL_DAY_NUMBERS:
            return _in_either_order(_EXCEL_EPOCH + timedelta(days=int(text)))
        return _in_either_order(_parsed(text, ("%Y%m%d",)) if len(text) == 8 else None)
    parts = _parts(text)
    spaced = " ".join(parts)
    if len(parts) != 3 or (_THREE_PAIRS_OF_DIGITS.fullmatch(text) and _parsed(spaced, ("%y %m %d",))):
        return {}  # in 27-06-30 the year may be at either end
    if len(parts[0]) == 4 or not spaced.replace(" ", "").isdecimal():
        return _in_either_order(_parsed(spaced, _OF_ANY_ORDER))
    return {order: day for order, formats in _OF_ONE_ORDER.items() if (day := _parsed(spaced, formats))}


def _parts(text: str) -> list[str]:
    """Returns the numbers and the words, with a month's name cut to three letters."""
    return [part[:3] if re.fullmatch(MONTH_PATTERN, part) else part for part in _PART.findall(_SUFFIX.sub(" ", text))]


def _parsed(text: str, formats: tuple[str, ...]) -> date | None:
    for each in formats:
        with suppress(ValueError):
            return datetime.strptime(text, each).date()
    return None


def _in_either_order(day: date | None) -> dict[DateOrder, date]:
    return {"dmy": day, "mdy": day} if day else {}
