"""Bridges on any schedule: the whole first, then each interval split at its middle date. Fu, §2.2.

Each gives the steps that a sequential draw would, in law, so tangents and scores need not know how they were drawn.
"""

import math
from collections import deque
from functools import lru_cache

import numpy as np
from scipy import special

from saltus.numerics.arrays import Array
from saltus.numerics.jit import kernel
from saltus.numerics.shape_slopes import cubic
from saltus.numerics.streams import Stream

_FLOOR = 1e-87
_SCORES = np.linspace(-6.5, 6.5, 1041)


@lru_cache(64)
def splits(count: int) -> Array:
    """Rows (start, middle, end), coarsest first. Split k takes row k + 1 of the draws; row 0 makes the whole."""
    found, waiting = [], deque([(0, count)])
    while waiting:
        start, end = waiting.popleft()
        if end - start > 1:
            found.append((start, (start + end) // 2, end))
            waiting.extend([found[-1][:2], found[-1][1:]])
    return np.array(found, dtype=np.int64).reshape(-1, 3)


def halves(sizes: Array) -> tuple[Array, Array]:
    """For each split, the sum of the sizes on its left and on its right."""
    sums, (start, middle, end) = np.append(0.0, np.cumsum(sizes)), splits(len(sizes)).T
    return sums[middle] - sums[start], sums[end] - sums[middle]


@kernel
def brownian_bridge(draws: Array, deviation: Array, order: Array) -> Array:
    """Standardised steps, of a Brownian motion whose steps have these deviations. Each split is a rotation."""
    variances, parts = deviation * deviation, np.empty((order.shape[0], 2, draws.shape[1]))
    for k in range(order.shape[0] - 1, -1, -1):  # summed upwards, since differences of sums would lose the small ones
        left, right = variances[order[k, 0]], variances[order[k, 1]]
        for i in range(left.size):
            whole = left[i] + right[i]
            parts[k, 0, i], parts[k, 1, i], left[i] = math.sqrt(left[i] / whole), math.sqrt(right[i] / whole), whole
    z = draws.copy()
    for k in range(order.shape[0]):
        left, right = z[order[k, 0]], z[order[k, 1]]
        for i in range(left.size):
            a, b = parts[k, 0, i], parts[k, 1, i]
            left[i], right[i] = a * left[i] + b * draws[k + 1, i], b * left[i] - a * draws[k + 1, i]
    return z


@kernel
def _quantiles(tables: Array, rows: Array, z: Array) -> Array:
    out = np.empty(z.shape)
    for j in range(z.shape[0]):
        for i in range(z.shape[1]):
            place = (min(max(z[j, i], _SCORES[0]), _SCORES[-1]) - _SCORES[0]) * (1 / (_SCORES[1] - _SCORES[0]))
            index = min(max(int(place) - 1, 0), _SCORES.size - 4)
            out[j, i] = cubic(tables[rows[j]], index, place - index)
    return out


def _log_quantile(z: Array, shape: float, other: float) -> Array:
    """Of a gamma variate; or, given another shape, of its ratio to another one."""
    lower, upper = special.ndtr(z), special.ndtr(-z)
    if not other:
        variates = np.where(z < 0, special.gammaincinv(shape, lower), special.gammainccinv(shape, upper))
        logs: Array = np.log(np.maximum(variates, _FLOOR))
        return logs
    share, rest = special.betaincinv(shape, other, lower), special.betaincinv(other, shape, upper)
    found: Array = np.log(np.maximum(share, _FLOOR) / np.maximum(rest, _FLOOR))
    return found


@lru_cache(256)
def _log_quantile_table(shape: float, other: float) -> Array:
    return _log_quantile(_SCORES, shape, other)


def log_gammas(stream: Stream, shapes: Array, others: Array, lanes: int) -> Array:
    """A row for each shape: the log of a gamma variate, less that of another where `others` is not 0."""
    if type(stream) is Stream:
        both = np.repeat(np.concatenate([shapes, others])[:, None], lanes, axis=1)
        logs = np.log(stream.gammas(both + 1)) + np.log(stream.uniforms(*both.shape)) / np.maximum(both, 1e-300)
        found: Array = logs[: len(shapes)] - np.where(others[:, None] > 0, logs[len(shapes) :], 0.0)
        return found
    z = stream.normals(len(shapes), lanes)
    pairs, rows = np.unique(np.column_stack([shapes, others]).round(12), axis=0, return_inverse=True)
    if pairs[pairs > 0].min() < 0.05 or len(pairs) > 200:  # too sharp to tabulate, or too many
        return np.array(list(map(_log_quantile, z, shapes, others)))
    return _quantiles(np.array([_log_quantile_table(*pair) for pair in pairs.tolist()]), rows, z)


def _share_out(whole: Array, ratios: Array) -> Array:
    steps = np.repeat(whole[None], len(ratios) + 1, axis=0)
    for (start, middle, _), ratio in zip(splits(len(steps)), ratios, strict=True):
        steps[middle] = steps[start] / (1 + ratio)
        steps[start] = steps[middle] * ratio
    found: Array = np.maximum(steps, _FLOOR)
    return found


def gamma_bridge(stream: Stream, shapes: Array, lanes: int) -> Array:
    left, right = halves(shapes)
    drawn = np.exp(np.clip(log_gammas(stream, np.append(shapes.sum(), left), np.append(0.0, right), lanes), -200, 200))
    return _share_out(drawn[0], drawn[1:])


def larger_root(z: Array, shape: Array) -> Array:
    """An inverse Gaussian of mean 1 is this or its inverse."""
    found: Array = (np.abs(z) + np.sqrt(z * z + 4 * shape)) ** 2 / (4 * shape)
    return found


def inverse_gaussian_bridge(stream: Stream, shapes: Array, lanes: int) -> Array:
    """Ribeiro and Webber's (2003). The steps are of mean 1 and these shapes, which are in proportion to their lengths."""
    z, u = stream.normals(len(shapes), lanes), stream.uniforms(len(shapes), lanes)
    large = larger_root(z[0], shapes.sum())
    clock = np.repeat(shapes.sum() * np.where(u[0] * (1 + large) <= large, 1 / large, large)[None], len(shapes), axis=0)
    for k, ((start, middle, _), a, b) in enumerate(zip(splits(len(shapes)), *halves(shapes), strict=True), start=1):
        large = larger_root(z[k], a * b / clock[start])
        ratio = b / a * np.where(u[k] * (a + b) * (1 + large) <= a * large + b, 1 / large, large)
        clock[start] /= 1 + ratio
        clock[middle] = clock[start] * ratio
    found: Array = clock / shapes[:, None]
    return found
