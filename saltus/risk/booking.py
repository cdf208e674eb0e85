"""One trade's profit, from what its position did and what today's book has made of it.

Over any chain of runs, the days' profits add up to the last value, less the first, with the cash received, less what
the deals cost. That holds because each day starts from the figures that the day before booked.
"""

from typing import NamedTuple

import numpy as np

from saltus.contracts.books import Position
from saltus.contracts.ledger import Account, Departure, Profit
from saltus.contracts.results import Estimate
from saltus.numerics.arrays import Array
from saltus.products import states_todays_past
from saltus.risk.booked import Booked, Edit, is_repriced
from saltus.risk.figures import VALUE, converted, figure_of, summed
from saltus.risk.retracing import Trail

ROW = {name: row for row, name in enumerate(Profit.model_fields)}
"""A profit is an array with a figure in each of these rows."""

_NOTHING = summed(np.zeros(3))


class Before(NamedTuple):
    """The position that the earlier run handed on."""

    booked: Booked
    trail: Trail
    rate: float
    """What a unit of its currency is worth today."""

    @property
    def account(self) -> Account:
        """With what it has paid by today."""
        account, trail = self.booked.account, self.trail
        return account.model_copy(update={"paid": trail.paid, "yield_paid": account.yield_paid + trail.yield_paid})


class Now(NamedTuple):
    """The position that today's book has."""

    trade: Position
    value: Estimate
    account: Account
    """As a first run would open it."""
    paid: float
    """Since its cash began to count, but for a dividend yield."""
    yield_paid: float
    rate: float


class Booking(NamedTuple):
    profit: Array
    """In the currency of the totals."""
    account: Account
    is_unpriced: bool = False


def no_profit() -> Array:
    return np.zeros((len(ROW), 3))


def as_profit(profit: Array) -> Profit:
    """Returns the contract's form of a profit."""
    estimates = [summed(figure) if any(figure) else _NOTHING for figure in profit.tolist()]
    return Profit(**dict(zip(ROW, estimates, strict=True)))


def new_trade(now: Now, departure: Departure | None) -> Booking:
    """Returns the booking of a trade that the ledger does not have. One that had left it is bought back as it was sold."""
    cash, cost, account = (
        now.paid + now.yield_paid,
        now.trade.cost,
        now.account.model_copy(update={"yield_paid": now.yield_paid}),
    )
    if departure and cost == departure.account.cost:
        cash, cost = now.paid - (departure.account.paid or 0.0), departure.value
        account = account.model_copy(update={"yield_paid": departure.account.yield_paid})
    value = converted(np.array(figure_of(now.value)), now.rate)
    if cost is not None:
        return Booking(_with_deal(no_profit(), value, cash=cash * now.rate, cost=cost * now.rate), account)
    fees = now.trade.fees or 0.0
    profit = _with_unpriced_deal(no_profit(), value, cash=cash * now.rate, fees=fees * now.rate)
    return Booking(profit, account.model_copy(update={"cost": now.value.value + cash + fees}), is_unpriced=True)


def removed_trade(before: Before) -> Booking:
    """Returns the booking of a trade that has left the book. If it has ended, all that it was still worth is paid."""
    profit, value, account = _left_alone(before), converted(np.array(before.trail.value), before.rate), before.account
    if not before.trail.has_ended:
        return Booking(_with_unpriced_deal(profit, converted(value, -1.0)), account, is_unpriced=True)
    profit[ROW["cash_paid"]] += value
    if before.booked.value is None:  # no run has booked its deal
        profit = _with_deal(profit, np.zeros(3), cost=(account.cost or 0.0) * before.rate)
    return Booking(profit, account.model_copy(update={"paid": before.trail.paid + before.trail.value[VALUE]}))


