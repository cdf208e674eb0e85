"""When a chain's options expire, where the file counts days, leaves the year out, or does not say."""

import re
from calendar import FRIDAY
from collections.abc import Callable, Iterable
from datetime import date, timedelta
from itertools import groupby
from typing import Literal, NamedTuple, TypeAlias

from saltus.errors import refusal
from saltus.spreadsheets.cells import Cell, is_placeholder
from saltus.spreadsheets.conventions import Conventions
from saltus.spreadsheets.dates import DAYS_A_YEAR, MOST_YEARS_TO_EXPIRY, month_and_day

_REMARK = re.compile(r"\s*\(.*\)$")  # as in 2021-01-15 (w)
_YEARS_AHEAD = 4  # in which an expiry with no year is looked for


class YearlessDate(NamedTuple):
    month: int
    day: int


class TimeToExpiry(NamedTuple):
    """A time to expiry."""

    size: float
    unit: Literal["days", "years"] | None
    """None unless the heading gives it."""


Expiry: TypeAlias = date | YearlessDate | TimeToExpiry | None


def read_expiry(cell: Cell, role: str, conventions: Conventions) -> Expiry:
    """Returns what a cell says of an expiry, or raises BadCell."""
    if is_placeholder(cell):
        return None
    if role != "maturity":
        return TimeToExpiry(conventions.read_number(cell), "days" if role == "days" else "years")
    cell = _REMARK.sub("", cell) if isinstance(cell, str) else cell
    if found := month_and_day(cell):
        return YearlessDate(*found)
    time = conventions.read_time(cell)
    return time if isinstance(time, date) else TimeToExpiry(time, None)


def count_reader(
    counts: Iterable[TimeToExpiry], given: str | None, today: date | None
) -> Callable[[TimeToExpiry], date | float]:
    """Returns a function from a time to expiry to a maturity. Raises InvalidRequest if days cannot be told from years."""
    sizes = [count.size for count in counts if count.unit is None]
    unit = given or ("days" if max(sizes, default=0) > MOST_YEARS_TO_EXPIRY else "years")
    if sizes and not given and unit == "years" and all(size.is_integer() for size in sizes):
        cure = "give expiries_in=days or expiries_in=years, or write their dates"
        raise refusal(
            "expiries_in", f"The expiries are whole numbers up to {max(sizes):g}, of days or of years: {cure}"
        )

    def maturity(count: TimeToExpiry) -> date | float:
        if (given or count.unit or unit) == "years":
            return count.size
        is_a_day = count.size.is_integer() and abs(count.size) <= 100 * DAYS_A_YEAR
        return today + timedelta(count.size) if today and is_a_day else count.size / DAYS_A_YEAR

    return maturity


def with_years(listed: list[YearlessDate], today: date | None) -> dict[YearlessDate, date]:
    """Returns the date of each expiry that has no year, given them all in the file's order. Raises InvalidRequest.

    It is the first such weekday that is not before today, nor before the expiry above it.
    """
    if today is None:
        raise refusal("date", "The expiries have no year, and the file has no date: give the day of its quotes")
    runs = [expiry for expiry, _ in groupby(listed)]
    is_in_order = len(runs) == len(set(runs))
    dates: dict[YearlessDate, date] = {}
    earliest = today
    for expiry in dict.fromkeys(runs):
        days = [day for day in _weekdays(expiry, today) if day >= earliest]
        # Far expiries are on third Fridays, so the last of a list may be one of those.
        is_in_doubt = (
            expiry == runs[-1] and days and days[0].weekday() != FRIDAY and any(map(_is_third_friday, days[1:3]))
        )
        if not days or is_in_doubt:
            shown = f"{date(2000, *expiry):%b %d}"
            raise refusal(
                "expiry", f"Nothing shows the year of the expiry {shown}: write it in, or for one expiry give it"
            )
        dates[expiry] = days[0]
        earliest = days[0] if is_in_order else today
    return dates


def _weekdays(expiry: YearlessDate, today: date) -> list[date]:
    years = [
        year for year in range(today.year, min(today.year + _YEARS_AHEAD, 9999)) if expiry != (2, 29) or year % 4 == 0
    ]
    return [day for year in years if (day := date(year, *expiry)).weekday() <= FRIDAY]


def _is_third_friday(day: date) -> bool:
    return day.weekday() == FRIDAY and 15 <= day.day <= 21
