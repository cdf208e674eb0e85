"""Heston's generator as differences on a sheet, and the solves of its two directions.

Along the price the differences are in the price itself, so that they are exact for a forward.
"""

from typing import Any, NamedTuple

import numpy as np

from saltus.methods.grid.stepping.variance.sheets import FIRST_ROW
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import inline, kernel
from saltus.numerics.compiler.packs import PACK, aligned_zeros, load, store, transpose_square

Pack = Any
BEFORE, OWN, AFTER = range(3)
"""The rows of a difference's weights: those of the neighbour before, of the node itself, and of the neighbour after."""


class Generator(NamedTuple):
    """Per year of the model's clock: drift·slope + variance·bend + in_variance + mixed_in_price·mixed_in_variance."""

    slope: Array
    """S·∂/∂S. Like the others along the price, it is 0 on a barrier."""
    bend: Array
    """S²/2·∂²/∂S²."""
    mixed_in_price: Array
    """S·∂/∂S, but 0 at the ends. Neither factor of the mixed term gives the node itself a weight."""
    variances: Array
    in_variance: Array
    """The variance's own drift and diffusion."""
    mixed_in_variance: Array
    """ρσv·∂/∂v."""


def differences(back: Array, ahead: Array) -> tuple[Array, Array]:
    """Returns the weights of the slope and the bend at nodes that are this far from their neighbours.

    `back` has an entry for each node but the first, and `ahead` for each but the last. At the ends the slope is one-sided.
    """
    slope, bend = np.zeros((2, 3, len(back) + 1))
    before, after = back[:-1], ahead[1:]
    # A slope that gave the node itself a weight would feed a drift where the cells widen, and be unstable.
    slope[BEFORE, 1:-1], slope[AFTER, 1:-1] = -1 / (before + after), 1 / (before + after)
    bend[BEFORE, 1:-1], bend[AFTER, 1:-1] = 2 / (before * (before + after)), 2 / (after * (before + after))
    slope[AFTER, 0], slope[BEFORE, -1] = 1 / ahead[0], -1 / back[-1]
    slope[OWN], bend[OWN] = -slope[BEFORE] - slope[AFTER], -bend[BEFORE] - bend[AFTER]
    return slope, bend


def turned_round(weights: Array) -> Array:
    """Returns the weights of a difference's transpose."""
    turned = np.zeros(weights.shape)
    turned[BEFORE, 1:], turned[OWN], turned[AFTER, :-1] = weights[AFTER, :-1], weights[OWN], weights[BEFORE, 1:]
    return turned


def transposed(generator: Generator) -> Generator:
    return Generator(*(each if each is generator.variances else turned_round(each) for each in generator))


class Multiples(NamedTuple):
    """How much of each part of the generator is added, at which drift."""

    drift: float
    of_mixed: float
    of_rest: float


@inline
def _neighbours(values: Array, place: int) -> tuple[Pack, Pack, Pack]:
    """Returns the packs BEFORE, at and AFTER a place of a flat sheet."""
    return load(values, place - 1), load(values, place), load(values, place + 1)


@inline
def _weights(difference: Array, node: int, factor: float) -> tuple[Pack, Pack, Pack]:
    width = difference.shape[1]
    before, own, after = load(difference, node), load(difference, width + node), load(difference, 2 * width + node)
    return factor * before, factor * own, factor * after


@inline
def _applied(weights: tuple[Pack, Pack, Pack], values: tuple[Pack, Pack, Pack]) -> Pack:
    return weights[BEFORE] * values[BEFORE] + weights[OWN] * values[OWN] + weights[AFTER] * values[AFTER]


@inline
def _add_to_square(
    out: Array, values: Array, generator: Generator, multiples: Multiples, first: int, node: int
) -> None:
    """Adds multiples of the generator's terms to a square of PACK rows. Each row's values are read once, for three rows."""
    width, in_variance, mixed_in_variance = values.shape[1], generator.in_variance, generator.mixed_in_variance
    slope, bend = _weights(generator.slope, node, multiples.drift), _weights(generator.bend, node, 1.0)
    left, _, right = _weights(generator.mixed_in_price, node, multiples.of_mixed)
    below, own = _neighbours(values, (first - 1) * width + node), _neighbours(values, first * width + node)
    across_below, across = left * below[BEFORE] + right * below[AFTER], left * own[BEFORE] + right * own[AFTER]
    for rank in range(PACK):
        row, place = np.uint64(first + rank), (first + rank) * width + node
        above = _neighbours(values, place + width)
        across_above = left * above[BEFORE] + right * above[AFTER]
        rest = _applied(slope, own) + generator.variances[row] * _applied(bend, own)
        rest = rest + in_variance[BEFORE, row] * below[OWN] + in_variance[OWN, row] * own[OWN]
        rest = rest + in_variance[AFTER, row] * above[OWN]
        total = load(out, place) + mixed_in_variance[BEFORE, row] * across_below
        store(out, place, total + mixed_in_variance[AFTER, row] * across_above + multiples.of_rest * rest)
        below, own, across_below, across = own, above, across, across_above


