"""Marks after some days have passed and nothing else has happened. Time passes along the curves, as it does in theta."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np

from saltus.contracts import market as contract
from saltus.contracts.base import MAX_YEARS
from saltus.contracts.models import TermStructure
from saltus.contracts.risk import Marks
from saltus.market.curves import Curve
from saltus.market.market import Market

_ANY_DAY = date(2001, 1, 1)  # stands for today in marks that have no date


def dated(marks: Marks) -> Marks:
    """Returns the marks with a valuation date, so that the days to come can have closes."""
    if marks.market.valuation_date:
        return marks
    return marks.model_copy(update={"market": marks.market.model_copy(update={"valuation_date": _ANY_DAY})})


def after_days(marks: Marks, days: int, todays_close: float) -> Marks:
    """Returns the marks so many days on. Each day between has the spot as its close."""
    terms = dated(marks).market
    market = Market(terms)
    years = days / market.days_a_year
    closes = {market.today + timedelta(day): terms.spot if day else todays_close for day in range(days)}
    dividends = [each.model_copy(update={"time": _sooner([each.time], years)[0]}) for each in terms.dividends]
    changes = {
        "valuation_date": market.today + timedelta(days),
        "history": terms.history | closes,
        "rate": _rolled(terms.rate, market, years),
        "dividend_yield": _rolled(terms.dividend_yield, market, years),
        "dividends": dividends,
    }
    model = marks.model
    if structure := model.term_structure:
        moved = TermStructure.model_construct(times=tuple(_sooner(structure.times, years)), scales=structure.scales)
        model = model.model_copy(update={"term_structure": moved})
    return Marks.model_construct(market=terms.model_copy(update=changes), model=model)


def _sooner(times: Sequence[float | date], years: float) -> list[Any]:
    return [time if isinstance(time, date) else time - years for time in times]


def _rolled(quote: float | contract.Curve, market: Market, years: float) -> float | contract.Curve:
    """Returns the curve of the forward rates from `years` on."""
    if not isinstance(quote, contract.Curve):
        return quote
    pillars = np.array([market.years(time, "") for time in quote.times])
    curve = Curve(pillars[pillars > 0], np.array(quote.zero_rates)[pillars > 0])
    # Beyond its last pillar a curve accrues at that pillar's zero rate, which one far pillar keeps.
    ends = np.append(pillars[pillars > years + 1e-9], max(pillars[-1], years) + MAX_YEARS)
    ends = np.unique(np.minimum(ends, years + MAX_YEARS))
    rates = (curve.accrued(ends) - curve.accrued(years)) / (ends - years)
    return contract.Curve.model_construct(times=np.minimum(ends - years, MAX_YEARS).tolist(), zero_rates=rates.tolist())
