"""Tempered stable processes, and CGMY (Carr, Geman, Madan and Yor 2002), whose two sides share their c and index."""

import math
from abc import abstractmethod
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import special

from saltus.contracts import models as contracts
from saltus.models.levy import ExponentialJumps, Levy
from saltus.models.mixtures import mixed_over_rates
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import expm1_ratio, value_of, where

TwoSidedTerms = TypeVar("TwoSidedTerms", contracts.Cgmy, contracts.TemperedStable)

_COMPENSATED_INDEX = 0.9  # from here on the exponent's linear term, which has a pole at index 1, is left out

# Without its linear term, the exponent is a difference that loses the digits of decay/s. A series keeps them.
_STEEP_DECAY = 100.0
_SERIES_BELOW, _SERIES_POWER = 0.1, 16


def _nonlinear_series(z: Number, index: Number) -> Number:
    """Returns ((1 − z)^index − 1 + index·z)/(index − 1), for a small z."""
    total: Number = 1.0
    for power in range(_SERIES_POWER, 2, -1):
        total = 1 + total * z * ((power - 1 - index) / power)
    return index / 2 * z * z * total


class Side(NamedTuple):
    """The jumps in one direction, of density activity·x^(−1−index)·exp(−decay·x) at sizes x > 0."""

    activity: Number
    index: Number
    decay: Number

    def exponent(self, s: Number) -> Number:
        """Returns activity·Γ(−index)·((decay − s)^index − decay^index), with the poles at index 0 and 1 divided out.

        Near and above index 1 it is taken less its linear term, which is infinite at 1 and which the forward absorbs.
        """
        activity, index, decay = self
        log_ratio = special.log1p(-s / decay)
        if value_of(index) < _COMPENSATED_INDEX:
            power_change = log_ratio * expm1_ratio(index * log_ratio)
            return -activity * decay**index * special.gamma(1 - index) * power_change
        nonlinear_change = (1 - s / decay) * log_ratio * expm1_ratio((index - 1) * log_ratio) + s / decay
        if value_of(decay) > _STEEP_DECAY:
            is_small = np.abs(value_of(s / decay)) < _SERIES_BELOW
            nonlinear_change = where(
                is_small, _nonlinear_series(where(is_small, s / decay, 0.0), index), nonlinear_change
            )
        return activity * decay**index * special.gamma(2 - index) / index * nonlinear_change

    def density(self, size: Array) -> Number:
        """Returns the rate of jumps of each positive size, per year and unit of size."""
        return self.activity * np.exp(-(1 + self.index) * np.log(size) - self.decay * size)


class _TwoSided(Levy[TwoSidedTerms]):
    """Tempered stable jumps in each direction, with a Brownian motion that may be absent."""

    @abstractmethod
    def sides(self) -> tuple[Side, Side]:
        """Returns the upward jumps, then the downward jumps."""

    def exponent(self, s: Number) -> Number:
        up, down = self.sides()
        return 0.5 * self.diffusion_variance() * (s * s) + up.exponent(s) + down.exponent(-s)

    def strip(self) -> tuple[float, float]:
        up, down = self.sides()
        return -down.decay, up.decay

    @property
    def cancellation_scale(self) -> float:
        """A side that is taken less its linear term is the difference of two terms that are nearly that."""
        decays = [side.decay for side in self.sides() if side.index >= _COMPENSATED_INDEX]
        return float(min(max(decays, default=0.0), _STEEP_DECAY))

    def levy_density(self, x: Array) -> Number:
        up, down = self.sides()
        size = np.abs(x)
        return where(x > 0, up.density(size), down.density(size))

    def exponential_jumps(self, side: float) -> ExponentialJumps:
        """x^(−1−index) is the integral of u^index·exp(−u·x)/Γ(1 + index) over all positive u."""
        activity, index, decay = self.sides()[0 if side > 0 else 1]
        return mixed_over_rates(decay, lambda excess: activity * excess**index / math.gamma(1 + index), index)

    def diffusion_variance(self) -> Number:
        return self.terms.sigma * self.terms.sigma


class Cgmy(_TwoSided[contracts.Cgmy]):
    """A tempered stable process whose sides differ only in their decay."""

    widening_powers = {"c": 0.7, "g": -1, "m": -1}
    typical = contracts.Cgmy(c=0.4, g=7.0, m=13.0, y=0.7)

    def sides(self) -> tuple[Side, Side]:
        terms = self.terms
        up = Side(activity=terms.c, index=terms.y, decay=terms.m)
        down = Side(activity=terms.c, index=terms.y, decay=terms.g)
        return up, down


class TemperedStable(_TwoSided[contracts.TemperedStable]):
    """A tempered stable process with its own activity, index and decay on each side."""

    widening_powers = {"c_up": 0.7, "c_down": 0.7, "lambda_up": -1, "lambda_down": -1}
    typical = contracts.TemperedStable(
        c_up=0.6, c_down=0.2, alpha_up=0.5, alpha_down=1.1, lambda_up=15.0, lambda_down=7.0
    )

    def sides(self) -> tuple[Side, Side]:
        terms = self.terms
        up = Side(activity=terms.c_up, index=terms.alpha_up, decay=terms.lambda_up)
        down = Side(activity=terms.c_down, index=terms.alpha_down, decay=terms.lambda_down)
        return up, down
