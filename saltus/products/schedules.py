"""From the times in a product's terms to years from today: its life, and what is past and left of a schedule."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import MAXYEAR, date, timedelta
from itertools import pairwise
from typing import Self

import numpy as np
from dateutil.relativedelta import relativedelta

from saltus.contracts import products as contract
from saltus.contracts.base import MAX_DATES, MAX_YEARS
from saltus.contracts.results import Notice
from saltus.contracts.schedules import Every, Schedule
from saltus.contracts.terms import PaidAfterMaturity, PathDependent, Product
from saltus.errors import refusal
from saltus.market import TODAY, Market
from saltus.market.calendars import LONGEST_CLOSURE
from saltus.numerics.arrays import Array

_MONTH_DAYS = 30
_LONGEST_STUB_DAYS = 7  # a monthly date so near the maturity is the maturity's own, moved by a holiday or a roll

_UNITS = {
    "D": relativedelta(days=1),
    "W": relativedelta(weeks=1),
    "M": relativedelta(months=1),
    "Y": relativedelta(years=1),
}
_SHORTEST_DAYS = {"D": 1, "W": 7, "M": 28, "Y": 365}

_MOST_DAYS = 2 * 366 * MAX_YEARS  # no trade spans more, and a date far beyond would overflow

_CLOSES_STAND_IN = Notice(
    code="closes_for_continuous",
    message="Past closes stand in for continuous monitoring, so what happened within a day is missed.",
)


def _is_continuous(terms: PathDependent) -> bool:
    return any(value == "continuous" for value in vars(terms).values())


@dataclass(frozen=True)
class Life:
    """When a trade starts, matures and pays."""

    maturity: float
    """In years from today."""
    payment: float
    """When what is due at the maturity is paid, in years from today."""
    start_date: date | None = None
    start: float = 0.0
    """In years from today. With no start date, the trade starts today."""
    since: date | None = None
    """The day from which on the trade's past payments are wanted."""
    maturity_date: date | None = None
    """If the terms give one."""
    observed: dict[str, "Observations"] = dataclasses.field(default_factory=dict, compare=False)
    """The trade's schedules that have been placed, by their fields. No bump moves them unless days pass."""

    @classmethod
    def of(cls, terms: contract.AnyProduct, market: Market, since: date | None = None) -> Self:
        stated = getattr(terms, "maturity", None)
        if stated is None:
            return cls(0.0, 0.0, since=since)  # what never matures is worth what it would fetch today
        day = stated if isinstance(stated, date) else None
        if day and isinstance(terms, Product) and terms.expiry_time:
            maturity = payment = market.years_until(day, terms.expiry_time, "product.maturity")
        else:
            maturity = payment = market.years(stated, "product.maturity")
        if isinstance(terms, PaidAfterMaturity) and terms.payment_date not in (None, stated):
            payment = market.years(terms.payment_date, "product.payment_date")
            if payment < maturity - TODAY:
                raise refusal("product.payment_date", "It is before the maturity: move one of them, or remove it")
        if not isinstance(terms, PathDependent) or terms.start_date is None:
            return cls(maturity, payment, since=since, maturity_date=day)
        start = maturity if terms.start_date == day else market.years(terms.start_date, "product.start_date")
        if start > maturity:
            raise refusal("product.start_date", "The trade starts after its maturity: move one of them")
        if terms.start_date == market.today and _is_continuous(terms):
            start = 0.0  # it is watched from now, and not from the close
        return cls(maturity, payment, terms.start_date, start, since, day)

    def years(self, time: float | date, field: str, market: Market) -> float:
        """Returns one of the trade's times in years from now. On the date of its maturity, that is when it expires."""
        return self.maturity if time == self.maturity_date else market.years(time, field)

    def last_day(self, market: Market) -> date:
        """Returns the last day on which the trade can read a close."""
        return self.maturity_date or market.last_day_by(self.maturity)

    def wants_payment_of(self, day: date) -> bool:
        """Returns whether a payment on this past day is to be listed."""
        return self.since is not None and day >= self.since

    @property
    def matures_today(self) -> bool:
        return self.maturity <= TODAY

    def ending_at_maturity(self, times: Array) -> Array:
        """Returns these future times, and then the maturity if it is not their last."""
        if len(times) and times[-1] >= self.maturity - TODAY:
            return times
        return np.append(times, self.maturity)


