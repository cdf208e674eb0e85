"""The payoff of a lookback. In the kernels, `floating` is 1 for a floating strike and 0 for a fixed one."""

import math

import numpy as np

from saltus.claims.payoff import BridgedPaths, BridgedPayoff, Integral, IntegralSlopes, PathPayoff
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.lanes import FAR, choose, clamp, exp, larger, normal_cdf, normal_density, normal_mass

_LEAST_GAP = 1e-200  # between two loadings, which are equal where a clock stands still


@kernel
def _log_extreme(log_prices: Array, side: float, log_start: float) -> Array:
    out = np.full(log_prices.shape[1], side * log_start)
    for j in range(log_prices.shape[0]):
        for i in range(out.size):
            out[i] = larger(out[i], side * log_prices[j, i])
    for i in range(out.size):
        out[i] *= side
    return out


@kernel
def _value(log_prices: Array, side: float, log_start: float, strike: float, floating: float) -> Array:
    out = _log_extreme(log_prices, side, log_start)
    last = log_prices[-1]
    for i in range(out.size):
        out[i] = side * (exp(out[i]) - strike - floating * exp(last[i]))
    return out


@kernel
def _gradient(log_prices: Array, side: float, log_start: float, floating: float) -> Array:
    dates, lanes = log_prices.shape
    extreme = _log_extreme(log_prices, side, log_start)
    out = np.empty(log_prices.shape)
    unclaimed = np.empty(lanes)  # a clock that stands still makes ties, and only one of them may count
    for i in range(lanes):
        unclaimed[i] = side * exp(extreme[i])
    for j in range(dates):
        for i in range(lanes):
            out[j, i] = choose(log_prices[j, i] == extreme[i], unclaimed[i], 0.0)
            unclaimed[i] -= out[j, i]
    last, by_last = log_prices[-1], out[-1]
    for i in range(lanes):
        by_last[i] -= side * floating * exp(last[i])
    return out


@kernel
def _integrate(
    centres: Array, loadings: Array, side: float, log_start: float, strike: float, floating: float
) -> tuple[Array, ...]:
    """Returns the value, its slopes in the centres and in the loadings, and its `Integral.bend`.

    In w = side·Z each date is a line, and the extreme is their upper envelope. Their slopes are sorted, so one sweep
    with a stack finds which date holds the extreme from which w on.
    """
    dates, lanes = centres.shape
    by_centre, by_loading = np.zeros(centres.shape), np.zeros(centres.shape)
    value, bend = np.empty(lanes), np.empty(lanes)
    holders, begins = np.empty(dates, np.int64), np.empty(dates + 1)
    start = math.exp(log_start)
    for i in range(lanes):
        pieces = 0
        for j in range(dates):
            height, slope = side * centres[j, i], loadings[j, i]
            crossing = 0.0
            while pieces:
                rival = holders[pieces - 1]
                crossing = (side * centres[rival, i] - height) / larger(slope - loadings[rival, i], _LEAST_GAP)
                if crossing > begins[pieces - 1]:
                    break
                pieces -= 1
            holders[pieces] = j
            begins[pieces] = crossing if pieces else (side * log_start - height) / slope
            pieces += 1
        far = FAR + loadings[-1, i]
        begins[pieces] = far

        held = 0.0
        for piece in range(pieces):
            j = holders[piece]
            loading = loadings[j, i]
            forward = exp(centres[j, i] + 0.5 * loading * loading)
            low = clamp(begins[piece], far) - side * loading
            high = clamp(begins[piece + 1], far) - side * loading
            part = side * forward * normal_mass(low, high)
            by_centre[j, i] = part
            by_loading[j, i] = loading * part + forward * (normal_density(low) - normal_density(high))
            held += part

        floating_strike = side * floating * exp(centres[-1, i] + 0.5 * loadings[-1, i] ** 2)
        by_centre[-1, i] -= floating_strike
        by_loading[-1, i] -= floating_strike * loadings[-1, i]
        leaves_start = clamp(begins[0], far)
        value[i] = held - floating_strike + side * (start * normal_cdf(leaves_start) - strike)
        bend[i] = start * normal_density(leaves_start) / loadings[holders[0], i]
    return value, by_centre, by_loading, bend


class LookbackPayoff(PathPayoff):
    """A lookback's payoff on its dates, or on a path's extreme and its end."""

    def __init__(self, side: float, start: float, strike: float, is_floating: bool) -> None:
        self._side = side
        self._log_start = math.log(start)
        self._strike = strike
        self._floating = float(is_floating)

    def value(self, log_prices: Array) -> Array:
        return _value(log_prices, self._side, self._log_start, self._strike, self._floating)

    def gradient(self, log_prices: Array) -> Array:
        return _gradient(log_prices, self._side, self._log_start, self._floating)

    def integrate(self, centres: Array, loadings: Array) -> Integral:
        value, by_centre, by_loading, bend = _integrate(
            centres, loadings, self._side, self._log_start, self._strike, self._floating
        )
        return Integral(lambda: value, lambda: IntegralSlopes(by_centre, by_loading), lambda: bend)


class BridgedLookback(BridgedPayoff):
    """Draws the extreme of each step's Brownian bridge, and pays on the extreme of those and on the end."""

    draws_extremes = True

    def __init__(self, on_extreme_and_end: PathPayoff, side: float) -> None:
        self._on_extreme_and_end = on_extreme_and_end
        self._side = side

    def value(self, paths: BridgedPaths) -> Array:
        assert paths.exponentials is not None
        starts, ends, side = paths.starts, paths.ends, self._side
        # A bridge from a to b has the maximum (a + b + √((b − a)² + 2·variance·E))/2, with E exponential.
        reach = np.sqrt((ends - starts) ** 2 + 2 * paths.variances * paths.exponentials)
        extreme = side * (side * (ends + starts) + reach).max(0) / 2
        return self._on_extreme_and_end.value(np.array([extreme, paths.last]))


class MeanOfTwo(PathPayoff):
    """The mean of two payoffs."""

    def __init__(self, first: PathPayoff, second: PathPayoff) -> None:
        self._first = first
        self._second = second

    def value(self, log_prices: Array) -> Array:
        mean: Array = (self._first.value(log_prices) + self._second.value(log_prices)) / 2
        return mean

    def gradient(self, log_prices: Array) -> Array:
        mean: Array = (self._first.gradient(log_prices) + self._second.gradient(log_prices)) / 2
        return mean
