"""Gamma variates, and ratios of two of them, by inversion: each is a rising function of one normal variate.

That is slower than rejection, but it keeps the evenness of quasi-random points.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.linear.interpolation import cubic
from saltus.numerics.random.gammas import LEAST_GAMMA

_NORMAL_SCORES = np.linspace(-6.5, 6.5, 1041)  # the tables' nodes. A uniform of 32 bits has no score further out
_LEAST_TABULATED_SHAPE = 0.05  # below this the quantile turns too sharply for a cubic between the nodes
_MAX_TABLES = 200  # for one block, so that all of them stay in the cache
_CACHED_TABLES = 256
_SHAPE_DECIMALS = 12  # shapes that differ only by rounding share a table


def log_gamma_quantiles(normals: Array, shapes: Array, divisor_shapes: Array) -> Array:
    """Returns the block of log(G/H) at the quantiles Φ(normals).

    In row j, G is a gamma variate of shape shapes[j], and H one of shape divisor_shapes[j], or 1 if that is 0.
    """
    pairs = np.column_stack([shapes, divisor_shapes]).round(_SHAPE_DECIMALS)
    distinct, table_of_row = np.unique(pairs, axis=0, return_inverse=True)
    too_sharp = distinct[distinct > 0].min() < _LEAST_TABULATED_SHAPE
    if too_sharp or len(distinct) > _MAX_TABLES:
        return np.array([_log_quantile(*row) for row in zip(normals, shapes, divisor_shapes, strict=True)])
    tables = np.array([_table(shape, divisor_shape) for shape, divisor_shape in distinct.tolist()])
    return _look_up(tables, table_of_row, normals)


def _log_quantile(normals: Array, shape: float, divisor_shape: float) -> Array:
    """Returns one row of `log_gamma_quantiles`, with no table. Each tail is inverted from its own probability."""
    below = special.ndtr(normals)
    above = special.ndtr(-normals)
    if divisor_shape:
        share = special.betaincinv(shape, divisor_shape, below)  # G/(G + H) is a beta variate
        rest = special.betaincinv(divisor_shape, shape, above)
        quantiles = np.maximum(share, LEAST_GAMMA) / np.maximum(rest, LEAST_GAMMA)
    else:
        gammas = np.where(normals < 0, special.gammaincinv(shape, below), special.gammainccinv(shape, above))
        quantiles = np.maximum(gammas, LEAST_GAMMA)
    logs: Array = np.log(quantiles)
    return logs


@lru_cache(_CACHED_TABLES)
def _table(shape: float, divisor_shape: float) -> Array:
    return _log_quantile(_NORMAL_SCORES, shape, divisor_shape)


@kernel
def _look_up(tables: Array, table_of_row: Array, normals: Array) -> Array:
    """Returns each row's table, whose nodes are _NORMAL_SCORES, interpolated at that row's normals."""
    lowest, highest = _NORMAL_SCORES[0], _NORMAL_SCORES[-1]
    nodes_per_unit = 1 / (_NORMAL_SCORES[1] - lowest)
    logs = np.empty(normals.shape)
    for j in range(normals.shape[0]):
        for i in range(normals.shape[1]):
            score = min(max(normals[j, i], lowest), highest)
            place = (score - lowest) * nodes_per_unit
            first_node = min(max(int(place) - 1, 0), _NORMAL_SCORES.size - 4)
            logs[j, i] = cubic(tables[table_of_row[j]], first_node, place - first_node)
    return logs
