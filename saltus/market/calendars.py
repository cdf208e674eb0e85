"""Business days: an exchange's, from the `holidays` package, or those left by a list of holidays."""

import difflib
from collections.abc import Sequence
from datetime import date, timedelta
from functools import lru_cache

import holidays
import numpy as np

from saltus.contracts import market as contract
from saltus.errors import refusal

LONGEST_CLOSURE = timedelta(10)
"""No exchange's holidays last longer, so a longer gap between closes is missing data."""

_FIELD = "market.calendar"
_SUGGESTIONS = 3

# Codes that `holidays` lacks, of exchanges that close with one that it has.
_SAME_DAYS_AS = {"XTKS": "XJPX", "XOSE": "XJPX", "XVTX": "XSWX"} | dict.fromkeys(
    ("XASE", "ARCX", "BATS", "XCBO"), "XNYS"
)

# `holidays` claims every year to 2100. But these exchanges' closures are announced a year at a time, or follow a table
# that ends, and after these years it lacks a quarter of them or more.
LAST_KNOWN_YEARS = {"DSMD": 2026, "XSHG": 2027, "XSHE": 2027, "XIDX": 2027, "XPHS": 2027, "XBOM": 2035, "XNSE": 2035}


@lru_cache(64)
def _exchange(code: str) -> holidays.HolidayBase:
    known = [*holidays.list_supported_financial(), *_SAME_DAYS_AS]
    if code not in known:
        nearest = difflib.get_close_matches(code.upper(), known, _SUGGESTIONS, cutoff=0)
        raise refusal(_FIELD, f"{code!r} is no exchange that we know: try {', '.join(nearest)}, or list the holidays")
    return holidays.financial_holidays(_SAME_DAYS_AS.get(code, code))


@lru_cache(256)
def _exchange_days(code: str, first_year: int, last_year: int) -> np.busdaycalendar:
    exchange = _exchange(code)
    end_year = LAST_KNOWN_YEARS.get(exchange.market or code, exchange.end_year)
    if first_year < exchange.start_year or last_year > end_year:
        known = f"{code} is known only from {exchange.start_year} to {end_year}"
        raise refusal(_FIELD, f"{known}, and the schedule goes beyond that: list its dates, or the holidays")
    closed = holidays.financial_holidays(_SAME_DAYS_AS.get(code, code), years=range(first_year, last_year + 1))
    return np.busdaycalendar([weekday not in exchange.weekend for weekday in range(7)], list(closed))


class Calendar:
    """The days on which an underlying trades. With no terms, only weekends are closed."""

    def __init__(self, terms: str | contract.Holidays | None) -> None:
        self._terms = [terms]
        if isinstance(terms, str):
            _exchange(terms)  # a wrong code is refused even if no schedule reads it

    @classmethod
    def common_to(cls, calendars: Sequence["Calendar"]) -> "Calendar":
        """Returns the calendar of the days on which all of these are open."""
        common = cls(None)
        common._terms = [terms for each in calendars for terms in each._terms]
        return common

    def _days(self, first: date, last: date) -> np.busdaycalendar:
        each = [
            _exchange_days(terms, first.year, last.year)
            if isinstance(terms, str)
            else np.busdaycalendar(holidays=terms.holidays if terms else [])
            for terms in self._terms
        ]
        if len(each) == 1:
            return each[0]
        return np.busdaycalendar(
            np.all([own.weekmask for own in each], 0), np.concatenate([own.holidays for own in each])
        )

    def business_days(self, after: date, last: date) -> list[date]:
        """Returns the business days after one day, up to and including another."""
        days = np.arange(np.datetime64(after), np.datetime64(last)) + 1
        open_days: list[date] = days[np.is_busday(days, busdaycal=self._days(after, last))].tolist()
        return open_days

    def preceding(self, days: Sequence[date]) -> list[date]:
        """Rolls each of these days back to the last business day."""
        calendar = self._days(min(days), max(days))
        rolled: list[date] = np.busday_offset(np.array(days, "M8[D]"), 0, "preceding", busdaycal=calendar).tolist()
        return rolled

    def modified_following(self, days: Sequence[date]) -> list[date]:
        """Rolls each of these rising days to the next business day, or to the last one if that is in another month."""
        if not days:
            return []
        calendar = self._days(days[0], days[-1])
        rolled: list[date] = np.busday_offset(
            np.array(days, "M8[D]"), 0, "modifiedfollowing", busdaycal=calendar
        ).tolist()
        return rolled
