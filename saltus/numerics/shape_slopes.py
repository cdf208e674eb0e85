"""How a variate moves with the shape of its law, at a fixed quantile: −(∂F/∂shape)/f.

Glasserman and Liu, "Estimating Greeks in simulating Lévy-driven models", eq. (8).
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import special

from saltus.numerics.arrays import Array
from saltus.numerics.bits import random_bits
from saltus.numerics.jit import inline, kernel
from saltus.numerics.lanes import choose, exp, larger, log, mills_ratio, polynomial, smaller
from saltus.numerics.normals import exponential
from saltus.numerics.streams import Stream

_NODES = 384
_LOWEST_LOG = -20.0  # below this the slope is linear in log x, to nine digits
_LARGE_SHAPE = 16


def _large_shape_series() -> Iterator[tuple[float, ...]]:
    """The slope is Σₙ Dₙ(t)/shape^(n+1), t = log(x/shape). Its differential equation gives each Dₙ from the last."""
    first = special.bernoulli(20) / special.factorial(np.arange(21))  # t/(exp(t) − 1)
    term = first
    for _ in range(4):
        yield tuple(term[:14].tolist())
        term = np.convolve(np.polynomial.polynomial.polyder(term)[1:], first)[: len(term) - 2]


_D0, _D1, _D2, _D3 = _large_shape_series()


@inline
def _large_shape_slope(t: float, inverse: float) -> float:
    rest = polynomial(t, _D1) + inverse * (polynomial(t, _D2) + inverse * polynomial(t, _D3))
    slope: float = inverse * (polynomial(t, _D0) + inverse * rest)
    return slope


@lru_cache(maxsize=256)
def _gamma_table(shape: float) -> Array:
    """The first log x, the nodes per unit of log x, and then d(log x)/d(shape) at each node."""
    low = max(math.log(max(special.gammaincinv(shape, 1e-17), 1e-300)), _LOWEST_LOG)
    logs = np.linspace(low, math.log(shape + 9 * math.sqrt(shape) + 40), _NODES)
    x, h = np.exp(logs), 1e-5 * min(shape, 1.0)
    below = special.gammainc(shape - h, x) - special.gammainc(shape + h, x)
    above = special.gammaincc(shape + h, x) - special.gammaincc(shape - h, x)
    change = np.where(special.gammainc(shape, x) < 0.5, below, above) / (2 * h)
    return np.concatenate([[low, 1 / (logs[1] - logs[0])], change / np.exp(shape * logs - x - special.gammaln(shape))])


@inline
def cubic(table: Array, index: int, t: float) -> float:
    """Through the four entries from `index` on, at t from the first."""
    a, b, c, d = table[index], table[index + 1], table[index + 2], table[index + 3]
    value: float = a + t * (b - a + (t - 1) * (0.5 * (c - 2 * b + a) + (t - 2) * (d - 3 * (c - b) - a) * (1 / 6)))
    return value


@kernel
def _gamma_log_slopes(variates: Array, shapes: Array, tables: Array, rows: Array) -> Array:
    """d(log x)/d(shape). A small shape has the table tables[rows[i]]."""
    out, logs = np.empty(variates.size), np.empty(variates.size)
    for i in range(out.size):
        logs[i] = log(larger(variates[i], 1e-300))
    if shapes.size and shapes.max() >= _LARGE_SHAPE:
        for i in range(out.size):
            out[i] = _large_shape_slope(logs[i] - log(shapes[i]), 1 / shapes[i])
    for i in range(out.size):
        if shapes[i] < _LARGE_SHAPE:
            table = tables[rows[i]]
            above = logs[i] - table[0]
            place = smaller(larger(above * table[1], 0.0), _NODES - 1.0)
            index = int(smaller(larger(place - 1, 0.0), _NODES - 4.0))
            out[i] = cubic(table, index + 2, place - index) - smaller(above, 0.0) / shapes[i]
    return out


def _tables(shapes: Array) -> Array:
    return np.array([_gamma_table(min(float(shape), _LARGE_SHAPE)) for shape in shapes])


class GammaSlopes:
    """For blocks of variates that always have these shapes."""

    def __init__(self, shapes: Array) -> None:
        distinct, self._rows = np.unique(shapes.ravel(), return_inverse=True)
        self._shapes, self._tables = shapes.ravel(), _tables(distinct)

    def __call__(self, variates: Array) -> Array:
        return _gamma_log_slopes(variates.ravel(), self._shapes, self._tables, self._rows).reshape(variates.shape)


class ShiftedGammaSlopes:
    """For shapes that are `base` plus a whole number. With no base, the slopes are not wanted, and are 0."""

    def __init__(self, base: float | None) -> None:
        self._base = base
        self._tables = None if base is None else _tables(base + np.arange(_LARGE_SHAPE))

    def __call__(self, variates: Array, shapes: Array) -> Array:
        if self._base is None or self._tables is None:
            return 0 * variates
        rows = (shapes.ravel() + (0.5 - self._base)).astype(np.int64)
        return _gamma_log_slopes(variates.ravel(), shapes.ravel(), self._tables, rows).reshape(variates.shape)


@inline
def inverse_gaussian_log_slope(y: float, shape: float) -> float:
    """d(log y)/d(shape) at unit mean."""
    root = math.sqrt(shape / y)
    return 1 / shape - 2 * mills_ratio(root * (y + 1)) / root


@kernel
def inverse_gaussian_log_slopes(variates: Array, shapes: Array) -> Array:
    out = np.empty(variates.shape)
    for j in range(variates.shape[0]):
        for i in range(variates.shape[1]):
            out[j, i] = inverse_gaussian_log_slope(variates[j, i], shapes[j, i])
    return out


@kernel
def _lower(large: Array, shapes: Array, words: Array) -> tuple[Array, Array]:
    variates, slopes = np.empty(large.size), np.empty(large.size)
    for i in range(large.size):
        variates[i] = log(large[i])
        slopes[i] = _large_shape_slope(variates[i] - log(shapes[i] + _LARGE_SHAPE), 1 / (shapes[i] + _LARGE_SHAPE))
    for k in range(_LARGE_SHAPE):
        for i in range(large.size):
            inverse = 1 / (shapes[i] + k)
            drop = exponential(words[k, i]) * inverse
            variates[i] -= drop
            slopes[i] += drop * inverse
    for i in range(large.size):
        variates[i] = exp(larger(variates[i], -200.0))
        slopes[i] = choose(variates[i] > 1e-80, slopes[i], 0.0)
    return variates, slopes


def gammas_with_log_slopes(stream: Stream, shapes: Array) -> tuple[Array, Array]:
    """For shapes too varied to tabulate: Gamma(a) is Gamma(a + n) times Πₖ exp(−Eₖ/(a + k)), which needs no table."""
    words = random_bits(stream.next_key(), shapes.size * _LARGE_SHAPE // 2).view(np.uint32).reshape(_LARGE_SHAPE, -1)
    variates, slopes = _lower(stream.gammas(shapes.ravel() + _LARGE_SHAPE), shapes.ravel(), words)
    return variates.reshape(shapes.shape), slopes.reshape(shapes.shape)
