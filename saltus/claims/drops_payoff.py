"""Cash dividends on paths. A block has a row for each date and a column for each path.

If M is the modelled price, the price is M·(1 − Σ cash/M)⁺, where the sum is over the ex-dates so far.
"""

import numpy as np

from saltus.claims.payoff import PathPayoff
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.lanes import choose, exp, larger, log

NOTHING_LEFT = 1e-100
"""Stands for a share of 0, whose log a payoff may take."""


@kernel
def dropped(log_modelled: Array, cash: Array) -> Array:
    """Returns the log prices."""
    dates, lanes = log_modelled.shape
    log_prices, left, log_left = np.empty((dates, lanes)), np.ones(lanes), np.zeros(lanes)
    for date in range(dates):
        modelled, prices, amount = log_modelled[date], log_prices[date], cash[date]
        for i in range(lanes if amount else 0):
            left[i] = larger(left[i] - amount * exp(-modelled[i]), NOTHING_LEFT)
            log_left[i] = log(left[i])
        for i in range(lanes):
            prices[i] = modelled[i] + log_left[i]
    return log_prices


@kernel
def sweep_drops(log_modelled: Array, cash: Array, gradient: Array, by_cash: Array) -> None:
    """Turns slopes in the log prices into those in the modelled ones. It writes those in the cash, if there is room."""
    dates, lanes = log_modelled.shape
    inverses, lefts, left = np.empty((dates, lanes)), np.empty((dates, lanes)), np.ones(lanes)
    for date in range(dates):
        modelled, inverse, amount = log_modelled[date], inverses[date], cash[date]
        for i in range(lanes if amount else 0):
            inverse[i] = exp(-modelled[i])
            left[i] -= amount * inverse[i]
            lefts[date, i] = left[i]

    since, by_left = np.zeros(lanes), np.zeros(lanes)
    for date in range(dates - 1, -1, -1):
        own, inverse, left, amount = gradient[date], inverses[date], lefts[date], cash[date]
        for i in range(lanes):
            since[i] += own[i]
        for i in range(lanes if amount else 0):
            by_left[i] += choose(left[i] > NOTHING_LEFT, since[i] / left[i], 0.0)
            since[i] = 0.0
            own[i] += amount * inverse[i] * by_left[i]
        for i in range(lanes if amount and len(by_cash) else 0):
            by_cash[date, i] = -inverse[i] * by_left[i]


def in_modelled_prices(gradient: Array, log_modelled: Array, cash: Array) -> Array:
    """Returns a gradient in the log prices as one in the modelled ones. It works in place."""
    if cash.any():
        sweep_drops(log_modelled, cash, gradient, gradient[:0])
    return gradient


class AfterDrops(PathPayoff):
    """A payoff that reads the prices at some places among the dates, after any drops."""

    def __init__(self, inner: PathPayoff, places: Array, cash: Array) -> None:
        self._inner, self._places, self._cash = inner, places, cash
        self.uses_quick_exp = inner.uses_quick_exp

    def _read(self, log_modelled: Array) -> Array:
        log_prices: Array = dropped(log_modelled, self._cash) if self._cash.any() else log_modelled
        return np.take(log_prices, self._places, axis=0)

    def value(self, log_prices: Array) -> Array:
        return self._inner.value(self._read(log_prices))

    def gradient(self, log_prices: Array) -> Array:
        return self.value_and_gradient(log_prices)[1]

    def value_and_gradient(self, log_prices: Array) -> tuple[Array, Array]:
        gradient = np.zeros(log_prices.shape)
        value, gradient[self._places] = self._inner.value_and_gradient(self._read(log_prices))
        return value, in_modelled_prices(gradient, log_prices, self._cash)
