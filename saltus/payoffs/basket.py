"""Forwards, as controls."""

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.jit import kernel
from saltus.numerics.lanes import quick_exp
from saltus.payoffs.base import Integral, Payoff
from saltus.products.controls import Basket


@kernel
def _holdings(units: Array, log_prices: Array) -> Array:
    out = np.zeros(log_prices.shape)
    for j in range(units.size):
        held = units[j]
        for i in range(log_prices.shape[1] if held else 0):
            out[j, i] = held * quick_exp(log_prices[j, i])
    return out


@kernel
def _total(units: Array, centres: Array, loadings: Array, spread: float) -> Array:
    out = np.zeros(centres.shape[1])
    for j in range(units.size):
        held = units[j]
        for i in range(out.size if held else 0):
            out[i] += held * quick_exp(centres[j, i] + spread * loadings[j, i] * loadings[j, i])
    return out


class BasketPayoff(Payoff[Basket]):
    def value(self, log_prices: Array) -> Array:
        return _total(self.claim.units, log_prices, log_prices, 0.0)

    def gradient(self, log_prices: Array) -> Array:
        return _holdings(self.claim.units, log_prices)

    def integrate(self, centres: Array, loadings: Array) -> Integral:
        def slopes() -> tuple[Array, Array]:
            holdings = self.gradient(centres + 0.5 * loadings * loadings)
            return holdings, holdings * loadings

        value = _total(self.claim.units, centres, loadings, 0.5)
        return Integral(value, slopes, value)
