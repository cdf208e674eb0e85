"""How a variate moves with the shape of its law, at a fixed quantile: −(∂F/∂shape)/f.

Glasserman and Liu, "Estimating Greeks in simulating Lévy-driven models", eq. (8). Each function gives a log slope,
d(log x)/d(shape). A gamma variate's comes from a table for a small shape, and from a series for a large one.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import special

from saltus.numerics.arrays import TINY, Array
from saltus.numerics.bits import random_bits
from saltus.numerics.gammas import LEAST_LOG_GAMMA
from saltus.numerics.interpolation import cubic
from saltus.numerics.jit import inline, kernel
from saltus.numerics.lanes import choose, exp, larger, log, mills_ratio, polynomial, smaller
from saltus.numerics.normals import exponential
from saltus.numerics.streams import Stream

_LARGE_SHAPE = 16  # from here on, four terms of the series in 1/shape are enough
_SERIES_DEGREE = 13  # of each term, as a polynomial
_BERNOULLI_DEGREE = 20  # of the first term before it is cut: each later one loses two degrees

# A table is one row: where its grid of log x starts, the nodes per unit of log x, and then the log slope at each node.
_FIRST_LOG, _NODES_PER_UNIT, _FIRST_NODE = range(3)
_NODES = 384
_LOG_LINEAR_BELOW = -20.0  # below this log x, the slope is linear in log x, to nine digits
_UNDRAWN_PROBABILITY = 1e-17  # a table need not reach further into the lower tail
_SHAPE_BUMP = 1e-5  # for a central difference: about the cube root of the rounding error

_FLOORED_GAMMA = 1e-80  # a variate below this is at or near its floor, which does not move with the shape


def _large_shape_series() -> Iterator[tuple[float, ...]]:
    """Yields the coefficients of D₀ to D₃, where the log slope is Σₙ Dₙ(t)/shape^(n+1) and t = log(x/shape).

    D₀ is t/(exp(t) − 1), and the slope's differential equation gives each Dₙ from the last.
    """
    first = special.bernoulli(_BERNOULLI_DEGREE) / special.factorial(np.arange(_BERNOULLI_DEGREE + 1))
    term = first
    for _ in range(4):
        yield tuple(term[: _SERIES_DEGREE + 1].tolist())
        derivative = np.polynomial.polynomial.polyder(term)
        term = np.convolve(derivative[1:], first)[: len(term) - 2]


_D0, _D1, _D2, _D3 = _large_shape_series()


@inline
def _large_shape_slope(t: float, inverse_shape: float) -> float:
    """Sums `_large_shape_series` at t = log(x/shape)."""
    rest = polynomial(t, _D1) + inverse_shape * (polynomial(t, _D2) + inverse_shape * polynomial(t, _D3))
    slope: float = inverse_shape * (polynomial(t, _D0) + inverse_shape * rest)
    return slope


@lru_cache(maxsize=256)
def _gamma_table(shape: float) -> Array:
    lowest = max(special.gammaincinv(shape, _UNDRAWN_PROBABILITY), TINY)
    highest = shape + 9 * math.sqrt(shape) + 40  # nine deviations, and as far again as an exponential ever reaches
    first_log = max(math.log(lowest), _LOG_LINEAR_BELOW)
    logs = np.linspace(first_log, math.log(highest), _NODES)
    x = np.exp(logs)

    # −∂F/∂shape is taken from the nearer tail, which keeps its digits.
    bump = _SHAPE_BUMP * min(shape, 1.0)
    lower_tail_loss = special.gammainc(shape - bump, x) - special.gammainc(shape + bump, x)
    upper_tail_gain = special.gammaincc(shape + bump, x) - special.gammaincc(shape - bump, x)
    below_median = special.gammainc(shape, x) < 0.5
    minus_cdf_slope = np.where(below_median, lower_tail_loss, upper_tail_gain) / (2 * bump)

    density_of_log = np.exp(shape * logs - x - special.gammaln(shape))
    nodes_per_unit = 1 / (logs[1] - logs[0])
    return np.concatenate([[first_log, nodes_per_unit], minus_cdf_slope / density_of_log])


def _gamma_tables(shapes: Array) -> Array:
    """Returns a table for each shape. A large shape's only fills its row, and is never read."""
    return np.array([_gamma_table(min(float(shape), _LARGE_SHAPE)) for shape in shapes])


