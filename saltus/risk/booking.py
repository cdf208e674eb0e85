"""One trade's profit, from what its position did and what today's book has made of it.

Over any chain of runs, the days' profits add up to the last value, less the first, with the cash received, less what
the deals cost. That holds because each day starts from the figures that the day before booked.
"""

from datetime import date
from typing import NamedTuple

import numpy as np

from saltus.contracts.books import Position
from saltus.contracts.ledger import Account, Profit
from saltus.contracts.results import Estimate
from saltus.numerics.arrays import Array
from saltus.risk.figures import VALUE, converted, figure_of, summed
from saltus.risk.holdings import Edit, Holding
from saltus.risk.retracing import Move

ROW = {name: row for row, name in enumerate(Profit.model_fields)}
"""A profit is an array with a figure in each of these rows."""

_NOTHING = summed(np.zeros(3))


class Before(NamedTuple):
    """The position that the earlier run handed on."""

    holding: Holding
    move: Move
    rate: float
    """What a unit of its currency is worth today."""


class Now(NamedTuple):
    """The position that today's book has."""

    trade: Position
    value: Estimate
    cash: float
    """What it has paid, beyond what the ledger has booked of the earlier position."""
    rate: float


class Booking(NamedTuple):
    profit: Array
    """In the currency of the totals."""
    is_unpriced: bool
    cost: float | None = None
    """For its account."""


def no_profit() -> Array:
    return np.zeros((len(ROW), 3))


def as_profit(profit: Array) -> Profit:
    """Returns the contract's form of a profit."""
    estimates = [summed(figure) if any(figure) else _NOTHING for figure in profit.tolist()]
    return Profit(**dict(zip(ROW, estimates, strict=True)))


def new_trade(now: Now) -> Booking:
    """Returns the booking of a trade that no run has booked before."""
    worth = converted(np.array(figure_of(now.value)), now.rate) + _cash(now.cash * now.rate)
    fees = now.trade.fees or 0.0
    profit = _dealt(
        no_profit(),
        worth,
        now.cash * now.rate,
        None if now.trade.cost is None else now.trade.cost * now.rate,
        fees * now.rate,
    )
    if now.trade.cost is None:
        return Booking(profit, True, now.value.value + now.cash + fees)
    return Booking(profit, False, now.trade.cost)


def removed_trade(before: Before) -> Booking:
    """Returns the booking of a trade that has left the book. If it has ended, all that it was still worth is paid."""
    profit, value = _left_alone(before), converted(np.array(before.move.value), before.rate)
    if before.move.has_ended:
        profit[ROW["cash_paid"]] += value
        return Booking(_dealt(profit, np.zeros(3), 0.0, 0.0), False)
    return Booking(_dealt(profit, converted(value, -1.0), 0.0, None), True)


def kept_trade(before: Before, now: Now, edit: Edit) -> Booking:
    """Returns the booking of a trade that is still in the book, perhaps with changes."""
    old, trade, booked = before.holding.trade, now.trade, before.holding.account.cost
    worth = _cash(now.cash * now.rate)
    if edit is not Edit.NOTHING:
        was = converted(np.array(before.move.value), before.rate)
        value = converted(np.array(figure_of(now.value)), now.rate)
        has_one_error = edit is Edit.QUANTITY and value[VALUE]  # both are multiples of one estimate
        worth += converted(value, 1 - was[VALUE] / value[VALUE]) if has_one_error else value + converted(was, -1.0)
    profit, fees = _left_alone(before), (trade.fees or 0.0) - (old.fees or 0.0)
    if is_repriced(before.holding, trade, edit):
        cost = (trade.cost or 0.0) * now.rate - (booked or 0.0) * before.rate
        return Booking(_dealt(profit, worth, now.cash * now.rate, cost), False, trade.cost)
    profit = _dealt(profit, worth, now.cash * now.rate, None if edit.is_deal else fees * now.rate, fees * now.rate)
    taken = worth[VALUE] / now.rate * edit.is_deal + fees
    return Booking(profit, edit.is_deal, trade.cost if booked is None else booked + taken)


def is_repriced(holding: Holding, trade: Position, edit: Edit) -> bool:
    """Returns whether a trade's deal has been amended, or given its price, so that it is booked anew from its start."""
    old = holding.trade
    is_amended = edit.is_deal or (old.price, old.trade_date) != (trade.price, trade.trade_date)
    return is_amended and trade.price is not None and holding.account.cost is not None


def account_of(trade: Position, before: Account | None, day: date | None) -> Account:
    """Returns a trade's account in a run whose marks are of this day, until its deal is booked."""
    return Account.model_construct(
        held_since=trade.trade_date or (before and before.held_since) or day, cost=trade.cost
    )


def _cash(amount: float) -> Array:
    return np.array([amount, 0.0, 0.0])


def _left_alone(before: Before) -> Array:
    """Returns the parts of a position's change up to the exchange rate. Those of one that is overdue are corrections."""
    (holding, move, rate), profit = before, no_profit()
    of_fx = converted(np.array(move.value) + _cash(move.cash), rate - holding.rate)
    change = converted(np.array(move.change), holding.rate) + of_fx
    if holding.valuation:
        profit[ROW["corrections"]] = change
    else:
        for name, link in move.links.items():
            profit[ROW[name]] = link
        profit = converted(profit, holding.rate)
        profit[ROW["fx"]] = of_fx
    profit[ROW["value_before"]] = converted(np.array(figure_of(holding.value)), holding.rate)
    profit[ROW["cash_paid"], VALUE] = move.cash * rate
    profit[ROW["change"]] = profit[ROW["pnl"]] = change
    return profit


def _dealt(profit: Array, worth: Array, cash: float, cost: float | None, fees: float = 0.0) -> Array:
    """Adds a deal, which brought a value and this much cash that are `worth` so much. With no `cost`, it cost that and its fees."""
    dealing = _cash(-fees) if cost is None else worth - _cash(cost)
    profit[ROW["trades"]], profit[ROW["dealing"]] = worth, dealing
    profit[ROW["cash_paid"], VALUE] += cash
    profit[ROW["change"]] += worth
    profit[ROW["pnl"]] += dealing
    return profit
