"""The payoff of an arithmetic Asian, and of either average on time steps."""

import math
from functools import cache

import numpy as np

from saltus.claims.payoff import BridgedPaths, BridgedPayoff, Integral, IntegralSlopes, PathPayoff
from saltus.numerics.arrays import TINY, Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.lanes import (
    FAR,
    choose,
    clamp,
    exp,
    larger,
    log,
    mills_ratio,
    normal_cdf,
    normal_density,
    quick_exp,
    smaller,
)

_MOST_ITERATIONS = 100
_LAST_MOVE = 0.02  # of a log price. Halley's method leaves a small part of its last step, times this squared
_LEAST_DAMPING = 0.5  # far from the root, Halley's step is kept within twice Newton's
_TILE = 512  # paths that iterate together, for as long as the slowest of them


@kernel
def _value(log_prices: Array, weight: float, strike: float, side: float) -> Array:
    dates, lanes = log_prices.shape
    out = np.zeros(lanes)
    for j in range(0, dates, 2):  # two dates at a time, so that one fills the other's waits
        first = log_prices[j]
        second = log_prices[min(j + 1, dates - 1)]
        second_counts = 1.0 * (j + 1 < dates)
        for i in range(lanes):
            out[i] += quick_exp(first[i]) + second_counts * quick_exp(second[i])
    for i in range(lanes):
        out[i] = larger(side * (weight * out[i] - strike), 0.0)
    return out


@kernel
def _value_and_gradient(log_prices: Array, weight: float, strike: float, side: float) -> tuple[Array, Array]:
    dates, lanes = log_prices.shape
    gradient, value, by_price = np.empty(log_prices.shape), np.zeros(lanes), np.empty(lanes)
    for j in range(dates):
        for i in range(lanes):
            price = quick_exp(log_prices[j, i])
            gradient[j, i] = price
            value[i] += price
    for i in range(lanes):
        value[i] = larger(side * (weight * value[i] - strike), 0.0)
        by_price[i] = choose(value[i] > 0, side * weight, 0.0)
    for j in range(dates):
        for i in range(lanes):
            gradient[j, i] *= by_price[i]
    return value, gradient


@kernel
def _exercise_point(centres: Array, loadings: Array, strike: float, weight: float) -> tuple[Array, Array]:
    """Returns the Z at which each path's weighted prices sum to the strike, and the option's `Integral.bend`.

    It runs Halley's method on the log of the sum. The start takes the log of the prices' mean to be the mean of their
    logs plus half the variance of those, which is so close that one step is usually enough.
    """
    dates, lanes = centres.shape
    log_sum = math.log(strike / weight)
    log_mean = log_sum - math.log(dates)
    points, bends = np.empty(lanes), np.empty(lanes)
    total, slope, square = np.empty(_TILE), np.empty(_TILE), np.empty(_TILE)
    for start in range(0, lanes, _TILE):
        z, bend, last_loadings = points[start : start + _TILE], bends[start:], loadings[dates - 1, start:]
        for i in range(z.size):
            total[i], slope[i], square[i] = 0.0, 0.0, 0.0
        for j in range(dates):
            centre, loading = centres[j, start:], loadings[j, start:]
            for i in range(z.size):
                total[i] += centre[i]
                slope[i] += loading[i]
        for i in range(z.size):
            z[i] = clamp((dates * log_mean - total[i]) / slope[i], FAR + last_loadings[i])
        for j in range(dates):
            centre, loading = centres[j, start:], loadings[j, start:]
            for i in range(z.size):
                square[i] += (centre[i] + loading[i] * z[i] - log_mean) ** 2
        most_excess = dates * (log_sum - log_mean)  # keeps the start near when the prices are far apart
        for i in range(z.size):
            z[i] = clamp(z[i] - smaller(0.5 * square[i], most_excess) / slope[i], FAR + last_loadings[i])

        for _ in range(_MOST_ITERATIONS):
            for i in range(z.size):
                total[i], slope[i], square[i] = 1e-300, 0.0, 0.0
            for j in range(dates):
                centre, loading = centres[j, start:], loadings[j, start:]
                for i in range(z.size):
                    load = loading[i]
                    price = quick_exp(centre[i] + load * z[i] - log_sum)
                    total[i] += price
                    slope[i] += price * load
                    square[i] += price * load * load
            for i in range(z.size):
                share = 1 / total[i]
                total[i], slope[i], square[i] = log(total[i]), larger(slope[i] * share, 1e-100), square[i] * share
            still_moving = 0
            for i in range(z.size):
                miss, log_slope = total[i], slope[i]
                steepness = log_slope * log_slope
                log_curvature = square[i] - steepness
                damped = larger(steepness - 0.5 * miss * log_curvature, _LEAST_DAMPING * steepness)
                step = clamp(z[i] - miss * log_slope / damped, FAR + last_loadings[i]) - z[i]
                still_moving += abs(step) * last_loadings[i] > _LAST_MOVE
                z[i] += step
                slope[i] = log_slope + log_curvature * step
            if not still_moving:
                break
        for i in range(z.size):
            bend[i] = strike * normal_density(z[i]) / larger(slope[i], 1e-100)
    return points, bends


