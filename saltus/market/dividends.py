"""Discrete dividends. A fraction lowers the forward. Cash is escrowed: its value is set aside, and the rest is random."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from saltus.numerics.arrays import Array, Number

TODAY = 1e-12
"""Times closer than this, in years, are the same time."""

EVE = 1e-10
"""A price that is read this long before an ex-date, in years, is the last with the dividend."""


def _gone_ex(ex_times: Array, time: Number) -> Number:
    """Returns how many of these rising ex-dates a price that is read at this time is without."""
    return np.searchsorted(ex_times, time + TODAY, side="right")


class Drops(NamedTuple):
    """Over each of some periods, the dividends turn a price S into kept·S − cash."""

    kept: Array
    cash: Array


@dataclass(frozen=True, eq=False)
class Fractions:
    """The dividends that are a share of the price."""

    times: Array
    """The ex-dates, in years from today, rising."""
    fractions: Array

    def log_kept(self, time: Number) -> Number:
        """Returns the log of the share of the price that is left by this time, or by each of an array of them."""
        if not len(self.times):
            return 0.0
        return np.append(0.0, np.log1p(-self.fractions).cumsum())[_gone_ex(self.times, time)]


@dataclass(frozen=True, eq=False)
class Escrow:
    """The cash dividends. D(t) = Σ amount/R(t, ex-date) over those after t, where R is the forward's growth."""

    times: Array
    """The ex-dates, in years from today, rising."""
    values: Array
    """Each one's part of D(0)."""
    log_growth: Callable[[Number], Number]
    """log R(0, t)."""

    def until(self, maturity: float) -> Self:
        """Returns those that go ex by the maturity."""
        count = _gone_ex(self.times, maturity)
        return type(self)(self.times[:count], self.values[:count], self.log_growth)

    def value_until(self, maturities: Array) -> Array:
        """Returns D(0) for a trade of each maturity."""
        values: Array = np.append(0.0, self.values.cumsum())[_gone_ex(self.times, maturities)]
        return values

    def _still_to_come(self, terms: Array, time: Number) -> Number:
        return np.append(terms[::-1].cumsum()[::-1], 0.0)[_gone_ex(self.times, time)] * np.exp(self.log_growth(time))

    def at(self, time: Number) -> Number:
        """Returns D, for one time or an array of them."""
        return self._still_to_come(self.values, time) if len(self.times) else 0 * time

    def carry_slope(self, time: Number) -> Number:
        """Returns D's slope in the rate at which the forward grows."""
        if not len(self.times):
            return 0 * time
        return time * self.at(time) - self._still_to_come(self.values * self.times, time)
