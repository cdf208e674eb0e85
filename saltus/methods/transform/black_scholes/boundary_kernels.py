"""The American put under Black–Scholes, by Andersen, Lake and Offengenden's (2016) fixed point for its boundary.

The boundary is B(τ) = X·exp(−√H), where X is its limit at expiry. H is a polynomial in √(τ/T), and √H is the depth.
Integrals over the time t to come are in the angle φ, with t = τ·sin²φ, which takes away the roots at both ends.
"""

import math
from typing import NamedTuple

import numpy as np

from saltus.numerics.arrays import TINY, Array
from saltus.numerics.compiler.jit import kernel, summing_kernel
from saltus.numerics.lanes import exp, larger, log, normal_cdf, normal_density

_FEWEST_ITERATIONS, _MOST_ITERATIONS = 6, 200  # the first few moves may hide a slow drift
_SLOWEST = 0.95
_NEAREST = 1e-7  # deviations: a spot that is nearer to the boundary, or inside it, is valued this far outside
_PEAK_SHARE = 0.3  # of the spot's distance from the boundary, in deviations: the angles crowd on this scale
_PANEL = 2.5  # the length that one Gauss rule covers, in the logarithm of the angle


class Put(NamedTuple):
    """A put on a strike of 1. Its unit of time is its maturity, so its rates are the yearly ones times that."""

    log_spot: float
    rate: float
    dividend_yield: float
    deviation: float


class Rule(NamedTuple):
    """The nodes and the quadrature points of one level of resolution."""

    roots: Array
    """√(τ/T) at the boundary's nodes, which are Chebyshev's, from 1 down. The node at 0 is left out, as H is 0 there."""
    to_series: Array
    """From H at the nodes to its Chebyshev coefficients. Each node has a row."""
    point_roots: Array
    """√(t/T) at each node's quadrature points, one node after another."""
    point_weights: Array
    """Their dt/T. Each node's last point is its own τ, which stands for the strike."""
    to_points: Array
    """From H at the nodes to H(τ − t) at those points. Each node has a row."""
    gauss: Array
    """The points and the weights of Gauss's rule on [0, 1], for the price."""
    tolerance: float
    """In deviations: the iteration ends when no node moves by more."""


@kernel
def log_limit(put: Put) -> float:
    """Returns log X, the log of the boundary's limit at expiry."""
    return math.log(put.rate / put.dividend_yield) if put.dividend_yield > put.rate else 0.0


@summing_kernel
def _sum(terms: Array) -> float:
    total = 0.0
    for term in terms:
        total += term
    return total


@kernel
def _combine(out: Array, rows: Array, depths: Array) -> None:
    """Sets `out` to the sum of the rows, each times a depth squared."""
    out[:] = 0.0
    for node in range(len(depths)):
        row, square = rows[node], depths[node] ** 2
        for place in range(len(out)):
            out[place] += square * row[place]


@kernel
def iterate_boundary(depths: Array, put: Put, rule: Rule, iterations: int) -> int:
    """Iterates on √H at the nodes, this many times or, if that is 0, until it settles. It returns how many it took."""
    _, rate, dividend_yield, deviation = put
    limit, points = log_limit(put), len(rule.point_roots)
    each = points // len(depths)
    room = np.empty((8, points))
    on_cash, on_share, inverses, shifts = room[0], room[1], room[2], room[3]
    squares, own, cash_terms, share_terms = room[4], room[5], room[6], room[7]
    for point in range(points):
        root = rule.point_roots[point]
        on_cash[point], on_share[point] = exp(-rate * root * root), exp(-dividend_yield * root * root)
        inverses[point] = 1 / (deviation * root)
        shifts[point] = ((rate - dividend_yield) / deviation - deviation / 2) * root
    for point in range(points):
        if point % each == each - 1:
            shifts[point] += limit * inverses[point]
        else:
            on_cash[point] *= rate * rule.point_weights[point]
            on_share[point] *= dividend_yield * rule.point_weights[point]

    last_moved, own_scale = math.inf, min(deviation, 3 * depths[0]) + TINY
    for iteration in range(iterations or _MOST_ITERATIONS):
        _combine(squares, rule.to_points, depths)
        for node in range(len(depths)):
            own[node * each : (node + 1) * each] = depths[node]
        for point in range(points):
            d = (math.sqrt(larger(squares[point], 0.0)) - own[point]) * inverses[point] + shifts[point]
            cash_terms[point] = on_cash[point] * normal_cdf(d)
            share_terms[point] = on_share[point] * normal_cdf(d + deviation * rule.point_roots[point])
        moved = 0.0
        for node in range(len(depths)):
            first, stop = node * each, (node + 1) * each
            inverse = _sum(share_terms[first:stop]) / _sum(cash_terms[first:stop])
            depth = max(limit + log(inverse), 0.0) if inverse > 0 else depths[node] / 2
            moved = max(moved, abs(depth - depths[node]))
            depths[node] = depth
        # The moves to come are a geometric series, whose ratio may be near 1.
        ratio, last_moved = min(moved / last_moved, _SLOWEST) if iteration else _SLOWEST, moved + TINY
        if (
            not iterations
            and iteration + 1 >= _FEWEST_ITERATIONS
            and moved * ratio / (1 - ratio) < rule.tolerance * own_scale
        ):
            return iteration + 1
    return iterations or _MOST_ITERATIONS


