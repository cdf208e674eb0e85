"""The rows of a list of deals that say what happened to the others: expiries, exercises, assignments and splits."""

from collections import defaultdict
from datetime import date, timedelta
from math import copysign, fsum

from app.uploads.books.deals import is_share
from app.uploads.books.entries import Event, TradeEntry

_DELIVERY = timedelta(4)  # shares may be booked after the weekend that follows an exercise
_EXPIRES, _CLOSES_NOTHING = "the option pays at its expiry by itself", "it closes what no other row opens"
_IS_IN_THE_DEALS = "the deals that it bears on are restated"

QUIET_REASONS = (_EXPIRES, _IS_IN_THE_DEALS)
"""Those for leaving such a row out that need no warning."""


def with_events(entries: list[TradeEntry]) -> tuple[list[TradeEntry], dict[int, str]]:
    """Returns the deals with each event worked into them, in the rows' order; and why each row that is no longer needed is not."""
    if not any(entry.event for entry in entries):
        return entries, {}
    holdings: dict[tuple[str, str, str], list[TradeEntry]] = defaultdict(list)
    shares: dict[tuple[str, str], list[TradeEntry]] = defaultdict(list)
    for entry in entries:
        holdings[entry.account, entry.trade.marks_name, entry.trade.product.canonical()].append(entry)
        if is_share(entry.trade):
            shares[entry.account, entry.trade.marks_name].append(entry)
    kept, dropped = [], {}
    for (account, name, _), own in holdings.items():
        deals = [entry for entry in own if not entry.event]
        for event in sorted((entry for entry in own if entry.event), key=_day):
            deals, reason = (
                _split(deals, event) if event.event is Event.SPLIT else _closed(deals, event, shares[account, name])
            )
            if reason and event.trade.fees:
                deals.append(event.changed(quantity=0.0, price=0.0))
            elif reason:
                dropped[event.number] = reason
        kept += deals
    return sorted(kept, key=lambda entry: entry.number), dropped


def _day(entry: TradeEntry) -> date:
    return entry.trade.trade_date or date.min


def _split(deals: list[TradeEntry], event: TradeEntry) -> tuple[list[TradeEntry], str | None]:
    """States the earlier deals in the new shares, so that the same split in the marks does not count again."""
    day = event.trade.trade_date
    held = fsum(each.trade.quantity for each in deals if day and _day(each) < day)
    if not (day and held) or (ratio := 1 + event.trade.quantity / held) <= 0:
        return [*deals, event.changed(price=None)], None

    def restated(entry: TradeEntry) -> TradeEntry:
        price = entry.trade.price
        return entry.changed(quantity=entry.trade.quantity * ratio, price=price and price / ratio, terms_as_of=day)

    return [restated(each) if _day(each) < day else each for each in deals], _IS_IN_THE_DEALS


def _closed(
    deals: list[TradeEntry], event: TradeEntry, shares: list[TradeEntry]
) -> tuple[list[TradeEntry], str | None]:
    """Ends as much of a position as an event closes, so that it pays what it did exactly once."""
    held = fsum(each.trade.quantity for each in deals if not each.trade.ended_on)
    quantity = -copysign(min(abs(event.trade.quantity), abs(held)), held)
    if not quantity:
        return deals, _CLOSES_NOTHING
    product, day = event.trade.product, event.trade.trade_date
    closing, maturity = event.changed(quantity=quantity)._replace(quantity=quantity), getattr(product, "maturity", None)
    if not (day and isinstance(maturity, date)):
        return [*deals, closing.changed(price=None)], None
    strike = getattr(product, "strike", None)
    if any(strike and each.trade.price == strike and abs(_day(each) - day) <= _DELIVERY for each in shares):
        # What it paid is in the price of the shares that it delivered.
        return [*deals, closing.changed(price=0.0, trade_date=min(day, maturity))], None
    if day >= maturity:
        return deals, _EXPIRES
    if product.why_it_cannot_end_on(day):
        return [*deals, closing.changed(price=None)], None
    if quantity == -held and all(_day(each) <= day for each in deals):
        return [each if each.trade.ended_on else each.changed(ended_on=day) for each in deals], _IS_IN_THE_DEALS
    # The part that ends is moved to a trade of its own, for nothing, so that the deals keep their ids.
    exercised = closing.changed(quantity=-quantity, price=0.0, fees=None, ended_on=day)._replace(
        has_id=False, quantity=-quantity
    )
    return [*deals, closing.changed(price=0.0), exercised], None