@dataclass(frozen=True, eq=False)
class Observations:
    """A schedule as it stands today."""

    past: list[date]
    """Its days before today. For a continuous schedule, those since the start for which the history has a close."""
    today: int
    """How many of its times are today. A continuous schedule has one."""
    future: Array
    """Its later times, in years. For a continuous schedule, the maturity."""
    is_continuous: bool = False
    warnings: tuple[Notice, ...] = ()
    """What a product that reads the past closes must pass on."""
    gap: str | None = None
    """For a continuous schedule, the time that the history leaves out, in words, if that is too long to pass over."""

    def closes(self, market: Market) -> list[float]:
        """Returns the close of each past day. A missing one is refused, and so is a gap."""
        if self.gap:
            cure = "add the closes, or state the trade's past with breached, running_extreme or running_average"
            raise refusal("market.history", f"The trade is watched all the time, but {self.gap}: {cure}")
        return market.closes(self.past)

    def known_closes(self, market: Market) -> list[float]:
        """Returns the closes of those past days that the history has."""
        return list(market.known_closes(self.past).values())

    def was_breached(self, stated: bool | None, breaches: Callable[[float], bool], market: Market) -> bool:
        """Returns whether the terms have `stated` a breach before today, or a past close shows one."""
        if stated or any(map(breaches, self.known_closes(market))):
            return True
        # Unless the terms say that there was none, a missing close might have been a breach, and is refused.
        return stated is None and any(map(breaches, self.closes(market)))


def is_listed(schedule: Schedule) -> bool:
    """Returns whether a schedule lists its times, and so does not depend on when the trade started."""
    return isinstance(schedule, list)


def observe(schedule: Schedule, name: str, life: Life, market: Market) -> Observations:
    """Returns the schedule in the product's field `name` as it stands today."""
    if name not in life.observed:
        life.observed[name] = _observed(schedule, f"product.{name}", life, market)
    return life.observed[name]


def _observed(schedule: Schedule, field: str, life: Life, market: Market) -> Observations:
    if isinstance(schedule, str):
        return _continuous(life, market)
    if isinstance(schedule, list):
        return _listed(schedule, field, life, market)
    if isinstance(schedule, Every):
        return _listed(_periodic(schedule, field, life, market), field, life, market)
    if life.start_date:
        return _listed(_spread_over_days(schedule, life.start_date, field, life, market), field, life, market)
    return _from_today([], life.maturity * (np.arange(1, schedule + 1) / schedule), field, life)


def observe_dates(
    schedule: Schedule, name: str, life: Life, market: Market, must_end_at_maturity: bool = False
) -> Observations:
    """Returns a schedule as `observe` does, for a product that has no continuous form."""
    field = f"product.{name}"
    if isinstance(schedule, str):
        raise refusal(field, 'This cannot be continuous: give a count, a list of times, or {"every": "1D"}')
    dates = observe(schedule, name, life, market)
    last = dates.future[-1] if len(dates.future) else 0.0 if dates.today else -math.inf
    if must_end_at_maturity and last < life.maturity - TODAY:
        raise refusal(field, "The last of these must be the maturity: add it, or move the maturity")
    return dates


