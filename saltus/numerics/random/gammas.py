"""Gamma variates, by Marsaglia and Tsang's (2000) rejection method."""

import math

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import inline, kernel
from saltus.numerics.lanes import choose, polynomial, two_to_the
from saltus.numerics.random.bits import bits_at, random_words, subkey
from saltus.numerics.random.normals import TILE, exponential, minus_log, normal_pair, normals, single
from saltus.numerics.random.rejection import gather, rejected_places, scatter

LEAST_LOG_GAMMA = -200.0
"""Variates of a tiny shape underflow. At this floor they add nothing to a sum, and their reciprocals stay finite."""
LEAST_GAMMA = 1e-87
"""The same floor for a variate itself: about exp(LEAST_LOG_GAMMA)."""

_REJECTED_OFFSET = -2  # makes the cube negative, which marks the draw as rejected

# The Taylor series of log(1 + x): its first three terms over x, and the next ten over x⁴.
_LOG_HEAD = tuple(single((-1) ** n / n) for n in range(1, 4))  # negated
_LOG_TAIL = tuple(single(-((-1) ** n) / n) for n in range(4, 14))
_LOG_TAIL_RADIUS = 0.25  # inside it those ten are right to about single precision

_BITS_PER_NAT = 1 / math.log(2)
_LEAST_POWER = LEAST_LOG_GAMMA * _BITS_PER_NAT
_EXP2 = tuple(single(math.log(2) ** n / math.factorial(n)) for n in range(1, 8))  # (2^f − 1)/f, for |f| ≤ ½


@inline
def _log_remainder(x: np.float32, minus_log_root: np.float32) -> np.float32:
    """Returns log(1 + x) − (x − x²/2 + x³/3), given −log(1 + x), with no cancellation near 0."""
    by_difference = x * polynomial(x, _LOG_HEAD) - minus_log_root
    by_series = (x * x) * (x * x) * polynomial(x, _LOG_TAIL)
    remainder: np.float32 = choose(abs(x) < single(_LOG_TAIL_RADIUS), by_series, by_difference)
    return remainder


@kernel
def _try_gammas(shapes: Array, draws: Array, words: Array) -> Array:
    """Overwrites the standard normal `draws` with gamma variates, or negative numbers where rejected, and returns them.

    The proposal is for shape + 1: d·(1 + offset)³, with d = shape + 2/3 and offset = normal/√(9d). It is accepted if
    an exponential variate plus 3d·_log_remainder(offset) is positive. That surplus is again exponential, so it serves
    as the E of the factor exp(−E/shape), which lowers the shape by 1.
    Taking this route for every shape keeps a draw smooth in the shape, also across 1.
    """
    # Each pass is its own loop: those in single precision run at twice the width, and short loops pipeline best.
    offsets, single_shapes = np.empty(TILE, single), np.empty(TILE, single)
    surpluses, logs, kept = np.empty(TILE, single), np.empty(TILE, single), np.empty(TILE, single)
    excesses, powers = np.empty(TILE, single), np.empty(TILE, np.int32)  # the factor is (1 + excess)·2^power
    for start in range(0, draws.size, TILE):
        tile = draws[start : start + TILE]
        tile_shapes = shapes[start:]
        tile_words = words[start:]
        for i in range(tile.size):
            shape = single(tile_shapes[i])
            offsets[i], single_shapes[i] = single(tile[i]) / single(math.sqrt(single(9) * shape + single(6))), shape
        for i in range(tile.size):
            surpluses[i], logs[i] = exponential(tile_words[i]), minus_log(single(1) + offsets[i])
        for i in range(tile.size):
            surplus = surpluses[i] + (single(3) * single_shapes[i] + single(2)) * _log_remainder(offsets[i], logs[i])
            accepted = (surplus > single(0)) & (offsets[i] > single(-1))
            kept[i] = choose(accepted, offsets[i], single(_REJECTED_OFFSET))  # in place, the store would be slow
            surpluses[i] = abs(surplus)
        for i in range(tile.size):
            power = surpluses[i] * single(-_BITS_PER_NAT) / single_shapes[i]
            power = choose(power > single(_LEAST_POWER), power, single(_LEAST_POWER))
            whole = np.rint(power)
            excesses[i], powers[i] = (power - whole) * polynomial(power - whole, _EXP2), np.int32(whole)
        for i in range(tile.size):
            root = 1.0 + kept[i]
            lowering = (1.0 + excesses[i]) * two_to_the(powers[i])
            tile[i] = choose(tile_shapes[i] > 0, ((tile_shapes[i] + 2 / 3) * root) * (root * root) * lowering, 0.0)
    return draws


@kernel
def gammas(key: int, shapes: Array) -> Array:
    """Returns a gamma variate of unit scale for each entry of the flat array `shapes`, and 0 where that is 0."""
    variates = _try_gammas(shapes, normals(subkey(key, 0), shapes.size), random_words(subkey(key, 1), shapes.size))
    places = rejected_places(variates)
    while places.size:
        key = subkey(key, 2)
        retry_key = subkey(key, 0)
        draws = np.empty(places.size)
        words = np.empty(places.size, np.uint32)
        for i in range(places.size):  # a retry's bits depend on its place, and not on which others were rejected
            bits = bits_at(retry_key, 2 * places[i])
            low, high = np.uint32(bits), np.uint32(bits >> np.uint64(32))
            draws[i] = normal_pair(exponential(low), low, high)[0]
            words[i] = bits_at(retry_key, 2 * places[i] + 1)
        retries = _try_gammas(gather(shapes, places), draws, words)
        places = scatter(retries, places, variates)
    return variates
