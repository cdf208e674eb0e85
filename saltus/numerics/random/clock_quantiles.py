"""Tables of the quantiles of a standard gamma or inverse Gaussian process, whose mean and variance are both its time.

A table gives half the log of the quantile at Φ(z), for equally spaced z. That is smooth in z however short the time.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from saltus.numerics.arrays import Array

REACH, NODES_PER_UNIT = 8, 24
_SCORES = np.linspace(-REACH, REACH, 2 * REACH * NODES_PER_UNIT + 1)
_KEPT_TABLES = 1024
_TINY_QUANTILE = 1e-20  # below it the gamma distribution function is a power, which also cannot underflow
_BISECTIONS = 56
_RELATIVE_BUMP = 1e-4


def _log_gamma_quantiles(time: float) -> Array:
    of_power = (special.log_ndtr(_SCORES) + special.gammaln(time + 1)) / time
    found, wanted = of_power.copy(), of_power > np.log(_TINY_QUANTILE)
    lower, upper = wanted & (_SCORES < 0), wanted & (_SCORES >= 0)
    found[lower] = np.log(special.gammaincinv(time, special.ndtr(_SCORES[lower])))
    found[upper] = np.log(special.gammainccinv(time, special.ndtr(-_SCORES[upper])))
    logs: Array = found
    return logs


def _log_inverse_gaussian_quantiles(time: float) -> Array:
    """With y = (x − time)/√x, the distribution function is Φ(y) + exp(2·time)·Φ(−√(y² + 4·time)). It is bisected in y."""
    low, high = np.full((2, len(_SCORES)), [[-REACH - 1.0], [REACH + 1.0]])
    side, tail = np.where(_SCORES < 0, 1.0, -1.0), special.ndtr(-np.abs(_SCORES))
    for _ in range(_BISECTIONS):
        y = (low + high) / 2
        mirrored = np.exp(-y * y / 2) * special.erfcx(np.sqrt(y * y / 2 + 2 * time)) / 2
        is_above = side * (special.ndtr(side * y) + side * mirrored - tail) > 0
        low, high = np.where(is_above, low, y), np.where(is_above, y, high)
    logs: Array = np.log(time) + 2 * np.arcsinh(y / (2 * np.sqrt(time)))
    return logs


@lru_cache(_KEPT_TABLES)
def root_table(is_gamma: bool, time: float) -> Array:
    """Returns the log of the root of the clock after some time, at each score."""
    table: Array = (_log_gamma_quantiles if is_gamma else _log_inverse_gaussian_quantiles)(time) / 2
    return table


@lru_cache(_KEPT_TABLES)
def root_slope_table(is_gamma: bool, time: float) -> Array:
    """Returns that table's slope in the time."""
    later, sooner = (root_table.__wrapped__(is_gamma, time * (1 + side * _RELATIVE_BUMP)) for side in (1, -1))
    slopes: Array = (later - sooner) / (2 * _RELATIVE_BUMP * time)
    return slopes
