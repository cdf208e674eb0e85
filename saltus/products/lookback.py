"""Lookback options."""

import math
from dataclasses import dataclass

import numpy as np

from saltus.contracts.results import Notice
from saltus.market import Market
from saltus.numerics.arrays import Array
from saltus.products.base import TODAY, Aged, Claim, Linear, Trade, ending_at, schedule_times, side_of

_KINK = Notice(
    code="kink_at_spot",
    message="The extreme starts at the spot, which equals the strike, so the price has a kink in the spot. "
    "Delta and gamma are the means of their two one-sided values.",
)


@dataclass(frozen=True, eq=False)
class Extreme(Claim):
    """Pays side·(E − strike − floating·S(T)), with E the maximum (side +1) or minimum of `start` and the prices.

    `start` takes in the strike, and a floating strike's last price is monitored, so this is never negative.
    """

    side: float
    start: float
    strike: float
    floating: bool
    tied: float
    """How far `start` follows the spot: 1 if it is the spot, 0 if it is fixed, and ½ where the two meet."""

    @property
    def side_watched(self) -> float:
        return self.side

    def log_distances(self, log_prices: Array) -> Array:
        return log_prices - math.log(self.start)

    @property
    def cheap_to_integrate(self) -> bool:
        return False

    @property
    def growth(self) -> Array | None:
        return np.ones(len(self.times)) if self.side > 0 or self.floating else None

    @property
    def spot_tie(self) -> tuple[float, float]:
        return self.tied, self.side * self.strike


def lookback(product: Aged, market: Market) -> Trade:
    today, times = schedule_times(product.monitoring, product.maturity, "monitoring")
    floating, strike = product.strike is None, product.strike or 0.0
    side = -side_of(product.right) if floating else side_of(product.right)
    best = max if side > 0 else min
    start = product.running_extreme or market.spot
    always, made = product.monitoring == "continuous", product.running_extreme
    if made and today and not always:
        start = made = best(start, market.todays_close)
    if always or (floating and product.maturity <= TODAY):
        start = best(start, market.spot)
    tied = float(made is None or (always and start != made))
    if not floating:
        tied *= (1 + float(np.sign(side * (start - strike)))) / 2
        start = best(start, strike)
    if floating and product.maturity > TODAY:
        times = ending_at(times, product.maturity)
    if always and len(times) and tied == 0.5:
        tied = 0.0  # the path itself holds the spot
    warnings = (_KINK,) if tied == 0.5 else ()
    if len(times):
        return Trade(Extreme(times, side, start, strike, floating, tied, always=always), warnings=warnings)
    if floating and start == market.spot:
        return Trade()
    units = np.array([side * (tied - floating)])
    return Trade(linear=Linear(side * ((1 - tied) * start - strike), np.zeros(1), units), warnings=warnings)
