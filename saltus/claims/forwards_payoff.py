"""The payoff of forwards, for use as controls."""

import numpy as np

from saltus.claims.payoff import Integral, IntegralSlopes, PathPayoff
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.lanes import quick_exp


@kernel
def _holdings(units: Array, log_prices: Array) -> Array:
    """Returns a block of what the units held on each date are worth."""
    out = np.zeros(log_prices.shape)
    for j in range(units.size):
        held = units[j]
        if held:
            for i in range(log_prices.shape[1]):
                out[j, i] = held * quick_exp(log_prices[j, i])
    return out


@kernel
def _total(units: Array, centres: Array, loadings: Array, convexity: float) -> Array:
    """Returns Σⱼ units[j]·exp(centres[j] + convexity·loadings[j]²), for each path."""
    out = np.zeros(centres.shape[1])
    for j in range(units.size):
        held = units[j]
        if held:
            for i in range(out.size):
                out[i] += held * quick_exp(centres[j, i] + convexity * loadings[j, i] * loadings[j, i])
    return out


class ForwardsPayoff(PathPayoff):
    """Pays so many units of the price on each date."""

    uses_quick_exp = True

    def __init__(self, units: Array) -> None:
        self._units = units

    def value(self, log_prices: Array) -> Array:
        return _total(self._units, log_prices, log_prices, 0.0)

    def gradient(self, log_prices: Array) -> Array:
        return _holdings(self._units, log_prices)

    def integrate(self, centres: Array, loadings: Array) -> Integral:
        def slopes() -> IntegralSlopes:
            holdings = _holdings(self._units, centres + 0.5 * loadings * loadings)
            return IntegralSlopes(holdings, holdings * loadings)

        return Integral(
            lambda: _total(self._units, centres, loadings, 0.5), slopes, bend=lambda: np.zeros(centres.shape[1])
        )
