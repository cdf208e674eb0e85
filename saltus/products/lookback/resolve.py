"""From a lookback's terms and its extreme so far to its trade."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from saltus.claims.linear import Linear
from saltus.claims.strike_payoff import side_of
from saltus.claims.trade import Trade
from saltus.contracts.products import Lookback
from saltus.contracts.results import Notice
from saltus.errors import refusal
from saltus.market import Market
from saltus.products.lookback.claim import NO_EXTREME, LookbackClaim, StartsAtSpot
from saltus.products.schedules import Life, Observations, observe

_OUT_OF_REACH = 1e4  # a price this many times the spot, or this many times less, is never the extreme
_ON_THE_KINK = 0.5

_KINK = Notice(
    code="kink_at_spot",
    message="The extreme starts at the spot, which equals the strike, so the price has a kink in the spot. "
    "Delta and gamma are the means of their two one-sided values.",
)


class _Start(NamedTuple):
    """The price that future prices must pass to move the payoff."""

    price: float
    follows_spot: float
    """1 if it is the spot, 0 if it is fixed, and ½ where the two meet."""


def _extreme(prices: list[float], side: float) -> float:
    return max(prices) if side > 0 else min(prices)


def resolve_lookback(terms: Lookback, life: Life, market: Market) -> Trade:
    is_floating = terms.strike is None
    side = -side_of(terms.right) if is_floating else side_of(terms.right)
    monitoring = observe(terms.monitoring, "monitoring", life, market)
    times = monitoring.future
    if life.start > 0:
        times = np.union1d(times, [life.start])  # the extreme will run from that day's close
    if is_floating and not life.matures_today:
        times = life.ending_at_maturity(times)
    start = _start(terms, side, monitoring, life, market)
    strike = terms.strike or 0.0
    if len(times):
        kind = (
            StartsAtSpot
            if start.follows_spot and (market.has_cash_by(times[-1]) or market.has_surface)
            else LookbackClaim
        )
        claim = kind(
            times,
            side=side,
            start=start.price,
            strike=strike,
            is_floating=is_floating,
            follows_spot=start.follows_spot,
            continuously_monitored=monitoring.is_continuous,
        )
        trade = Trade(life.payment, claim)
    elif is_floating and start.price == market.spot:
        trade = Trade(life.payment)
    else:
        units = side * (start.follows_spot - is_floating)
        cash = side * ((1 - start.follows_spot) * start.price - strike)
        trade = Trade.paying(Linear.holding(units, 0.0, cash), life.payment)
    kink = (_KINK,) if start.follows_spot == _ON_THE_KINK else ()
    return replace(trade, warnings=monitoring.warnings + kink)


def _extreme_of_closes(
    terms: Lookback, side: float, monitoring: Observations, life: Life, market: Market
) -> float | None:
    """Returns the extreme of the closes up to today's, or None for a trade that starts now."""
    if life.start > 0:
        if terms.running_extreme:
            raise refusal("product.running_extreme", "The trade has not started: remove it")
        return -side * NO_EXTREME if market.can_be_negative else float(market.spot * _OUT_OF_REACH**-side)
    if terms.running_extreme:  # it was stated when the trade was stored, and later closes may have passed it
        closes = [terms.running_extreme, *monitoring.known_closes(market)]
    elif not monitoring.past and life.start == 0:
        return None
    elif life.start_date is None:
        raise refusal("product.start_date", "Some monitoring is past: give the day from which the extreme runs")
    else:
        closes = [market.close(life.start_date), *monitoring.closes(market)]
    if monitoring.today and not monitoring.is_continuous:
        closes.append(market.todays_close)
    return _extreme(closes, side)


def _start(terms: Lookback, side: float, monitoring: Observations, life: Life, market: Market) -> _Start:
    """Returns the extreme so far, or the strike if that lies beyond it."""
    of_closes = _extreme_of_closes(terms, side, monitoring, life, market)
    if monitoring.is_continuous and market.last_jump:  # the path was at today's close until then
        of_closes = _extreme([of_closes or market.todays_close, market.todays_close], side)
    if of_closes is None or (monitoring.is_continuous and side * (market.spot - of_closes) > 0):
        start = _Start(market.spot, 1.0)
    elif terms.strike is None and life.matures_today:
        start = _Start(_extreme([of_closes, market.spot], side), 0.0)
    else:
        start = _Start(of_closes, 0.0)
    if terms.strike is None or side * (start.price - terms.strike) > 0:
        return start
    # A continuous path holds the spot itself, so its start need not follow.
    path_holds_spot = monitoring.is_continuous and len(monitoring.future) > 0
    on_the_kink = start.follows_spot and start.price == terms.strike and not path_holds_spot
    return _Start(terms.strike, _ON_THE_KINK if on_the_kink else 0.0)
