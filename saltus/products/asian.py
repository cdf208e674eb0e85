"""Asian options. A geometric average is log-linear, and so a Vanilla."""

import math
from dataclasses import dataclass, replace

import numpy as np

from saltus.market import Market
from saltus.numerics.arrays import Array
from saltus.products.base import Aged, Claim, Linear, Trade, midpoints, schedule_times
from saltus.products.vanilla import Leg, Vanilla


@dataclass(frozen=True, eq=False)
class Average(Claim):
    """Pays (side·(weight·Σ Sᵢ − strike))⁺. Past fixings have been taken off the strike, which is still positive."""

    weight: float
    strike: float
    side: float

    def log_distances(self, log_prices: Array) -> Array:
        return np.full(len(self.times), math.log(self.weight * np.exp(log_prices).sum() / self.strike))

    @property
    def growth(self) -> Array | None:
        return np.ones(len(self.times)) if self.side > 0 else None

    @property
    def arithmetic(self) -> bool:
        return True

    def on_dates(self, count: int) -> Claim:
        return Average(midpoints(self.times[-1], count), self.weight / count, self.strike, self.side)

    def by_parity(self) -> tuple[Claim, Linear] | None:
        return (replace(self, side=-1.0), self.forward()) if self.side > 0 else None

    def forward(self) -> Linear:
        return Linear(-self.strike, self.times, np.full(len(self.times), self.weight))


def asian(product: Aged, market: Market) -> Trade:
    today, times = schedule_times(product.fixings, product.maturity, "fixings")
    always = product.fixings == "continuous" and len(times) > 0
    past = [*product.past_fixings, *[market.todays_close] * (today - always)]
    weight = past_weight = 1 / (len(past) + len(times))
    if product.fixings == "continuous" and product.past_fixings:  # that one price is the mean so far
        past, past_weight = product.past_fixings, product.start_date / (product.start_date - product.maturity)
        weight = 1 - past_weight
    leg = Leg.option(product.right, product.strike)
    if product.average == "geometric":
        offset = past_weight * math.fsum(map(math.log, past))
        if not len(times):
            return Trade(linear=Linear(leg.pays(math.exp(offset))))
        return Trade(Vanilla(times, leg, np.full(len(times), weight), np.zeros(len(times)), offset, always=always))
    fixed = past_weight * math.fsum(past)
    if not len(times):
        return Trade(linear=Linear(leg.pays(fixed)))
    claim = Average(times, weight, product.strike - fixed, leg.side, always=always)
    if claim.strike > 0:
        return Trade(claim)
    return Trade(linear=claim.forward()) if leg.side > 0 else Trade()
