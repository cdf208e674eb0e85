"""The rows of a list of deals that say what happened to the others: expiries, exercises, assignments and splits."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, timedelta
from itertools import groupby
from math import copysign, fsum

from app.uploads.books.deals import is_share
from app.uploads.books.entries import Event, TradeEntry

_DELIVERY = timedelta(4)  # shares may be booked after the weekend that follows an exercise
_BOOKING = timedelta(4)  # a split may be booked on the evening before it, or before a long weekend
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
    kept, unmatched = [], set[int]()
    dropped = {entry.number: _IS_IN_THE_DEALS for entry in entries if entry.event is Event.SPLIT}
    for (account, name, _), own in holdings.items():
        deals = [entry for entry in own if not entry.event]
        for event in _in_order([entry for entry in own if entry.event]):
            if event.event is Event.SPLIT:
                deals, reason = _split(deals, event)
            else:
                delivered = _delivered(event, shares[account, name])
                deals, reason = _closed(deals, event, is_delivered=bool(delivered))
                unmatched.update(each.number for each in delivered if reason == _CLOSES_NOTHING)
            if reason and event.trade.fees:
                deals.append(event.changed(quantity=0.0, price=0.0))
            elif reason:
                dropped[event.number] = reason
        kept += deals
    # Where no option gave up its payoff for them, as after a split changed its strike, shares come in at the market.
    kept = [each.changed(price=None) if each.number in unmatched else each for each in kept]
    numbers = {each.number for each in kept}
    return sorted(kept, key=lambda entry: entry.number), {at: why for at, why in dropped.items() if at not in numbers}


def _day(entry: TradeEntry) -> date:
    return entry.trade.trade_date or date.min


def _in_order(events: list[TradeEntry]) -> Iterator[TradeEntry]:
    """Yields a holding's events by their days. A split may have a row for the old shares and one for the new, which are added."""
    for _, group in groupby(sorted(events, key=_day), _day):
        first, *more = own = list(group)
        is_one_split = more and all(each.event is Event.SPLIT for each in own)
        yield from [first.changed(quantity=fsum(each.trade.quantity for each in own))] if is_one_split else own


def _delivered(event: TradeEntry, shares: list[TradeEntry]) -> list[TradeEntry]:
    """Returns the deals in shares that an exercise or an assignment made, if there are enough at its strike."""
    strike = getattr(event.trade.product, "strike", None)
    deals = [
        each for each in shares if strike and each.trade.price == strike and abs(_day(each) - _day(event)) <= _DELIVERY
    ]
    deals = [each for each in deals if _day(each) == _day(event)] or deals
    return deals if fsum(abs(each.trade.quantity) for each in deals) >= abs(event.trade.quantity) else []


def _split(deals: list[TradeEntry], event: TradeEntry) -> tuple[list[TradeEntry], str | None]:
    """States the earlier deals in the new shares, so that the same split in the marks does not count again."""
    day = event.trade.trade_date
    held = fsum(each.trade.quantity for each in deals if day and _day(each) < day)
    if not (day and held) or (ratio := 1 + event.trade.quantity / held) <= 0:
        return [*deals, event.changed(price=None)], None

    def restated(entry: TradeEntry) -> TradeEntry:
        price = entry.trade.price
        return entry.changed(
            quantity=entry.trade.quantity * ratio, price=price and price / ratio, terms_as_of=day + _BOOKING
        )

    return [restated(each) if _day(each) < day else each for each in deals], _IS_IN_THE_DEALS


def _closed(deals: list[TradeEntry], event: TradeEntry, is_delivered: bool) -> tuple[list[TradeEntry], str | None]:
    """Ends as much of a position as an event closes, so that it pays what it did exactly once."""
    so_far = [each for each in deals if not each.trade.ended_on and _day(each) <= _day(event)]
    held = fsum(each.trade.quantity for each in so_far)
    quantity = -copysign(min(abs(event.trade.quantity), abs(held)), held)
    if not quantity:
        return deals, _CLOSES_NOTHING
    product, day = event.trade.product, event.trade.trade_date
    closing, maturity = event.changed(quantity=quantity)._replace(quantity=quantity), getattr(product, "maturity", None)
    if not (day and isinstance(maturity, date)):
        return [*deals, closing.changed(price=None)], None
    if is_delivered:
        # What it paid is in the price of the shares that it delivered.
        return [*deals, closing.changed(price=0.0, trade_date=min(day, maturity))], None
    if day >= maturity:
        return deals, _EXPIRES
    if product.why_it_cannot_end_on(day):
        return [*deals, closing.changed(price=None)], None
    if quantity == -held:
        return [each.changed(ended_on=day) if each in so_far else each for each in deals], _IS_IN_THE_DEALS
    # The part that ends is moved to a trade of its own, for nothing, so that the deals keep their ids.
    exercised = closing.changed(quantity=-quantity, price=0.0, fees=None, ended_on=day)._replace(
        has_id=False, quantity=-quantity
    )
    return [*deals, closing.changed(price=0.0), exercised], None
