"""The products, one folder a family. Each is registered here, and nothing outside this package asks which it has."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from datetime import date
from typing import Any

from saltus.claims.escrowed import on_modelled_price
from saltus.claims.level_claim import on_level
from saltus.claims.linear import CashFlow, Linear
from saltus.claims.trade import Payment, Trade
from saltus.claims.unscaled import unscaled
from saltus.contracts import products as contract
from saltus.contracts.results import Notice
from saltus.contracts.schedules import Schedule
from saltus.contracts.status import Status
from saltus.contracts.terms import PathDependent
from saltus.errors import InvalidRequest, refusal
from saltus.market import TODAY, Market
from saltus.market.level import LevelMarket
from saltus.market.world import World
from saltus.products import (
    ageing,
    asian,
    autocallable,
    barrier,
    bermudan,
    double_barrier,
    linear,
    lookback,
    members,
    returns,
    script,
    vanilla,
)
from saltus.products.members import basket_of, check_levels
from saltus.products.percentages import percentage_fault
from saltus.products.product import Product
from saltus.products.schedules import Life
from saltus.products.script.built_in import BUILT_IN, BUILT_IN_VERSION
from saltus.products.script.templates import awaiting_template, check_template, terms_of_script, with_template

__all__ = [
    "BUILT_IN",
    "BUILT_IN_VERSION",
    "awaiting_template",
    "basket_of",
    "check_template",
    "terms_of_script",
    "with_template",
]

_FAMILIES = (vanilla, asian, barrier, double_barrier, lookback, bermudan, linear, returns, autocallable, script)

PRODUCTS: dict[str, Product[Any]] = {product.name: product for family in _FAMILIES for product in family.PRODUCTS}
"""By the `type` of their contracts."""

_EXPIRED = Trade(
    payment_time=0.0,
    warnings=(Notice(code="expired", message="The trade is past its maturity, so it is worth 0."),),
    status=Status.EXPIRED,
)


def product_of(terms: contract.AnyProduct) -> Product[Any]:
    """Returns the registered product that these terms are of."""
    return PRODUCTS[terms.type]


def is_plain_option(terms: contract.AnyProduct) -> bool:
    """Returns whether it pays an option on one underlying's last price. Many such trades are quick to value together."""
    return PRODUCTS[terms.type].option is not None and terms.basket is None  # type: ignore[union-attr]


def underlyings_read(terms: contract.AnyProduct) -> tuple[str, ...]:
    """Returns the underlyings that the terms name: the members of their basket, and those whose own prices they read."""
    basket = basket_of(terms)
    return tuple(dict.fromkeys((*(basket.members if basket else ()), *product_of(terms).underlyings_named(terms))))


def on_members(terms: contract.AnyProduct, names: Collection[str], own: str | None) -> contract.AnyProduct:
    """Returns the terms with a basket that names its members, among these. With none, their price is that of `own`."""
    members.check_members(product_of(terms), terms, names)
    return members.on_members(product_of(terms), terms, names, own)


def market_of(terms: contract.AnyProduct, world: World) -> Market:
    """Returns the market of the price that the terms read: their underlying's, or that of their basket's level."""
    basket = basket_of(terms)
    if basket is None:
        return world.only.market
    return LevelMarket(basket, {name: own.market for name, own in world.underlyings.items()}, world.base.marks.market)


def resolve(terms: contract.AnyProduct, world: World, since: date | None = None) -> Trade:
    """Returns the trade that these terms are today, with its past read from the history.

    Given an earlier day, it lists what the trade has paid from that day on. Nothing is exercised early.
    """
    market = market_of(terms, world)
    trade = _resolve_checked(terms, world, market, since)
    return on_level(trade, market) if isinstance(market, LevelMarket) else trade


def _resolve_checked(terms: contract.AnyProduct, world: World, market: Market, since: date | None) -> Trade:
    if fault := percentage_fault(terms):
        raise refusal(f"product.{fault[0]}", fault[1])
    product_of(terms).check(terms, None if basket_of(terms) else next(iter(world.underlyings)))
    if isinstance(market, LevelMarket):
        check_levels(product_of(terms), terms, market)
    return _resolve(terms, market, Life.of(terms, market, since))


def _resolve(terms: contract.AnyProduct, market: Market, life: Life) -> Trade:
    product, spread = product_of(terms), getattr(terms, "funding_spread", None) or 0.0
    if life.maturity < -TODAY:
        return replace(_matured(terms, life, market), funding_spread=spread)
    market = market.until(life.maturity)
    trade = product.resolve(terms, life, market)
    field = ".".join(["product", *product.schedule_fields[:1]])
    has_expired = life.matures_today and matures(terms) and not trade.status.has_ended
    return replace(
        trade,
        claim=unscaled(on_modelled_price(trade.claim, market), market),
        maturity=life.maturity,
        schedule_field=field,
        funding_spread=spread,
        status=Status.EXPIRED if has_expired else trade.status,
    )


def life_of(terms: contract.AnyProduct, market: Market) -> Life:
    """Returns when a trade starts, matures and pays, in years from now."""
    return Life.of(terms, market)


