"""Lookbacks."""

import math

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.jit import kernel
from saltus.numerics.lanes import FAR, choose, clamp, exp, larger, normal_cdf, normal_density, normal_mass
from saltus.payoffs.base import Integral, Payoff
from saltus.products.lookback import Extreme


@kernel
def _extreme(log_prices: Array, side: float, start: float) -> Array:
    out = np.full(log_prices.shape[1], side * start)
    for j in range(log_prices.shape[0]):
        for i in range(out.size):
            out[i] = larger(out[i], side * log_prices[j, i])
    for i in range(out.size):
        out[i] *= side
    return out


@kernel
def _value(log_prices: Array, side: float, start: float, strike: float, floating: float) -> Array:
    out, last = _extreme(log_prices, side, start), log_prices[-1]
    for i in range(out.size):
        out[i] = side * (exp(out[i]) - strike - floating * exp(last[i]))
    return out


@kernel
def _gradient(log_prices: Array, side: float, start: float, floating: float) -> Array:
    extreme, out = _extreme(log_prices, side, start), np.empty(log_prices.shape)
    unclaimed = np.empty(extreme.size)  # a clock that stands still makes ties, and only one of them may count
    for i in range(extreme.size):
        unclaimed[i] = side * exp(extreme[i])
    for j in range(out.shape[0]):
        for i in range(extreme.size):
            out[j, i] = choose(log_prices[j, i] == extreme[i], unclaimed[i], 0.0)
            unclaimed[i] -= out[j, i]
    last, last_out = log_prices[-1], out[-1]
    for i in range(extreme.size):
        last_out[i] -= side * floating * exp(last[i])
    return out


@kernel
def _integrate(
    centres: Array, loadings: Array, side: float, start: float, strike: float, floating: float
) -> tuple[Array, ...]:
    """In w = side·Z the extreme is the upper envelope of lines whose slopes are sorted, so one sweep finds it."""
    count, lanes = centres.shape
    by_centre, by_loading = np.zeros(centres.shape), np.zeros(centres.shape)
    value, curvature = np.empty(lanes), np.empty(lanes)
    lines, begins = np.empty(count, np.int64), np.empty(count + 1)
    level = math.exp(start)
    for i in range(lanes):
        top, far = 0, FAR + loadings[-1, i]
        for j in range(count):
            height, slope, w = side * centres[j, i], loadings[j, i], 0.0
            while top:
                k = lines[top - 1]
                w = (side * centres[k, i] - height) / larger(slope - loadings[k, i], 1e-200)
                if w > begins[top - 1]:
                    break
                top -= 1
            lines[top], begins[top] = j, (w if top else (side * start - height) / slope)
            top += 1
        begins[top] = far
        held, first = 0.0, clamp(begins[0], far)
        for k in range(top):
            j, low, high = lines[k], clamp(begins[k], far), clamp(begins[k + 1], far)
            b = loadings[j, i]
            forward, low, high = exp(centres[j, i] + 0.5 * b * b), low - side * b, high - side * b
            part = side * forward * normal_mass(low, high)
            by_centre[j, i] = part
            by_loading[j, i] = b * part + forward * (normal_density(low) - normal_density(high))
            held += part
        last = side * floating * exp(centres[-1, i] + 0.5 * loadings[-1, i] ** 2)
        by_centre[-1, i] -= last
        by_loading[-1, i] -= last * loadings[-1, i]
        value[i] = held - last + side * (level * normal_cdf(first) - strike)
        curvature[i] = held - last + level * normal_density(first) / loadings[lines[0], i]
    return value, by_centre, by_loading, curvature


class ExtremePayoff(Payoff[Extreme]):
    def __init__(self, claim: Extreme) -> None:
        super().__init__(claim)
        self._terms = claim.side, math.log(claim.start), claim.strike, float(claim.floating)

    def value(self, log_prices: Array) -> Array:
        return _value(log_prices, *self._terms)

    def gradient(self, log_prices: Array) -> Array:
        side, start, _, floating = self._terms
        return _gradient(log_prices, side, start, floating)

    def integrate(self, centres: Array, loadings: Array) -> Integral:
        value, by_centre, by_loading, curvature = _integrate(centres, loadings, *self._terms)
        return Integral(value, lambda: (by_centre, by_loading), curvature)
