"""Many Black–Scholes Americans at once, each on ever finer rules until its errors are small enough."""

import math
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from saltus.methods.transform.black_scholes.boundary_kernels import (
    Put,
    Rule,
    american,
    angles_for,
    depths_at,
    european,
    held_log_spot,
    iterate_boundary,
    log_limit,
)
from saltus.numerics.arrays import ZERO, Array
from saltus.numerics.compiler.jit import kernel

PRICE, SLOPE, BEND, BY_TIME_LEFT, BY_RATE, BY_YIELD, BY_DEVIATION, MARGIN = range(8)
"""The figures of a put: its value, spot × delta, spot² × gamma, its slopes in the time left and in three fields of the
put, and the log of the spot over today's boundary."""

FIGURES = MARGIN + 1

# The boundary's nodes, the points of each one's integral, those of the price's, and the iteration's tolerance.
_LEVELS = (
    (3, 5, 14, 3e-4),
    (4, 7, 16, 5e-5),
    (6, 9, 20, 1e-5),
    (8, 12, 24, 1e-6),
    (11, 15, 28, 2e-7),
    (15, 19, 32, 4e-8),
    (20, 24, 36, 8e-9),
    (27, 32, 42, 2e-9),
    (36, 42, 48, 4e-10),
)

# An error is the last change, or these shares of the two before it. A change may be small by chance, even twice running.
_EARLIER_SHARE, _EARLIEST_SHARE = 0.25, 0.04
_BUMP = 3e-7  # of a field's scale. Its sign alternates from level to level, so that its own error shows
_EXTRA_ITERATIONS = 4  # beyond those that the put itself took, since a bump starts with all of its effect to come
_ROUNDING = 1e-15  # of the strike
_FIRST_DEPTH = 1.0  # deviations over the time left
_LEAST_RATE = 1e-12  # over the whole life. Less interest than this is no reason to exercise


def _gauss(count: int) -> Array:
    points, weights = legendre.leggauss(count)
    return np.array([(points + 1) / 2, weights / 2])


def _rule(nodes: int, points: int, price_points: int, tolerance: float) -> Rule:
    places = np.cos(np.pi * np.arange(nodes + 1) / nodes)
    roots = (places[:-1] + 1) / 2
    weights = np.where(np.arange(nodes + 1) % nodes, 1.0, 0.5)
    to_series = (2 / nodes * weights[:, None] * chebyshev.chebvander(places, nodes) * weights)[:-1]
    shares, share_weights = _gauss(points)
    angles = np.pi / 2 * np.append(shares, 1.0)
    point_weights = np.outer(roots**2, np.pi / 2 * np.append(share_weights, 0.0) * np.sin(2 * angles))
    to_points = chebyshev.chebval(2 * np.outer(roots, np.cos(angles)).ravel() - 1, to_series.T)
    to_points[:, points :: points + 1] = 0.0
    point_roots = np.outer(roots, np.sin(angles))
    arrays = roots, to_series, point_roots.ravel(), point_weights.ravel(), to_points, _gauss(price_points)
    return Rule._make([*map(np.ascontiguousarray, arrays), tolerance])


@cache
def rules() -> tuple[Rule, ...]:
    """Returns the quadrature rule of each level, the coarsest first."""
    return tuple(_rule(*level) for level in _LEVELS)


@kernel
def _bumped(put: Put, figure: int, sign: float) -> tuple[Put, float]:
    """Returns the put after a bump in the field of this figure, and the bump."""
    log_spot, rate, dividend_yield, deviation = put
    bump = sign * _BUMP * min(deviation, 1.0)
    if figure == BY_RATE:
        bump = abs(bump) if rate < 2 * abs(bump) else bump
        return Put(log_spot, rate + bump, dividend_yield, deviation), bump
    if figure == BY_YIELD:
        return Put(log_spot, rate, dividend_yield + bump, deviation), bump
    return Put(log_spot, rate, dividend_yield, deviation + bump), bump


@kernel
def _set_own_figures(figures: Array, put: Put, value: float, slope: float, bend: float) -> None:
    """Sets the figures that need no bump. The slope in the time left follows from Black and Scholes's equation."""
    figures[PRICE], figures[SLOPE], figures[BEND] = value, slope, bend
    figures[BY_TIME_LEFT] = put.deviation**2 / 2 * bend + (put.rate - put.dividend_yield) * slope - put.rate * value


