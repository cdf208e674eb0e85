"""Arithmetic Asians."""

import math

import numpy as np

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
from saltus.payoffs.base import Integral, Payoff
from saltus.products.asian import Average


@kernel
def _value(log_prices: Array, weight: float, strike: float, side: float) -> Array:
    count, out = log_prices.shape[0], np.zeros(log_prices.shape[1])
    for j in range(0, count, 2):  # two at a time, so that one fills the other's waits
        first, second, paired = log_prices[j], log_prices[min(j + 1, count - 1)], 1.0 * (j + 1 < count)
        for i in range(out.size):
            out[i] += quick_exp(first[i]) + paired * quick_exp(second[i])
    for i in range(out.size):
        out[i] = larger(side * (weight * out[i] - strike), 0.0)
    return out


@kernel
def _gradient(log_prices: Array, weight: float, strike: float, side: float) -> Array:
    out, total = np.empty(log_prices.shape), np.zeros(log_prices.shape[1])
    for j in range(out.shape[0]):
        for i in range(total.size):
            out[j, i] = weight * quick_exp(log_prices[j, i])
            total[i] += out[j, i]
    for j in range(out.shape[0]):
        for i in range(total.size):
            out[j, i] *= choose(side * (total[i] - strike) > 0, side, 0.0)
    return out


@kernel
def _exercise_point(centres: Array, loadings: Array, target: float) -> Array:
    """The Z at which the prices sum to exp(target), by Halley's method from where their geometric mean does."""
    count, lanes = centres.shape
    z, total, slope, bend = np.zeros(lanes), np.zeros(lanes), np.zeros(lanes), np.zeros(lanes)
    for j in range(count):
        for i in range(lanes):
            total[i] += centres[j, i]
            slope[i] += loadings[j, i]
    level = count * (target - math.log(count))
    for i in range(lanes):
        z[i] = clamp((level - total[i]) / slope[i], FAR + loadings[count - 1, i])
    for _ in range(100):
        for i in range(lanes):
            total[i], slope[i], bend[i] = 1e-300, 0.0, 0.0
        for j in range(count):
            for i in range(lanes):
                b = loadings[j, i]
                price = exp(centres[j, i] + b * z[i] - target)
                total[i] += price
                slope[i] += price * b
                bend[i] += price * b * b
        moving = 0
        for i in range(lanes):
            miss, first = log(total[i]), larger(slope[i] / total[i], 1e-100)
            damping = larger(1 - 0.5 * miss * (bend[i] / total[i] - first * first) / (first * first), 0.5)
            moved = clamp(z[i] - miss / (first * damping), FAR + loadings[count - 1, i])
            moving += abs(moved - z[i]) > 1e-3  # the error left is of the order of this step's cube
            z[i] = moved
        if not moving:
            break
    return z


@kernel
def _integrate(centres: Array, loadings: Array, weight: float, strike: float, side: float) -> tuple[Array, ...]:
    count, lanes = centres.shape
    z = _exercise_point(centres, loadings, math.log(strike / weight))
    by_centre, by_loading = np.empty(centres.shape), np.empty(centres.shape)
    value, curvature, slope = np.zeros(lanes), np.empty(lanes), np.zeros(lanes)
    for j in range(count):
        for i in range(lanes):
            b = loadings[j, i]
            forward = weight * exp(centres[j, i] + 0.5 * b * b)
            edge = forward * normal_density(b - z[i])
            by_centre[j, i], by_loading[j, i] = forward, edge
        for i in range(lanes):
            b, edge = loadings[j, i], by_loading[j, i]
            tail = edge * mills_ratio(abs(b - z[i]))
            held = side * choose(side * (b - z[i]) > 0, by_centre[j, i] - tail, tail)
            by_centre[j, i], by_loading[j, i] = held, b * held + edge
            value[i] += held
            slope[i] += b * edge
    for i in range(lanes):
        edge = strike * normal_density(z[i])
        curvature[i] = value[i] + choose(slope[i] > 0, edge * (edge / slope[i]), 0.0)
        value[i] -= side * strike * normal_cdf(-side * z[i])
    return value, by_centre, by_loading, curvature


class AveragePayoff(Payoff[Average]):
    def __init__(self, claim: Average) -> None:
        super().__init__(claim)
        self._terms = claim.weight, claim.strike, claim.side

    def value(self, log_prices: Array) -> Array:
        return _value(log_prices, *self._terms)

    def gradient(self, log_prices: Array) -> Array:
        return _gradient(log_prices, *self._terms)

    def integrate(self, centres: Array, loadings: Array) -> Integral:
        value, by_centre, by_loading, curvature = _integrate(centres, loadings, *self._terms)
        return Integral(value, lambda: (by_centre, by_loading), curvature)
