"""From the terms of a cliquet or a swap, and its closes so far, to its trade."""

import math
from typing import NamedTuple

import numpy as np

from saltus.claims.linear import Linear
from saltus.claims.trade import Trade
from saltus.contracts.products import Cliquet, VarianceSwap
from saltus.errors import refusal
from saltus.market import TODAY, Market
from saltus.market.dividends import DividendBump, Drops
from saltus.numerics.arrays import Array
from saltus.products.returns.claim import CliquetClaim, SwapClaim
from saltus.products.returns.sums import Bounds, CliquetTerms, SwapTerms
from saltus.products.schedules import Life, Observations, observe_dates


class _Returns(NamedTuple):
    """A schedule of returns as it stands today."""

    past: Array
    """The log returns that are known."""
    base: float | None
    """The last close among them, from which the next runs. None if the trade has not started."""
    times: Array
    """The dates to come. If the trade has not started, the first is its start."""
    drops: Drops | None = None
    """What is taken off the price on each of those dates but the last, before it starts the next return."""

    @property
    def to_come(self) -> int:
        return len(self.times) - 1 if self.base is None else len(self.times)


def _closes(ends: Observations, life: Life, market: Market) -> dict[float, float]:
    """Returns the closes that start or end a return, by their times. A listed date that is the start ends none."""
    if life.start > TODAY:
        return {}
    if life.start_date and life.start < 0:
        days = list(dict.fromkeys([life.start_date, *ends.past]))
        closes = {market.years(day, ""): close for day, close in zip(days, market.closes(days), strict=True)}
        return closes | ({0.0: market.todays_close} if ends.today else {})
    if ends.past:
        raise refusal("product.start_date", "Some dates are past: give the day from whose close the first return runs")
    return {0.0: market.todays_close}


def _returns(
    ends: Observations,
    name: str,
    life: Life,
    market: Market,
    less_dividends: bool = False,
    bump: DividendBump | None = None,
) -> _Returns:
    """The first return runs from the close on the start date."""
    closes = _closes(ends, life, market)
    times = ends.future if closes else np.append(life.start, ends.future[ends.future > life.start + TODAY])
    prices, drops = np.array(list(closes.values())), None
    starts = prices.copy()
    if less_dividends:
        kept, cash = market.drops_between(np.append(list(closes), times), bump)
        known = min(len(prices), len(kept))
        starts[:known] = kept[:known] * prices[:known] - cash[:known]
        if (starts <= 0).any():
            raise refusal("market.dividends", "One is as large as the close before it: check the amounts")
        if (kept[known:] < 1).any() or cash[known:].any():
            drops = Drops(kept[known:], cash[known:])
    returns = _Returns(np.log(prices[1:]) - np.log(starts[:-1]), float(starts[-1]) if closes else None, times, drops)
    if not len(returns.past) + returns.to_come:
        raise refusal(f"product.{name}", "There is no return: give a date after the start")
    return returns


def resolve_cliquet(terms: Cliquet, life: Life, market: Market) -> Trade:
    resets = observe_dates(terms.resets, "resets", life, market, must_end_at_maturity=True)
    returns = _returns(resets, "resets", life, market)
    each, total = Bounds.of(terms.local_floor, terms.local_cap), Bounds.of(terms.global_floor, terms.global_cap)
    pays = CliquetTerms(terms.amount, each, total, so_far=math.fsum(each.hold(np.expm1(returns.past))))

    # No return is below −1, so the sum has a range. If that is all at one bound, the payoff is known.
    least = pays.so_far + returns.to_come * float(each.hold(-1.0))
    most = pays.so_far + returns.to_come * each.cap if returns.to_come else least
    if total.hold(least) == total.hold(most):
        return Trade.paying(Linear(terms.amount * float(total.hold(least))), life.payment, notional=terms.amount)
    return Trade(life.payment, CliquetClaim(returns.times, returns.base, pays), notional=terms.amount)


def resolve_variance_swap(terms: VarianceSwap, life: Life, market: Market) -> Trade:
    observations = observe_dates(terms.observations, "observations", life, market)
    returns = _returns(observations, "observations", life, market, less_dividends=terms.dividend_adjusted)
    weight = terms.annualisation / (len(returns.past) + returns.to_come)
    cap = terms.cap or math.inf
    so_far = weight * math.fsum(returns.past**2)
    pays = SwapTerms(terms.amount, terms.strike, cap, terms.on == "variance", weight, so_far)
    if not returns.to_come or so_far >= cap**2:
        return Trade.paying(Linear(pays.pays_as_it_stands), life.payment, notional=terms.amount)

    def readjusted(bump: DividendBump) -> tuple[float | None, Drops | None]:
        bumped = _returns(observations, "observations", life, market, less_dividends=True, bump=bump)
        return bumped.base, bumped.drops

    claim = SwapClaim(returns.times, returns.base, pays, returns.drops, readjusted if terms.dividend_adjusted else None)
    return Trade(life.payment, claim, notional=terms.amount)
