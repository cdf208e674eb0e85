"""Heston's generator as differences on a grid, with a row for each variance, and the solves of its two directions.

Along the price the differences are in the price itself, so that they are exact for a forward. Every inner loop runs
across the other axis, and vectorises.
"""

from typing import NamedTuple

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.jit import kernel
from saltus.numerics.packs import PACK, load, store
from saltus.numerics.transpose import transpose


class Differences(NamedTuple):
    """Each has three rows: the weights of the node before, of the node itself, and of the node after."""

    slope: Array
    bend: Array


class Generator(NamedTuple):
    """Per year of the model's clock."""

    in_price: Differences
    """S·∂/∂S and S²·∂²/∂S². Both are 0 on a barrier."""
    variances: Array
    in_variance: Array
    """The variance's own drift and diffusion, as three rows of weights."""
    mixed: Array
    """ρσv·∂/∂v, likewise."""


def differences(back: Array, ahead: Array) -> Differences:
    """Returns the central differences at nodes that are this far from their neighbours. At the ends they are one-sided.

    `back` has an entry for each node but the first, and `ahead` for each but the last.
    """
    slope, bend = np.zeros((2, 3, len(back) + 1))
    before, after = back[:-1], ahead[1:]
    # A slope that gave the node itself a weight would feed a drift where the cells widen, and be unstable.
    slope[0, 1:-1], slope[2, 1:-1] = -1 / (before + after), 1 / (before + after)
    bend[0, 1:-1], bend[2, 1:-1] = 2 / (before * (before + after)), 2 / (after * (before + after))
    slope[2, 0], slope[0, -1] = 1 / ahead[0], -1 / back[-1]
    slope[1], bend[1] = -slope[0] - slope[2], -bend[0] - bend[2]
    return Differences(slope, bend)


@kernel
def add_generator(
    out: Array, values: Array, generator: Generator, drift: float, of_mixed: float, of_rest: float, across: Array
) -> None:
    """Adds multiples of the mixed term and of the rest of the generator to `out`. `across` is room for one row."""
    slope, bend = generator.in_price
    rows, nodes = values.shape
    for row in range(rows):
        lower, own, upper, target = values[max(row - 1, 0)], values[row], values[min(row + 1, rows - 1)], out[row]
        v0, v1, v2 = generator.in_variance[0, row], generator.in_variance[1, row], generator.in_variance[2, row]
        m0, m1, m2 = generator.mixed[0, row], generator.mixed[1, row], generator.mixed[2, row]
        on_slope, on_bend = of_rest * drift, of_rest * generator.variances[row] / 2
        for node in range(nodes):
            across[node] = on_slope * own[node] + of_mixed * (m0 * lower[node] + m1 * own[node] + m2 * upper[node])
            target[node] += of_rest * (v0 * lower[node] + v1 * own[node] + v2 * upper[node])
        for before in range(nodes - 2):
            node, after = before + 1, before + 2
            sloped = slope[0, node] * across[before] + slope[1, node] * across[node] + slope[2, node] * across[after]
            bent = bend[0, node] * own[before] + bend[1, node] * own[node] + bend[2, node] * own[after]
            target[node] += sloped + on_bend * bent
        target[0] += on_slope * slope[2, 0] * (own[1] - own[0])
        target[-1] += on_slope * slope[0, -1] * (own[-2] - own[-1])


class Solves(NamedTuple):
    """The factors of 1 − weight × the generator, in each direction. Those along the price have a row for each price."""

    price_lower: Array
    price_pivots: Array
    """Inverted. The rows beside the diagonal are already multiplied by them."""
    price_upper: Array
    in_variance: Array
    """The same three, as rows."""
    turned: Array
    """Room for the values with a row for each price. Spare columns of zeros make those rows whole packs."""


@kernel
def room_for_solves(rows: int, nodes: int) -> Solves:
    room = np.zeros((4, nodes, rows + -rows % PACK))
    return Solves(room[0], room[1], room[2], np.empty((3, rows)), room[3])


@kernel
def factorise(solves: Solves, generator: Generator, drift: float, weight: float) -> None:
    """Sets the factors, by Gaussian elimination from the first node on."""
    slope, bend = generator.in_price
    variances = generator.variances
    carried = np.zeros(len(variances))
    for node in range(slope.shape[1]):
        lower, pivots, upper = solves.price_lower[node], solves.price_pivots[node], solves.price_upper[node]
        s0, s2 = weight * drift * slope[0, node], weight * drift * slope[2, node]
        b0, b2 = weight * bend[0, node] / 2, weight * bend[2, node] / 2
        for row in range(len(variances)):
            before, after = s0 + b0 * variances[row], s2 + b2 * variances[row]
            pivot = 1 / (1 + before + after - before * carried[row])
            lower[row], pivots[row], upper[row] = before * pivot, pivot, after * pivot
            carried[row] = after * pivot
    last = 0.0
    for row in range(len(variances)):
        before, after = weight * generator.in_variance[0, row], weight * generator.in_variance[2, row]
        pivot = 1 / (1 + before + after - before * last)
        last = after * pivot
        solves.in_variance[0, row], solves.in_variance[1, row], solves.in_variance[2, row] = before * pivot, pivot, last


@kernel
def solve(out: Array, values: Array, solves: Solves) -> None:
    """Sets `out` to the values after the solve along the price, and then that along the variance."""
    rows, nodes = values.shape
    turned, lower, pivots, upper = solves.turned, solves.price_lower, solves.price_pivots, solves.price_upper
    transpose(turned, values)
    width = turned.shape[1]
    for place in range(0, width, PACK):
        store(turned, place, load(turned, place) * load(pivots, place))
    for place in range(width, turned.size, PACK):
        store(
            turned, place, load(lower, place) * load(turned, place - width) + load(turned, place) * load(pivots, place)
        )
    for place in range(turned.size - width - PACK, -1, -PACK):
        store(turned, place, load(turned, place) + load(upper, place) * load(turned, place + width))

    transpose(out, turned)
    for node in range(nodes):
        out[0, node] *= solves.in_variance[1, 0]
    for row in range(1, rows):
        own, before = out[row], out[row - 1]
        weight, pivot = solves.in_variance[0, row], solves.in_variance[1, row]
        for node in range(nodes):
            own[node] = own[node] * pivot + weight * before[node]
    for row in range(rows - 2, -1, -1):
        own, after, weight = out[row], out[row + 1], solves.in_variance[2, row]
        for node in range(nodes):
            own[node] += weight * after[node]
