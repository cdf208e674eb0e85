"""One row's trade, and the ids that are made for rows with none."""

from collections import Counter
from datetime import date
from enum import Enum, auto
from typing import NamedTuple

from saltus.contracts.books import Position
from saltus.planning.held_baskets import underlyings_of

_LONGEST_PART = 50  # of an id


class Event(Enum):
    """A row that is no deal, but says what happened to those of other rows."""

    CLOSING = auto()
    """An expiry, an exercise or an assignment, which reduces the position whatever its own sign."""
    SPLIT = auto()


class TradeEntry(NamedTuple):
    """One row's trade."""

    number: int
    trade: Position
    has_id: bool
    account: str
    trade_date: date | None
    quantity: float
    """These two are as its row gave them, so that no later row changes its id."""
    event: Event | None = None

    def changed(self, **fields: object) -> "TradeEntry":
        """Returns the entry with these fields of its trade replaced."""
        return self._replace(trade=self.trade.model_copy(update=fields))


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
    deal = [f"{entry.quantity:+.12g}", "on", entry.trade_date] if entry.trade_date else []
    parts = [entry.account, "+".join(underlyings_of(trade)) or trade.currency, product.type, *terms, *deal]
    texts = (f"{part:.12g}" if isinstance(part, float) else str(part)[:_LONGEST_PART] for part in parts if part)
    return " ".join("".join(filter(str.isprintable, " ".join(texts))).split())[:190]
