"""Poisson counts, by inversion: a search of the CDF for a small mean, and Giles's (2016) series for any other."""

import math

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import inline, kernel
from saltus.numerics.lanes import choose, exp, larger, normal_cdf, quick_exp, smaller
from saltus.numerics.random.bits import subkey, uniforms
from saltus.numerics.random.normals import normals

_SMALL_MEAN = 10.0
_LARGE_MEAN = 200.0  # from here on, the series is off by under 1e-7 deviations
_SERIES_ERROR = 0.02  # times (1 + |z|⁵)/mean^1.5. From _SMALL_MEAN on, it is at most 0.012 of that
_IN_DOUBT = -1.0
_WALK_TILE = 128  # lanes that walk together, for as long as the slowest of them
_WALK_LIMIT = 64  # rounding can leave a sliver of probability that no term takes


@kernel
def poissons(key: int, means: Array) -> Array:
    """Returns a count, as a float, for each entry of the flat array `means`. It rises steadily with its mean."""
    small_means = 0
    for i in range(means.size):
        small_means += means[i] < _SMALL_MEAN
    counts = _invert_small_means(subkey(key, 0), means) if small_means else np.empty(means.size)
    if small_means == means.size:
        return counts

    draws = normals(subkey(key, 1), means.size)
    for i in range(means.size):
        counts[i] = choose(means[i] < _SMALL_MEAN, counts[i], _by_series(larger(means[i], _SMALL_MEAN), draws[i]))
    for i in range(means.size):
        if counts[i] == _IN_DOUBT:
            counts[i] = _by_search(means[i], draws[i])
    return counts


@kernel
def _invert_small_means(key: int, means: Array) -> Array:
    """Returns counts by walking up the CDF, in all lanes of a tile together. Other means get 0."""
    counts = np.zeros(means.size)
    remainders = uniforms(key, means.size)  # each uniform variate, less the CDF at its count so far
    masses = np.empty(means.size)  # the probability of that count
    for i in range(means.size):
        masses[i] = quick_exp(-smaller(means[i], _SMALL_MEAN))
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
def _by_series(mean: float, z: float) -> float:
    """Returns the quantile at Φ(z), or _IN_DOUBT where the series' error could change it."""
    inverse_root, square = 1 / math.sqrt(mean), z * z
    rest = inverse_root * (-8 / 405 + square * (7 / 810 + square * (1 / 270))) - z * (1 / 36 + square * (1 / 72))
    quantile = mean + (mean * inverse_root * z + 1 / 3 + square * (1 / 6) + inverse_root * rest)
    error = choose(mean < _LARGE_MEAN, _SERIES_ERROR * (1 + square * square * abs(z)) * inverse_root**3, 0.0)
    count = np.floor(quantile - error)
    found: float = choose((count < 1) | (quantile + error >= count + 1) & (error > 0), _IN_DOUBT, count)
    return found


@inline
def _by_search(mean: float, z: float) -> float:
    """Returns the quantile at Φ(z), by summing the masses."""
    count, mass = 0.0, exp(-mean)
    left = normal_cdf(z) - mass
    while left > 0 and count < 2 * mean + _WALK_LIMIT:
        count += 1
        mass *= mean / count
        left -= mass
    return count
