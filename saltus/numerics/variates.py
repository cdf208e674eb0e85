"""Kernels that fill flat arrays with random variates."""

import math

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.bits import bits_at, random_bits, random_words, subkey, unit
from saltus.numerics.jit import inline, kernel
from saltus.numerics.lanes import choose, exp, larger, log, polynomial, quick_exp, smaller
from saltus.numerics.normals import exponential, minus_log, normal_pair, normals, single, single_unit

# Gamma variates of a tiny shape underflow. At this floor they move no price, and their reciprocals stay finite.
_LOWEST_LOG_GAMMA = -200.0
_REJECTED = -1.0
_SMALL_MEAN = 10.0  # the transformed rejection holds from here on
_LARGE_MEAN = 200.0
_TILE = 128
_PIECE = 1024  # elements that stay in the first cache from one pass to the next
_LOG_HEAD = tuple(single((-1) ** n / n) for n in range(1, 4))
_LOG_TAIL = tuple(single(-((-1) ** n) / n) for n in range(4, 14))
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)


@kernel
def uniforms(key: int, size: int) -> Array:
    bits, out = random_bits(key, size), np.empty(size)
    for i in range(size):
        out[i] = unit(bits[i])
    return out


@kernel
def _rejected(values: Array) -> Array:
    places = np.empty(values.size, np.int64)
    count = 0
    for i in range(values.size):
        places[count] = i
        count += values[i] < 0
    return places[:count]


@kernel
def _gather(values: Array, places: Array) -> Array:
    out = np.empty(places.size)
    for i in range(places.size):
        out[i] = values[places[i]]
    return out


@kernel
def _scatter(values: Array, places: Array, out: Array) -> Array:
    """Writes the values to their places, and returns the places that were rejected again."""
    count = 0
    for i in range(places.size):
        out[places[i]] = values[i]
        places[count] = places[i]
        count += values[i] < 0
    return places[:count]


@inline
def _log_remainder(x: np.float32) -> np.float32:
    """log(1 + x) less its first three terms. In this form the test for acceptance holds in single precision."""
    whole = x * polynomial(x, _LOG_HEAD) - minus_log(single(1) + x)
    remainder: np.float32 = choose(abs(x) < single(0.25), (x * x) * (x * x) * polynomial(x, _LOG_TAIL), whole)
    return remainder


@kernel
def _try_gammas(shape: Array, z: Array, bits: Array) -> Array:
    """Marsaglia and Tsang's (2000) proposal for shape + 1, lowered to `shape` by a factor exp(−E/shape).

    What an accepted draw has left of its exponential is again exponential, so it serves as E.
    Taking this route for every shape keeps a draw smooth in the shape, also across 1.
    It overwrites z, and a rejected draw is negative.
    """
    slack, x, a = np.empty(_PIECE, single), np.empty(_PIECE, single), np.empty(_PIECE, single)
    for start in range(0, z.size, _PIECE):
        out, shapes, words = z[start : start + _PIECE], shape[start:], bits[start:]
        for i in range(out.size):
            x[i], a[i] = out[i], shapes[i]
        for i in range(out.size):
            slack[i] = exponential(words[i])
        for i in range(out.size):
            x[i] /= single(math.sqrt(single(9) * a[i] + single(6)))
        for i in range(out.size):
            left = slack[i] + (single(3) * a[i] + single(2)) * _log_remainder(x[i])
            x[i] = choose((left > single(0)) & (x[i] > single(-1)), x[i], single(-2))
            slack[i] = -left / a[i]
        for i in range(out.size):
            root, lowering = 1.0 + x[i], quick_exp(larger(smaller(slack[i], 0.0), _LOWEST_LOG_GAMMA))
            out[i] = choose(shapes[i] > 0, (shapes[i] + 2 / 3) * root * root * root * lowering, 0.0)
    return z


@kernel
def gammas(key: int, shape: Array) -> Array:
    """Unit scale; 0 where the shape is 0."""
    out = _try_gammas(shape, normals(subkey(key, 0), shape.size), random_words(subkey(key, 1), shape.size))
    places = _rejected(out)
    while places.size:
        key = subkey(key, 2)
        retry = subkey(key, 0)
        z, bits = np.empty(places.size), np.empty(places.size, np.uint32)
        for i in range(places.size):
            pair = bits_at(retry, 2 * places[i])
            z[i] = normal_pair(exponential(np.uint32(pair)), np.uint32(pair), np.uint32(pair >> np.uint64(32)))[0]
            bits[i] = bits_at(retry, 2 * places[i] + 1)
        places = _scatter(_try_gammas(_gather(shape, places), z, bits), places, out)
    return out


@inline
def _log_poisson_mass(k: float, mean: float) -> float:
    """By Stirling's series at k + 8, where it has converged."""
    n = k + 8
    rising = (k + 1) * (k + 2) * (k + 3) * (k + 4) * (k + 5) * (k + 6) * (k + 7) * n / (mean * mean) ** 4
    stirling = n * log(n / mean) + mean - n + polynomial(1 / (n * n), _STIRLING) / n
    mass: float = 0.5 * log(rising * rising / (2 * math.pi * n)) - stirling
    return mass


