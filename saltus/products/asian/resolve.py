"""From the terms of an option on an average, and its fixings so far, to its trade."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from saltus.claims.linear import Linear
from saltus.claims.log_linear import LogLinearClaim
from saltus.claims.strike_payoff import StrikePayoff, side_of
from saltus.claims.trade import Trade
from saltus.contracts.products import Asian, Averaged, AverageStrike
from saltus.errors import refusal
from saltus.market import Market
from saltus.numerics.arrays import Array
from saltus.products.asian.average_strike import AverageStrikeClaim, geometric_strike
from saltus.products.asian.claim import ArithmeticAsianClaim, GeometricAsianClaim
from saltus.products.schedules import Life, Observations, is_listed, observe, observe_dates
from saltus.products.vanilla.resolve import paying_at_maturity

_GAUSS_NODES = 16  # between two breaks a forward is smooth, and these integrate it to rounding
_SAME_FIXING = 0.005  # relative: an official fixing may differ from its day's close by about this much


class _Average(NamedTuple):
    """The average as it stands: `fixed`, plus a weight times each future term. A geometric one's terms are logs."""

    fixed: float
    times: Array
    weights: Array
    """All are positive."""


def _terms_of_sum(terms: Averaged, prices: list[float]) -> list[float]:
    return list(map(math.log, prices)) if terms.average == "geometric" else prices


def _fixed_before_today(terms: Averaged, fixings: Observations, market: Market) -> list[float]:
    """Returns the `past_fixings`, and then the closes of the days that have passed since they were stated.

    They are the first fixings of a count or a period. Listed dates come after them.
    """
    stated, days = terms.past_fixings, fixings.past
    if not (stated and days):
        return stated or fixings.closes(market)
    if not is_listed(terms.fixings):
        if len(stated) > len(days):
            message = f"{len(days)} fixings are past: give no more than that, or none to read them from history"
            raise refusal("product.past_fixings", message)
        return stated + market.closes(days[len(stated) :])
    known = market.known_closes(days)
    # A date with no close, or with one like its fixing, may be listed only to say when that was fixed.
    pairs = zip(days, stated, strict=True) if len(days) == len(stated) else None
    if pairs and all(math.isclose(known.get(day, price), price, rel_tol=_SAME_FIXING) for day, price in pairs):
        message = "They may be the fixings of the past dates that are listed: list every date, and put these in history"
        raise refusal("product.past_fixings", message)
    return stated + market.closes(days)


def _discrete_average(terms: Averaged, weights: list[float] | None, fixings: Observations, market: Market) -> _Average:
    states_them_all = not len(fixings.future) and len(terms.past_fixings) == len(fixings.past) + fixings.today
    if fixings.past and states_them_all and not is_listed(terms.fixings):
        fixings = replace(fixings, past=[], today=0)  # on the last day, today's may be stated too
    prices = _fixed_before_today(terms, fixings, market) + [market.todays_close for _ in range(fixings.today)]
    count = len(prices) + len(fixings.future)
    if weights is not None and len(weights) != count:
        message = f"There are {count} fixings, past ones included, and {len(weights)} weights: give one for each"
        raise refusal("product.weights", message)
    shares = np.full(count, 1 / count) if weights is None else np.array(weights) / math.fsum(weights)
    past, future = np.split(shares, [len(prices)])
    return _Average(math.fsum(past * _terms_of_sum(terms, prices)), fixings.future[future > 0], future[future > 0])


