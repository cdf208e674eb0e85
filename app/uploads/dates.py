"""Dates as people write them: 2027-03-19, 19/03/27, Fri, March 19th 2027, 20270319, or Excel's day number."""

import re
from datetime import date, datetime, timedelta

from app.uploads.cells import Cell, cell_text, normalise
from app.uploads.options import DateOrder

_MAX_LENGTH = 100  # no date is longer, and a cell that lists many dates may be very long
_CENTURY = 2000  # of a year with two digits
_EXCEL_EPOCH = date(1899, 12, 30)
_EXCEL_DAY_NUMBERS = range(20_001, 110_000)  # from 1954 to 2201, and above any count of dates in a schedule

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for spelling in (name[:3], name[:4], name)  # sep, sept, september
}

_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_TIME_OF_DAY = re.compile(r"[ t]+\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[+-]\d\d:?\d\d)?$")
_SUFFIX = re.compile(r"(?<=\d)(st|nd|rd|th)\b|[年月日]")  # as in 19th, and 2027年3月19日
_NUMBER_OR_WORD = re.compile(r"\d{1,9}|[^\W\d]+")
_FIVE_DIGITS = re.compile(r"\d{5}", re.ASCII)
_YYYYMMDD = re.compile(r"\d{8}")
_THREE_PAIRS_OF_DIGITS = re.compile(r"\d\d-\d\d-\d\d")


def date_readings(cell: Cell) -> dict[DateOrder, date]:
    """Returns the cell's date under each order of day and month that fits it, so nothing if it is no date.

    03/04/2027 has two different readings, 19/03/2027 has one, and 2027-03-19 has the same under both orders.
    """
    if isinstance(cell, datetime):
        return _in_either_order(cell.date())
    if isinstance(cell, date):
        return _in_either_order(cell)

    text = normalise(cell_text(cell)[:_MAX_LENGTH])
    text = _WEEKDAY.sub("", _TIME_OF_DAY.sub("", text))
    if _FIVE_DIGITS.fullmatch(text) and int(text) in _EXCEL_DAY_NUMBERS:
        return _in_either_order(_EXCEL_EPOCH + timedelta(days=int(text)))
    if _YYYYMMDD.fullmatch(text):
        return _in_either_order(_date(year=text[:4], month=text[4:6], day=text[6:]))

    parts = _NUMBER_OR_WORD.findall(_SUFFIX.sub(" ", text))
    if len(parts) != 3:
        return {}
    if _THREE_PAIRS_OF_DIGITS.fullmatch(text) and _date(*parts):
        return {}  # in 27-06-30 the year may be at either end
    return _readings_of_parts(*parts)


def _readings_of_parts(first: str, second: str, third: str) -> dict[DateOrder, date]:
    if len(first) == 4 and first.isdecimal():
        return _in_either_order(_date(year=first, month=second, day=third))
    if first in _MONTHS:
        return _in_either_order(_date(year=third, month=first, day=second))
    if second in _MONTHS:
        return _in_either_order(_date(year=third, month=second, day=first))
    candidates: dict[DateOrder, date | None] = {
        "dmy": _date(year=third, month=second, day=first),
        "mdy": _date(year=third, month=first, day=second),
    }
    return {order: day for order, day in candidates.items() if day}


def _in_either_order(day: date | None) -> dict[DateOrder, date]:
    return {"dmy": day, "mdy": day} if day else {}


def _date(year: str, month: str, day: str) -> date | None:
    """Returns the date, or None if there is no such day. The month is a number or a name."""
    if len(year) not in (2, 4):
        return None
    century = _CENTURY if len(year) == 2 else 0
    try:
        return date(century + int(year), _MONTHS.get(month) or int(month), int(day))
    except ValueError:
        return None
