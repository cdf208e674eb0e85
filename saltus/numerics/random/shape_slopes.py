"""A variate's derivative in its law's shape parameter, at a fixed quantile: −(∂F/∂shape)/f, for CDF F and density f.

Glasserman and Liu, "Estimating Greeks in simulating Lévy-driven models", eq. (8). Each function gives a log slope,
d(log x)/d(shape). A gamma variate's comes from a table for a small shape, and from a series for a large one.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import special

from saltus.numerics.arrays import TINY, Array
from saltus.numerics.compiler.jit import inline, kernel
from saltus.numerics.lanes import choose, exp, larger, log, polynomial, smaller
from saltus.numerics.linear.interpolation import cubic
from saltus.numerics.random.bits import random_bits
from saltus.numerics.random.gammas import LEAST_LOG_GAMMA
from saltus.numerics.random.normals import exponential
from saltus.numerics.random.streams import Stream

_LARGE_SHAPE = 16  # from here on, four terms of the series in 1/shape are enough
_SERIES_DEGREES = (12, 9, 6, 4)  # of each term, as a polynomial: the later ones count for less
_BERNOULLI_DEGREE = 20  # of the first term before it is cut: each later one loses two degrees

# A table holds the log slope at evenly spaced values of log x, which are the same for every shape.
_NODES = 384
_FIRST_LOG = -20.0  # below this, the slope is linear in log x, to nine digits
_LAST_LOG = math.log(_LARGE_SHAPE + 9 * math.sqrt(_LARGE_SHAPE) + 40)  # nine deviations, and an exponential's reach
_NODES_PER_UNIT = (_NODES - 1) / (_LAST_LOG - _FIRST_LOG)
_SHAPE_BUMP = 1e-5  # for a central difference: about the cube root of the rounding error

_FLOORED_GAMMA = 1e-80  # a variate below this is at or near its floor, which does not move with the shape

# fmt: off
_MILLS_SHORTFALL = (  # (a + 4)²·(1 − a·Φ(−a)/φ(a)), in (a − 4)/(a + 4), for a ≥ 0: a Chebyshev fit, right to 3e-10
    3.416989973932326, -4.988360931288295, 4.313851578763809, -2.475730912367376, 0.8514605309806647,
    -0.061068699098235674, -0.08966667630322951, 0.030027000608146517, 0.008203727659905312, -0.005737364164168841,
    -0.0009809194148858347, 0.0010193368580097536, 0.00016233557794874062, -0.00016600586271800453,
    -2.0551346022618477e-05, 1.7575392762122376e-05,
)
# fmt: on


def _large_shape_series() -> Iterator[tuple[float, ...]]:
    """Yields the coefficients of D₀ to D₃, where the log slope is Σₙ Dₙ(t)/shape^(n+1) and t = log(x/shape).

    D₀ is t/(exp(t) − 1), and the slope's differential equation gives each Dₙ from the one before.
    """
    first = special.bernoulli(_BERNOULLI_DEGREE) / special.factorial(np.arange(_BERNOULLI_DEGREE + 1))
    term = first
    for degree in _SERIES_DEGREES:
        yield tuple(term[: degree + 1].tolist())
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
    """Returns the log slopes of gamma variates of this shape, at the _NODES values of log x."""
    logs = np.linspace(_FIRST_LOG, _LAST_LOG, _NODES)
    x = np.exp(logs)

    # −∂F/∂shape is taken from the nearer tail, which keeps its digits.
    bump = _SHAPE_BUMP * min(shape, 1.0)
    lower_tail_loss = special.gammainc(shape - bump, x) - special.gammainc(shape + bump, x)
    upper_tail_gain = special.gammaincc(shape + bump, x) - special.gammaincc(shape - bump, x)
    below_median = special.gammainc(shape, x) < 0.5
    minus_cdf_slope = np.where(below_median, lower_tail_loss, upper_tail_gain) / (2 * bump)

    density_of_log = np.exp(shape * logs - x - special.gammaln(shape))
    table: Array = minus_cdf_slope / density_of_log
    return table


def _gamma_tables(shapes: Array) -> Array:
    """Returns the tables of these shapes, end to end. A large shape's is never read."""
    return np.concatenate([_gamma_table(min(float(shape), _LARGE_SHAPE)) for shape in shapes])


