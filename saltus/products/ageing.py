"""From terms with dates to the same terms as of today: times in years, and the past stated."""

import math
from datetime import date, timedelta
from itertools import pairwise
from typing import Any

import numpy as np

from saltus.contracts import products as terms
from saltus.contracts.results import Notice
from saltus.errors import refusal
from saltus.market import Market
from saltus.products.base import TODAY

SCHEDULES = ("fixings", "monitoring", "exercise")

_CLOSES = Notice(
    code="closes_for_continuous",
    message="Past closes stand in for continuous monitoring, so what happened within a day is missed.",
)
_LONGEST_CLOSURE = 10  # days
_NO_START = 1e4  # a starting extreme this many times the spot, or this many times less, is never the extreme


class _Ageing:
    def __init__(self, product: terms.Product, market: Market) -> None:
        self.product, self.market = product, market
        self.warnings: tuple[Notice, ...] = ()
        self.maturity = market.years(product.maturity, "product.maturity")
        self.start: date | None = getattr(product, "start_date", None)
        self.since = market.years(self.start, "product.start_date") if self.start else 0.0
        if self.start and self.since > self.maturity:
            raise refusal("product.start_date", "The trade starts after its maturity: move one of them")

    def schedule(self, name: str) -> tuple[Any, list[date]]:
        """What is left of it, and its past dates."""
        schedule, field, market = getattr(self.product, name), f"product.{name}", self.market
        if schedule == "continuous" and self.since > 0:
            raise refusal("product.start_date", "A continuous schedule cannot start in the future: list its dates")
        if isinstance(schedule, int) and self.start:
            days = round((self.maturity - self.since) * market.days_a_year)
            if schedule > max(days, 1):
                raise refusal(field, f"There are only {days} days from start_date to the maturity: lower the count")
            spread = (self.start + timedelta((2 * k * days + schedule) // (2 * schedule)) for k in range(1, schedule))
            schedule = [*spread, self.maturity]
        if not isinstance(schedule, list):
            return schedule, []
        times = [market.years(time, field) for time in schedule]
        if any(later <= earlier for earlier, later in pairwise(times)):
            raise refusal(field, "List the times in increasing order, each once")
        if self.start and times and times[0] < self.since:
            raise refusal(field, "The schedule begins before start_date: move one of them")
        return [time for time in times if time >= 0], [
            day for day, time in zip(schedule, times, strict=True) if time < 0
        ]

    def closes(self, days: list[date], schedule: Any, required: bool = True) -> dict[date, float]:
        """Those of these days; or for a continuous schedule, all that there are since the start."""
        history = self.market.quotes.history
        if schedule == "continuous" and self.start and self.since < 0:
            days = sorted(day for day in history if self.start <= day < self.market.today) or [self.start]
            self.warnings = (_CLOSES,) * (required or days[0] in history)
            first, last = max(pairwise([self.start, *days, self.market.today]), key=lambda pair: pair[1] - pair[0])
            if self.warnings and (last - first).days > _LONGEST_CLOSURE:
                message = f"The history has no close between {first} and {last}, so that time is not seen: add them."
                self.warnings += (Notice(code="history_gap", message=message),)
        return {day: self.market.close(day) for day in days if required or day in history}

    def asian(self, product: terms.Asian) -> dict[str, Any]:
        left, days = self.schedule("fixings")
        if product.past_fixings and days and not isinstance(product.fixings, int):
            raise refusal(
                "product.past_fixings",
                "The fixings have past dates, which are read from history: drop one or the other",
            )
        if product.past_fixings and days and len(days) != len(product.past_fixings):
            raise refusal(
                "product.past_fixings",
                f"{len(days)} fixings are past: give that many, or none to read them from history",
            )
        if product.past_fixings:
            return {"fixings": left}
        closes = self.closes(days, left)
        prices = list(closes.values())
        if left == "continuous" and closes and self.start:  # each close stands until the next
            held = np.diff([0, *((day - self.start).days for day in [*closes, self.market.today][1:])])
            logs = product.average == "geometric"
            mean = float(np.average(np.log(prices) if logs else prices, weights=held))
            prices = [math.exp(mean) if logs else mean]
        return {"fixings": left, "past_fixings": prices}

    def triggered(self, product: terms.Triggered) -> dict[str, Any]:
        left, days = self.schedule("monitoring")
        side = 1 if product.direction == "up" else -1
        seen = self.closes(days, left, required=False).values()
        breached = product.breached or any(side * (close - product.barrier) >= 0 for close in seen)
        if product.breached is None and not breached:
            self.closes(days, left)  # a missing one might have been a breach
        return {"monitoring": left, "breached": breached}

    def lookback(self, product: terms.Lookback) -> dict[str, Any]:
        left, days = self.schedule("monitoring")
        highest = (product.right == "put") == (product.strike is None)
        if self.since > 0:
            if product.running_extreme:
                raise refusal("product.running_extreme", "The trade has not started: remove it")
            none = self.market.spot * _NO_START ** (-1 if highest else 1)
            return {"monitoring": sorted({self.since, *left}), "running_extreme": none}
        if product.running_extreme:  # it was stated when the trade was stored, and later closes may have passed it
            closes = [product.running_extreme, *self.closes(days, left, required=False).values()]
            return {"monitoring": left, "running_extreme": max(closes) if highest else min(closes)}
        if not (days or self.since):
            return {"monitoring": left}
        if not self.start:
            raise refusal("product.start_date", "Some monitoring is past: give the day from which the extreme runs")
        closes = [self.market.close(self.start), *self.closes(days, left).values()]
        return {"monitoring": left, "running_extreme": max(closes) if highest else min(closes)}

    def changes(self) -> dict[str, Any]:
        match product := self.product:
            case terms.Asian():
                return self.asian(product)
            case terms.Triggered():
                return self.triggered(product)
            case terms.Lookback():
                return self.lookback(product)
            case terms.Bermudan():
                return {"exercise": self.schedule("exercise")[0]}
            case terms.ForwardStart():
                reset = self.market.years(product.reset, "product.reset")
                if isinstance(product.reset, date) and reset < 0 and not product.reset_spot:
                    return {"reset": reset, "reset_spot": self.market.close(product.reset)}
                return {"reset": reset}
        return {}


def aged(product: terms.Product, market: Market) -> tuple[Any, tuple[Notice, ...]]:
    """The copy's `start_date` is in years too. An expired trade needs no past."""
    ageing = _Ageing(product, market)
    changes = ageing.changes() | {"start_date": ageing.since} if ageing.maturity >= -TODAY else {}
    return product.model_copy(update={"maturity": ageing.maturity, **changes}), ageing.warnings


def why_it_cannot_age(product: terms.Product) -> tuple[str, str] | None:
    """For a trade that is to be stored: the field, and the cure."""
    for name in ("maturity", "reset", *SCHEDULES):
        value = getattr(product, name, None)
        if any(isinstance(each, float) for each in (value if isinstance(value, list) else [value])):
            return name, "A stored trade must age, so give a date here, not years"
    schedule: object = next((getattr(product, name) for name in SCHEDULES if hasattr(product, name)), [])
    american = isinstance(product, terms.Bermudan) and schedule == "continuous"
    if (isinstance(product, terms.Lookback) or not (isinstance(schedule, list) or american)) and not getattr(
        product, "start_date", None
    ):
        return "start_date", "A stored trade must age, and this one depends on when it started: give that day"
    return None
