"""From the terms of a barrier or a touch, and its closes so far, to its trade."""

from dataclasses import replace
from datetime import date

from saltus.claims.linear import Linear
from saltus.claims.strike_payoff import StrikePayoff
from saltus.claims.trade import Payment, Trade
from saltus.contracts.products import Barrier, Breachable, KnockTerms, OneLevel, Touch, TouchTerms
from saltus.market import Market
from saltus.products.barrier.claim import BarrierClaim, Knock, Level
from saltus.products.schedules import Life, Observations, observe
from saltus.products.vanilla.resolve import paying_at_maturity


def resolve_barrier(terms: Barrier, life: Life, market: Market) -> Trade:
    return option_on_levels(terms, _only_level(terms), life, market)


def resolve_touch(terms: Touch, life: Life, market: Market) -> Trade:
    return touch_on_levels(terms, _only_level(terms), life, market)


def _only_level(terms: OneLevel) -> tuple[Level]:
    return (Level(terms.barrier, 1.0 if terms.direction == "up" else -1.0),)


def option_on_levels(terms: KnockTerms, levels: tuple[Level, ...], life: Life, market: Market) -> Trade:
    """Returns the trade of an option that the breach of any of these levels starts or ends."""
    option = StrikePayoff.option(terms.right, terms.strike)
    knock = Knock(option, terms.knock == "in", terms.rebate, rebate_at_hit=terms.rebate_at == "hit")
    return _resolve(terms, levels, knock, life, market)


def touch_on_levels(terms: TouchTerms, levels: tuple[Level, ...], life: Life, market: Market) -> Trade:
    """Returns the trade that pays cash if any of these levels is breached, or if none is."""
    knock = Knock(None, terms.pays_if == "untouched", terms.amount, rebate_at_hit=terms.pays_at == "hit")
    return replace(_resolve(terms, levels, knock, life, market), notional=terms.amount)


def _resolve(terms: Breachable, levels: tuple[Level, ...], knock: Knock, life: Life, market: Market) -> Trade:
    monitoring = observe(terms.monitoring, "monitoring", life, market)
    if monitoring.was_breached(terms.breached, lambda close: _breaches([close], levels), market):
        trade = replace(_decided(knock, True, life, market), status=knock.status_after_breach)
        if knock.paid_at_hit and life.since:
            hit = _first_hit(levels, monitoring, market)
            if terms.breached and life.wants_payment_of(hit or date.max):
                trade = replace(trade, paid_undated=knock.paid_at_hit)
            elif hit and life.wants_payment_of(hit):
                trade = replace(trade, paid=(Payment(hit, knock.paid_at_hit),))
    elif _is_breached_today(levels, monitoring, market):
        paid_now = knock.paid_at_hit
        trade = Trade.paying(Linear(paid_now), 0.0) if paid_now else _decided(knock, True, life, market)
        trade = replace(trade, status=knock.status_after_breach)
    elif len(monitoring.future):
        times = life.ending_at_maturity(monitoring.future) if knock.option else monitoring.future
        watched = len(monitoring.future)
        claim = BarrierClaim(times, watched, levels, knock, continuously_monitored=monitoring.is_continuous)
        trade = Trade(life.payment, claim)
    else:
        trade = _decided(knock, False, life, market)
    return replace(trade, warnings=monitoring.warnings)


def _breaches(prices: list[float], levels: tuple[Level, ...]) -> bool:
    return any(level.is_breached_by(price) for price in prices for level in levels)


def _first_hit(levels: tuple[Level, ...], monitoring: Observations, market: Market) -> date | None:
    """Returns the first past day whose close is known to have breached a level, if there is one."""
    return min(
        (day for day, close in market.known_closes(monitoring.past).items() if _breaches([close], levels)), default=None
    )


def _is_breached_today(levels: tuple[Level, ...], monitoring: Observations, market: Market) -> bool:
    prices = [market.todays_close] if monitoring.today else []
    if monitoring.is_continuous:
        prices.append(market.spot)
    return _breaches(prices, levels)


def _decided(knock: Knock, breached: bool, life: Life, market: Market) -> Trade:
    """Returns what is still to be paid at the maturity, once no monitoring can change it."""
    cash, option = knock.payout(breached)
    if option:
        return paying_at_maturity(option, life, market)
    return Trade.paying(Linear(cash), life.payment)
