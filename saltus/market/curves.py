"""Curves of continuously compounded rates."""

import math
from dataclasses import dataclass

import numpy as np

from saltus.numerics.arrays import Array, Number

CURVE_ROUNDING = 1e-13
"""In a rate times a time: a curve that is this close to flat is flat."""


@dataclass(frozen=True, eq=False)
class Curve:
    """Zero rates, log-linear in the discount factor between the pillars and flat outside them."""

    pillars: Array
    """In years from today, rising and positive."""
    zero_rates: Array
    """Per year, one for each pillar."""

    @classmethod
    def flat(cls, rate: float) -> "Curve":
        return cls(np.ones(1), np.array([rate]))

    @property
    def short_rate(self) -> float:
        """The rate that accrues today, per year."""
        return float(self.zero_rates[0])

    @property
    def kinks(self) -> Array:
        """The times at which the rate that accrues may change. A curve of one pillar has none."""
        return self.pillars if len(self.pillars) > 1 else self.pillars[:0]

    def is_flat_until(self, horizon: float) -> bool:
        if len(self.pillars) == 1:
            return True
        times = np.minimum(np.append(self.pillars, horizon), horizon)
        return bool(np.abs(self.accrued(times) - self.short_rate * times).max() < CURVE_ROUNDING)

    def accrued(self, time: Number) -> Number:
        """Returns the zero rate times the time, for one time in years or an array of them."""
        if len(self.pillars) == 1:
            return self.short_rate * time
        inside = np.minimum(np.maximum(time, self.pillars[0]), self.pillars[-1])  # np.clip takes four times as long
        return np.interp(inside, self.pillars, self.zero_rates * self.pillars) * (time / inside)

    def log_discount(self, time: Number) -> Number:
        """Returns the log of the discount factor, for one time in years or an array of them."""
        return -self.accrued(time)

    def discount(self, time: float) -> float:
        """Returns today's value of one unit of currency that is paid at this time."""
        return math.exp(self.log_discount(time))
