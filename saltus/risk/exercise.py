"""Whether an option that may be exercised today should be."""

import math
from datetime import date, timedelta

import numpy as np

from saltus.batch.failures import attempt
from saltus.claims.strike_payoff import StrikePayoff
from saltus.contracts.products import AnyProduct
from saltus.contracts.results import Estimate, TradeFailure
from saltus.laws.cache import TableStore
from saltus.market import Market
from saltus.market.calendars import LONGEST_CLOSURE
from saltus.market.world import World
from saltus.methods.start import start_pricings
from saltus.planning.price import Question, plan_product
from saltus.products import life_of, market_of, product_of
from saltus.risk.states import RunWorlds

_HALF_A_DAY = 0.5 / 365
_ROUNDING = 1e-12  # of the spot


def should_be_exercised(
    terms: AnyProduct, price: Estimate, worlds: RunWorlds, question: Question, tables: TableStore
) -> bool:
    """Returns whether exercise pays all that a live option is worth or, on the eve of an ex-date, more than holding it over."""
    if worlds.today.dependence:  # a basket's right is among its trade's `rights_today`
        return False
    market = market_of(terms, worlds.dated_today)
    payoff = _paid_by_exercise(terms, market.today, market)
    if payoff is None or not (paid_now := float(payoff.pays(market.spot))):
        return False
    # Far in the money the time value is lost in the error, even where waiting costs nothing.
    wait = life_of(terms, market).maturity
    if _paid_by_exercise(terms, market.today + timedelta(1), market):
        wait = min(wait, _HALF_A_DAY)
    forward = math.exp(market.log_forwards_at_maturities(np.array([wait]))[0])
    discount = market.rates.discount(wait) * math.exp(-(getattr(terms, "funding_spread", None) or 0.0) * wait)
    waiting_costs = paid_now > discount * payoff.exercised(forward) + _ROUNDING * market.spot
    if waiting_costs and price.value - price.error <= paid_now + _ROUNDING * market.spot:
        return True
    gone_ex = _gone_ex_overnight(worlds.today, market) if payoff.side > 0 else None
    if gone_ex is None:
        return False
    (held_over,) = start_pricings([plan_product(terms, gone_ex, question.price_alone())], tables)
    return held_over.run().price.value < paid_now


def _paid_by_exercise(terms: AnyProduct, day: date, market: Market) -> StrikePayoff | None:
    """Returns what an exercise on a day would pay, if there is a right to it."""
    ended_early = product_of(terms).ended_early
    if ended_early is None or isinstance(ended := attempt(ended_early, terms, day, market), TradeFailure):
        return None
    option = product_of(ended).option
    return option(ended) if option else None


def _gone_ex_overnight(today: World, market: Market) -> World | None:
    """Returns today's world without the dividends that go ex before the exchange next closes, if there are any."""
    next_open, *_ = *market.calendar.business_days(market.today, market.today + LONGEST_CLOSURE), market.today
    end, marks = market.years(next_open, ""), today.only.marks
    (kept,), (cash,) = market.drops_between(np.array([0.0, end]))
    if kept == 1 and not cash:
        return None
    later = [each for each in marks.market.dividends if market.day_of(each.time) > next_open]
    return World.of_one(marks.with_market(spot=float(kept * market.spot - cash), dividends=later).market, marks.model)
