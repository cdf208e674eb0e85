"""Whether an option that may be exercised today should be."""

import math

import numpy as np

from saltus.batch.failures import attempt
from saltus.contracts.products import AnyProduct
from saltus.contracts.results import Estimate, TradeFailure
from saltus.laws.cache import TableStore
from saltus.market import Market
from saltus.market.calendars import LONGEST_CLOSURE
from saltus.market.world import World
from saltus.methods.start import start_pricings
from saltus.planning.price import Question, plan_product
from saltus.products import life_of, product_of
from saltus.risk.states import RunWorlds

_ROUNDING = 1e-12  # of the spot


def should_be_exercised(
    terms: AnyProduct, price: Estimate, worlds: RunWorlds, question: Question, tables: TableStore
) -> bool:
    """Returns whether exercise pays all that a live option is worth or, on the eve of an ex-date, more than holding it over."""
    ended_early, market = product_of(terms).ended_early, worlds.dated_today
    if ended_early is None or isinstance(now := attempt(ended_early, terms, market.today, market), TradeFailure):
        return False
    option = product_of(now).option
    assert option
    payoff, maturity = option(now), life_of(terms, market).maturity
    paid_now = float(payoff.pays(market.spot))
    forward = math.exp(market.log_forwards_at_maturities(np.array([maturity]))[0])
    # Far in the money the time value is lost in the error, even where waiting costs nothing.
    if (
        paid_now
        <= max(market.rates.discount(maturity) * (payoff.cash + payoff.units * forward), 0) + _ROUNDING * market.spot
    ):
        return False
    if price.value - (price.bias or 0.0) - price.std_error <= paid_now + _ROUNDING * market.spot:
        return True
    gone_ex = _gone_ex_overnight(worlds.today, market) if payoff.side > 0 else None
    if gone_ex is None:
        return False
    (held_over,) = start_pricings([plan_product(terms, gone_ex, question.price_alone())], tables)
    return held_over.run().price.value < paid_now


def _gone_ex_overnight(today: World, market: Market) -> World | None:
    """Returns today's world without the dividends that go ex before the exchange next closes, if there are any."""
    next_open, *_ = *market.calendar.business_days(market.today, market.today + LONGEST_CLOSURE), market.today
    end, marks = market.years(next_open, ""), today.only.marks
    (kept,), (cash,) = market.drops_between(np.array([0.0, end]))
    if kept == 1 and not cash:
        return None
    later = [each for each in marks.market.dividends if market.day_of(each.time) > next_open]
    return World.of_one(marks.with_market(spot=float(kept * market.spot - cash), dividends=later).market, marks.model)
