"""Heston's generator as differences on a sheet, and the solves of its two directions.

Along the price the differences are in the price itself, so that they are exact for a forward.
"""

from typing import Any, NamedTuple

import numpy as np

from saltus.methods.grid.stepping.variance.sheets import FIRST_ROW
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import inline, kernel
from saltus.numerics.compiler.packs import PACK, load, store, transpose_packs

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


@inline
def _around(weights: Array, values: Array, place: int, node: int) -> Pack:
    """Returns a difference along the price at four nodes. `place` is the first one's, in the flat sheet."""
    width = values.shape[1]
    return (
        load(weights, node) * load(values, place - 1)
        + load(weights, OWN * width + node) * load(values, place)
        + load(weights, AFTER * width + node) * load(values, place + 1)
    )


@inline
def _across(weights: Array, values: Array, place: int, node: int) -> Pack:
    """Returns the same for weights that leave out the node itself."""
    after = AFTER * values.shape[1] + node
    return load(weights, node) * load(values, place - 1) + load(weights, after) * load(values, place + 1)


@inline
def _generated(values: Array, generator: Generator, drift: float, row: Any, node: int) -> tuple[Pack, Pack]:
    """Returns the mixed term, and the rest of the generator, at four nodes of a row. The row's number is unsigned."""
    slope, bend, mixed_in_price, variances, in_variance, mixed_in_variance = generator
    width = values.shape[1]
    place = np.int64(row) * width + node
    mixed = mixed_in_variance[BEFORE, row] * _across(mixed_in_price, values, place - width, node)
    mixed = mixed + mixed_in_variance[AFTER, row] * _across(mixed_in_price, values, place + width, node)
    rest = (
        drift * _around(slope, values, place, node)
        + variances[row] * _around(bend, values, place, node)
        + in_variance[BEFORE, row] * load(values, place - width)
        + in_variance[OWN, row] * load(values, place)
        + in_variance[AFTER, row] * load(values, place + width)
    )
    return mixed, rest


@kernel
def add_generator(out: Array, values: Array, generator: Generator, drift: float, length: float) -> None:
    """Adds to `out` what the generator makes of the values in this long."""
    rows, width = values.shape
    for row in range(FIRST_ROW, rows - FIRST_ROW):
        for node in range(0, width, PACK):
            mixed, rest = _generated(values, generator, drift, np.uint64(row), node)
            store(out, row * width + node, load(out, row * width + node) + length * (mixed + rest))


class Solves(NamedTuple):
    """The factors of 1 − weight × the generator in each direction, by Gaussian elimination from the first node on."""

    made_for: Array
    """The drift and the weight."""
    of_slope: Array
    of_bend: Array
    """The weights along the price, times that weight; and the slope's times the drift."""
    price_pivots: Array
    """Inverted. The axes are the strip of four rows, the node, and the row in the strip."""
    in_variance: Array
    """The inverted pivots in the row OWN, and in the other two the neighbours' weights times those."""
    eliminated: Array
    """Room for one strip, with a row for each node."""


def room_for_solves(rows: int, width: int) -> Solves:
    """The arguments are a sheet's shape."""
    pivots = np.empty(((rows - 2 * FIRST_ROW) // PACK, width, PACK))
    of_slope, of_bend = np.empty((2, 3, width))
    return Solves(np.full(2, np.nan), of_slope, of_bend, pivots, np.zeros((3, rows)), np.empty((width, PACK)))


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


@inline
def _eliminate_node(solves: Solves, strip: int, node: int, variances: Pack, own: Pack, before: Pack) -> Pack:
    pivot = load(solves.price_pivots, (strip * len(solves.eliminated) + node) * PACK)
    eliminated = own * pivot + _price_weight(solves, BEFORE, node, variances) * pivot * before
    store(solves.eliminated, node * PACK, eliminated)
    return eliminated


@inline
def _solve_node(solves: Solves, strip: int, node: int, variances: Pack, after: Pack) -> Pack:
    pivot = load(solves.price_pivots, (strip * len(solves.eliminated) + node) * PACK)
    return load(solves.eliminated, node * PACK) + _price_weight(solves, AFTER, node, variances) * pivot * after


@inline
def _eliminate_row(out: Array, factors: Array, row: int, node: int, own: Pack, before: Pack) -> Pack:
    eliminated = factors[OWN, np.uint64(row)] * own + factors[BEFORE, np.uint64(row)] * before
    store(out, row * out.shape[1] + node, eliminated)
    return eliminated


class Multiples(NamedTuple):
    """How much of each part of the generator is added, at which drift."""

    drift: float
    of_mixed: float
    of_rest: float


@inline
def _changed(change: Array, values: Array, generator: Generator, multiples: Multiples, row: int, node: int) -> Pack:
    mixed, rest = _generated(values, generator, multiples.drift, np.uint64(row), node)
    return load(change, row * change.shape[1] + node) + multiples.of_mixed * mixed + multiples.of_rest * rest


@kernel
def add_and_solve(
    out: Array, change: Array, values: Array, generator: Generator, solves: Solves, multiples: Multiples
) -> None:
    """Adds multiples of the generator's mixed term and of its rest to `change`, and sets `out` to that after both solves.

    `out` may be `change` itself. Four rows at a time take every stage but the last, while they are in the nearest cache.
    """
    rows, width = values.shape
    factors = solves.in_variance
    for strip in range(len(solves.price_pivots)):
        row = FIRST_ROW + PACK * strip
        variances = load(generator.variances, row)
        last = 0.0 * variances
        for node in range(0, width, PACK):
            a = _changed(change, values, generator, multiples, row, node)
            b = _changed(change, values, generator, multiples, row + 1, node)
            c = _changed(change, values, generator, multiples, row + 2, node)
            d = _changed(change, values, generator, multiples, row + 3, node)
            place = row * width + node
            store(change, place, a)
            store(change, place + width, b)
            store(change, place + 2 * width, c)
            store(change, place + 3 * width, d)
            a, b, c, d = transpose_packs(a, b, c, d)
            last = _eliminate_node(solves, strip, node, variances, a, last)
            last = _eliminate_node(solves, strip, node + 1, variances, b, last)
            last = _eliminate_node(solves, strip, node + 2, variances, c, last)
            last = _eliminate_node(solves, strip, node + 3, variances, d, last)

        last = 0.0 * variances
        for node in range(width - PACK, -1, -PACK):
            d = _solve_node(solves, strip, node + 3, variances, last)
            c = _solve_node(solves, strip, node + 2, variances, d)
            b = _solve_node(solves, strip, node + 1, variances, c)
            last = _solve_node(solves, strip, node, variances, b)
            a, b, c, d = transpose_packs(last, b, c, d)
            a = _eliminate_row(out, factors, row, node, a, load(out, (row - 1) * width + node))
            b = _eliminate_row(out, factors, row + 1, node, b, a)
            c = _eliminate_row(out, factors, row + 2, node, c, b)
            _eliminate_row(out, factors, row + 3, node, d, c)

    for row in range(rows - FIRST_ROW - 2, FIRST_ROW - 1, -1):
        weight = factors[AFTER, row]
        for place in range(row * width, (row + 1) * width, PACK):
            store(out, place, load(out, place) + weight * load(out, place + width))
