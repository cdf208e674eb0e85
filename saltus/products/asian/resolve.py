"""From an Asian's terms and its fixings so far to its trade."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from saltus.claims.leg import Leg
from saltus.claims.linear import Linear
from saltus.claims.trade import Trade
from saltus.contracts.products import Asian
from saltus.errors import refusal
from saltus.market import Market
from saltus.products.asian.claim import ArithmeticAsianClaim, GeometricAsianClaim
from saltus.products.schedules import Life, Observations, is_listed, observe


class _Average(NamedTuple):
    """The average as it stands: `fixed` plus `weight` times each future term. A geometric one's terms are logs."""

    fixed: float
    weight: float


def resolve_asian(terms: Asian, life: Life, market: Market) -> Trade:
    fixings = observe(terms.fixings, "fixings", life, market)
    if fixings.is_continuous:
        average = _continuous_average(terms, fixings, life, market)
    else:
        average = _discrete_average(terms, fixings, market)
    trade_on = _geometric if terms.average == "geometric" else _arithmetic
    trade = trade_on(Leg.option(terms.right, terms.strike), average, fixings, life)
    return replace(trade, warnings=fixings.warnings)


def _terms_of_sum(terms: Asian, prices: list[float]) -> list[float]:
    return list(map(math.log, prices)) if terms.average == "geometric" else prices


def _discrete_average(terms: Asian, fixings: Observations, market: Market) -> _Average:
    if terms.past_fixings and fixings.past:
        if is_listed(terms.fixings):
            message = "The fixings have past dates, which are read from history: drop one or the other"
            raise refusal("product.past_fixings", message)
        if len(fixings.past) != len(terms.past_fixings):
            message = f"{len(fixings.past)} fixings are past: give that many, or none to read them from history"
            raise refusal("product.past_fixings", message)
    prices = (terms.past_fixings or fixings.closes(market)) + [market.todays_close] * fixings.today
    weight = 1 / (len(prices) + len(fixings.future))
    return _Average(weight * math.fsum(_terms_of_sum(terms, prices)), weight)


def _continuous_average(terms: Asian, fixings: Observations, life: Life, market: Market) -> _Average:
    if not fixings.past or life.start_date is None:
        if life.matures_today:
            return _Average(_terms_of_sum(terms, [market.todays_close])[0], 0.0)
        return _Average(0.0, 1.0)
    closes = _terms_of_sum(terms, fixings.closes(market))
    # Each close stands until the next, and the first stands from the start.
    ends = [(day - life.start_date).days for day in [*fixings.past[1:], market.today]]
    mean_so_far = float(np.average(closes, weights=np.diff(ends, prepend=0)))
    past_share = -life.start / (life.maturity - life.start)
    return _Average(past_share * mean_so_far, 1 - past_share)


def _geometric(leg: Leg, average: _Average, fixings: Observations, life: Life) -> Trade:
    dates = len(fixings.future)
    if not dates:
        return Trade.paying(Linear(leg.pays(math.exp(average.fixed))), life.maturity)
    claim = GeometricAsianClaim(
        fixings.future,
        leg,
        weights=np.full(dates, average.weight),
        scaling=np.zeros(dates),
        offset=average.fixed,
        continuously_monitored=fixings.is_continuous,
    )
    return Trade(life.maturity, claim)


def _arithmetic(leg: Leg, average: _Average, fixings: Observations, life: Life) -> Trade:
    if not len(fixings.future):
        return Trade.paying(Linear(leg.pays(average.fixed)), life.maturity)
    claim = ArithmeticAsianClaim(
        fixings.future,
        weight=average.weight,
        strike=leg.strike - average.fixed,
        side=leg.side,
        continuously_monitored=fixings.is_continuous,
    )
    if claim.strike > 0:
        return Trade(life.maturity, claim)
    # The fixings so far have passed the strike, so the call is sure to pay and the put is sure not to.
    return Trade.paying(claim.forward(), life.maturity) if leg.side > 0 else Trade(life.maturity)
