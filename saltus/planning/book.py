"""The book that a risk run values: the trades that have been dealt by its day, each with marks to be valued on."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from itertools import chain
from typing import NamedTuple

from saltus.contracts.books import Portfolio, Position
from saltus.contracts.ledger import EarlierRun
from saltus.contracts.results import TradeFailure
from saltus.contracts.risk import RiskRequest
from saltus.errors import InvalidRequest, refusal
from saltus.market.world import money_marks
from saltus.planning.held_baskets import as_basket, is_basket_name, is_on_joint_paths, money_for, underlyings_of
from saltus.planning.positions import last_day_of
from saltus.products import basket_of

_CASH = "cash"
_NO_BASKET = "basket"  # stands for the underlying of a trade whose members are not known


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
    """With these trades, and marks for their cash and their baskets."""
    trades: list[Position]
    left_out: list[str]
    """The ids of those that are dealt later."""
    baskets: dict[str, tuple[str, ...]]
    """The members of each, today's or an earlier run's, by its name and in the order of the request."""
    faults: dict[str, TradeFailure]
    """Why some trades on baskets cannot be valued, by their ids."""


def as_of_its_day(request: RiskRequest) -> DealtBook:
    """Returns a request's book as it stands on the run's day.

    Cash that has no underlying is given one, such as `USD cash`, whose marks are the currency's `discount_rates`.
    """
    if not isinstance(request.portfolio, Portfolio):
        raise refusal("portfolio", "Only the service stores portfolios: give the trades")
    day, given = run_day(request) or date.max, request.portfolio.trades
    left_out = [trade.id for trade in given if trade.trade_date and trade.trade_date > day]
    underlyings = {name: marks for name, marks in request.underlyings.items() if not is_basket_name(name)}
    shares, faults = (
        {name: marks for name, marks in underlyings.items() if not _is_cash_name(name)},
        dict[str, TradeFailure](),
    )

    def named(trade: Position) -> Position:
        if not is_on_joint_paths(trade, shares):
            return _with_underlying(trade, request)
        try:
            trade = as_basket(trade, shares)
            if trade.marks_name not in underlyings:
                underlyings[trade.marks_name] = money_for(trade, request)
        except InvalidRequest as refused:
            faults[trade.id] = TradeFailure(**vars(refused.errors[0]))
        return trade if trade.underlying else trade.model_copy(update={"underlying": _NO_BASKET})

    trades = [named(trade) for trade in given if (trade.trade_date or day) <= day]
    books = request.explain_since.books if isinstance(request.explain_since, EarlierRun) else []
    every_trade = chain(trades, *(each.portfolio.trades for each in books))
    baskets = {
        trade.marks_name: trade
        for trade in every_trade
        if is_basket_name(trade.marks_name) and basket_of(trade.product)
    }
    for name in [name for name in baskets if name not in underlyings]:
        earlier_rates = [each.underlyings[name].market.rate for each in books if name in each.underlyings]
        for rate in (None, *earlier_rates[:1]):  # one that has left the book may keep the rate that it had
            with suppress(InvalidRequest):  # the run fails what needs them, and says why
                underlyings[name] = money_for(baskets[name], request, rate)
                break

    names = {trade.underlying for trade in trades}.union(*(each.underlyings for each in books))
    for currency, own in request.discount_rates.items():
        if (name := f"{currency} {_CASH}") in names:
            if marks_day(request) is None and any(trade.underlying == name and last_day_of(trade) for trade in trades):
                raise refusal("date", "The book has cash with a date, and no marks have one: give the run's")
            underlyings[name] = money_marks(own, currency, None).with_market(valuation_date=marks_day(request))
    changes = {"portfolio": Portfolio.model_construct(trades=trades), "underlyings": underlyings}
    ranks = {name: rank for rank, name in enumerate(underlyings)}
    members = {
        name: tuple(sorted(underlyings_of(trade), key=lambda own: ranks.get(own, 0))) for name, trade in baskets.items()
    }
    return DealtBook(request.model_copy(update=changes), trades, left_out, members, faults)


def _is_cash_name(name: str) -> bool:
    currency, _, rest = name.rpartition(" ")
    return rest == _CASH and len(currency) in (0, len("USD"))


def _with_underlying(trade: Position, request: RiskRequest) -> Position:
    if trade.underlying:
        return trade
    only = next(iter(request.discount_rates)) if len(request.discount_rates) == 1 else None
    currency = trade.currency or request.currency or only
    return trade.model_copy(update={"underlying": f"{currency} {_CASH}" if currency else _CASH})


def why_no_marks(name: str, day: date | None) -> tuple[str, str]:
    """Returns the field and the cure, for a trade on an underlying that a run has no marks for."""
    if _is_cash_name(name):
        currency = name.rpartition(" ")[0]
        cure = f"a rate for {currency}" if currency else "the trade a currency, and a rate for that"
        return "discount_rates", f"This cash has no underlying to discount it: give {cure} in discount_rates"
    cure = "check its spelling and letter case, store them, or give them in underlyings"
    return "underlying", f"There are no marks for {name!r}{f' of {day} or before' if day else ''}: {cure}"


def with_prices_read(trades: Iterable[Position], request: RiskRequest) -> set[str]:
    """Returns the underlyings whose prices some trade depends on, as cash does not, nor what has matured."""
    days = {name: marks.market.valuation_date for name, marks in request.underlyings.items()}
    return {
        name
        for trade in trades
        if trade.product.reads_prices and (last_day_of(trade) or date.max) >= (days.get(trade.marks_name) or date.min)
        for name in underlyings_of(trade)
    }
