"""Barriers and touches."""

import math

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.jit import kernel
from saltus.numerics.lanes import FAR, choose, clamp, exp, larger, normal_cdf, normal_density, normal_mass, smaller
from saltus.payoffs.base import Integral, Payoff
from saltus.products.barrier import Gate

_DOUBT = 7.5  # standard deviations: a breach from further away has a chance below 1e-13


@kernel
def _value(log_prices: Array, watched: int, gate: tuple[float, ...], leg: tuple[float, ...]) -> Array:
    level, direction, opening, rebate = gate
    cash, units, _, _ = leg
    out, last = np.full(log_prices.shape[1], -np.inf), log_prices[-1]
    for j in range(watched):
        for i in range(out.size):
            out[i] = larger(out[i], direction * (log_prices[j, i] - level))
    for i in range(out.size):
        is_open = (out[i] >= 0) == (opening == direction)
        out[i] = choose(is_open, larger(cash + units * exp(last[i]), 0.0) if units else cash, rebate)
    return out


@kernel
def _first_breach(centres: Array, loadings: Array, watched: int, level: float, direction: float) -> Array:
    """Rows: the Z at which the path first touches the barrier, the time at which it does, and that time's loading."""
    out = np.zeros((3, centres.shape[1]))
    reach, time, load = out[0], out[1], out[2]
    for i in range(reach.size):
        reach[i] = np.inf
    for j in range(watched):
        for i in range(reach.size):
            z = direction * (level - centres[j, i]) / loadings[j, i]
            time[i] = choose(z < reach[i], float(j), time[i])
            load[i] = choose(z < reach[i], loadings[j, i], load[i])
            reach[i] = smaller(z, reach[i])
    for i in range(reach.size):
        reach[i] *= direction
    return out


@kernel
def _integrate(
    centres: Array, loadings: Array, watched: int, gate: tuple[float, ...], leg: tuple[float, ...]
) -> tuple[Array, Array]:
    """The leg is paid on an interval of Z: where the gate is open, opening·(Z − breach) > 0, and it is in the money."""
    level, direction, opening, rebate = gate
    cash, units, strike, side = leg
    log_strike, lanes = math.log(strike), centres.shape[1]
    breach = _first_breach(centres, loadings, watched, level, direction)
    last, last_loading, rows = centres[-1], loadings[-1], np.empty((5, lanes))
    for i in range(lanes):
        b = last_loading[i]
        far = FAR + b
        z, at_strike = clamp(breach[0, i], far), clamp((log_strike - last[i]) / b, far)
        low = larger(choose(opening > 0, z, -far), choose(side > 0, at_strike, -far))
        high = larger(smaller(choose(opening > 0, far, z), choose(side > 0, far, at_strike)), low)
        forward = units * exp(last[i] + 0.5 * b * b)
        asset = forward * normal_mass(low - b, high - b)
        rows[0, i] = asset + cash * normal_mass(low, high) + rebate * normal_cdf(opening * z)
        rows[1, i] = asset
        rows[2, i] = b * asset + forward * (normal_density(low - b) - normal_density(high - b))
        jump = larger(cash + units * exp(last[i] + b * z), 0.0) - rebate
        rows[3, i] = opening * normal_density(z) * jump / breach[2, i]
        rows[4, i] = rows[3, i] * z
    return rows, breach[1]


@kernel
def _slopes(rows: Array, breach_times: Array, count: int) -> tuple[Array, Array]:
    by_centre, by_loading = np.zeros((count, rows.shape[1])), np.zeros((count, rows.shape[1]))
    for i in range(rows.shape[1]):
        by_centre[-1, i], by_loading[-1, i] = rows[1, i], rows[2, i]
        by_centre[int(breach_times[i]), i] += rows[3, i]
        by_loading[int(breach_times[i]), i] += rows[4, i]
    return by_centre, by_loading


@kernel
def _first_in_doubt(means: Array, variances: Array, level: float) -> Array:
    first = np.full(means.shape[1], means.shape[0] - 1)
    for j in range(means.shape[0] - 2, -1, -1):
        for i in range(first.size):
            first[i] = j if (means[j, i] - level) ** 2 < _DOUBT**2 * variances[j, i] else first[i]
    return first


class GatePayoff(Payoff[Gate]):
    def __init__(self, claim: Gate) -> None:
        super().__init__(claim)
        opening = claim.direction if claim.opens_on_breach else -claim.direction
        self._terms = claim.watched, (math.log(claim.barrier), claim.direction, opening, claim.rebate), tuple(claim.leg)

    def value(self, log_prices: Array) -> Array:
        return _value(log_prices, *self._terms)

    def integrate(self, centres: Array, loadings: Array) -> Integral:
        """The time of the first breach changes with the spot, which leaves kinks."""
        rows, times = _integrate(centres, loadings, *self._terms)
        return Integral(rows[0], lambda: _slopes(rows, times, len(centres)), curvature=None)

    def first_in_doubt(self, means: Array, variances: Array) -> Array:
        return _first_in_doubt(means, variances, math.log(self.claim.barrier))
