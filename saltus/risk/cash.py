"""What a position has paid. Today's payments are still in its value, but for a share's dividends."""

from datetime import date

from saltus.batch.failures import attempt
from saltus.contracts.books import Position
from saltus.contracts.ledger import Account
from saltus.market.world import World
from saltus.planning.positions import Held, dealt_terms
from saltus.products import product_of, resolve, why_it_cannot_be_stored


def paid_since(position: Held, world: World, day: date | None) -> float:
    """Returns all that a position has paid from a day on, but for a dividend yield; or refuses a history that cannot say."""
    maturity, today = getattr(position.terms, "maturity", None), world.base.marks.market.valuation_date
    if not (day and today) or (product_of(position.terms).option and isinstance(maturity, date) and maturity >= today):
        return 0.0
    trade = resolve(position.terms, world, day)
    return position.quantity * (trade.cash_paid + trade.paid_undated)


def opened_account(trade: Position, position: Held, world: World, held_since: date | None) -> Account:
    """Returns a trade's account with what it has paid by today.

    It starts today if the history cannot say that, or if the terms are relative to today and so have no past.
    """
    today = world.base.marks.market.valuation_date
    since = today if today is None or why_it_cannot_be_stored(dealt_terms(trade)) else held_since or today
    for day in (since, today):
        if isinstance(paid := attempt(paid_since, position, world, day), float):
            return Account(held_since=day, cost=trade.cost, paid=paid)
    return unbooked_account(trade, today)


def unbooked_account(trade: Position, held_since: date | None) -> Account:
    """Returns the account of a trade of which nothing has been booked."""
    return Account(held_since=held_since, cost=trade.cost, paid=0.0)
