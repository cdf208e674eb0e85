"""The products, one folder a family. Each is registered here, and nothing outside this package asks which it has."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from typing import Any

from saltus.claims.linear import CashFlow, Linear
from saltus.claims.trade import Trade
from saltus.contracts import products as contract
from saltus.contracts.results import Notice
from saltus.errors import refusal
from saltus.market import TODAY, Market
from saltus.products import (
    ageing,
    asian,
    autocallable,
    barrier,
    bermudan,
    double_barrier,
    linear,
    lookback,
    returns,
    vanilla,
)
from saltus.products.percentages import percentage_fault
from saltus.products.product import Product
from saltus.products.schedules import Life

_FAMILIES = (vanilla, asian, barrier, double_barrier, lookback, bermudan, linear, returns, autocallable)

PRODUCTS: dict[str, Product[Any]] = {product.name: product for family in _FAMILIES for product in family.PRODUCTS}
"""By the `type` of their contracts."""

_EXPIRED = Notice(code="expired", message="The trade is past its maturity, so it is worth 0.")


def product_of(terms: contract.AnyProduct) -> Product[Any]:
    """Returns the registered product that these terms are of."""
    return PRODUCTS[terms.type]


def resolve(terms: contract.AnyProduct, market: Market) -> Trade:
    """Returns the trade that is left of these terms today, with its past read from the market's history."""
    product = product_of(terms)
    if fault := percentage_fault(terms):
        raise refusal(f"product.{fault[0]}", fault[1])
    life = Life.of(terms, market)
    if life.payment < -TODAY:
        return Trade(payment_time=0.0, warnings=(_EXPIRED,))
    if life.maturity < -TODAY:
        return _awaiting_payment(terms, life, market)
    market = market.until(life.maturity)
    trade = product.resolve(terms, life, market)
    claim = trade.claim
    if len(market.escrow.times) and not claim.is_empty:
        claim = claim.under_cash_dividends(claim.continuously_monitored or market.escrow.at(claim.times).any())
    field = ".".join(["product", *product.schedule_fields[:1]])
    return replace(trade, claim=claim, maturity=life.maturity, schedule_field=field)


def resolve_after_close(terms: contract.AnyProduct, today: Market, market: Market) -> Trade:
    """Returns the trade in a `market` that may have moved since today's close. One that expired then is cash."""
    if not isinstance(terms, contract.Product) or abs(today.years(terms.maturity, "product.maturity")) > TODAY:
        return resolve(terms, market)
    trade = resolve(terms, today)
    fixed = tuple(CashFlow(flow.time, Linear(_cash_of([flow], today))) for flow in trade.cash_flows)
    return replace(trade, cash_flows=fixed)


def _cash_of(flows: Iterable[CashFlow], market: Market) -> float:
    """Returns the sum of amounts that read no price but the spot."""
    return float(sum(flow.amount.cash + flow.amount.units.sum() * market.spot for flow in flows))


def _awaiting_payment(terms: contract.AnyProduct, life: Life, market: Market) -> Trade:
    """Returns what a trade came to on the day of its maturity, and has not yet paid."""
    assert isinstance(terms, contract.Product)
    if not isinstance(terms.maturity, date):
        raise refusal(
            "product.maturity", "It is past and not yet paid, so give it as a date, whose close is in history"
        )
    if product_of(terms).lacks_start_date(terms):
        raise refusal(
            "product.start_date", "It has matured, and what it pays depends on when it started: give that day"
        )
    then = market.as_it_closed(terms.maturity)
    delay = life.payment - life.maturity
    trade = resolve(terms.model_copy(update={"payment_date": delay}), then)
    cash = _cash_of((flow for flow in trade.cash_flows if flow.time > TODAY), then)  # any other was paid on that day
    return replace(Trade.paying(Linear(cash), life.payment, trade.notional), warnings=trade.warnings)


def terms_after(terms: contract.AnyProduct, days: int, market: Market) -> contract.AnyProduct:
    """Returns the same trade's terms, so many days after the market's valuation date."""
    return ageing.terms_after(product_of(terms), terms, days, market)


def paid_since(terms: contract.AnyProduct, before: Market, market: Market) -> float:
    """Returns what a unit has paid from the earlier market's day up to this one's, whose own payments are in its value.

    The terms are those of the later day. Nothing is exercised early, and the cash earns no interest.
    """
    if not isinstance(terms, contract.Product):
        return market.dividends_since(before)
    product, paid = product_of(terms), 0.0
    for day in ageing.days_that_may_pay(product, terms, before.today, market):
        then = market.as_it_closed(day)
        flows = resolve(ageing.terms_before(product, terms, day, market), then).cash_flows
        paid += _cash_of((flow for flow in flows if flow.time <= TODAY), then)
    return paid


def lacks_start_date(terms: contract.AnyProduct) -> bool:
    """Returns whether these terms depend on when the trade started, and do not say."""
    return product_of(terms).lacks_start_date(terms)


def why_it_cannot_be_stored(terms: contract.AnyProduct) -> tuple[str, str] | None:
    """Returns the field and the cure, if no run could value a trade, or it would not age as the valuation date moves."""
    return percentage_fault(terms) or product_of(terms).why_it_cannot_age(terms)


def first_date(terms: contract.AnyProduct) -> date | None:
    """Returns the earliest date in a trade's terms, if they have any. It reads nothing of the past before that."""
    values = (value for field in vars(terms).values() for value in (field if isinstance(field, list) else [field]))
    return min((value for value in values if isinstance(value, date)), default=None)
