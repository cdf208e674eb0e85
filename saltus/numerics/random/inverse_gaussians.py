"""Inverse Gaussian variates, by Michael, Schucany and Haas's (1976) transformation with two roots."""

import math

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import inline, kernel
from saltus.numerics.lanes import choose
from saltus.numerics.random.bits import random_words, subkey
from saltus.numerics.random.normals import TILE, normals, single, single_uniform


@inline
def _split_root(z: np.float32, twice_precision: np.float32, bits: np.uint32) -> tuple[np.float32, np.float32]:
    """Returns the square root of one variate as the sum of two parts, given z, the size of a standard normal.

    The root is high/low or low/high, where low is twice the precision and high = z + √(z² + low²). The first part is 1,
    or 0 for a root below a half: as one number in single precision, a root near 1 would lose the digits that vary.
    """
    low = twice_precision
    hypotenuse = single(math.sqrt(z * z + low * low))
    high = hypotenuse + z
    takes_smaller = single_uniform(bits) * (low * low + high * high) > low * low
    below_half = takes_smaller & (high > low + low)

    # high − low would cancel, so it is taken as z·(conjugate + z)/conjugate.
    conjugate = hypotenuse + low
    signed_z = choose(takes_smaller, -z, z)
    numerator = choose(below_half, low * conjugate, signed_z * (conjugate + z))
    denominator = conjugate * choose(takes_smaller, high, low)
    rest = numerator / denominator
    return choose(below_half, single(0), single(1)), rest


@kernel
def inverse_gaussian_roots(key: int, precisions: Array) -> Array:
    """Returns the square roots of variates of mean 1 and standard deviation 1/precision, for a flat array."""
    roots = normals(subkey(key, 0), precisions.size)  # overwritten, a tile at a time
    words = random_words(subkey(key, 1), precisions.size)

    # The middle pass is all in single precision, at twice the width. These carry its arguments, and then its results.
    rests = np.empty(TILE, single)
    wholes = np.empty(TILE, single)
    for start in range(0, roots.size, TILE):
        tile = roots[start : start + TILE]
        tile_precisions = precisions[start:]
        tile_words = words[start:]
        for i in range(tile.size):
            rests[i], wholes[i] = abs(tile[i]), 2 * tile_precisions[i]
        for i in range(tile.size):
            wholes[i], rests[i] = _split_root(rests[i], wholes[i], tile_words[i])
        for i in range(tile.size):
            tile[i] = np.float64(wholes[i]) + rests[i]
    return roots
