"""Forwards, as controls."""

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.jit import kernel
from saltus.numerics.lanes import exp
from saltus.payoffs.base import Integral, Payoff
from saltus.products.controls import Basket


@kernel
def _holdings(units: Array, log_prices: Array) -> Array:
    out = np.zeros(log_prices.shape)
    for j in range(units.size):
        held = units[j]
        for i in range(log_prices.shape[1] if held else 0):
            out[j, i] = held * exp(log_prices[j, i])
    return out


class BasketPayoff(Payoff[Basket]):
    def value(self, log_prices: Array) -> Array:
        found: Array = self.gradient(log_prices).sum(0)
        return found

    def gradient(self, log_prices: Array) -> Array:
        return _holdings(self.claim.units, log_prices)

    def integrate(self, centres: Array, loadings: Array) -> Integral:
        holdings = self.gradient(centres + 0.5 * loadings * loadings)
        return Integral(holdings.sum(0), holdings, holdings * loadings, holdings.sum(0))