def _periodic(period: Every, field: str, life: Life, market: Market) -> list[float | date]:
    if market.today.year > MAXYEAR - 3 * MAX_YEARS:
        raise refusal("market.valuation_date", "A period's dates would run off the calendar: check the year")
    start = life.start_date or market.today
    last_day = life.last_day(market)
    dates: list[float | date]
    if period.every == "1D":
        dates = [*market.calendar.business_days(start, last_day)]
    else:
        is_long = period.unit in "MY" or period.count * _SHORTEST_DAYS[period.unit] >= _MONTH_DAYS
        end = market.years(life.maturity_date or life.maturity, field)
        latest = end - is_long * _LONGEST_STUB_DAYS / market.days_a_year - TODAY
        rolled = market.calendar.modified_following(_whole_periods(period, start, last_day))
        before = [day for day in rolled if day > start and market.years(day, field) < latest]
        dates = [*dict.fromkeys(before), life.maturity]
    if not dates:
        raise refusal(field, "There is no business day from start_date to the maturity: list the dates")
    if len(dates) > MAX_DATES:
        raise refusal(field, f"This gives over {MAX_DATES:,} dates: lengthen the period")
    return dates


def _whole_periods(period: Every, start: date, last_day: date) -> list[date]:
    """Returns the start plus each whole number of periods, up to just after the last day: such a date may roll back."""
    step, days = _UNITS[period.unit] * period.count, _SHORTEST_DAYS[period.unit] * period.count
    to_months_end = relativedelta(day=31) if period.end_of_month else relativedelta()
    counts = range(1, (last_day - start).days // days + 2)
    dates = (start + step * count + to_months_end for count in counts if count * days < _MOST_DAYS)
    return [day for day in dates if day <= last_day + LONGEST_CLOSURE]


def _continuous(life: Life, market: Market) -> Observations:
    if life.start > 0:
        raise refusal("product.start_date", "A continuous schedule cannot start in the future: list its dates")
    future = np.array([] if life.matures_today else [life.maturity])
    if life.start_date is None or life.start == 0:
        return Observations([], 1, future, is_continuous=True)
    days = market.days_with_closes(life.start_date)
    warnings, gap = [_CLOSES_STAND_IN] if days else [], None
    first, last = max(pairwise([life.start_date, *days, market.today]), key=lambda pair: pair[1] - pair[0])
    if last - first > LONGEST_CLOSURE:
        gap = f"the history has no close between {first} and {last}"
        warnings.append(Notice(code="history_gap", message=f"The trade's own terms state its past, and {gap}."))
    # With no closes at all, a product that needs the past will ask for the first day's.
    return Observations(days or [life.start_date], 1, future, is_continuous=True, warnings=tuple(warnings), gap=gap)


def _spread_over_days(count: int, start_date: date, field: str, life: Life, market: Market) -> list[float | date]:
    """Returns equally spaced times from the start, each at its nearest day, of which the last is the maturity."""
    end = market.years(life.maturity_date or life.maturity, field)
    days = round((end - market.years(start_date, field)) * market.days_a_year)
    if count > max(days, 1):
        raise refusal(field, f"There are only {days} days from start_date to the maturity: lower the count")
    nearest_days = ((2 * k * days + count) // (2 * count) for k in range(1, count))
    return [*(start_date + timedelta(day) for day in nearest_days), life.maturity]


def _listed(schedule: list[float | date], field: str, life: Life, market: Market) -> Observations:
    times = np.array([life.years(time, field, market) for time in schedule], dtype=float)
    if (np.diff(times) <= 0).any():
        raise refusal(field, "List the times in increasing order, each once")
    if life.start_date and len(times) and times[0] < life.start:
        raise refusal(field, "The schedule begins before start_date: move one of them")
    past = [day for day, time in zip(schedule, times, strict=True) if time < 0 and isinstance(day, date)]
    return _from_today(past, times[len(past) :], field, life)


def _from_today(past: list[date], times: Array, field: str, life: Life) -> Observations:
    if len(times) and times[-1] > life.maturity + TODAY:
        raise refusal(field, f"The time {times[-1]:g} is after the maturity: drop it, or move the maturity")
    future = times[times > TODAY]
    if (np.diff(future) <= TODAY).any():
        raise refusal(field, f"Two times are within {TODAY:g} years of each other: drop one")
    return Observations(past, len(times) - len(future), future)
