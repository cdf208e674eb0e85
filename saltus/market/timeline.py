"""The market on a claim's own dates, which is all that a method needs of it."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from saltus.market.greeks import Greek
from saltus.market.market import Market
from saltus.models.base import length_slopes
from saltus.numerics.arrays import Array

_KEPT_TIMELINES = 64  # a surface's quotes share their maturities, and a claim's controls share its dates


@dataclass(frozen=True, eq=False)
class Timeline:
    """On date j the price is escrows[j] + exp(log_forwards[j]) times the model's martingale.

    The second term is the *free price*, which is what paths and grids follow. Arrays have an entry for each date.
    """

    times: Array
    """The dates, in years from today."""
    steps: Array
    """For how long the model runs from the date before, in years of its clock."""
    spot: float
    log_spot: float
    """Of the free price."""
    log_growth: Array
    """Of the free price's forward."""
    escrows: Array
    """The value of the cash dividends that are still to come. It is 0 at the maturity."""
    escrow_carry_slopes: Array
    """Their slopes in the rate at which the forward grows."""
    payment_time: float
    """When the claim is paid. A claim's figures are all in money of that date."""
    log_compounding: Array
    """The log of what one unit of cash, paid on a date, has grown to by the payment time."""

    @staticmethod
    def of(market: Market, times: Array, payment_time: float) -> "Timeline":
        """Returns the market on these future dates."""
        return _timeline(market, times.astype(float, copy=False).tobytes(), payment_time)

    @property
    def log_forwards(self) -> Array:
        return self.log_spot + self.log_growth

    def discount_slope(self, greek: Greek) -> float:
        """Returns the slope, along a Greek, of the log of the payment time's discount factor."""
        return float(greek.log_discount_slopes(self.payment_time))

    def compounding_slopes(self, greek: Greek) -> Array:
        """Returns the slope of `log_compounding` along a Greek."""
        return greek.rate_slope * (self.payment_time - self.times)

    def escrow_slopes(self, greek: Greek) -> Array:
        """Returns the slope of `escrows` along a Greek."""
        return greek.carry_slope * self.escrow_carry_slopes

    def step_slopes(self, greek: Greek) -> Array:
        """Returns the slope of `steps` along a Greek."""
        return greek.wrt_slope * length_slopes(greek.wrt, self.steps)

    def with_terms_moved(self, greek: Greek, size: float) -> Self:
        """Returns the timeline after a move along a Greek in only what a payoff reads, so that no path moves."""
        if greek.in_spot:
            return replace(self, spot=self.spot + size)
        return replace(
            self,
            escrows=self.escrows + size * self.escrow_slopes(greek),
            log_compounding=self.log_compounding + size * self.compounding_slopes(greek),
        )

    def moved(self, greek: Greek, size: float) -> Self:
        """Returns the timeline after the Greek's variable has moved by `size`."""
        moved = self.with_terms_moved(greek, size)
        if greek.in_spot:
            return replace(moved, log_spot=self.log_spot + math.log1p(size * greek.forward_slope))
        steps = self.steps + size * self.step_slopes(greek)
        return replace(moved, steps=steps, log_growth=self.log_growth + size * greek.log_forward_slopes(self.times))

    def after_first_date(self) -> Self:
        """Returns the later dates as they will look on the first, if the price is then 1 and has no escrow."""
        return replace(
            self,
            times=self.times[1:] - self.times[0],
            steps=self.steps[1:],
            spot=1.0,
            log_spot=0.0,
            log_growth=self.log_growth[1:] - self.log_growth[0],
            escrows=self.escrows[1:],
            escrow_carry_slopes=self.escrow_carry_slopes[1:],
            payment_time=self.payment_time - self.times[0],
            log_compounding=self.log_compounding[1:],
        )


@lru_cache(_KEPT_TIMELINES)
def _timeline(market: Market, dates: bytes, payment_time: float) -> Timeline:
    times = np.frombuffer(dates).copy()
    return Timeline(
        times=times,
        steps=market.clock.steps(times),
        spot=market.spot,
        log_spot=math.log(market.free_spot),
        log_growth=market.log_growth(times),
        escrows=market.escrow.at(times),
        escrow_carry_slopes=market.escrow.carry_slope(times),
        payment_time=payment_time,
        log_compounding=market.log_discount(times) - market.log_discount(payment_time),
    )
