"""How a variate moves with the shape of its law, at a fixed quantile: −(∂F/∂shape)/f.

Glasserman and Liu, "Estimating Greeks in simulating Lévy-driven models", eq. (8).
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from saltus.numerics.arrays import Array
from saltus.numerics.jit import inline, kernel
from saltus.numerics.lanes import larger, log, mills_ratio, smaller

_NODES = 384
_LOWEST_LOG = -20.0  # below this the slope is linear in log x, to nine digits
_NEARLY_NORMAL = 1e5


@lru_cache(maxsize=256)
def gamma_table(shape: float) -> Array:
    """The first log x, the nodes per unit of log x, 1/shape, and then d(log x)/d(shape) at each node."""
    reach = 9 * math.sqrt(shape)
    low = max(math.log(max(special.gammaincinv(shape, 1e-17), 1e-300)), _LOWEST_LOG)
    logs = np.linspace(low, math.log(shape + reach + 40), _NODES)
    x = np.exp(logs)
    if shape > _NEARLY_NORMAL:  # the incomplete gamma function loses digits here: this is Temme's expansion
        t = logs - math.log(shape)
        slopes = 1 / (shape * special.exprel(t)) + (1 - t) / (6 * shape**2)
    else:
        h = 1e-5 * min(shape, math.sqrt(shape))
        below = special.gammainc(shape - h, x) - special.gammainc(shape + h, x)
        above = special.gammaincc(shape + h, x) - special.gammaincc(shape - h, x)
        lower_tail = special.gammainc(shape, x) < 0.5
        slopes = np.where(lower_tail, below, above) / (2 * h) / np.exp(shape * logs - x - special.gammaln(shape))
    return np.concatenate([[low, 1 / (logs[1] - logs[0]), 1 / shape], slopes])


@inline
def cubic(table: Array, index: int, t: float) -> float:
    """Through the four entries from `index` on, at t from the first."""
    a, b, c, d = table[index], table[index + 1], table[index + 2], table[index + 3]
    value: float = a + t * (b - a + (t - 1) * (0.5 * (c - 2 * b + a) + (t - 2) * (d - 3 * (c - b) - a) * (1 / 6)))
    return value


@kernel
def gamma_log_slopes(variates: Array, tables: Array, rows: Array) -> Array:
    """d(log x)/d(shape), where row j of `variates` has the shape of tables[rows[j]]."""
    out = np.empty(variates.shape)
    for j in range(variates.shape[0]):
        table, x, slopes = tables[rows[j]], variates[j], out[j]
        low, density, inverse_shape = table[0], table[1], table[2]
        for i in range(x.size):
            slopes[i] = log(larger(x[i], 1e-300)) - low
        for i in range(x.size):
            place = smaller(larger(slopes[i] * density, 0.0), _NODES - 1.0)
            index = np.uint32(smaller(larger(place - 1, 0.0), _NODES - 4.0))
            slopes[i] = cubic(table, index + 3, place - index) - smaller(slopes[i], 0.0) * inverse_shape  # type: ignore[arg-type]
    return out


class GammaSlopes:
    """For blocks whose rows have these shapes."""

    def __init__(self, shapes: Array) -> None:
        distinct, self._rows = np.unique(shapes.ravel(), return_inverse=True)
        self._tables = np.array([gamma_table(float(shape)) for shape in distinct])

    def __call__(self, variates: Array) -> Array:
        return gamma_log_slopes(variates, self._tables, self._rows)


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