@kernel
def depths_at(roots: Array, depths: Array, rule: Rule) -> Array:
    """Returns √H at these values of √(τ/T), by Clenshaw's recurrence."""
    series = np.empty(rule.to_series.shape[1])
    _combine(series, rule.to_series, depths)
    later, latest = np.zeros(len(roots)), np.zeros(len(roots))
    for degree in range(len(series) - 1, 0, -1):
        for place in range(len(roots)):
            later[place], latest[place] = (
                series[degree] + (4 * roots[place] - 2) * later[place] - latest[place],
                later[place],
            )
    for place in range(len(roots)):
        later[place] = math.sqrt(larger(series[0] + (2 * roots[place] - 1) * later[place] - latest[place], 0.0))
    return later


@kernel
def held_log_spot(put: Put, log_boundary: float) -> float:
    """Returns the spot, or the nearest one at which the put is held."""
    return max(put.log_spot, log_boundary + _NEAREST * put.deviation)


@kernel
def angles_for(distance: float, rule: Rule) -> Array:
    """Returns rows of sin φ, cos φ and dt/T for a spot this many deviations from the boundary.

    Beside the boundary, gamma's integrand is a narrow peak at t ≈ distance².
    """
    width = _PEAK_SHARE * min(distance, 1.0)
    length = math.asinh(math.pi / 2 / width)
    panels, each = math.ceil(length / _PANEL), rule.gauss.shape[1]
    angles = np.empty((3, panels * each))
    for point in range(panels * each):
        growth = exp(length * (point // each + rule.gauss[0, point % each]) / panels)
        angle, slope = width * (growth - 1 / growth) / 2, width * (growth + 1 / growth) / 2
        sine, cosine = math.sin(angle), math.cos(angle)
        angles[0, point], angles[1, point] = sine, cosine
        angles[2, point] = 2 * sine * cosine * slope * length / panels * rule.gauss[1, point % each]
    return angles


@kernel
def european(put: Put) -> tuple[float, float, float]:
    """Returns the European put, spot × delta and spot² × gamma."""
    log_spot, rate, dividend_yield, deviation = put
    d = (log_spot + rate - dividend_yield) / deviation - deviation / 2
    slope = -math.exp(log_spot - dividend_yield) * normal_cdf(-d - deviation)
    return math.exp(-rate) * normal_cdf(-d) + slope, slope, math.exp(-rate) * normal_density(d) / deviation


@kernel
def american(put: Put, depths: Array, angles: Array, rule: Rule) -> tuple[float, float, float]:
    """Returns the American put, spot × delta and spot² × gamma: the European's, plus the early-exercise premium's."""
    log_spot, rate, dividend_yield, deviation = put
    limit, roots, weights = log_limit(put), angles[0], angles[2]
    at_points = depths_at(angles[1], depths, rule)
    terms = np.empty((3, len(roots)))
    values, slopes, bends = terms[0], terms[1], terms[2]
    for point in range(len(roots)):
        time, inverse = roots[point] ** 2, 1 / (deviation * roots[point])
        log_boundary = limit - at_points[point]
        d = (log_spot - log_boundary + (rate - dividend_yield) * time) * inverse - deviation * roots[point] / 2
        discount, interest = weights[point] * exp(-rate * time), rate - dividend_yield * exp(log_boundary)
        forgone = weights[point] * dividend_yield * exp(log_spot - dividend_yield * time)
        forgone *= normal_cdf(-d - deviation * roots[point])
        density = discount * normal_density(d) * inverse
        values[point] = rate * discount * normal_cdf(-d) - forgone
        slopes[point] = -forgone - density * interest
        bends[point] = density * (rate + interest * d * inverse)
    value, slope, bend = european(put)
    return value + _sum(values), slope + _sum(slopes), bend + _sum(bends)
