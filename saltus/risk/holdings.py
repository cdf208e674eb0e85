"""The trades that an earlier run hands on, and what today's book has made of each."""

from datetime import date
from enum import Enum, auto
from typing import NamedTuple

from saltus.contracts.books import Marks, Position
from saltus.contracts.ledger import Account, EarlierRun, Valuation
from saltus.contracts.results import Estimate
from saltus.market import Market
from saltus.planning.currencies import currencies_of
from saltus.planning.positions import are_alike, as_dealt, is_same_deal, stated_on


class Holding(NamedTuple):
    """A position as it was last valued."""

    trade: Position
    value: Estimate
    account: Account
    valuation: int
    """The place of that valuation among the earlier run's. Any but the first is overdue."""
    marks: Marks
    currency: str | None
    rate: float
    """What a unit of its currency was worth in that of the totals."""

    @property
    def day(self) -> date | None:
        return self.marks.market.valuation_date

    @property
    def stated(self) -> Position:
        """The trade, with the day in whose shares its terms are. That was its run's, if nothing said."""
        day = stated_on(self.trade)
        if day and (self.trade.terms_as_of or not self.day or day <= self.day):
            return self.trade
        return self.trade.model_copy(update={"terms_as_of": self.day})


def holdings_of(earlier: EarlierRun) -> dict[str, Holding]:
    """Returns every position that has been valued and has not left the ledger, by its id."""
    holdings = {}
    for place, valuation in enumerate(earlier.valuations):
        trades = valuation.portfolio.trades
        currencies = currencies_of(valuation, trades)
        for trade, value, account in zip(trades, valuation.values, accounts_of(valuation), strict=True):
            if value:
                name = trade.marks_name
                marks, currency = valuation.underlyings[name], currencies.of_underlying[name]
                holdings[trade.id] = Holding(trade, value, account, place, marks, currency, currencies.rates[name])
    return holdings


def accounts_of(valuation: Valuation) -> list[Account]:
    """Returns each trade's account. One that has no day from which its cash counts is given that of its marks."""
    days = {name: marks.market.valuation_date for name, marks in valuation.underlyings.items()}
    trades = valuation.portfolio.trades
    return [
        account if account.held_since else account.model_copy(update={"held_since": days.get(trade.marks_name)})
        for trade, account in zip(trades, valuation.accounts or [Account()] * len(trades), strict=True)
    ]


def overdue_valuations(earlier: EarlierRun, holdings: list[Holding]) -> list[Valuation]:
    """Returns these holdings as the next run must be handed them: each with the marks that it was last valued on."""
    valuations = []
    for place, valuation in enumerate(earlier.valuations):
        if own := [each for each in holdings if each.valuation == place]:
            valuations.append(
                Valuation(
                    portfolio=valuation.portfolio.model_copy(update={"trades": [each.trade for each in own]}),
                    underlyings={each.trade.marks_name: each.marks for each in own},
                    date=valuation.date,
                    currency=valuation.currency,
                    fx=valuation.fx,
                    values=[each.value for each in own],
                    accounts=[each.account for each in own],
                )
            )
    return valuations


class Edit(Enum):
    """What today's book has changed of a position."""

    NOTHING = auto()
    QUANTITY = auto()
    EVENTS = auto()
    """Only what has happened to it, such as an exercise or a breach. That is no deal."""
    TERMS = auto()

    @property
    def keeps_product(self) -> bool:
        return self in (Edit.NOTHING, Edit.QUANTITY)

    @property
    def is_deal(self) -> bool:
        return self in (Edit.QUANTITY, Edit.TERMS)


def edit_of(holding: Holding, trade: Position, market: Market) -> Edit:
    """Returns how today's trade differs from the earlier one of its id. They are compared in today's shares."""
    if trade.underlying != holding.trade.underlying:
        return Edit.TERMS
    before, now = as_dealt(holding.stated if market.shares.ratios else holding.trade, market), as_dealt(trade, market)
    if are_alike(before.terms, now.terms) and trade.ended_on == holding.trade.ended_on:
        return Edit.NOTHING if are_alike(before.quantity, now.quantity) else Edit.QUANTITY
    return Edit.EVENTS if is_same_deal(before, now) else Edit.TERMS
