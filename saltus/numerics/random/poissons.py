"""Poisson counts: by a search of the CDF for a small mean, a series for a large one, and rejection between."""

import math

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import inline, kernel
from saltus.numerics.lanes import choose, exp, larger, log, polynomial, smaller
from saltus.numerics.random.bits import bits_at, subkey, uniform, uniforms
from saltus.numerics.random.normals import normals
from saltus.numerics.random.rejection import REJECTED, gather, rejected_places, scatter

_SMALL_MEAN = 10.0  # the transformed rejection holds from here on
_LARGE_MEAN = 200.0  # from here on, the expansion of the quantile is off by under 1e-7 deviations
_WALK_TILE = 128  # lanes that walk together, for as long as the slowest of them
_WALK_LIMIT = 64  # rounding can leave a sliver of probability that no term takes
_MAX_COUNT_OVER_MEAN = 100  # a larger proposal has no chance, and is rejected before its mass can overflow
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)  # n times the correction to log(n!), in 1/n²


@kernel
def poissons(key: int, means: Array) -> Array:
    """Returns a count, as a float, for each entry of the flat array `means`.

    Small and large means are drawn by inversion, so that their counts rise steadily with the mean.
    """
    counts = _invert_small_means(subkey(key, 0), means)
    large_means = 0
    small_means = 0
    for i in range(means.size):
        large_means += means[i] >= _LARGE_MEAN
        small_means += means[i] < _SMALL_MEAN
    if small_means == means.size:
        return counts

    if large_means:
        draws = normals(subkey(key, 2), means.size)
        for i in range(means.size):
            counts[i] = choose(means[i] < _LARGE_MEAN, counts[i], _large_mean_quantile(means[i], draws[i]))

    places = rejected_places(counts)
    while places.size:
        key = subkey(key, 1)
        retries = _try_poissons(subkey(key, 0), places, gather(means, places))
        places = scatter(retries, places, counts)
    return counts


@kernel
def _invert_small_means(key: int, means: Array) -> Array:
    """Returns counts by walking up the CDF, in all lanes of a tile together. Other means are marked as rejected."""
    counts = np.empty(means.size)
    remainders = uniforms(key, means.size)  # each uniform variate, less the CDF at its count so far
    masses = np.empty(means.size)  # the probability of that count
    for i in range(means.size):
        counts[i] = choose(means[i] < _SMALL_MEAN, 0.0, REJECTED)
        masses[i] = exp(-smaller(means[i], _SMALL_MEAN))
        remainders[i] = choose(means[i] < _SMALL_MEAN, remainders[i] - masses[i], -1.0)

    for start in range(0, means.size, _WALK_TILE):
        tile = slice(start, start + _WALK_TILE)
        tile_counts = counts[tile]
        tile_remainders = remainders[tile]
        tile_masses = masses[tile]
        tile_means = means[tile]
        for k in range(1, _WALK_LIMIT):
            still_walking = 0
            inverse_count = 1 / k
            for i in range(tile_counts.size):
                still_walking += tile_remainders[i] > 0
                tile_counts[i] += choose(tile_remainders[i] > 0, 1.0, 0.0)
                tile_masses[i] *= choose(tile_remainders[i] > 0, tile_means[i] * inverse_count, 0.0)
                tile_remainders[i] -= tile_masses[i]
            if not still_walking:
                break
    return counts


@inline
def _large_mean_quantile(mean: float, z: float) -> float:
    """Returns the quantile at Φ(z), by Giles's (2016) expansion in 1/√mean."""
    inverse_root = 1 / math.sqrt(mean)
    square = z * z
    rest = inverse_root * (-8 / 405 + square * (7 / 810 + square / 270)) - z * (1 / 36 + square / 72)
    quantile: float = np.floor(mean + (mean * inverse_root * z + 1 / 3 + square / 6 + inverse_root * rest))
    return quantile


@kernel
def _try_poissons(key: int, places: Array, means: Array) -> Array:
    """Returns a count or REJECTED for each mean, by Hörmann's (1993) transformed rejection, in his notation a and b.

    A lane's bits depend on its entry in `places`, and not on which others are being tried.
    """
    # Both arrays start as uniform variates, and each pass overwrites them.
    counts = np.empty(means.size)
    heights = np.empty(means.size)
    for i in range(means.size):
        place = places[i]
        counts[i] = uniform(bits_at(key, 2 * place)) - 0.5
        heights[i] = uniform(bits_at(key, 2 * place + 1))

    # Propose a count, and the log of a height under the hat there.
    for i in range(means.size):
        centred = counts[i]
        edge = 0.5 - abs(centred)
        b = 0.931 + 2.53 * math.sqrt(means[i])
        a = 0.02483 * b - 0.059
        counts[i] = np.floor((2 * a / edge + b) * centred + means[i] + 0.43)
        numerator = heights[i] * (1.1239 * (b - 3.4) + 1.1328) * edge * edge
        heights[i] = log(numerator / ((b - 3.4) * (a + b * edge * edge)))

    for i in range(means.size):
        count = smaller(larger(counts[i], 0.0), _MAX_COUNT_OVER_MEAN * means[i])
        accepted = (counts[i] == count) & (heights[i] <= _log_mass(count, means[i]))
        counts[i] = choose(accepted, count, REJECTED)
    return counts


@inline
def _log_mass(k: float, mean: float) -> float:
    """Returns the log of the probability of the count k.

    Stirling's series is taken at n = k + 8, where it has converged, and the mass there is scaled back to k.
    """
    n = k + 8
    mass_ratio = (k + 1) * (k + 2) * (k + 3) * (k + 4) * (k + 5) * (k + 6) * (k + 7) * n / (mean * mean) ** 4
    stirling = n * log(n / mean) + mean - n + polynomial(1 / (n * n), _STIRLING) / n
    log_mass: float = 0.5 * log(mass_ratio * mass_ratio / (2 * math.pi * n)) - stirling
    return log_mass