def matures(terms: contract.AnyProduct) -> bool:
    """Returns whether a product has a maturity, as a share and cash in hand have not."""
    return getattr(terms, "maturity", None) is not None


def resolve_after_close(terms: contract.AnyProduct, today: World, world: World) -> Trade:
    """Returns the trade in a bump of `today`. One that matures today is fixed at today's close, so no bump moves it."""
    if not matures(terms) or abs(Life.of(terms, today.base.market).maturity) > TODAY:
        return resolve(terms, world)
    trade = _resolve_checked(terms, today, market := market_of(terms, today), None)
    fixed = tuple(CashFlow(flow.time, Linear(_cash_of([flow], market))) for flow in trade.cash_flows)
    return replace(trade, cash_flows=fixed)


def resolve_in_bumps(terms: contract.AnyProduct, today: World, worlds: Iterable[World]) -> list[Trade]:
    """Returns what `resolve_after_close` does in each world, for terms that resolve today. Their dates are placed once."""
    life = Life.of(terms, today.base.market)
    if basket_of(terms) or life.maturity <= TODAY:
        return [resolve_after_close(terms, today, world) for world in worlds]
    return [_resolve(terms, world.only.market, life) for world in worlds]


def _cash_of(flows: Iterable[CashFlow], market: Market) -> float:
    """Returns the sum of amounts that read no price but the spot."""
    return float(sum(flow.amount.cash + flow.amount.units.sum() * market.spot for flow in flows))


def _matured(terms: contract.AnyProduct, life: Life, market: Market) -> Trade:
    """Returns a trade that is past its maturity, from what it came to on that day."""
    is_paid = life.payment < -TODAY
    if is_paid and not (life.since and life.wants_payment_of(market.day_of(life.payment))):
        return _EXPIRED
    if (day := life.maturity_date) is None:
        if is_paid:
            return _EXPIRED
        raise refusal(
            "product.maturity", "It is past and not yet paid, so give it as a date, whose close is in history"
        )
    if product_of(terms).lacks_start_date(terms) and not is_paid:
        raise refusal(
            "product.start_date", "It has matured, and what it pays depends on when it started: give that day"
        )
    then = market.as_it_closed(day, market.close(day) if terms.reads_prices else market.spot)
    is_put_off = getattr(terms, "payment_date", None) is not None
    at_the_close = {"payment_date": life.payment - life.maturity if is_put_off else None, "expiry_time": None}
    as_then = terms.model_copy(update=at_the_close)
    trade = _resolve(as_then, then, Life.of(as_then, then, life.since))
    paid = list(trade.paid)
    for flow in trade.cash_flows:
        time = life.maturity + flow.time
        if time < -TODAY and life.wants_payment_of(market.day_of(time)):
            paid.append(Payment(market.day_of(time), _cash_of([flow], then)))
    if is_paid:
        return replace(_EXPIRED, paid=tuple(paid), paid_undated=trade.paid_undated)
    cash = _cash_of((flow for flow in trade.cash_flows if flow.time > TODAY), then)
    awaited = Trade.paying(Linear(cash), life.payment, trade.notional)
    return replace(
        awaited, warnings=trade.warnings, status=Status.EXPIRED, paid=tuple(paid), paid_undated=trade.paid_undated
    )


def terms_after(terms: contract.AnyProduct, days: int, market: Market) -> contract.AnyProduct:
    """Returns the same trade's terms, so many days after the market's valuation date."""
    return ageing.terms_after(product_of(terms), terms, days, market)


def lacks_start_date(terms: contract.AnyProduct) -> bool:
    """Returns whether these terms depend on when the trade started, and do not say."""
    return product_of(terms).lacks_start_date(terms)


def why_it_cannot_be_stored(terms: contract.AnyProduct) -> tuple[str, str] | None:
    """Returns the field and the cure, if no run could value a trade, or it would not age as the valuation date moves."""
    try:
        product_of(terms).check(terms, None)
    except InvalidRequest as refused:
        return refused.errors[0].field.removeprefix("product."), refused.errors[0].message
    if (basket := basket_of(terms)) and not basket.members:
        return "basket", "A stored trade must name its members: give each one's initial price, or its weight"
    if basket and (fault := product_of(terms).why_not_on_level(terms, basket)):
        return fault
    return percentage_fault(terms) or product_of(terms).why_it_cannot_age(terms)


def states_todays_past(terms: contract.AnyProduct) -> bool:
    """Returns whether these terms sum up their past as of one day, so that they cannot say what was paid before it."""
    return any(getattr(terms, name) is not None for name in product_of(terms).fields_as_of_today)


def schedules_of(terms: PathDependent) -> dict[str, Schedule]:
    """Returns the schedules that a product gives, by their fields."""
    return PRODUCTS[vars(terms)["type"]].schedules_in(terms)


def first_date(terms: contract.AnyProduct) -> date | None:
    """Returns the earliest date in a trade's terms, if they have any. It reads nothing of the past before that."""
    fields = [*vars(terms).values(), *product_of(terms).schedules_in(terms).values()]
    values = (value for field in fields for value in (field if isinstance(field, list) else [field]))
    return min((value for value in values if isinstance(value, date)), default=None)
