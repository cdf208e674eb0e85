"""Europeans, digitals, forward starts and geometric Asians."""

import math

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.blocks import outer_sum, weighted_sum
from saltus.numerics.jit import kernel
from saltus.numerics.lanes import FAR, choose, clamp, exp, larger, normal_cdf, normal_density
from saltus.payoffs.base import Integral, Payoff
from saltus.products.vanilla import Vanilla


@kernel
def _pay(level: Array, scale: Array, offset: float, leg: tuple[float, ...]) -> Array:
    """Rows: the value, and its slope in the level."""
    cash, units, strike, side = leg
    out = np.empty((2, level.size))
    for i in range(level.size):
        price = exp(level[i] + offset)
        paid = choose(side * (price - strike) > 0, exp(scale[i]), 0.0)
        out[0, i], out[1, i] = paid * (cash + units * price), paid * units * price
    return out


@kernel
def _integrate(
    level: Array, load: Array, scale: Array, scale_load: Array, offset: float, leg: tuple[float, ...]
) -> Array:
    """Black's formula. Rows: the value; its slopes in level, load and scale_load; its curvature in the level."""
    cash, units, strike, side = leg
    gap, log_strike = side * (cash + units * strike), math.log(strike)
    out, work = np.empty((5, level.size)), np.empty((6, level.size))
    centre, weight, d, density, asset, paid = work[0], work[1], work[2], work[3], work[4], work[5]
    for i in range(level.size):
        centre[i], weight[i] = level[i] + offset + load[i] * scale_load[i], exp(scale[i] + 0.5 * scale_load[i] ** 2)
        d[i] = clamp((centre[i] - log_strike) / larger(load[i], 1e-100), FAR + load[i])
    for i in range(level.size):
        density[i], paid[i] = normal_density(d[i]), normal_cdf(side * d[i])
    for i in range(level.size):
        asset[i] = normal_cdf(side * (d[i] + load[i]))
    for i in range(level.size):
        asset[i] *= weight[i] * units * exp(centre[i] + 0.5 * load[i] * load[i])
    for i in range(level.size):
        b, tilt = larger(load[i], 1e-100), scale_load[i]
        edge, jump = side * units * strike * weight[i] * density[i], gap * weight[i] * density[i] / b
        out[0, i] = asset[i] + weight[i] * cash * paid[i]
        out[1, i] = asset[i] + jump
        out[2, i] = b * asset[i] + edge - jump * d[i] + tilt * out[1, i]
        out[3, i] = tilt * out[0, i] + b * out[1, i]
        out[4, i] = asset[i] + (edge - jump * d[i]) / b
    return out


class VanillaPayoff(Payoff[Vanilla]):
    def __init__(self, claim: Vanilla) -> None:
        super().__init__(claim)
        self._terms = claim.offset, tuple(claim.leg)

    def _pay(self, log_prices: Array) -> Array:
        return _pay(
            weighted_sum(self.claim.weights, log_prices), weighted_sum(self.claim.scaling, log_prices), *self._terms
        )

    def value(self, log_prices: Array) -> Array:
        value: Array = self._pay(log_prices)[0]
        return value

    def gradient(self, log_prices: Array) -> Array:
        value, slope = self._pay(log_prices)
        return outer_sum(self.claim.weights, slope, self.claim.scaling, value)

    def integrate(self, centres: Array, loadings: Array) -> Integral:
        weights, scaling = self.claim.weights, self.claim.scaling
        level, scale = ((weighted_sum(w, centres), weighted_sum(w, loadings)) for w in (weights, scaling))
        value, by_level, by_load, by_scale_load, curvature = _integrate(*level, *scale, *self._terms)
        # A shift of the whole path moves either the level or the scaling, never both.
        shift = scaling.sum() ** 2 * value if scaling.any() else weights.sum() ** 2 * curvature

        def slopes() -> tuple[Array, Array]:
            return outer_sum(weights, by_level, scaling, value), outer_sum(weights, by_load, scaling, by_scale_load)

        return Integral(value, slopes, shift)
