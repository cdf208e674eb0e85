"""Marks after some days have passed and nothing else has happened. Time passes along the curves, as it does in theta."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np

from saltus.contracts import market as contract
from saltus.contracts.base import MAX_YEARS
from saltus.contracts.books import Marks
from saltus.contracts.surface import Surface
from saltus.errors import refusal
from saltus.market.curves import Curve
from saltus.market.dividends import TODAY
from saltus.market.market import Market
from saltus.market.splits import per_new_share

_ANY_DAY = date(2001, 1, 1)  # stands for today in marks that have no date
_FARTHEST_DAYS = 360 * MAX_YEARS  # that a pillar may lie ahead, under either day count
_FAR_ENOUGH = 0.9 * MAX_YEARS
_SAME_RATE = 1e-12


def dated(marks: Marks) -> Marks:
    """Returns the marks with a valuation date, so that the days to come can have closes."""
    if marks.market.valuation_date:
        return marks
    return marks.with_market(valuation_date=_ANY_DAY)


def rolled(marks: Marks, days: int) -> Marks:
    """Returns dated marks so many days on, with the same spot and forward rates. Times in years come closer."""
    terms, model = marks.market, marks.model
    market = Market(terms)
    if days > (date.max - market.today).days:
        raise refusal("market.valuation_date", "The days would run off the calendar: check the year")
    years = days / market.days_a_year
    changes: dict[str, Any] = {
        "valuation_date": market.today + timedelta(days),
        "rate": _rolled_curve(terms.rate, market, days),
        "dividend_yield": _rolled_curve(terms.dividend_yield, market, days),
        "dividends": [each.model_copy(update={"time": _sooner([each.time], years)[0]}) for each in terms.dividends],
        "splits": [each.model_copy(update={"time": market.day_of(each.time)}) for each in terms.splits],
    }
    if terms.surface:
        changes["surface"] = _rolled_surface(terms.surface, market, days)
    if structure := model.term_structure:
        times = _sooner(structure.times, years)
        passed = sum(market.years(time, "") <= years + TODAY for time in structure.times[:-1])
        moved = structure.model_copy(update={"times": tuple(times[passed:]), "scales": structure.scales[passed:]})
        model = model.model_copy(update={"term_structure": moved})
    return Marks.model_construct(market=terms.model_copy(update=changes), model=model)


def after_days(marks: Marks, days: int, todays_close: float) -> Marks:
    """Returns the marks so many days on. The spot drops by each discrete dividend, and is each day's close.

    They stay in the same shares: a split that was to come is dropped.
    """
    marks = dated(marks)
    later, market = rolled(marks, days), Market(marks.market)
    closes, spot = {market.today: market.spot if market.days_to_close else todays_close}, market.spot
    drops = market.drops_between((np.arange(days + 1) + market.days_to_close) / market.days_a_year)
    for day, (kept, cash) in enumerate(zip(drops.kept.tolist(), drops.cash.tolist(), strict=True), start=1):
        closes[market.today + timedelta(day)] = spot = kept * spot - cash
    if spot <= 0:
        raise refusal("market.dividends", "Those that pass come to more than the spot: check the amounts")
    closes.popitem()  # the last is the new spot
    splits = [each for each in later.market.splits if market.day_of(each.time) <= market.today]
    return later.with_market(spot=spot, history=marks.market.history | closes, splits=splits)


def through_splits(marks: Marks, since: date) -> Marks:
    """Returns marks that were rolled on from a day, and so are still in its shares, in those that their splits have made."""
    market = Market(marks.market)

    def shares_on(time: float | date) -> float:
        return market.shares.between(since, min(max(market.day_of(time), since), market.today))

    if not market.shares.ratios:
        return marks
    return marks.with_market(
        spot=marks.market.spot / shares_on(market.today),
        surface=marks.market.surface and _in_new_shares(marks.market.surface, shares_on(market.today)),
        history={day: close / shares_on(day) for day, close in marks.market.history.items()},
        dividends=[per_new_share(each, shares_on(each.time)) for each in marks.market.dividends],
    )


def moved_on(marks: Marks, day: date, splits: Sequence[contract.Split]) -> Marks:
    """Returns dated marks at the close of a later day, in its shares. `splits` are any that they did not know of."""
    assert marks.market.valuation_date
    later = rolled(marks, (day - marks.market.valuation_date).days).with_market(time_of_day=None)
    day_of = Market(later.market).day_of
    # A listed split takes the place of those that were to come, as it may be one of them on another day.
    known = [each.model_copy(update={"time": day_of(each.time)}) for each in splits] or later.market.splits
    return through_splits(later.with_market(splits=known), marks.market.valuation_date)


def _rolled_surface(surface: Surface, market: Market, days: int) -> Surface:
    """Returns the same quotes, less any expiry that passes. The spot at which they stand drops by the dividends that do."""
    years = days / market.days_a_year
    left = [each for each in surface.expiries if market.years(each.time, "") > years + TODAY] or surface.expiries
    expiries = [each.model_copy(update={"time": _sooner([each.time], years)[0]}) for each in left]
    (kept,), (cash,) = market.drops_between(np.array([0.0, market.years(market.today + timedelta(days), "")]))
    spot = float(kept * (surface.spot or market.spot) - cash)
    return surface.model_copy(
        update={"expiries": expiries, "spot": spot if 0 < spot != market.spot else surface.spot and market.spot}
    )


def _in_new_shares(surface: Surface, ratio: float) -> Surface:
    expiries = [
        each.model_copy(update={"strikes": [strike / ratio for strike in each.strikes]}) for each in surface.expiries
    ]
    return surface.model_copy(update={"expiries": expiries, "spot": surface.spot and surface.spot / ratio})


def _sooner(times: Sequence[float | date], years: float) -> list[Any]:
    return [time if isinstance(time, date) else time - years for time in times]


def _rolled_curve(quote: float | contract.Curve, market: Market, days: int) -> float | contract.Curve:
    """Returns the curve of the forward rates from so many days on. The pillars that have passed by then are dropped."""
    if not isinstance(quote, contract.Curve):
        return quote
    years, last_rate = days / market.days_a_year, quote.zero_rates[-1]
    pillars = np.array([market.years(time, "") for time in quote.times])
    curve = Curve(pillars[pillars > 0], np.array(quote.zero_rates)[pillars > 0])

    def zero_rates(ends: list[float]) -> list[float]:
        rates: list[float] = (
            (curve.accrued(np.array(ends)) - curve.accrued(years)) / (np.array(ends) - years)
        ).tolist()
        return rates

    ends = [end for end in pillars.tolist() if end > years + 1e-9]
    if not ends:
        return last_rate
    times, rates = _sooner(quote.times[-len(ends) :], years), zero_rates(ends)
    # Beyond its last pillar a curve accrues at that pillar's zero rate, which has now changed. A far pillar keeps it.
    if abs(rates[-1] - last_rate) > _SAME_RATE and ends[-1] - years < _FAR_ENOUGH:
        far = _FARTHEST_DAYS / market.days_a_year
        as_date = isinstance(times[-1], date) and days + _FARTHEST_DAYS <= (date.max - market.today).days
        times.append(market.today + timedelta(days + _FARTHEST_DAYS) if as_date else far)
        rates += zero_rates([years + far])
    return contract.Curve.model_construct(times=times, zero_rates=rates)
