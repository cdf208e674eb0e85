"""The market on a claim's own dates, which is all that a method needs of it."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from saltus.market.greeks import Greek
from saltus.market.market import Market
from saltus.models.base import TIME
from saltus.numerics.arrays import Array

_SAME_LENGTH = 1e-13  # as a share of the horizon: steps that differ by less differ only by rounding
_KEPT_TIMELINES = 64  # a surface's quotes share their maturities, and a claim's controls share its dates


def steps_between(times: Array) -> Array:
    """Returns the length of the step that ends at each time. The first starts today."""
    if len(times) == 1:
        return times
    steps = np.diff(times, prepend=0.0)
    if np.ptp(steps) < _SAME_LENGTH * times[-1]:
        return np.full_like(steps, steps[0])  # equal steps share their tables, so rounding must not tell them apart
    return steps


@dataclass(frozen=True, eq=False)
class Timeline:
    """On date j the price is exp(log_forwards[j]) times the model's martingale. Arrays have an entry for each date."""

    times: Array
    """The dates, in years from today."""
    steps: Array
    """For how long the model runs from the date before, in years."""
    log_spot: float
    log_growth: Array
    """log(forward/spot)."""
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

    def step_slopes(self, greek: Greek) -> Array:
        """Returns the slope of `steps` along a Greek: as time passes, the first step shrinks."""
        slopes = np.zeros(len(self.steps))
        if greek.wrt == TIME:
            slopes[0] = -1.0
        return slopes

    def moved(self, greek: Greek, size: float) -> Self:
        """Returns the timeline after the Greek's variable has moved by `size`."""
        if greek.in_spot:
            return replace(self, log_spot=self.log_spot + math.log1p(size * greek.forward_slope))
        return replace(
            self,
            steps=self.steps + size * self.step_slopes(greek),
            log_growth=self.log_growth + size * greek.log_forward_slopes(self.times),
            log_compounding=self.log_compounding + size * self.compounding_slopes(greek),
        )

    def after_first_date(self) -> Self:
        """Returns the later dates as they will look on the first, if the price is then 1."""
        return replace(
            self,
            times=self.times[1:] - self.times[0],
            steps=self.steps[1:],
            log_spot=0.0,
            log_growth=self.log_growth[1:] - self.log_growth[0],
            payment_time=self.payment_time - self.times[0],
            log_compounding=self.log_compounding[1:],
        )


@lru_cache(_KEPT_TIMELINES)
def _timeline(market: Market, dates: bytes, payment_time: float) -> Timeline:
    times = np.frombuffer(dates).copy()
    return Timeline(
        times=times,
        steps=steps_between(times),
        log_spot=math.log(market.spot),
        log_growth=market.log_growth(times),
        payment_time=payment_time,
        log_compounding=market.log_discount(times) - market.log_discount(payment_time),
    )
