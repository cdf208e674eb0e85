"""The payoff of an arithmetic Asian, and of either average on time steps."""

import math

import numpy as np

from saltus.claims.payoff import BridgedPaths, BridgedPayoff, Integral, IntegralSlopes, PathPayoff
from saltus.numerics.arrays import Array
from saltus.numerics.jit import kernel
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
)

_MOST_ITERATIONS = 100
_LAST_STEP = 1e-3  # Halley's method leaves an error of the order of its last step's cube
_LEAST_DAMPING = 0.5  # far from the root, Halley's step is kept within twice Newton's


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
def _gradient(log_prices: Array, weight: float, strike: float, side: float) -> Array:
    dates, lanes = log_prices.shape
    out = np.empty(log_prices.shape)
    average = np.zeros(lanes)
    for j in range(dates):
        for i in range(lanes):
            out[j, i] = weight * quick_exp(log_prices[j, i])
            average[i] += out[j, i]
    for j in range(dates):
        for i in range(lanes):
            out[j, i] *= choose(side * (average[i] - strike) > 0, side, 0.0)
    return out


@kernel
def _exercise_point(centres: Array, loadings: Array, log_sum: float) -> Array:
    """Returns the Z at which each path's prices sum to exp(log_sum).

    It runs Halley's method on the log of the sum, from the Z at which the geometric mean would get there.
    """
    dates, lanes = centres.shape
    z = np.zeros(lanes)
    total, slope, bend = np.zeros(lanes), np.zeros(lanes), np.zeros(lanes)
    for j in range(dates):
        for i in range(lanes):
            total[i] += centres[j, i]
            slope[i] += loadings[j, i]
    sum_of_logs = dates * (log_sum - math.log(dates))
    for i in range(lanes):
        z[i] = clamp((sum_of_logs - total[i]) / slope[i], FAR + loadings[dates - 1, i])
    for _ in range(_MOST_ITERATIONS):
        for i in range(lanes):
            total[i], slope[i], bend[i] = 1e-300, 0.0, 0.0
        for j in range(dates):
            for i in range(lanes):
                loading = loadings[j, i]
                price = exp(centres[j, i] + loading * z[i] - log_sum)
                total[i] += price
                slope[i] += price * loading
                bend[i] += price * loading * loading
        still_moving = 0
        for i in range(lanes):
            miss = log(total[i])
            log_slope = larger(slope[i] / total[i], 1e-100)
            log_bend = bend[i] / total[i] - log_slope * log_slope
            damping = larger(1 - 0.5 * miss * log_bend / (log_slope * log_slope), _LEAST_DAMPING)
            moved = clamp(z[i] - miss / (log_slope * damping), FAR + loadings[dates - 1, i])
            still_moving += abs(moved - z[i]) > _LAST_STEP
            z[i] = moved
        if not still_moving:
            break
    return z


@kernel
def _integrate(centres: Array, loadings: Array, weight: float, strike: float, side: float) -> tuple[Array, ...]:
    """Returns the value, its slopes in the centres and in the loadings, and its curvature.

    The average rises with Z, so the option pays on one side of the exercise point: a sum of Black's (1976) terms.
    """
    dates, lanes = centres.shape
    z = _exercise_point(centres, loadings, math.log(strike / weight))
    by_centre, by_loading = np.empty(centres.shape), np.empty(centres.shape)
    value, curvature, sum_slope = np.zeros(lanes), np.empty(lanes), np.zeros(lanes)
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
            sum_slope[i] += loading * at_edge
    for i in range(lanes):
        at_edge = strike * normal_density(z[i])
        curvature[i] = value[i] + choose(sum_slope[i] > 0, at_edge * (at_edge / sum_slope[i]), 0.0)
        value[i] -= side * strike * normal_cdf(-side * z[i])
    return value, by_centre, by_loading, curvature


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
        return _gradient(self._weighted(log_prices), *self._terms)

    def integrate(self, centres: Array, loadings: Array) -> Integral:
        value, by_centre, by_loading, curvature = _integrate(self._weighted(centres), loadings, *self._terms)
        return Integral(value, lambda: IntegralSlopes(by_centre, by_loading), curvature)


class ContinuousAverage(BridgedPayoff):
    """Averages a path by the trapezoidal rule, and gives that mean to a payoff as its one fixing."""

    def __init__(self, on_mean: PathPayoff, is_geometric: bool) -> None:
        self._on_mean = on_mean
        self._is_geometric = is_geometric

    def value(self, paths: BridgedPaths) -> Array:
        starts, ends = (paths.starts, paths.ends) if self._is_geometric else (np.exp(paths.starts), np.exp(paths.ends))
        mean = paths.elapsed * starts[0] + (paths.shares * (starts + ends)).sum(0) / 2
        return self._on_mean.value((mean if self._is_geometric else np.log(mean))[None])
