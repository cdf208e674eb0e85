"""Discrete dividends: what they take off the price, and when."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from saltus.numerics.arrays import Array, Number

TODAY = 1e-12
"""Times closer than this, in years, are the same time."""

EVE = 1e-10
"""A price that is read this long before an ex-date, in years, is the last with the dividend."""


def count_gone_ex(ex_times: Array, time: Number) -> Number:
    """Returns how many of these rising ex-dates a price that is read at this time is without."""
    return np.searchsorted(ex_times, time + TODAY, side="right")


class DividendBump(NamedTuple):
    """A change in the amount or the fraction of one dividend."""

    place: int
    """In the market's list."""
    size: float


class Drops(NamedTuple):
    """Over each of some periods, the dividends turn a price S into kept·S − cash."""

    kept: Array
    cash: Array


@dataclass(frozen=True, eq=False)
class CashDrops:
    """The cash dividends by which the price drops. With them the modelled price is what the price would be without them."""

    times: Array
    """The ex-dates, in years from today, rising."""
    amounts: Array

    def until(self, horizon: float) -> Array:
        """Returns the ex-dates up to a time, each once."""
        times = self.times[: count_gone_ex(self.times, horizon)]
        return times[np.diff(times, prepend=0.0) > TODAY]

    def on(self, dates: Array) -> Array:
        """Returns the amount that goes ex on each of these dates."""
        if not len(self.times):
            return np.zeros(len(dates))
        paid = np.append(0.0, self.amounts.cumsum())
        amounts: Array = paid[count_gone_ex(self.times, dates)] - paid[np.searchsorted(self.times, dates - TODAY)]
        return amounts


NO_CASH = CashDrops(np.empty(0), np.empty(0))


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
        return np.append(0.0, np.log1p(-self.fractions).cumsum())[count_gone_ex(self.times, time)]
