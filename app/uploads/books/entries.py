"""What depends on several rows of a book: the quantity that an expiry or an assignment closes, and generated ids."""

from collections import Counter, defaultdict
from datetime import date
from math import copysign
from typing import NamedTuple

from saltus.contracts.books import Position

_LONGEST_PART = 50  # of an id


class TradeEntry(NamedTuple):
    """One row's trade."""

    number: int
    trade: Position
    has_id: bool
    account: str
    trade_date: date | None
    closes: bool
    """Whether it is an expiry, an exercise or an assignment, which reduces the position whatever its own sign."""


def with_closing_quantities(entries: list[TradeEntry]) -> list[TradeEntry]:
    """Returns the entries, with each closing signed and capped to reduce its position. With no position, it is 0."""
    if not any(entry.closes for entry in entries):
        return entries
    holdings = [(entry.account, entry.trade.underlying, entry.trade.product.canonical()) for entry in entries]
    held: dict[tuple[str, str, str], float] = defaultdict(float)
    for entry, holding in zip(entries, holdings, strict=True):
        held[holding] += 0.0 if entry.closes else entry.trade.quantity
    signed = []
    for entry, holding in zip(entries, holdings, strict=True):
        if entry.closes:
            quantity = -copysign(min(abs(entry.trade.quantity), abs(held[holding])), held[holding])
            held[holding] += quantity
            entry = entry._replace(trade=entry.trade.model_copy(update={"quantity": quantity}))
        signed.append(entry)
    return signed


def with_ids(entries: list[TradeEntry]) -> list[Position]:
    """Returns the trades, each with its row's id or a generated one.

    A position's id is made of its account and its contract, so it is the same in tomorrow's file. A transaction's also
    has its day and its quantity. Rows that agree in all of that are numbered.
    """
    taken, counts, trades = {entry.trade.id for entry in entries if entry.has_id}, Counter[str](), []
    for entry in entries:
        trade = entry.trade
        if not entry.has_id:
            stem = made = _stem(entry)
            while made in taken:
                counts[stem] += 1
                made = f"{stem} #{counts[stem] + 1}"
            taken.add(made)
            trade = trade.model_copy(update={"id": made})
        trades.append(trade)
    return trades


def _stem(entry: TradeEntry) -> str:
    trade, product = entry.trade, entry.trade.product
    terms = [getattr(product, name, None) for name in ("maturity", "strike", "right")]
    deal = [f"{trade.quantity:+.12g}", "on", entry.trade_date] if entry.trade_date else []
    parts = [entry.account, trade.underlying, product.type, *terms, *deal]
    texts = (f"{part:.12g}" if isinstance(part, float) else str(part)[:_LONGEST_PART] for part in parts if part)
    return " ".join("".join(filter(str.isprintable, " ".join(texts))).split())[:190]