@kernel
def _try_poissons(key: int, places: Array, mean: Array) -> Array:
    """Hörmann's (1993) transformed rejection."""
    out, height = np.empty(mean.size), np.empty(mean.size)
    for i in range(mean.size):
        out[i], height[i] = unit(bits_at(key, 2 * places[i])) - 0.5, unit(bits_at(key, 2 * places[i] + 1))
    for i in range(mean.size):
        u, edge = out[i], 0.5 - abs(out[i])
        b = 0.931 + 2.53 * math.sqrt(mean[i])
        a = 0.02483 * b - 0.059
        out[i] = np.floor((2 * a / edge + b) * u + mean[i] + 0.43)
        height[i] = log(height[i] * (1.1239 * (b - 3.4) + 1.1328) * edge * edge / ((b - 3.4) * (a + b * edge * edge)))
    for i in range(mean.size):
        k = smaller(larger(out[i], 0.0), 100 * mean[i])
        out[i] = choose((out[i] == k) & (height[i] <= _log_poisson_mass(k, mean[i])), k, _REJECTED)
    return out


@kernel
def _invert_poissons(key: int, mean: Array) -> Array:
    """Walks up the CDF in all lanes of a tile together. Other means are marked as rejected."""
    out, left, mass = np.empty(mean.size), uniforms(key, mean.size), np.empty(mean.size)
    for i in range(mean.size):
        out[i] = choose(mean[i] < _SMALL_MEAN, 0.0, _REJECTED)
        mass[i] = exp(-smaller(mean[i], _SMALL_MEAN))
        left[i] = choose(mean[i] < _SMALL_MEAN, left[i] - mass[i], -1.0)
    for start in range(0, mean.size, _TILE):
        tile = slice(start, start + _TILE)
        counts, lefts, masses, means = out[tile], left[tile], mass[tile], mean[tile]
        for k in range(1, 64):  # rounding can leave a sliver of probability that no term takes
            walking, inverse = 0, 1 / k
            for i in range(counts.size):
                walking += lefts[i] > 0
                counts[i] += choose(lefts[i] > 0, 1.0, 0.0)
                masses[i] *= choose(lefts[i] > 0, means[i] * inverse, 0.0)
                lefts[i] -= masses[i]
            if not walking:
                break
    return out


@inline
def _poisson_quantile(mean: float, z: float) -> float:
    """Giles's (2016) expansion of the quantile at Φ(z). From _LARGE_MEAN on, it is off by under 1e-7 deviations."""
    inverse, square = 1 / math.sqrt(mean), z * z
    rest = inverse * (-8 / 405 + square * (7 / 810 + square / 270)) - z * (1 / 36 + square / 72)
    quantile: float = np.floor(mean + (mean * inverse * z + 1 / 3 + square / 6 + inverse * rest))
    return quantile


@kernel
def poissons(key: int, mean: Array) -> Array:
    """Counts, as floats. Small and large means are drawn by inversion, so that they rise steadily with the mean."""
    out = _invert_poissons(subkey(key, 0), mean)
    large = small = 0
    for i in range(mean.size):
        large, small = large + (mean[i] >= _LARGE_MEAN), small + (mean[i] < _SMALL_MEAN)
    if small == mean.size:
        return out
    if large:
        z = normals(subkey(key, 2), mean.size)
        for i in range(mean.size):
            out[i] = choose(mean[i] < _LARGE_MEAN, out[i], _poisson_quantile(mean[i], z[i]))
    places = _rejected(out)
    while places.size:
        key = subkey(key, 1)
        places = _scatter(_try_poissons(subkey(key, 0), places, _gather(mean, places)), places, out)
    return out


@kernel
def inverse_gaussian_roots(key: int, precision: Array) -> Array:
    """Square roots of variates of mean 1 and deviation 1/precision, by Michael, Schucany and Haas (1976)."""
    out, bits = normals(subkey(key, 0), precision.size), random_words(subkey(key, 1), precision.size)
    part, whole = np.empty(_PIECE, single), np.empty(_PIECE, single)
    for start in range(0, out.size, _PIECE):
        roots, precisions, words = out[start : start + _PIECE], precision[start:], bits[start:]
        for i in range(roots.size):
            part[i], whole[i] = abs(roots[i]), 2 * precisions[i]
        for i in range(roots.size):  # a root near 1 is kept as 1 and a part, or single precision would lose its digits
            z, below = part[i], whole[i]
            length = single(math.sqrt(z * z + below * below))
            above, far = length + z, length + below
            small = single_unit(words[i]) * (below * below + above * above) > below * below
            tiny = small & (above > below + below)
            rise = choose(tiny, below * far, choose(small, -z, z) * (far + z))
            part[i], whole[i] = rise / (far * choose(small, above, below)), choose(tiny, single(0), single(1))
        for i in range(roots.size):
            roots[i] = np.float64(whole[i]) + part[i]
    return out
