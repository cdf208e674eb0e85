"""Bridge sampling on any schedule: a path's total is drawn first, then each interval is split at its middle date.

See Fu, "Variance-Gamma and Monte Carlo" (2007), §2.2. The steps have the same law as steps drawn in order, so the
Greeks' estimators need not know how they were drawn.
A block has a row for each step and a column for each path. While a bridge is being built, an interval that is still
to be split keeps its value in the row of its first step.
"""

import math
from collections import deque
from functools import lru_cache

import numpy as np

from saltus.numerics.arrays import TINY, Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.random.gamma_quantiles import log_gamma_quantiles
from saltus.numerics.random.gammas import LEAST_GAMMA, LEAST_LOG_GAMMA
from saltus.numerics.random.streams import Stream


@lru_cache(64)
def bridge_splits(count: int) -> Array:
    """Returns the splits of `count` steps as rows (start, middle, end), the coarsest first.

    Split k takes row k + 1 of a bridge's draws; row 0 makes the path's total.
    """
    rows = []
    intervals = deque([(0, count)])
    while intervals:
        start, end = intervals.popleft()
        if end - start > 1:
            middle = (start + end) // 2
            rows.append((start, middle, end))
            intervals.extend([(start, middle), (middle, end)])
    return np.array(rows, dtype=np.int64).reshape(-1, 3)


def _halves(shapes: Array) -> tuple[Array, Array]:
    """Returns, for each split, the sum of the steps' shapes on its left, and the sum on its right."""
    sums = np.append(0.0, np.cumsum(shapes))
    start, middle, end = bridge_splits(len(shapes)).T
    return sums[middle] - sums[start], sums[end] - sums[middle]


@kernel
def brownian_bridge(draws: Array, deviation: Array, order: Array) -> Array:
    """Returns a Brownian motion's steps, each divided by its standard deviation, which the block `deviation` holds.

    `draws` is a block of standard normals, and `order` comes from `bridge_splits`. Each split is a rotation.
    """
    # The variances are summed from the finest split up, since differences of sums would lose the small ones.
    variances = deviation * deviation
    rotations = np.empty((order.shape[0], 2, draws.shape[1]))
    for k in range(order.shape[0] - 1, -1, -1):
        left, right = variances[order[k, 0]], variances[order[k, 1]]
        for i in range(left.size):
            whole = left[i] + right[i]
            cosine = math.sqrt(left[i] / whole)
            sine = math.sqrt(right[i] / whole)
            rotations[k, 0, i] = cosine
            rotations[k, 1, i] = sine
            left[i] = whole

    steps = draws.copy()
    for k in range(order.shape[0]):
        left, right = steps[order[k, 0]], steps[order[k, 1]]
        for i in range(left.size):
            cosine, sine = rotations[k, 0, i], rotations[k, 1, i]
            whole = left[i]
            fresh = draws[k + 1, i]
            left[i] = cosine * whole + sine * fresh
            right[i] = sine * whole - cosine * fresh
    return steps


def log_gammas(stream: Stream, shapes: Array, divisor_shapes: Array, lanes: int) -> Array:
    """Returns a block of log(G/H), with a row for each shape.

    In row j, G is a gamma variate of shape shapes[j], and H one of shape divisor_shapes[j], or 1 if that is 0.
    """
    if stream.is_quasi_random:
        return log_gamma_quantiles(stream.normals(len(shapes), lanes), shapes, divisor_shapes)

    # Gamma(a) is Gamma(a + 1)·U^(1/a). Its logarithm, taken so, does not underflow for a tiny shape.
    both_shapes = np.repeat(np.concatenate([shapes, divisor_shapes])[:, None], lanes, axis=1)
    raised = stream.gammas(both_shapes + 1)
    uniforms = stream.uniforms(*both_shapes.shape)
    logs = np.log(raised) + np.log(uniforms) / np.maximum(both_shapes, TINY)
    log_divisors = np.where(divisor_shapes[:, None] > 0, logs[len(shapes) :], 0.0)
    log_ratios: Array = logs[: len(shapes)] - log_divisors
    return log_ratios


def gamma_bridge(stream: Stream, shapes: Array, lanes: int) -> Array:
    """Returns a block of independent gamma variates of unit scale, with a row for each shape."""
    left_shapes, right_shapes = _halves(shapes)
    logs = log_gammas(stream, np.append(shapes.sum(), left_shapes), np.append(0.0, right_shapes), lanes)
    draws = np.exp(np.clip(logs, LEAST_LOG_GAMMA, -LEAST_LOG_GAMMA))

    steps = np.repeat(draws[:1], len(shapes), axis=0)
    for (start, middle, _), left_over_right in zip(bridge_splits(len(shapes)), draws[1:], strict=True):
        steps[middle] = steps[start] / (1 + left_over_right)
        steps[start] = steps[middle] * left_over_right
    floored: Array = np.maximum(steps, LEAST_GAMMA)
    return floored


def larger_root(normals: Array, shape: Array) -> Array:
    """Returns the larger root y of shape·(y − 1)²/y = normals².

    An inverse Gaussian variate of mean 1 is y with probability 1/(1 + y), and otherwise the other root, 1/y (Michael,
    Schucany and Haas 1976).
    """
    root: Array = (np.abs(normals) + np.sqrt(normals * normals + 4 * shape)) ** 2 / (4 * shape)
    return root


def inverse_gaussian_bridge(stream: Stream, shapes: Array, lanes: int) -> Array:
    """Returns a block of independent inverse Gaussian variates of mean 1, by Ribeiro and Webber's (2003) bridge.

    It has a row for each of the shapes, which are in proportion to the steps' lengths.
    """
    normals = stream.normals(len(shapes), lanes)
    uniforms = stream.uniforms(len(shapes), lanes)

    # On this scale a step's mean is its shape, and the steps add up to an inverse Gaussian.
    root = larger_root(normals[0], shapes.sum())
    takes_smaller = uniforms[0] * (1 + root) <= root
    whole = shapes.sum() * np.where(takes_smaller, 1 / root, root)
    steps = np.repeat(whole[None], len(shapes), axis=0)

    left_shapes, right_shapes = _halves(shapes)
    for k, (start, middle, _) in enumerate(bridge_splits(len(shapes))):
        left, right = left_shapes[k], right_shapes[k]
        root = larger_root(normals[k + 1], left * right / steps[start])
        takes_smaller = uniforms[k + 1] * (left + right) * (1 + root) <= left * root + right
        right_over_left = right / left * np.where(takes_smaller, 1 / root, root)
        steps[start] /= 1 + right_over_left
        steps[middle] = steps[start] * right_over_left
    of_unit_mean: Array = steps / shapes[:, None]
    return of_unit_mean