def _continuous_average(terms: Asian, fixings: Observations, life: Life, market: Market) -> _Average:
    """Its one future term is the mean from today to the maturity."""
    if not fixings.past or life.start_date is None:
        if terms.running_average:
            raise refusal("product.running_average", "The average starts today: remove it, or move start_date back")
        if life.matures_today:
            return _Average(_terms_of_sum(terms, [market.todays_close])[0], fixings.future, np.empty(0))
        return _Average(0.0, fixings.future, np.ones(1))
    if terms.running_average:
        (mean_so_far,) = _terms_of_sum(terms, [terms.running_average])
    else:
        # Each close stands until the next, and the first stands from the start.
        ends = [(day - life.start_date).days for day in [*fixings.past[1:], market.today]]
        closes = _terms_of_sum(terms, fixings.closes(market))
        mean_so_far = float(np.average(closes, weights=np.diff(ends, prepend=0)))
    past_share = -life.start / (life.maturity - life.start)
    return _Average(past_share * mean_so_far, fixings.future, np.full(len(fixings.future), 1 - past_share))


def resolve_asian(terms: Asian, life: Life, market: Market) -> Trade:
    fixings = observe(terms.fixings, "fixings", life, market)
    if fixings.is_continuous:
        average = _continuous_average(terms, fixings, life, market)
    else:
        average = _discrete_average(terms, terms.weights, fixings, market)
    option = StrikePayoff.option(terms.right, terms.strike)
    if terms.average == "geometric":
        trade = _geometric(option, average, fixings.is_continuous, life)
    else:
        trade = _arithmetic(option, average, fixings.is_continuous, life, market)
    return trade if terms.running_average else replace(trade, warnings=fixings.warnings)


def _geometric(option: StrikePayoff, average: _Average, is_continuous: bool, life: Life) -> Trade:
    fixed, times, weights = average
    if not len(times):
        return Trade.paying(Linear(option.pays(math.exp(fixed))), life.payment)
    claim = GeometricAsianClaim(
        times, option, weights, np.zeros(len(times)), fixed, continuously_monitored=is_continuous
    )
    return Trade(life.payment, claim)


def _arithmetic(option: StrikePayoff, average: _Average, is_continuous: bool, life: Life, market: Market) -> Trade:
    fixed, times, weights = average
    if not len(times):
        return Trade.paying(Linear(option.pays(fixed)), life.payment)
    strike = option.strike - fixed
    if market.can_be_negative or strike > (weights * market.price_map(times).prices(0.0)).sum():
        claim = ArithmeticAsianClaim(times, weights, strike, option.side, continuously_monitored=is_continuous)
        return Trade(life.payment, claim)
    # The least that the mean can be has passed the strike, so the call is sure to pay and the put is sure not to.
    if option.side < 0:
        return Trade(life.payment)
    if is_continuous:
        times, shares = _nodes_of_mean(life.maturity, market)
        weights = weights * shares
    return Trade.paying(Linear(-strike, times, weights), life.payment)


def _nodes_of_mean(horizon: float, market: Market) -> tuple[Array, Array]:
    """Returns times and weights that give the mean of the forward from today to the horizon."""
    nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_NODES)
    pieces = list(pairwise([0.0, *market.breaks_in_forward(horizon), horizon]))
    times = [start + (end - start) * (nodes + 1) / 2 for start, end in pieces]
    return np.concatenate(times), np.concatenate([(end - start) / horizon * weights / 2 for start, end in pieces])


def resolve_average_strike(terms: AverageStrike, life: Life, market: Market) -> Trade:
    fixings = observe_dates(terms.fixings, "fixings", life, market)
    fixed, times, weights = _discrete_average(terms, None, fixings, market)
    is_geometric = terms.average == "geometric"
    if not len(times):
        return paying_at_maturity(
            StrikePayoff.option(terms.right, math.exp(fixed) if is_geometric else fixed), life, market
        )
    times = life.ending_at_maturity(times)
    weights = np.pad(weights, (0, len(times) - len(weights)))
    if weights[-1] == 1:  # the one fixing is the last price itself
        return Trade(life.payment)
    if is_geometric:
        claim: LogLinearClaim = geometric_strike(times, weights, StrikePayoff.option(terms.right, math.exp(fixed)))
        return Trade(life.payment, claim)
    return Trade(life.payment, AverageStrikeClaim(times, weights, fixed, side_of(terms.right)))