@kernel
def _never_exercised(put: Put, figures: Array, errors: Array) -> None:
    """Sets the figures and errors of a put that is worth its European."""
    value, slope, bend = european(put)
    _set_own_figures(figures, put, value, slope, bend)
    figures[BY_RATE], figures[BY_YIELD], figures[BY_DEVIATION] = slope - value, -slope, put.deviation * bend
    for figure in range(MARGIN):
        errors[figure] = 100 * _ROUNDING * (abs(figures[figure]) + abs(slope) + bend) + max(put.rate, 0.0)
    figures[MARGIN], errors[MARGIN] = math.inf, 0.0


@kernel
def _set_slopes(
    figures: Array, wanted: Array, put: Put, depths: Array, angles: Array, rule: Rule, iterations: int, sign: float
) -> None:
    """Sets the wanted slopes by bumps. Each put takes the same iterations from one start, so differences are smooth."""
    own = depths.copy()
    iterate_boundary(own, put, rule, iterations)
    value = american(put, own, angles, rule)[0]
    for figure in range(BY_RATE, MARGIN):
        if math.isfinite(wanted[figure]):
            bumped, bump = _bumped(put, figure, sign)
            bumped_depths = depths.copy()
            iterate_boundary(bumped_depths, bumped, rule, iterations)
            figures[figure] = (american(bumped, bumped_depths, angles, rule)[0] - value) / bump


@kernel
def _solve(put: Put, wanted: Array, levels: tuple[Rule, ...], figures: Array, errors: Array) -> int:
    """Sets one put's figures and their errors, and returns the number of nodes that its boundary needed."""
    rule = levels[0]
    own = _FIRST_DEPTH * put.deviation * rule.roots
    last_figures, last_changes, remembered = np.zeros(FIGURES), np.zeros(FIGURES), np.zeros(FIGURES)
    for level in range(len(levels)):
        coarser, rule = rule, levels[level]
        own = depths_at(rule.roots, own, coarser)
        iterations = iterate_boundary(own, put, rule, ZERO)
        log_boundary = log_limit(put) - own[0]
        held = Put(held_log_spot(put, log_boundary), put.rate, put.dividend_yield, put.deviation)
        angles = angles_for((held.log_spot - log_boundary) / put.deviation, rule)
        value, slope, bend = american(held, own, angles, rule)
        _set_own_figures(figures, held, value, slope, bend)
        figures[MARGIN] = put.log_spot - log_boundary

        if np.isfinite(wanted[BY_RATE:MARGIN]).any():
            _set_slopes(
                figures, wanted, held, own, angles, rule, iterations + _EXTRA_ITERATIONS + level, 1.0 - 2 * (level % 2)
            )

        is_done = level >= 2
        for figure in range(FIGURES):
            change = abs(figures[figure] - last_figures[figure]) if level else 0.0
            rounding = _ROUNDING / (_BUMP * min(put.deviation, 1.0)) if BY_RATE <= figure < MARGIN else _ROUNDING
            errors[figure] = max(change, remembered[figure])
            remembered[figure] = max(_EARLIER_SHARE * change, _EARLIEST_SHARE * last_changes[figure])
            is_done &= errors[figure] <= max(wanted[figure], rounding)
            errors[figure] += rounding
            last_figures[figure], last_changes[figure] = figures[figure], change
        if level >= 2 and (figures[MARGIN] < -errors[MARGIN] or (is_done and figures[MARGIN] > errors[MARGIN])):
            break
    return len(rule.roots)


@kernel
def solve_puts(puts: Array, wanted: Array, levels: tuple[Rule, ...]) -> tuple[Array, Array, Array]:
    """Returns the figures, their errors and the boundary's number of nodes, with a row for each row of `puts`.

    `wanted` has the errors that are allowed. A slope in a field is found only if it has one.
    """
    figures, errors = np.zeros((len(puts), FIGURES)), np.zeros((len(puts), FIGURES))
    nodes = np.zeros(len(puts), np.int64)
    for row in range(len(puts)):
        put = Put(puts[row, 0], puts[row, 1], puts[row, 2], puts[row, 3])
        if put.rate <= _LEAST_RATE and put.dividend_yield >= min(put.rate, 0.0):
            _never_exercised(put, figures[row], errors[row])
        else:
            nodes[row] = _solve(put, wanted[row], levels, figures[row], errors[row])
    return figures, errors, nodes
