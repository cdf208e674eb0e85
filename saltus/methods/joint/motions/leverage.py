"""Euler's steps of a levered diffusion, and their sweep back.

A step of the plain diffusion is a shock s with a variance of r². With the leverage L at the step's start, the log price
moves by L·(s − quanto·r) − L²r²/2, which keeps its mean.
"""

import math

import numpy as np

from saltus.claims.drops_payoff import NOTHING_LEFT
from saltus.methods.joint.law import StepLeverage
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import inline, kernel
from saltus.numerics.lanes import choose, clamp, exp, larger, log
from saltus.numerics.random.sobol import SCRAMBLES
from saltus.surfaces.leverage import SPACING


def for_straight_lines(values: Array) -> Array:
    """Returns a table whose straight lines between the nodes miss a smooth curve by nothing on average."""
    lowered = values.copy()
    lowered[..., 1:-1] -= np.diff(values, 2) / 12
    return lowered


@inline
def _read(leverage: StepLeverage, step: int, log_prices: Array, shift: float, work: Array) -> None:
    """Fills the rows of `work` with each lane's place among the nodes, that place's slope, the leverage, and its slope."""
    start, end = leverage.values[leverage.pieces[step], 0], leverage.values[leverage.pieces[step], 1]
    middle, share, inverse = len(start) // 2, leverage.shares[step], 1 / leverage.width
    places, by_price, levers, slopes = work[0], work[1], work[2], work[3]
    for i in range(len(places)):
        x = (log_prices[i] + shift) * inverse
        root = math.sqrt(x * x + 1)
        place = math.copysign(log(abs(x) + root), x) * (1 / SPACING)
        places[i] = clamp(place, middle - 1.0) + middle
        by_price[i] = choose(abs(place) < middle - 1.0, inverse / (SPACING * root), 0.0)
    for i in range(len(places)):
        cell = np.uint64(places[i])
        following = cell + np.uint64(1)
        low, high = (
            start[cell] + share * (end[cell] - start[cell]),
            start[following] + share * (end[following] - start[following]),
        )
        levers[i], slopes[i] = low + (places[i] - cell) * (high - low), (high - low) * by_price[i]


@kernel
def levered_moves(
    leverage: StepLeverage, shifts: Array, taken: Array, quantos: Array, shocks: Array, roots: Array
) -> tuple[Array, Array]:
    """Returns one member's moves with no drops, and its log price over the modelled forward as each step starts."""
    steps, lanes = shocks.shape
    moves, log_prices, work = np.empty((steps, lanes)), np.zeros((steps + 1, lanes)), np.empty((4, lanes))
    for step in range(steps):
        now, later, move, shock, root, levers = (
            log_prices[step],
            log_prices[step + 1],
            moves[step],
            shocks[step],
            roots[step],
            work[2],
        )
        _read(leverage, step, now, shifts[step], work)
        quanto, share = quantos[step], taken[step]
        for i in range(lanes):
            move[i] = levers[i] * (shock[i] - root[i] * (quanto + 0.5 * levers[i] * root[i]))
            later[i] = now[i] + move[i]
        for i in range(lanes if share else 0):
            later[i] = log(larger(exp(later[i]) - share, NOTHING_LEFT))
    return moves, log_prices


@kernel
def levered_slopes(
    leverage: StepLeverage,
    taken: Array,
    inputs: tuple[Array, Array, Array, Array, Array],
    by_moves: Array,
    by_table: Array,
) -> Array:
    """Returns the slopes in each step's shift, share taken, quanto, shock and root. `inputs` are the shifts, the quantos,
    the shocks, the roots and the log prices. It adds those in the leverage to `by_table`, whose last axis is the scrambles.
    """
    shifts, quantos, shocks, roots, log_prices = inputs
    steps, lanes = shocks.shape
    found, work, by_price, by_lever = (
        np.zeros((5, steps, lanes)),
        np.empty((4, lanes)),
        np.zeros(lanes),
        np.empty(lanes),
    )
    places, levers, slopes = work[0], work[2], work[3]
    for step in range(steps - 1, -1, -1):
        by_shift, by_taken, by_quanto, by_shock, by_root = (
            found[0, step],
            found[1, step],
            found[2, step],
            found[3, step],
            found[4, step],
        )
        shock, root, later, own, quanto, share = (
            shocks[step],
            roots[step],
            log_prices[step + 1],
            by_moves[step],
            quantos[step],
            taken[step],
        )
        for i in range(lanes if share else 0):
            by_taken[i] = choose(later[i] > math.log(2 * NOTHING_LEFT), -by_price[i] * exp(-later[i]), 0.0)
            by_price[i] = choose(by_taken[i] != 0, by_price[i] - share * by_taken[i], 0.0)
        _read(leverage, step, log_prices[step], shifts[step], work)
        for i in range(lanes):
            by_move, pull = own[i] + by_price[i], quanto + levers[i] * root[i]
            by_lever[i], by_shock[i] = by_move * (shock[i] - root[i] * pull), by_move * levers[i]
            by_shift[i], by_quanto[i], by_root[i] = by_lever[i] * slopes[i], -by_shock[i] * root[i], -by_shock[i] * pull
            by_price[i] += by_shift[i]
        for end in range(by_table.shape[1]):
            weight = 1.0 if by_table.shape[1] == 1 else leverage.shares[step] if end else 1 - leverage.shares[step]
            table = by_table[leverage.pieces[step], end]
            for i in range(lanes):
                cell, scramble = np.uint64(places[i]), np.uint64(i % SCRAMBLES)
                upper = weight * by_lever[i] * (places[i] - cell)
                table[cell, scramble] += weight * by_lever[i] - upper
                table[cell + np.uint64(1), scramble] += upper
    return found
