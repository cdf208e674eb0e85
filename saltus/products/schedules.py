"""From the times in a product's terms to years from today: its life, and what is past and left of a schedule."""

from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise
from typing import Self

import numpy as np

from saltus.contracts import products as contract
from saltus.contracts.results import Notice
from saltus.errors import refusal
from saltus.market import TODAY, Market
from saltus.numerics.arrays import Array

_LONGEST_CLOSURE = 10  # days: no exchange's holidays last longer, so a longer gap in the history is missing data

_CLOSES_STAND_IN = Notice(
    code="closes_for_continuous",
    message="Past closes stand in for continuous monitoring, so what happened within a day is missed.",
)


@dataclass(frozen=True)
class Life:
    """When a trade starts and matures."""

    maturity: float
    """In years from today."""
    start_date: date | None = None
    start: float = 0.0
    """In years from today. With no start date, the trade starts today."""

    @classmethod
    def of(cls, terms: contract.Product, market: Market) -> Self:
        maturity = market.years(terms.maturity, "product.maturity")
        if not isinstance(terms, contract.PathDependent) or terms.start_date is None:
            return cls(maturity)
        start = market.years(terms.start_date, "product.start_date")
        if start > maturity:
            raise refusal("product.start_date", "The trade starts after its maturity: move one of them")
        return cls(maturity, terms.start_date, start)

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

    def closes(self, market: Market) -> list[float]:
        """Returns the close of each past day. A missing one is refused."""
        return [market.close(day) for day in self.past]

    def known_closes(self, market: Market) -> list[float]:
        """Returns the closes of those past days that the history has."""
        return [market.history[day] for day in self.past if day in market.history]


def is_listed(schedule: contract.Schedule) -> bool:
    """Returns whether a schedule lists its times, and so does not depend on when the trade started."""
    return isinstance(schedule, list)


def midpoints(horizon: float, count: int) -> Array:
    """Returns the middles of this many equal steps up to the horizon."""
    return horizon * (np.arange(count) + 0.5) / count


def observe(schedule: contract.Schedule, name: str, life: Life, market: Market) -> Observations:
    """Returns the schedule in the product's field `name` as it stands today."""
    field = f"product.{name}"
    if isinstance(schedule, str):
        return _continuous(life, market)
    if isinstance(schedule, list):
        return _listed(schedule, field, life, market)
    if life.start_date:
        return _listed(_spread_over_days(schedule, life.start_date, field, life, market), field, life, market)
    return _from_today([], life.maturity * (np.arange(1, schedule + 1) / schedule), field, life)


def _continuous(life: Life, market: Market) -> Observations:
    if life.start > 0:
        raise refusal("product.start_date", "A continuous schedule cannot start in the future: list its dates")
    future = np.array([] if life.matures_today else [life.maturity])
    if life.start_date is None or life.start == 0:
        return Observations([], 1, future, is_continuous=True)
    days = sorted(day for day in market.history if life.start_date <= day < market.today)
    if not days:  # a product that needs the past will ask for the first day's close
        return Observations([life.start_date], 1, future, is_continuous=True)
    warnings = [_CLOSES_STAND_IN]
    first, last = max(pairwise([life.start_date, *days, market.today]), key=lambda gap: gap[1] - gap[0])
    if (last - first).days > _LONGEST_CLOSURE:
        message = f"The history has no close between {first} and {last}, so that time is not seen: add them."
        warnings.append(Notice(code="history_gap", message=message))
    return Observations(days, 1, future, is_continuous=True, warnings=tuple(warnings))


def _spread_over_days(count: int, start_date: date, field: str, life: Life, market: Market) -> list[float | date]:
    """Returns equally spaced times from the start, each at its nearest day, of which the last is the maturity."""
    days = round((life.maturity - life.start) * market.days_a_year)
    if count > max(days, 1):
        raise refusal(field, f"There are only {days} days from start_date to the maturity: lower the count")
    nearest_days = ((2 * k * days + count) // (2 * count) for k in range(1, count))
    return [*(start_date + timedelta(day) for day in nearest_days), life.maturity]


def _listed(schedule: list[float | date], field: str, life: Life, market: Market) -> Observations:
    times = np.array([market.years(time, field) for time in schedule], dtype=float)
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
