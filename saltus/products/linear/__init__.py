"""The stock and the forward, which need no model."""

from dataclasses import replace

from saltus.claims.linear import Linear
from saltus.claims.trade import Payment, Trade
from saltus.contracts.products import Forward, Stock
from saltus.market import Market
from saltus.products.product import Product
from saltus.products.schedules import Life


def _resolve_stock(terms: Stock, life: Life, market: Market) -> Trade:
    paid = [Payment(*each) for each in market.dividends_since(life.since)] if life.since else []
    return replace(Trade.paying(Linear.holding(1.0, 0.0), 0.0), paid=tuple(paid))


def _resolve_forward(terms: Forward, life: Life, market: Market) -> Trade:
    return Trade.paying(Linear.holding(1.0, life.maturity, cash=-terms.strike), life.payment)


PRODUCTS = (
    Product("stock", _resolve_stock, examples={"stock": Stock()}, time_fields=()),
    Product("forward", _resolve_forward, examples={"forward": Forward(strike=100.0, maturity=1.0)}),
)
