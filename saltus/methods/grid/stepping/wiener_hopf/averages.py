"""Averages of a function over exponential distances, on a graded axis: one recurrence from node to node for each rate.

The function is a cubic in each cell, and its integrals are exact, so a law may be far narrower or far wider than a cell.
"""

import math
from typing import NamedTuple

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import inline, kernel, summing_kernel
from saltus.numerics.lanes import choose, exp, polynomial, smaller
from saltus.numerics.linear.stencils import CUBIC, cell_cubics

# Under this many mean lengths in a cell, the moments' recurrence would cancel, and is run the other way from a series.
_SHORT_CELL = 0.5
_SERIES = tuple(6 / math.factorial(4 + power) for power in range(12))
_GONE = 200.0  # mean lengths, beyond which a weight is 0
_ABOVE_SUBNORMAL = 1e-200  # added to each average, since one that decays into the subnormals slows the loop


class Way(NamedTuple):
    """One direction along an axis. Its nodes rise, and an average at a node looks back at those before it."""

    nodes: Array
    firsts: Array
    parts: Array
    """As `cell_cubics` gives them."""
    weights: Array
    """What a cell passes on: a row for the average at its start, and one for each power in its cubic.

    A row holds all the rates of the first cell, then all those of the next.
    """


@kernel
def way_along(nodes: Array, rates: int) -> Way:
    """Returns a way along these nodes, with room for this many rates."""
    firsts, parts = cell_cubics(nodes)
    return Way(nodes, firsts, parts, np.empty((1 + CUBIC, (len(nodes) - 1) * rates)))


@inline
def cell_weights(z: float) -> tuple[float, float, float, float, float]:
    """Returns exp(−z), and ∫ z·exp(−z·t)·tᵏ dt over [0, 1] for k from 0 to 3. t is the distance back from the end."""
    decay = choose(z < _GONE, exp(-z), 0.0)
    inverse = 1 / z
    long_0 = 1 - decay
    long_1 = long_0 * inverse - decay
    long_2 = 2 * long_1 * inverse - decay
    long_3 = 3 * long_2 * inverse - decay
    short = smaller(z, _SHORT_CELL)
    short_3 = short * decay * polynomial(short, _SERIES)
    short_2 = short * (short_3 + decay) * (1 / 3)
    short_1 = short * (short_2 + decay) * 0.5
    short_0 = short * (short_1 + decay)
    is_short = z < _SHORT_CELL
    m0, m1 = choose(is_short, short_0, long_0), choose(is_short, short_1, long_1)
    m2, m3 = choose(is_short, short_2, long_2), choose(is_short, short_3, long_3)
    # The cubics are in 1 − t.
    return decay, m0, m0 - m1, m0 - 2 * m1 + m2, m0 - 3 * (m1 - m2) - m3


@kernel
def set_rates(way: Way, rates: Array) -> None:
    """Sets a way's weights for these rates."""
    decays, w0, w1, w2, w3 = way.weights[0], way.weights[1], way.weights[2], way.weights[3], way.weights[4]
    count = len(rates)
    for cell in range(len(way.nodes) - 1):
        length, lengths = way.nodes[cell + 1] - way.nodes[cell], decays[cell * count : (cell + 1) * count]
        for law in range(count):
            lengths[law] = length * rates[law]
    for at in range(len(decays)):
        decays[at], w0[at], w1[at], w2[at], w3[at] = cell_weights(decays[at])


@kernel
def cubic_in(way: Way, values: Array, cell: int) -> tuple[float, float, float, float]:
    """Returns the coefficients of a cell's cubic, from the lowest power."""
    c0 = c1 = c2 = c3 = 0.0
    for own in range(CUBIC):
        value = values[np.uint64(way.firsts[cell] + own)]
        c0 += value * way.parts[cell, own, 0]
        c1 += value * way.parts[cell, own, 1]
        c2 += value * way.parts[cell, own, 2]
        c3 += value * way.parts[cell, own, 3]
    return c0, c1, c2, c3


@summing_kernel
def add_averages(way: Way, values: Array, averages: Array, shares: Array, first: int, out: Array) -> None:
    """Adds Σ shares·averages to `out` at each node from `first` on. `averages` go from that node's to the last one's."""
    count, weights = np.uint64(len(averages)), way.weights
    for law in range(len(averages)):
        out[first] += shares[law] * averages[law]
    for cell in range(first, len(values) - 1):
        c0, c1, c2, c3 = cubic_in(way, values, cell)
        start = np.uint64(cell) * count
        total = 0.0
        for law in range(count):
            at = start + law
            fresh = weights[1, at] * c0 + weights[2, at] * c1 + weights[3, at] * c2 + weights[4, at] * c3
            average = weights[0, at] * averages[law] + fresh + _ABOVE_SUBNORMAL
            averages[law] = average
            total += shares[law] * average
        out[cell + 1] += total