@kernel
def _gamma_log_slopes(variates: Array, shapes: Array, tables: Array, table_indices: Array) -> Array:
    """Returns the log slopes of a flat array. If shapes[i] is small, its table is tables[table_indices[i]]."""
    slopes = np.empty(variates.size)
    logs = np.empty(variates.size)
    large_shapes = 0
    for i in range(slopes.size):
        logs[i] = log(larger(variates[i], TINY))
        large_shapes += shapes[i] >= _LARGE_SHAPE
    if large_shapes:
        for i in range(slopes.size):
            slopes[i] = _large_shape_slope(logs[i] - log(shapes[i]), 1 / shapes[i])
    if large_shapes == slopes.size:
        return slopes
    entries = tables.ravel()
    for i in range(slopes.size):  # small and large shapes alternate at random, so a branch would cost more than it saves
        row = min(max(table_indices[i], 0), len(tables) - 1) * tables.shape[1]
        above_first = logs[i] - entries[row + _FIRST_LOG]
        place = smaller(larger(above_first * entries[row + _NODES_PER_UNIT], 0.0), _NODES - 1.0)
        node = int(smaller(larger(place - 1, 0.0), _NODES - 4.0))
        interpolated = cubic(entries, row + _FIRST_NODE + node, place - node)
        tabulated = interpolated - smaller(above_first, 0.0) / shapes[i]  # below the table it is linear
        slopes[i] = choose(shapes[i] < _LARGE_SHAPE, tabulated, slopes[i])
    return slopes


class GammaSlopes:
    """Gives the log slopes of blocks of gamma variates that always have this block of shapes."""

    def __init__(self, shapes: Array) -> None:
        self._shapes = shapes.ravel()
        distinct, self._table_indices = np.unique(self._shapes, return_inverse=True)
        self._tables = _gamma_tables(distinct)

    def __call__(self, variates: Array) -> Array:
        """Returns d(log x)/d(shape) for each variate x."""
        slopes = _gamma_log_slopes(variates.ravel(), self._shapes, self._tables, self._table_indices)
        return slopes.reshape(variates.shape)


class ShiftedGammaSlopes:
    """Gives the log slopes of gamma variates whose shapes are `base` plus a whole number.

    With no base the slopes are not wanted, so no table is built and they are 0.
    """

    def __init__(self, base: float | None) -> None:
        self._base = base
        self._tables = None if base is None else _gamma_tables(base + np.arange(_LARGE_SHAPE))

    def __call__(self, variates: Array, shapes: Array) -> Array:
        """Returns d(log x)/d(shape) for each variate x."""
        if self._base is None or self._tables is None:
            return np.zeros_like(variates)
        shifts = (shapes.ravel() + (0.5 - self._base)).astype(np.int64)  # rounded to the nearest
        slopes = _gamma_log_slopes(variates.ravel(), shapes.ravel(), self._tables, shifts)
        return slopes.reshape(variates.shape)


def gammas_with_log_slopes(stream: Stream, shapes: Array) -> tuple[Array, Array]:
    """Draws gamma variates of shapes too varied to tabulate. Returns them and their log slopes, shaped as `shapes`.

    Gamma(a) is Gamma(a + n) times the product over k < n of exp(−Eₖ/(a + k)), for exponential variates Eₖ. With
    n large, each factor has a slope that needs no table.
    """
    bits = random_bits(stream.next_key(), shapes.size * _LARGE_SHAPE // 2)
    words = bits.view(np.uint32).reshape(_LARGE_SHAPE, -1)
    raised = stream.gammas(shapes.ravel() + _LARGE_SHAPE)
    variates, slopes = _lower_shapes(raised, shapes.ravel(), words)
    return variates.reshape(shapes.shape), slopes.reshape(shapes.shape)


@kernel
def _lower_shapes(raised: Array, shapes: Array, words: Array) -> tuple[Array, Array]:
    """Turns variates of shapes + _LARGE_SHAPE into variates of `shapes`, and their log slopes."""
    logs = np.empty(raised.size)
    slopes = np.empty(raised.size)
    for i in range(raised.size):
        logs[i] = log(raised[i])
        raised_shape = shapes[i] + _LARGE_SHAPE
        slopes[i] = _large_shape_slope(logs[i] - log(raised_shape), 1 / raised_shape)
    for k in range(_LARGE_SHAPE):
        for i in range(raised.size):
            inverse_shape = 1 / (shapes[i] + k)
            drop = exponential(words[k, i]) * inverse_shape
            logs[i] -= drop
            slopes[i] += drop * inverse_shape
    variates = logs  # overwritten in place
    for i in range(raised.size):
        variates[i] = exp(larger(variates[i], LEAST_LOG_GAMMA))
        slopes[i] = choose(variates[i] > _FLOORED_GAMMA, slopes[i], 0.0)
    return variates, slopes


@kernel
def inverse_gaussian_log_slopes(variates: Array, shapes: Array) -> Array:
    """Returns d(log x)/d(shape) for a block of inverse Gaussian variates of mean 1, given the block of their shapes."""
    slopes = np.empty(variates.shape)
    for j in range(variates.shape[0]):
        for i in range(variates.shape[1]):
            variate = variates[j, i]
            shape = shapes[j, i]
            root = math.sqrt(shape / variate)
            slopes[j, i] = 1 / shape - 2 * mills_ratio(root * (variate + 1)) / root
    return slopes
