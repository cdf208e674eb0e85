"""Many Black–Scholes Americans at once, each on ever finer rules until its errors are small enough."""

import math
from functools import cache
from typing import NamedTuple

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
    log_limit,
    settle,
)
from saltus.numerics.arrays import ZERO, Array
from saltus.numerics.compiler.jit import kernel

PRICE, SLOPE, BEND, AGEING, BY_RATE, BY_YIELD, BY_DEVIATION, MARGIN = range(8)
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
_NUDGE = 3e-7  # of a field's scale. Its sign alternates from level to level, so that its own error shows
_FOLLOWING = 4  # iterations more than the put itself took, since a nudge starts with all of its effect to come
_ROUNDING = 1e-15  # of the strike
_FIRST_DEPTH = 1.0  # deviations over the time left
_LEAST_RATE = 1e-12  # over the whole life. Less interest than this is no reason to exercise


class Rules(NamedTuple):
    """Every level's rule, in arrays that have a first axis for the level and are padded to the finest one's sizes."""

    sizes: Array
    """The nodes, the points in all, and the points of the price's rule."""
    roots: Array
    to_series: Array
    points: Array
    to_points: Array
    gauss: Array
    tolerances: Array


def _gauss(count: int) -> Array:
    points, weights = legendre.leggauss(count)
    return np.array([(points + 1) / 2, weights / 2])


def _rule(nodes: int, points: int, price_points: int) -> list[Array]:
    """Returns a level's arrays, in the order of `Rules`, each flattened."""
    places = np.cos(np.pi * np.arange(nodes + 1) / nodes)
    roots = (places[:-1] + 1) / 2
    weights = np.where(np.arange(nodes + 1) % nodes, 1.0, 0.5)
    to_series = (2 / nodes * weights[:, None] * chebyshev.chebvander(places, nodes) * weights)[:-1]
    shares, share_weights = _gauss(points)
    angles = np.pi / 2 * np.append(shares, 1.0)
    point_weights = np.outer(roots**2, np.pi / 2 * np.append(share_weights, 0.0) * np.sin(2 * angles))
    to_points = chebyshev.chebval(2 * np.outer(roots, np.cos(angles)).ravel() - 1, to_series.T)
    to_points[:, points :: points + 1] = 0.0
    at_points = np.array([np.outer(roots, np.sin(angles)), point_weights])
    return [array.ravel() for array in (roots, to_series, at_points, to_points, _gauss(price_points))]


@cache
def rules() -> Rules:
    sizes = np.array([(nodes, nodes * (points + 1), price_points) for nodes, points, price_points, _ in _LEVELS])
    by_field = zip(*(_rule(*level[:3]) for level in _LEVELS), strict=True)
    roots, to_series, points, to_points, gauss = (
        np.array([np.pad(array, (0, len(arrays[-1]) - len(array))) for array in arrays]) for arrays in by_field
    )
    return Rules(sizes, roots, to_series, points, to_points, gauss, np.array([level[3] for level in _LEVELS]))


@kernel
def _rule_of(every: Rules, level: int) -> Rule:
    nodes, points, price_points = every.sizes[level]
    return Rule(
        every.roots[level, :nodes],
        every.to_series[level, : nodes * (nodes + 1)].reshape(nodes, nodes + 1),
        every.points[level, :points],
        every.points[level, points : 2 * points],
        every.to_points[level, : nodes * points].reshape(nodes, points),
        every.gauss[level, : 2 * price_points].reshape(2, price_points),
        every.tolerances[level],
    )


@kernel
def _nudged(put: Put, figure: int, sign: float) -> tuple[Put, float]:
    """Returns the put after a nudge in the field of this figure, and the nudge."""
    log_spot, rate, dividend_yield, deviation = put
    nudge = sign * _NUDGE * min(deviation, 1.0)
    if figure == BY_RATE:
        nudge = abs(nudge) if rate < 2 * abs(nudge) else nudge
        return Put(log_spot, rate + nudge, dividend_yield, deviation), nudge
    if figure == BY_YIELD:
        return Put(log_spot, rate, dividend_yield + nudge, deviation), nudge
    return Put(log_spot, rate, dividend_yield, deviation + nudge), nudge


@kernel
def _set_own_figures(figures: Array, put: Put, value: float, slope: float, bend: float) -> None:
    """The slope in the time left follows from Black and Scholes's equation."""
    figures[PRICE], figures[SLOPE], figures[BEND] = value, slope, bend
    figures[AGEING] = put.deviation**2 / 2 * bend + (put.rate - put.dividend_yield) * slope - put.rate * value


@kernel
def _never_exercised(put: Put, figures: Array, errors: Array) -> None:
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
    """The put and each nudged one take the same steps from the same start, so that their difference is smooth."""
    own = depths.copy()
    settle(own, put, rule, iterations)
    value = american(put, own, angles, rule)[0]
    for figure in range(BY_RATE, MARGIN):
        if math.isfinite(wanted[figure]):
            moved, nudge = _nudged(put, figure, sign)
            theirs = depths.copy()
            settle(theirs, moved, rule, iterations)
            figures[figure] = (american(moved, theirs, angles, rule)[0] - value) / nudge


@kernel
def _solve(put: Put, wanted: Array, every: Rules, figures: Array, errors: Array) -> int:
    """Sets one put's figures and their errors, and returns the level that it took."""
    rule = _rule_of(every, ZERO)
    own = _FIRST_DEPTH * put.deviation * rule.roots
    last_figures, last_changes, remembered = np.zeros(FIGURES), np.zeros(FIGURES), np.zeros(FIGURES)
    for level in range(len(every.sizes)):
        coarser, rule = rule, _rule_of(every, level)
        own = depths_at(rule.roots, own, coarser)
        iterations = settle(own, put, rule, ZERO)
        log_boundary = log_limit(put) - own[0]
        held = Put(held_log_spot(put, log_boundary), put.rate, put.dividend_yield, put.deviation)
        angles = angles_for((held.log_spot - log_boundary) / put.deviation, rule)
        value, slope, bend = american(held, own, angles, rule)
        _set_own_figures(figures, held, value, slope, bend)
        figures[MARGIN] = put.log_spot - log_boundary

        if np.isfinite(wanted[BY_RATE:MARGIN]).any():
            _set_slopes(
                figures, wanted, held, own, angles, rule, iterations + _FOLLOWING + level, 1.0 - 2 * (level % 2)
            )

        is_done = level >= 2
        for figure in range(FIGURES):
            change = abs(figures[figure] - last_figures[figure]) if level else 0.0
            rounding = _ROUNDING / (_NUDGE * min(put.deviation, 1.0)) if BY_RATE <= figure < MARGIN else _ROUNDING
            errors[figure] = max(change, remembered[figure])
            remembered[figure] = max(_EARLIER_SHARE * change, _EARLIEST_SHARE * last_changes[figure])
            is_done &= errors[figure] <= max(wanted[figure], rounding)
            errors[figure] += rounding
            last_figures[figure], last_changes[figure] = figures[figure], change
        if level >= 2 and (figures[MARGIN] < -errors[MARGIN] or (is_done and figures[MARGIN] > errors[MARGIN])):
            break
    return level


@kernel
def solve_puts(puts: Array, wanted: Array, every: Rules) -> tuple[Array, Array, Array]:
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
            nodes[row] = every.sizes[_solve(put, wanted[row], every, figures[row], errors[row]), 0]
    return figures, errors, nodes