@kernel
def add_generator(out: Array, values: Array, generator: Generator, drift: float, length: float) -> None:
    """Adds to `out` what the generator makes of the values in this long."""
    rows, width = values.shape
    for row in range(FIRST_ROW, rows - FIRST_ROW, PACK):
        for node in range(0, width, PACK):
            _add_to_square(out, values, generator, Multiples(drift, length, length), row, node)


class Solves(NamedTuple):
    """The factors of 1 − weight × the generator in each direction, by Gaussian elimination from the first node on."""

    made_for: Array
    """The drift and the weight."""
    of_slope: Array
    of_bend: Array
    """The weights along the price, times that weight; and the slope's times the drift."""
    price_pivots: Array
    """Inverted. The axes are the strip of PACK rows, the node, and the row in the strip."""
    in_variance: Array
    """The inverted pivots in the row OWN, and in the other two the neighbours' weights times those."""
    turned: Array
    """Room for one strip, with a row for each node."""


def room_for_solves(rows: int, width: int) -> Solves:
    """The arguments are a sheet's shape."""
    pivots = aligned_zeros(((rows - 2 * FIRST_ROW) // PACK, width, PACK))
    of_slope, of_bend = np.empty((2, 3, width))
    return Solves(np.full(2, np.nan), of_slope, of_bend, pivots, np.zeros((3, rows)), aligned_zeros((width, PACK)))


@inline
def _price_weight(solves: Solves, side: int, node: int, variances: Pack) -> Pack:
    return solves.of_slope[side, np.uint64(node)] + solves.of_bend[side, np.uint64(node)] * variances


@kernel
def factorise(solves: Solves, generator: Generator, drift: float, weight: float) -> None:
    pivots = solves.price_pivots
    strips, width, _ = pivots.shape
    solves.made_for[0], solves.made_for[1] = drift, weight
    for side in range(3):
        for node in range(width):
            solves.of_slope[side, node] = weight * drift * generator.slope[side, node]
            solves.of_bend[side, node] = weight * generator.bend[side, node]
    for node in range(width):
        for strip in range(strips):  # the inner loop, so that the divisions do not wait for each other
            variances = load(generator.variances, FIRST_ROW + PACK * strip)
            place = (strip * width + node) * PACK
            diagonal = 1.0 - _price_weight(solves, OWN, node, variances)
            if node:
                passed_on = _price_weight(solves, AFTER, node - 1, variances) * load(pivots, place - PACK)
                diagonal = diagonal - _price_weight(solves, BEFORE, node, variances) * passed_on
            store(pivots, place, 1.0 / diagonal)

    factors, weights = solves.in_variance, generator.in_variance
    for row in range(1, factors.shape[1]):
        pivot = 1 / (1 - weight * (weights[OWN, row] + weights[BEFORE, row] * factors[AFTER, row - 1]))
        factors[OWN, row] = pivot
        factors[BEFORE, row] = weight * weights[BEFORE, row] * pivot
        factors[AFTER, row] = weight * weights[AFTER, row] * pivot


@kernel
def add_and_solve(
    out: Array, change: Array, values: Array, generator: Generator, solves: Solves, multiples: Multiples
) -> None:
    """Adds multiples of the generator's mixed term and of its rest to `change`, and sets `out` to that after both solves.

    `out` may be `change` itself. A strip of PACK rows takes every stage but the last, while it is in the nearest cache.
    """
    rows, width = values.shape
    factors, turned, pivots = solves.in_variance, solves.turned, solves.price_pivots
    for strip in range(len(pivots)):
        first = FIRST_ROW + PACK * strip
        variances = load(generator.variances, first)
        last = 0.0 * variances
        for square in range(0, width, PACK):
            _add_to_square(change, values, generator, multiples, first, square)
            transpose_square(turned, square * PACK, PACK, change, first * width + square, width)
            for rank in range(PACK):
                node = square + rank
                pivot = load(pivots, (strip * width + node) * PACK)
                last = _price_weight(solves, BEFORE, node, variances) * pivot * last + load(turned, node * PACK) * pivot
                store(turned, node * PACK, last)

        last = 0.0 * variances
        for square in range(width - PACK, -1, -PACK):
            for rank in range(PACK):
                node = square + PACK - 1 - rank
                pivot = load(pivots, (strip * width + node) * PACK)
                last = load(turned, node * PACK) + _price_weight(solves, AFTER, node, variances) * pivot * last
                store(turned, node * PACK, last)
            transpose_square(out, first * width + square, width, turned, square * PACK, PACK)
            below = load(out, (first - 1) * width + square)
            for rank in range(PACK):
                row, place = np.uint64(first + rank), (first + rank) * width + square
                below = factors[BEFORE, row] * below + factors[OWN, row] * load(out, place)
                store(out, place, below)

    for lower in range(rows - FIRST_ROW - 2, FIRST_ROW - 1, -1):
        weight = factors[AFTER, lower]
        for place in range(lower * width, (lower + 1) * width, PACK):
            store(out, place, load(out, place) + weight * load(out, place + width))
