"""From a product's terms, and what has happened so far, to the trade that is left. One file a family."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from saltus.contracts.products import AnyProduct
from saltus.contracts.results import Notice
from saltus.market import Market
from saltus.products import asian, barrier, bermudan, lookback, vanilla
from saltus.products.ageing import aged
from saltus.products.base import TODAY, Trade

PRODUCTS: dict[str, Callable[[Any, Market], Trade]] = {
    "european": vanilla.european,
    "digital": vanilla.digital,
    "asian": asian.asian,
    "barrier": barrier.barrier,
    "touch": barrier.touch,
    "lookback": lookback.lookback,
    "forward_start": vanilla.forward_start,
    "bermudan": bermudan.bermudan,
}


def trade_of(terms: AnyProduct, market: Market) -> Trade:
    product, warnings = aged(terms, market)
    if product.maturity < -TODAY:
        return Trade(warnings=(Notice(code="expired", message="The trade is past its maturity, so it is worth 0."),))
    trade = PRODUCTS[product.type](product, market)
    return replace(trade, warnings=warnings + trade.warnings)
