"""From the terms of a European, a digital or a forward start to its trade."""

from dataclasses import replace
from datetime import date

from saltus.claims.linear import Linear
from saltus.claims.log_linear import LogLinearClaim
from saltus.claims.strike_payoff import StrikePayoff, side_of
from saltus.claims.trade import Trade
from saltus.contracts.products import Digital, European, ForwardStart
from saltus.errors import refusal
from saltus.market import TODAY, Market
from saltus.products.schedules import Life
from saltus.products.vanilla.claim import ForwardStartClaim


def paying_at_maturity(option: StrikePayoff, life: Life, market: Market) -> Trade:
    """Returns the trade that pays an option on the price at the maturity. On that day, it is what the spot gives."""
    if not life.matures_today:
        return Trade(life.payment, LogLinearClaim.european(life.maturity, option))
    if option.in_the_money(market.spot):
        return Trade.paying(Linear.holding(option.units, 0.0, option.cash), life.payment)
    return Trade(life.payment)


def european_payoff(terms: European) -> StrikePayoff:
    return StrikePayoff.option(terms.right, terms.strike)


def digital_payoff(terms: Digital) -> StrikePayoff:
    cash, units = (terms.amount, 0.0) if terms.pays == "cash" else (0.0, terms.amount)
    return StrikePayoff(cash, units, terms.strike, side_of(terms.right))


def resolve_european(terms: European, life: Life, market: Market) -> Trade:
    option = european_payoff(terms)
    if life.matures_today:
        return paying_at_maturity(option, life, market)
    return Trade(life.payment, LogLinearClaim.european(life.maturity, option), european=option)


def resolve_digital(terms: Digital, life: Life, market: Market) -> Trade:
    option = digital_payoff(terms)
    return replace(paying_at_maturity(option, life, market), notional=option.cash + option.units * market.spot)


def resolve_forward_start(terms: ForwardStart, life: Life, market: Market) -> Trade:
    reset = life.years(terms.reset, "product.reset", market)
    if reset > life.maturity + TODAY:
        raise refusal("product.reset", "The reset is after the maturity: move one of them")
    if reset <= TODAY:
        strike = terms.moneyness * _price_at_reset(terms, reset, market)
        return paying_at_maturity(StrikePayoff.option(terms.right, strike), life, market)
    if terms.reset_spot is not None:
        raise refusal("product.reset_spot", "The reset is still to come: remove reset_spot")
    option = StrikePayoff.option(terms.right, terms.moneyness)
    if reset >= life.maturity - TODAY:  # the return from the reset is known to be nothing
        return Trade.paying(Linear.holding(option.pays(1.0), life.maturity), life.payment)
    return Trade(life.payment, ForwardStartClaim.between(reset, life.maturity, option))


def _price_at_reset(terms: ForwardStart, reset: float, market: Market) -> float:
    if terms.reset_spot is not None:
        return terms.reset_spot
    if reset >= -TODAY:
        return market.todays_close
    if isinstance(terms.reset, date):
        return market.close(terms.reset)
    raise refusal("product.reset_spot", "The reset is past: give the price at that time")
