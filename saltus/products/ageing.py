"""A trade's terms after some days have passed."""

import math
from datetime import date, timedelta
from typing import Any

import numpy as np

from saltus.contracts import products as contract
from saltus.contracts.terms import PathDependent
from saltus.market import TODAY, Market
from saltus.products.product import Product
from saltus.products.schedules import Life, observe


def terms_after(product: Product[Any], terms: contract.AnyProduct, days: int, market: Market) -> contract.AnyProduct:
    """Returns the same trade's terms so many days after the market's: nothing in them is relative to that day any more."""
    years = days / market.days_a_year

    def moved(time: Any) -> Any:
        """A time in years comes closer or, once it is past, becomes the day that it fell on."""
        if not isinstance(time, float):
            return time
        if time - years >= -TODAY:
            return max(time - years, 0.0)
        return min(market.day_of(time), market.today + timedelta(days - 1))

    changes = {
        name: moved(getattr(terms, name)) for name in (*product.time_fields, "payment_date") if hasattr(terms, name)
    }
    if not isinstance(terms, PathDependent):
        return terms.model_copy(update=changes)
    lists: dict[str, list[float | date]] = {}
    for name, schedule in product.schedules_in(terms).items():
        if isinstance(schedule, int) and terms.start_date is None:
            dates = observe(schedule, name, Life.of(terms, market), market)
            schedule = [0.0] * dates.today + dates.future.tolist()
        if isinstance(schedule, list):
            lists[name] = list(map(moved, schedule))
    if terms.start_date is None:
        listed = [time for times in lists.values() for time in times]
        has_past = any(isinstance(time, date) and time < market.today for time in listed)
        changes["start_date"] = None if has_past else market.today
    if isinstance(terms, contract.Asian) and terms.running_average and terms.start_date:
        changes["running_average"] = _running_average(terms, (market.today - terms.start_date).days, days, market.spot)
    aged: contract.AnyProduct = product.with_schedules(terms, lists).model_copy(update=changes)
    return aged


def _running_average(terms: contract.Asian, days_before: int, days: int, spot: float) -> float:
    prices, weights = np.array([terms.running_average, spot], dtype=float), [days_before, days]
    if terms.average == "geometric":
        return math.exp(np.average(np.log(prices), weights=weights))
    return float(np.average(prices, weights=weights))
