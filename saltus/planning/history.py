"""What is taken from the underlyings' closes: the days of a value at risk, and estimated correlations."""

from collections.abc import Collection, Mapping, Sequence
from datetime import date
from itertools import pairwise

import numpy as np

from saltus.contracts.baskets import Correlations, FromHistory
from saltus.contracts.books import Marks
from saltus.contracts.results import Notice, listed
from saltus.contracts.risk import RiskRequest
from saltus.errors import refusal
from saltus.market import Market
from saltus.market.correlations import as_matrix

_FIELD = "value_at_risk.from_history"
_LEAST_SHARE_MARKED = 0.9  # holidays and missed nights leave a few days with no marks
_LONGEST_RETURN = 3  # business days: a calendar that is not given hides as many holidays


def with_days_from_history(
    request: RiskRequest, names: Collection[str], volatilities: Mapping[str, Mapping[date, float]]
) -> tuple[RiskRequest, list[Notice]]:
    """Returns the request with the returns and volatility moves that its `from_history` asks for, and any warnings.

    `names` are the underlyings that need them, and `volatilities` has the three-month one by name and by day.
    """
    asked = request.value_at_risk
    wanted = [name for name in sorted(names) if asked and name in request.underlyings and name not in asked.returns]
    if not (asked and asked.from_history and wanted):
        return request, []
    markets = {name: Market(request.underlyings[name].market) for name in wanted}
    closes = _closes(markets, request.underlyings)
    days = _last_days(closes, asked.from_history, _FIELD)
    returns = {name: _returns(market, closes[name], days) for name, market in markets.items()}
    marked = {name: volatilities.get(name, {}) for name in wanted if name not in asked.volatility_moves}
    moves = {name: _volatility_moves(own, days) for name, own in marked.items() if own}
    changes = {"returns": asked.returns | returns, "volatility_moves": asked.volatility_moves | moves}
    filled = request.model_copy(update={"value_at_risk": asked.model_copy(update=changes)})
    return filled, _warnings(markets, marked, days)


def with_estimated(
    given: Correlations | None, marks: Mapping[str, Marks], members: Sequence[str]
) -> Correlations | None:
    """Returns the correlations as they are given or, if they are to come `from_history`, their estimate for some members."""
    if not isinstance(given, FromHistory):
        return given
    names = list(dict.fromkeys(given.underlyings or members))
    for name in (name for name in names if name not in marks):
        raise refusal(
            "correlations.underlyings", f"There are no marks for {name!r}: check its spelling and letter case"
        )
    if len(names) < 2:
        return {}
    markets = {name: Market(marks[name].market) for name in names}
    closes = _closes(markets, marks, fills_holidays=False)  # a close that stands for a holiday would lower them
    days = _last_days(closes, given.from_history, "correlations.from_history")
    returns = np.log1p([_returns(markets[name], closes[name], days) for name in names])
    for name in (name for name, own in zip(names, returns, strict=True) if not np.ptp(own)):
        raise refusal(
            "correlations.from_history", f"The closes of {name} never move: check them, or give its correlations"
        )
    estimate = np.corrcoef(returns)
    return as_matrix(np.where(np.eye(len(names)), 1.0, (estimate + estimate.T) / 2), names)


def _closes(
    markets: Mapping[str, Market], marks: Mapping[str, Marks], fills_holidays: bool = True
) -> dict[str, dict[date, float]]:
    """Returns each underlying's close on every day on which any has one, as far as it is known."""
    given = {}
    for name, market in markets.items():
        today = marks[name].market.valuation_date
        given[name] = {day: close for day, close in market.history.items() if day < (today or date.max)}
        given[name] |= {today: market.spot} if today and not market.days_to_close else {}
    every_day = sorted(set[date]().union(*given.values()))
    return {
        name: own | markets[name].known_closes([day for day in every_day if day not in own])
        if fills_holidays and marks[name].market.valuation_date
        else own
        for name, own in given.items()
    }


def _last_days(closes: Mapping[str, Mapping[date, float]], count: int, field: str) -> list[date]:
    """Returns the last days on which every underlying has a close: one more than the returns that they give."""
    days = sorted(set.intersection(*map(set, closes.values())))
    if len(days) <= count:
        shortest, most = min(closes, key=lambda name: len(closes[name])), max(len(days) - 1, 0)
        cure = f"add closes to the history of {shortest}, which has the fewest" + f", or ask for {most:,}" * bool(most)
        raise refusal(field, f"The closes give only {most:,} days of returns that all the underlyings have: {cure}")
    return days[-count - 1 :]


def _returns(market: Market, closes: Mapping[date, float], days: list[date]) -> list[float]:
    prices = np.array([closes[day] for day in days])
    kept, cash = (
        market.drops_between(np.array([market.years(day, _FIELD) for day in days])) if market.dividends else (1, 0)
    )
    returns: list[float] = ((prices[1:] + cash) / (kept * prices[:-1]) - 1).tolist()
    return returns


def _volatility_moves(marked: Mapping[date, float], days: list[date]) -> list[float]:
    """A day with no marks has the volatility of the last that has them or, before any, of the first."""
    marked_days = sorted(marked)
    latest = np.searchsorted(list(map(date.toordinal, marked_days)), list(map(date.toordinal, days)), "right") - 1
    moves: list[float] = np.diff([marked[marked_days[max(place, 0)]] for place in latest]).tolist()
    return moves


def _warnings(
    markets: Mapping[str, Market], marked: Mapping[str, Mapping[date, float]], days: list[date]
) -> list[Notice]:
    warnings = []
    counts = {name: sum(map(own.__contains__, days[1:])) for name, own in marked.items() if len(own) > 1}
    if few := [
        f"{name} ({count:,})" for name, count in counts.items() if count < (len(days) - 1) * _LEAST_SHARE_MARKED
    ]:
        message = (
            f"Of the {len(days) - 1:,} days, these have marks on only some, and their volatility is still on the rest"
        )
        warnings.append(Notice(code="few_volatility_moves", message=f"{message}: {listed(few)}."))
    first, last = max(pairwise(days), key=lambda pair: pair[1] - pair[0])
    if all(len(market.calendar.business_days(first, last)) > _LONGEST_RETURN for market in markets.values()):
        message = f"One of the returns runs from {first} to {last}, as some underlying has no close between."
        warnings.append(Notice(code="history_gap", message=message))
    return warnings
