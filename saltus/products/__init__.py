"""The products, one folder a family. Each is registered here, and nothing outside this package asks which it has."""

from dataclasses import replace
from typing import Any

from saltus.claims.trade import Trade
from saltus.contracts import products as contract
from saltus.contracts.results import Notice
from saltus.market import TODAY, Market
from saltus.products import asian, barrier, bermudan, double_barrier, lookback, vanilla
from saltus.products.product import Product
from saltus.products.schedules import Life

_FAMILIES = (vanilla, asian, barrier, double_barrier, lookback, bermudan)

PRODUCTS: dict[str, Product[Any]] = {product.name: product for family in _FAMILIES for product in family.PRODUCTS}
"""By the `type` of their contracts."""

_EXPIRED = Notice(code="expired", message="The trade is past its maturity, so it is worth 0.")


def product_of(terms: contract.AnyProduct) -> Product[Any]:
    """Returns the registered product that these terms are of."""
    return PRODUCTS[terms.type]


def resolve(terms: contract.AnyProduct, market: Market) -> Trade:
    """Returns the trade that is left of these terms today, with its past read from the market's history."""
    product = product_of(terms)
    life = Life.of(terms, market)
    if life.maturity < -TODAY:
        return Trade(payment_time=0.0, warnings=(_EXPIRED,))
    trade = product.resolve(terms, life, market)
    if product.schedule_field is None:
        return trade
    return replace(trade, schedule_field=f"product.{product.schedule_field}")


def why_it_cannot_age(terms: contract.AnyProduct) -> tuple[str, str] | None:
    """Returns the field and the cure, if a trade that is to be stored would not age as the valuation date moves."""
    return product_of(terms).why_it_cannot_age(terms)
