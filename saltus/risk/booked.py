"""The positions that an earlier run hands on, and what today's book has made of each."""

from collections.abc import Sequence
from datetime import date
from enum import Enum, auto
from typing import NamedTuple

from saltus.contracts.books import Marks, Position
from saltus.contracts.ledger import Account, EarlierRun, Snapshot, ValuedBook
from saltus.contracts.results import Estimate
from saltus.market import Market
from saltus.market.world import World
from saltus.planning.currencies import currencies_of
from saltus.planning.held_baskets import underlyings_of
from saltus.planning.positions import Held, are_alike, as_dealt, is_same_deal, stated_on
from saltus.products import terms_after


class Booked(NamedTuple):
    """A position as the ledger last had it."""

    trade: Position
    """With the day in whose shares its terms are."""
    value: Estimate | None
    """None if no run has been able to book it yet."""
    account: Account
    book: int
    """The place, among the earlier run's books, of the one that it is from."""
    marks: Marks | None
    currency: str | None
    rate: float
    """What a unit of its currency was worth in that of the totals."""

    @property
    def day(self) -> date | None:
        return self.marks.market.valuation_date if self.marks else None

    @property
    def is_overdue(self) -> bool:
        """Whether the earlier run could not book it."""
        return self.book > 0 or self.value is None


def booked_by(earlier: EarlierRun) -> dict[str, Booked]:
    """Returns every position that has not left the ledger, by its id."""
    found: dict[str, Booked] = {}
    for place, book in enumerate(earlier.books):
        trades = book.portfolio.trades
        currencies = currencies_of(book, trades)
        for trade, value, account in zip(trades, book.values, book.accounts or [Account()] * len(trades), strict=True):
            name, marks = trade.marks_name, book.underlyings.get(trade.marks_name)
            day = marks.market.valuation_date if marks else None
            if later := found.get(trade.id):  # it may have been exercised while it failed
                trade = (
                    trade.model_copy(update={"ended_on": later.trade.ended_on})
                    if later.trade.product == trade.product
                    else trade
                )
            if day and not (trade.terms_as_of or trade.trade_date) and (stated_on(trade) or date.max) >= day:
                trade = trade.model_copy(update={"terms_as_of": day})
            account = account if account.held_since else account.model_copy(update={"held_since": day})
            currency, rate = currencies.of_underlying.get(name), currencies.rates.get(name, 1.0)
            found[trade.id] = Booked(trade, value, account, place, marks, currency, rate)
    return found


def overdue_books(earlier: EarlierRun, waiting: Sequence[Booked]) -> list[ValuedBook]:
    """Returns these positions as the next run must be handed them: each with the marks that it was last valued on."""
    return [
        ValuedBook(
            portfolio=book.portfolio.model_copy(update={"trades": [each.trade for each in own]}),
            underlyings={
                name: book.underlyings[name]
                for each in own
                for name in (each.trade.marks_name, *underlyings_of(each.trade))
                if name in book.underlyings
            },
            **{name: getattr(book, name) for name in Snapshot.model_fields.keys() - {"portfolio", "underlyings"}},
            values=[each.value for each in own],
            accounts=[each.account for each in own],
        )
        for place, book in enumerate(earlier.books)
        if (own := [each for each in waiting if each.book == place])
    ]


class Edit(Enum):
    """What today's book has changed of a position."""

    NOTHING = auto()
    QUANTITY = auto()
    EVENTS = auto()
    """Only what has happened to it, such as an exercise, a breach or the days passing. That is no deal."""
    TERMS = auto()

    @property
    def keeps_product(self) -> bool:
        return self in (Edit.NOTHING, Edit.QUANTITY)

    @property
    def is_deal(self) -> bool:
        return self in (Edit.QUANTITY, Edit.TERMS)


def edit_of(booked: Booked, trade: Position, world: World) -> Edit:
    """Returns how today's trade differs from the earlier one of its id. They are compared in today's shares."""
    if trade.underlying != booked.trade.underlying:
        return Edit.TERMS
    before, now, market = as_dealt(booked.trade, world), as_dealt(trade, world), world.base.market
    if are_alike(before.terms, now.terms) and trade.ended_on == booked.trade.ended_on:
        return Edit.NOTHING if are_alike(before.quantity, now.quantity) else Edit.QUANTITY
    if is_same_deal(before, now):
        return Edit.EVENTS
    if (
        booked.marks and booked.day and (days := (market.today - booked.day).days)
    ):  # its times in years may have been aged
        before = before._replace(terms=terms_after(before.terms, days, Market(booked.marks.market)))
    return Edit.EVENTS if is_same_deal(before, now) else Edit.TERMS


def is_split_twice(booked: Booked, trade: Position, world: World) -> bool:
    """Returns whether a trade has been restated for a split that its dates say it is still to be adjusted for."""
    if (
        not any(each.market.shares.ratios for each in world.underlyings.values())
        or trade.underlying != booked.trade.underlying
    ):
        return False
    before, posted = as_dealt(booked.trade, world), Held(trade.product, trade.quantity)
    return is_same_deal(before, posted) and not is_same_deal(before, as_dealt(trade, world))


def is_repriced(booked: Booked, trade: Position, edit: Edit) -> bool:
    """Returns whether a trade's deal has been amended, or given its price, so that it is booked anew from its start."""
    is_amended = edit.is_deal or (booked.trade.price, booked.trade.trade_date) != (trade.price, trade.trade_date)
    return is_amended and trade.price is not None and booked.account.cost is not None
