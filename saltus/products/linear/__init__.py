"""The stock, the forward, the future and cash, which need no model."""

from dataclasses import replace

from saltus.claims.linear import Linear
from saltus.claims.trade import Payment, Trade
from saltus.contracts.products import Cash, Forward, Future, Stock
from saltus.market import Market
from saltus.products.product import Product
from saltus.products.schedules import Life


def _resolve_stock(terms: Stock, life: Life, market: Market) -> Trade:
    paid = [Payment(*each) for each in market.dividends_since(life.since)] if life.since else []
    return replace(Trade.paying(Linear.holding(1.0, 0.0), 0.0), paid=tuple(paid), shares_held=1.0)


def _resolve_forward(terms: Forward, life: Life, market: Market) -> Trade:
    return Trade.paying(Linear.holding(1.0, life.maturity, cash=-terms.strike), life.payment)


def _resolve_future(terms: Future, life: Life, market: Market) -> Trade:
    """Its margin has paid the forward's gain already, so that is valued as if it were paid today."""
    return Trade.paying(Linear.holding(1.0, life.maturity, cash=-terms.strike), 0.0)


def _resolve_cash(terms: Cash, life: Life, market: Market) -> Trade:
    return Trade.paying(Linear(terms.amount), life.payment, notional=abs(terms.amount))


PRODUCTS = (
    Product("stock", _resolve_stock, examples={"stock": Stock()}, time_fields=()),
    Product(
        "forward",
        _resolve_forward,
        examples={"forward": Forward(strike=100.0, maturity=1.0)},
        price_fields=("strike",),
        may_cost_less_than_nothing=True,
    ),
    Product(
        "future",
        _resolve_future,
        examples={"future": Future(strike=100.0, maturity=1.0)},
        price_fields=("strike",),
        may_cost_less_than_nothing=True,
    ),
    Product(
        "cash",
        _resolve_cash,
        examples={"cash": Cash(amount=100.0, maturity=1.0)},
        is_per_share=lambda terms: False,
        may_cost_less_than_nothing=True,
    ),
)