def kept_trade(before: Before, now: Now, edit: Edit) -> Booking:
    """Returns the booking of a trade that is still in the book, perhaps with changes."""
    old, trade, booked = before.booked.trade, now.trade, before.account
    profit, value, fees = (
        _left_alone(before),
        _change_in_value(before, now, edit),
        (trade.fees or 0.0) - (old.fees or 0.0),
    )
    cost, yield_paid, is_unpriced = booked.cost, booked.yield_paid, False
    if is_repriced(before.booked, trade, edit):
        assert trade.cost is not None
        cost = trade.cost
        if edit is Edit.QUANTITY and before.trail.value[VALUE]:
            yield_paid *= now.value.value / before.trail.value[VALUE]
        cash = (now.paid + yield_paid) * now.rate - (before.trail.paid + booked.yield_paid) * before.rate
        profit = _with_deal(profit, value, cash=cash, cost=cost * now.rate - (booked.cost or 0.0) * before.rate)
    elif edit.is_deal:
        profit, is_unpriced = _with_unpriced_deal(profit, value, fees=fees * now.rate), True
        cost = trade.cost if cost is None else cost + value[VALUE] / now.rate + fees
    else:
        cash = now.paid - before.trail.paid if edit is Edit.EVENTS and not states_todays_past(trade.product) else 0.0
        profit = _with_deal(profit, value, cash=cash * now.rate, cost=fees * now.rate)
        cost = trade.cost if cost is None else cost + fees
    return Booking(profit, now.account.model_copy(update={"cost": cost, "yield_paid": yield_paid}), is_unpriced)


def _change_in_value(before: Before, now: Now, edit: Edit) -> Array:
    """Returns what an edit adds to a position's value today, in the currency of the totals."""
    if edit is Edit.NOTHING:
        return np.zeros(3)
    was, value = (
        converted(np.array(before.trail.value), before.rate),
        converted(np.array(figure_of(now.value)), now.rate),
    )
    if edit is Edit.QUANTITY and value[VALUE]:  # both are multiples of one estimate, and so is their error
        return converted(value, 1 - was[VALUE] / value[VALUE])
    return value + converted(was, -1.0)


def _exactly(amount: float) -> Array:
    return np.array([amount, 0.0, 0.0])


def _left_alone(before: Before) -> Array:
    """Returns the parts of a position's change up to the exchange rate. Those of one that is overdue are corrections."""
    (booked, trail, rate), profit = before, no_profit()
    of_fx = converted(np.array(trail.value) + _exactly(trail.cash), rate - booked.rate)
    change = converted(np.array(trail.change), booked.rate) + of_fx
    if booked.is_overdue:
        profit[ROW["corrections"]] = change
    else:
        for name, link in trail.links.items():
            profit[ROW[name]] = link
        profit = converted(profit, booked.rate)
        profit[ROW["fx"]] = of_fx
    if booked.value:
        profit[ROW["value_before"]] = converted(np.array(figure_of(booked.value)), booked.rate)
    profit[ROW["cash_paid"], VALUE] = trail.cash * rate
    profit[ROW["change"]] = profit[ROW["pnl"]] = change
    return profit


def _with_deal(profit: Array, value: Array, *, cost: float, cash: float = 0.0) -> Array:
    """Adds a deal that brought this value and this cash."""
    return _with_trades(profit, value, cash, dealing=value + _exactly(cash - cost))


def _with_unpriced_deal(profit: Array, value: Array, *, fees: float = 0.0, cash: float = 0.0) -> Array:
    """Adds a deal that is taken to have cost all that it brought, and its fees."""
    return _with_trades(profit, value, cash, dealing=_exactly(-fees))


def _with_trades(profit: Array, value: Array, cash: float, dealing: Array) -> Array:
    profit[ROW["trades"]], profit[ROW["dealing"]] = value + _exactly(cash), dealing
    profit[ROW["cash_paid"], VALUE] += cash
    profit[ROW["change"]] += profit[ROW["trades"]]
    profit[ROW["pnl"]] += dealing
    return profit