@kernel
def _integrate(
    centres: Array, loadings: Array, z: Array, weight: float, strike: float, side: float
) -> tuple[Array, Array, Array]:
    """Returns the value, and its slopes in the centres and in the loadings.

    The average rises with Z, so the option pays on one side of the exercise point `z`: a sum of Black's (1976) terms.
    """
    dates, lanes = centres.shape
    by_centre, by_loading = np.empty(centres.shape), np.empty(centres.shape)
    value = np.zeros(lanes)
    for j in range(dates):
        for i in range(lanes):  # the two outputs hold the forward and the density until the next loop, to stay in cache
            loading = loadings[j, i]
            forward = weight * exp(centres[j, i] + 0.5 * loading * loading)
            by_centre[j, i] = forward
            by_loading[j, i] = forward * normal_density(loading - z[i])
        for i in range(lanes):
            loading, forward, at_edge = loadings[j, i], by_centre[j, i], by_loading[j, i]
            tail = at_edge * mills_ratio(abs(loading - z[i]))
            held = side * choose(side * (loading - z[i]) > 0, forward - tail, tail)
            by_centre[j, i] = held
            by_loading[j, i] = loading * held + at_edge
            value[i] += held
    for i in range(lanes):
        value[i] -= side * strike * normal_cdf(-side * z[i])
    return value, by_centre, by_loading


class ArithmeticPayoff(PathPayoff):
    """Pays (side·(weight·Σ relative_weights[i]·Sᵢ − strike))⁺."""

    uses_quick_exp = True

    def __init__(self, weight: float, relative_weights: Array | None, strike: float, side: float) -> None:
        self._terms = weight, strike, side
        self._log_weights = None if relative_weights is None else np.log(relative_weights)[:, None]

    def _weighted(self, log_prices: Array) -> Array:
        return log_prices if self._log_weights is None else log_prices + self._log_weights

    def value(self, log_prices: Array) -> Array:
        return _value(self._weighted(log_prices), *self._terms)

    def gradient(self, log_prices: Array) -> Array:
        return self.value_and_gradient(log_prices)[1]

    def value_and_gradient(self, log_prices: Array) -> tuple[Array, Array]:
        return _value_and_gradient(self._weighted(log_prices), *self._terms)

    def integrate(self, centres: Array, loadings: Array) -> Integral:
        weight, strike, _ = self._terms
        centres = self._weighted(centres)
        z, bend = _exercise_point(centres, loadings, strike, weight)
        black_terms = cache(lambda: _integrate(centres, loadings, z, *self._terms))
        return Integral(lambda: black_terms()[0], lambda: IntegralSlopes(*black_terms()[1:]), lambda: bend)


class ContinuousAverage(BridgedPayoff):
    """Averages a path by the trapezoidal rule, and gives that mean to a payoff as its one fixing."""

    def __init__(self, on_mean: PathPayoff, is_geometric: bool) -> None:
        self._on_mean = on_mean
        self._is_geometric = is_geometric

    def value(self, paths: BridgedPaths) -> Array:
        starts, ends = (paths.starts, paths.ends) if self._is_geometric else (np.exp(paths.starts), np.exp(paths.ends))
        mean = paths.elapsed * starts[0] + (paths.shares * (starts + ends)).sum(0) / 2
        # Theta's step back in time takes a share of the spot off the mean, which may be more than a fallen path has.
        return self._on_mean.value((mean if self._is_geometric else np.log(np.maximum(mean, TINY)))[None])
