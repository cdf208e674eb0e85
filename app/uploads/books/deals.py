"""What a row's deal cost: from the ways in which files write a price, to that of one unit."""

import math
from collections.abc import Mapping
from typing import Any

from saltus.contracts.books import Position
from saltus.products import matures, product_of
from saltus.spreadsheets.cells import Percent

_NOTES = (0.1, 3.0)  # as a share of its amount: what a note may have cost


class DoubtfulPrice(Exception):
    """A price is in other units than those of one unit of the trade."""


def is_share(trade: Position) -> bool:
    return trade.product.reads_prices and not matures(trade.product)


def unit_price(trade: Position, given: Mapping[str, Any], multiplier: float) -> float | None:
    """Returns what one unit of a trade cost, if its row says; or raises DoubtfulPrice. `given` is by the columns' roles."""
    product, price = trade.product, given.get("price")
    amount: float | None = getattr(product, "amount", None)
    if isinstance(price, Percent):
        if amount is None:
            raise DoubtfulPrice
        price *= amount
    if price is None and "contract_price" in given:
        price = given["contract_price"] / multiplier
    if price is None and "total_price" in given and trade.quantity:
        price = given["total_price"] / abs(trade.quantity)
    if price is None or (is_share(trade) and not price):  # a transfer of shares has a price of 0
        return None
    price = float(price if product_of(product).may_cost_less_than_nothing else abs(price))  # a file may sign it as cash
    if amount and hasattr(product, "initial") and not _NOTES[0] <= price / amount <= _NOTES[1]:
        raise DoubtfulPrice
    is_a_level = not (amount or hasattr(product, "right")) and abs(price) > getattr(product, "strike", math.inf) / 2 > 0
    if is_a_level:  # of the future or the forward, and not what was paid for it
        raise DoubtfulPrice
    return price


def is_above_its_strike(trade: Position) -> bool:
    """Returns whether an option cost more than its strike, as few do unless the price is a contract's or the whole deal's."""
    strike = getattr(trade.product, "strike", None)
    return bool(strike and not hasattr(trade.product, "amount") and (trade.price or 0.0) > strike)
