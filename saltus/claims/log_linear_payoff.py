"""The payoff of an option on a weighted sum of log prices. That sum is called the log mean here."""

import math

import numpy as np

from saltus.claims.payoff import Integral, IntegralSlopes, PathPayoff
from saltus.claims.strike_payoff import StrikePayoff
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.lanes import FAR, choose, clamp, exp, larger, normal_cdf, normal_density
from saltus.numerics.linear.blocks import outer_sum, weighted_sum

_LEAST_LOADING = 1e-100  # a clock that stands still has none, and Black's formula divides by it


@kernel
def _value_and_slope(log_mean: Array, log_scale: Array, offset: float, option: tuple[float, ...]) -> Array:
    """Returns two rows: the value, and its slope in the log mean."""
    cash, units, strike, side = option
    out = np.empty((2, log_mean.size))
    for i in range(log_mean.size):
        mean = exp(log_mean[i] + offset)
        scale = choose(side * (mean - strike) > 0, exp(log_scale[i]), 0.0)
        out[0, i] = scale * (cash + units * mean)
        out[1, i] = scale * units * mean
    return out


@kernel
def _black(
    log_mean: Array, loading: Array, log_scale: Array, scale_loading: Array, offset: float, option: tuple[float, ...]
) -> Array:
    """Black's (1976) formula, when the log mean and the log scale both load on one standard normal.

    Returns five rows: the value; its slopes in the log mean, in its loading and in the scale's loading; and its
    second derivative in the log mean. The loops are kept apart so that each vectorises.
    """
    cash, units, strike, side = option
    jump = side * (cash + units * strike)
    log_strike = math.log(strike)
    lanes = log_mean.size
    out = np.empty((5, lanes))
    work = np.empty((6, lanes))
    centre, scale, d2, density, asset, chance = work[0], work[1], work[2], work[3], work[4], work[5]
    for i in range(lanes):
        centre[i] = log_mean[i] + offset + loading[i] * scale_loading[i]
        scale[i] = exp(log_scale[i] + 0.5 * scale_loading[i] ** 2)
        d2[i] = clamp((centre[i] - log_strike) / larger(loading[i], _LEAST_LOADING), FAR + loading[i])
    for i in range(lanes):
        density[i] = normal_density(d2[i])
        chance[i] = normal_cdf(side * d2[i])
    for i in range(lanes):
        asset[i] = normal_cdf(side * (d2[i] + loading[i]))
    for i in range(lanes):
        asset[i] *= scale[i] * units * exp(centre[i] + 0.5 * loading[i] * loading[i])
    for i in range(lanes):
        deviation = larger(loading[i], _LEAST_LOADING)
        from_kink = side * units * strike * scale[i] * density[i]
        from_jump = jump * scale[i] * density[i] / deviation
        out[0, i] = asset[i] + scale[i] * cash * chance[i]
        out[1, i] = asset[i] + from_jump
        out[2, i] = deviation * asset[i] + from_kink - from_jump * d2[i] + scale_loading[i] * out[1, i]
        out[3, i] = scale_loading[i] * out[0, i] + deviation * out[1, i]
        out[4, i] = asset[i] + (from_kink - from_jump * d2[i]) / deviation
    return out


class LogLinearPayoff(PathPayoff):
    """The payoff of a `LogLinearClaim`. Its integral over the Gaussian factor is Black's formula."""

    def __init__(self, option: StrikePayoff, weights: Array, scaling: Array, offset: float) -> None:
        self._option = tuple(option)
        self._weights = weights
        self._scaling = scaling
        self._offset = offset

    def _value_and_slope(self, log_prices: Array) -> Array:
        log_mean = weighted_sum(self._weights, log_prices)
        log_scale = weighted_sum(self._scaling, log_prices)
        return _value_and_slope(log_mean, log_scale, self._offset, self._option)

    def value(self, log_prices: Array) -> Array:
        value: Array = self._value_and_slope(log_prices)[0]
        return value

    def gradient(self, log_prices: Array) -> Array:
        return self.value_and_gradient(log_prices)[1]

    def value_and_gradient(self, log_prices: Array) -> tuple[Array, Array]:
        value, slope = self._value_and_slope(log_prices)
        return value, outer_sum(self._weights, slope, self._scaling, value)

    def integrate(self, centres: Array, loadings: Array) -> Integral:
        weights, scaling = self._weights, self._scaling
        value, by_log_mean, by_loading, by_scale_loading, in_log_mean = _black(
            weighted_sum(weights, centres),
            weighted_sum(weights, loadings),
            weighted_sum(scaling, centres),
            weighted_sum(scaling, loadings),
            self._offset,
            self._option,
        )

        def bend() -> Array:
            in_scale, in_mean = scaling.sum(), weights.sum()  # what a shift of the whole path moves them by
            through_mean = in_mean * (in_mean * in_log_mean + (2 * in_scale - 1) * by_log_mean) if in_mean else 0.0
            total: Array = through_mean + in_scale * (in_scale - 1) * value
            return total

        def slopes() -> IntegralSlopes:
            return IntegralSlopes(
                by_centre=outer_sum(weights, by_log_mean, scaling, value),
                by_loading=outer_sum(weights, by_loading, scaling, by_scale_loading),
            )

        return Integral(lambda: value, slopes, bend)
