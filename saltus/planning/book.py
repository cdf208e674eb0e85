"""The book that a risk run values: the trades that have been dealt by its day, each with marks to be valued on."""

from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

from saltus.contracts.books import Marks, Portfolio, Position
from saltus.contracts.ledger import EarlierRun
from saltus.contracts.market import Market
from saltus.contracts.models import BlackScholes
from saltus.contracts.risk import RiskRequest
from saltus.errors import refusal
from saltus.planning.positions import last_day_of

_CASH = "cash"
_ANY_MODEL = BlackScholes(sigma=0.2)  # cash reads no price


def marks_day(request: RiskRequest | EarlierRun) -> date | None:
    """Returns the date of a run's latest marks or, if they have none, its own."""
    return max(
        filter(None, (each.market.valuation_date for each in request.underlyings.values())), default=request.date
    )


def run_day(request: RiskRequest) -> date | None:
    """Returns a run's date, or that of its latest marks if that is later."""
    return max(filter(None, (request.date, marks_day(request))), default=None)


class DealtBook(NamedTuple):
    request: RiskRequest
    """With these trades, and marks for their cash."""
    trades: list[Position]
    left_out: list[str]
    """The ids of those that are dealt later."""


def as_of_its_day(request: RiskRequest) -> DealtBook:
    """Returns a request's book as it stands on the run's day.

    Cash that has no underlying is given one, such as `USD cash`, whose marks are the currency's `discount_rates`.
    """
    if not isinstance(request.portfolio, Portfolio):
        raise refusal("portfolio", "Only the service stores portfolios: give the trades")
    day, given = run_day(request) or date.max, request.portfolio.trades
    left_out = [trade.id for trade in given if trade.trade_date and trade.trade_date > day]
    trades = [_with_underlying(trade, request) for trade in given if (trade.trade_date or day) <= day]

    books = request.explain_since.books if isinstance(request.explain_since, EarlierRun) else []
    names = {trade.underlying for trade in trades}.union(*(each.underlyings for each in books))
    underlyings = dict(request.underlyings)
    for currency, rate in request.discount_rates.items():
        if (name := f"{currency} {_CASH}") in names:
            if marks_day(request) is None and any(trade.underlying == name and last_day_of(trade) for trade in trades):
                raise refusal("date", "The book has cash with a date, and no marks have one: give the run's")
            market = Market(spot=1.0, rate=rate, currency=currency, valuation_date=marks_day(request))
            underlyings[name] = Marks(market=market, model=_ANY_MODEL)
    changes = {"portfolio": Portfolio.model_construct(trades=trades), "underlyings": underlyings}
    return DealtBook(request.model_copy(update=changes), trades, left_out)


def _with_underlying(trade: Position, request: RiskRequest) -> Position:
    if trade.underlying:
        return trade
    only = next(iter(request.discount_rates)) if len(request.discount_rates) == 1 else None
    currency = trade.currency or request.currency or only
    return trade.model_copy(update={"underlying": f"{currency} {_CASH}" if currency else _CASH})


def why_no_marks(name: str, day: date | None) -> tuple[str, str]:
    """Returns the field and the cure, for a trade on an underlying that a run has no marks for."""
    currency, _, rest = name.rpartition(" ")
    if rest == _CASH and len(currency) in (0, len("USD")):
        cure = f"a rate for {currency}" if currency else "the trade a currency, and a rate for that"
        return "discount_rates", f"This cash has no underlying to discount it: give {cure} in discount_rates"
    cure = "check its spelling and letter case, store them, or give them in underlyings"
    return "underlying", f"There are no marks for {name!r}{f' of {day} or before' if day else ''}: {cure}"


def with_prices_read(trades: Iterable[Position], request: RiskRequest) -> set[str]:
    """Returns the underlyings whose prices some trade depends on, as cash does not, nor what has matured."""
    days = {name: marks.market.valuation_date for name, marks in request.underlyings.items()}
    return {
        trade.marks_name
        for trade in trades
        if trade.product.reads_prices and (last_day_of(trade) or date.max) >= (days.get(trade.marks_name) or date.min)
    }