@kernel
def _gamma_log_slopes(
    variates: Array, shapes: Array, tables: Array, table_numbers: Array, first_number: float
) -> Array:
    """Returns the log slopes of a flat array. The table of a small shape is table_numbers[i] − first_number.

    Small and large shapes may alternate at random, so unless all are of one kind, each lane takes both ways.
    """
    size, last_table = variates.size, tables.size / _NODES - 1
    logs, inverses, by_series = np.empty(size), np.empty(size), np.empty(size)
    large_shapes = 0
    for i in range(size):
        is_large = shapes[i] >= _LARGE_SHAPE
        inverses[i] = 1 / shapes[i]
        logs[i] = log(larger(variates[i] * choose(is_large, inverses[i], 1.0), TINY))
        large_shapes += is_large
    for i in range(size if large_shapes else 0):
        by_series[i] = _large_shape_slope(logs[i], inverses[i])
    if large_shapes == size:
        return by_series

    nodes, slopes = np.empty(size, np.int32), np.empty(size)  # the slopes start as the offsets from the nodes
    for i in range(size):
        place = smaller(larger((logs[i] - _FIRST_LOG) * _NODES_PER_UNIT, 0.0), _NODES - 1.0)
        node = np.floor(smaller(larger(place - 1, 0.0), _NODES - 4.0))
        entry = node + _NODES * smaller(larger(np.rint(table_numbers[i] - first_number), 0.0), last_table)
        nodes[i], slopes[i] = np.int32(choose(entry >= 0, entry, 0.0)), place - node  # even a NaN stays in the table
    for i in range(size):
        slopes[i] = cubic(tables, np.uint32(nodes[i]), slopes[i])  # type: ignore[arg-type]
    for i in range(size):
        tabulated = slopes[i] - smaller(logs[i] - _FIRST_LOG, 0.0) * inverses[i]
        slopes[i] = choose(shapes[i] < _LARGE_SHAPE, tabulated, by_series[i])
    return slopes


class GammaSlopes:
    """Gives the log slopes of blocks of gamma variates that always have this block of shapes."""

    def __init__(self, shapes: Array) -> None:
        self._shapes = shapes.ravel()
        distinct, table_numbers = np.unique(self._shapes, return_inverse=True)
        self._table_numbers = table_numbers.astype(float)
        self._tables = _gamma_tables(distinct)

    def __call__(self, variates: Array) -> Array:
        """Returns d(log x)/d(shape) for each variate x."""
        slopes = _gamma_log_slopes(variates.ravel(), self._shapes, self._tables, self._table_numbers, 0.0)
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
        slopes = _gamma_log_slopes(variates.ravel(), shapes.ravel(), self._tables, shapes.ravel(), self._base)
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
def inverse_gaussian_log_slopes(roots: Array, precisions: Array) -> Array:
    """Returns d(log x)/d(shape) for a block of inverse Gaussians of mean 1, given the roots of x and of their shapes.

    It is (1 − x + 2x·(1 − a·Φ(−a)/φ(a)))/(shape·(1 + x)), where a = (1 + x)·√(shape/x).
    """
    slopes, inverses = np.empty(roots.shape), np.empty(roots.shape[1])
    for j in range(roots.shape[0]):
        for i in range(inverses.size):  # the CPU overlaps two short loops better than one long one
            root, precision = roots[j, i], precisions[j, i]
            scaled = precision * (1 + root * root)
            first, second = scaled + 4 * root, precision * scaled
            of_both = 1 / (first * second)
            inverses[i], slopes[j, i] = root * second * of_both, first * of_both  # 1/(a + 4), and the divisor's inverse
        for i in range(inverses.size):
            variate, inverse = roots[j, i] * roots[j, i], inverses[i]
            shortfall = inverse * inverse * polynomial(1 - 8 * inverse, _MILLS_SHORTFALL)
            slopes[j, i] *= 1 - variate + 2 * variate * shortfall
    return slopes
