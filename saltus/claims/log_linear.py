"""Options on a weighted sum of log prices, whose transform every model knows."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from saltus.claims.claim import Claim, PayingRegion
from saltus.claims.linear import Linear
from saltus.claims.payoff import PathPayoff
from saltus.claims.strike_payoff import StrikePayoff
from saltus.market.timeline import Timeline
from saltus.numerics.arrays import Array


def step_loads(weights: Array) -> Array:
    """Returns the weights on a path's steps that give the same sum as these weights on its log prices."""
    return np.cumsum(weights[::-1], axis=0)[::-1]


@dataclass(frozen=True, eq=False)
class LogLinearClaim(Claim):
    """Pays exp(Σ scaling[i]·xᵢ)·leg(exp(offset + Σ weights[i]·xᵢ)), where xᵢ is the log price on date i."""

    leg: StrikePayoff
    weights: Array
    scaling: Array
    offset: float = 0.0

    has_path_payoff = True
    is_integrable = True

    @classmethod
    def on_mean(cls, times: Array, weights: Array, leg: StrikePayoff) -> Self:
        """Returns the leg on a weighted geometric mean of the prices on these dates."""
        return cls(times, leg, weights, scaling=np.zeros(len(times)))

    @classmethod
    def european(cls, time: float, leg: StrikePayoff) -> Self:
        """Returns the leg on the price at one time."""
        return cls.on_mean(np.array([time]), np.array([1.0]), leg)

    @property
    def log_linear(self) -> Self:
        return self

    @property
    def starts_forward(self) -> bool:
        """Whether it has two dates, and is the first price times the leg on the second over the first."""
        return False

    @property
    def is_lipschitz(self) -> bool:
        return self.leg.jump == 0

    def payoff(self, timeline: Timeline) -> PathPayoff:
        from saltus.claims.log_linear_payoff import LogLinearPayoff

        return LogLinearPayoff(self.leg, self.weights, self.scaling, self.offset)

    @property
    def is_never_negative(self) -> bool:
        return self.leg.is_never_negative

    @property
    def growth(self) -> Array | None:
        is_unbounded = self.leg.side > 0 and self.leg.units != 0
        exponents = self.scaling + self.weights if is_unbounded else self.scaling
        return step_loads(exponents) if exponents.any() else None

    @property
    def cash_at_stake(self) -> float:
        return abs(self.leg.jump)

    @property
    def units_at_stake(self) -> float:
        return abs(self.leg.units)

    def log_distances(self, log_prices: Array) -> Array:
        log_mean = self.offset + (self.weights * log_prices).sum()
        return np.full(len(self.times), log_mean - math.log(self.leg.strike))

    def paying_region(self) -> PayingRegion:
        return PayingRegion(self.weights, math.log(self.leg.strike) - self.offset, self.leg.side)

    def by_parity(self) -> tuple[Claim, Linear] | None:
        if self.growth is None or self.weights.tolist() != [1.0]:
            return None
        cash, units, strike, _ = self.leg
        below_strike = replace(self, leg=StrikePayoff(-cash, -units, strike, side=-1.0))
        return below_strike, Linear.holding(units, self.times[0], cash)


class OptionSum(NamedTuple):
    """Cash and options, all paid at the payment time. Each option reads only its own dates."""

    cash: float
    options: tuple[LogLinearClaim, ...]
