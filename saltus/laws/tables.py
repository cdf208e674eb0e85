"""CDF tables: a law's quantiles, their derivatives −Ḟ/f, and the scores of the cells between them.

Glasserman and Liu, "Sensitivity estimates from characteristic functions", §2 and §3.
"""

import math

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from saltus.errors import NumericalError
from saltus.laws.inversion import invert
from saltus.laws.law import Law
from saltus.laws.sizes import uniform_grid
from saltus.numerics.arrays import Array

REACH = 6.7
"""No normal variate of ours is further out."""

CDF, QUANTILE, SHIFT_SCORE, SECOND_SHIFT_SCORE, _BY_PARAMETER = range(5)
_CELLS = 2048


def tangent_row(parameter: int) -> int:
    """A table has a column for each node. A score belongs to the cell that starts at its node."""
    return _BY_PARAMETER + 2 * parameter


def score_row(parameter: int) -> int:
    return tangent_row(parameter) + 1


def _table(
    cdf: Array, masses: Array, x: Array, density: Array, density_slope: Array, tangents: Array, moved: Array
) -> Array:
    """Their eq. (7): a cell's score is the derivative of its mass, over its mass. `moved` is Ḟ."""

    def scores(at_nodes: Array) -> Array:
        closed = np.concatenate([[0.0], at_nodes[1:-1], [0.0]])  # the end cells stand for the tails
        found: Array = np.append(np.diff(closed) / np.maximum(masses, 1e-300), 0.0) * np.append(masses > 0, False)
        return found

    by_parameter = [row for tangent, each in zip(tangents.T, moved.T, strict=True) for row in (tangent, scores(each))]
    rows = np.array([cdf, x, scores(-density), scores(density_slope), *by_parameter])
    if not np.isfinite(rows).all():
        raise NumericalError("This law's transform cannot be inverted: use another method")
    return rows


def normal_table(law: Law, fineness: int, cells: int = _CELLS) -> Array:
    """The nodes are the quantiles at equally spaced normal scores, so a normal variate finds its cell at once.

    The CDF is computed at points that crowd towards the peak, as a sinh, and splined in between.
    """
    ends = np.arcsinh((np.array([law.bound(-1.0), law.bound(1.0)]) - law.centre) / law.width)
    step = min(0.15, np.ptp(ends) / 96) / 2**fineness
    while True:
        y = step * (np.arange(math.floor(ends[0] / step) - 1, math.ceil(ends[1] / step) + 1) + 0.5)
        values = invert(law, law.centre + law.width * np.sinh(y))
        tail = np.where(y > 0, values.tail, -values.tail)
        sure = np.minimum(tail, 1 - tail) > np.maximum(100 * values.error, 1e-14)
        if sure.sum() < 16:
            raise NumericalError("This law's transform cannot be inverted: use another method")
        y, z = y[sure], -np.sign(y[sure]) * special.ndtri(tail[sure])
        roughness = np.abs(np.diff(z, 4)) * np.minimum(tail, 1 - tail)[sure][2:-2] * np.cosh(y[2:-2]) * law.width
        if roughness.max() < 1e-4 * law.deviation / 16**fineness or len(y) > 2000:
            break
        step /= 2  # several peaks, as jumps of nearly one size give

    scores, wanted = CubicSpline(y, z), np.linspace(-REACH, REACH, cells * 2**fineness + 1)
    fine = np.linspace(y[0], y[-1], 16 * len(y))
    at = np.interp(wanted, np.maximum.accumulate(scores(fine)), fine)
    newton = (scores(at) - wanted) / np.maximum(scores(at, 1), 1e-300)
    at = np.maximum.accumulate(at - np.where(np.abs(newton) < step / 64, newton, 0.0))
    density = np.maximum(values.density[sure], 1e-14 / law.deviation)[:, None]
    columns = [np.log(density), values.density_slope[sure, None] / density, -values.cdf_slopes[sure] / density]
    smooth = CubicSpline(y, np.hstack(columns))(at)
    density, tangents = np.exp(smooth[:, 0]), smooth[:, 2:]
    masses = np.abs(np.diff(special.ndtr(-np.abs(wanted))))
    x = law.centre + law.width * np.sinh(at)
    return _table(
        special.ndtr(wanted), masses, x, density, density * smooth[:, 1], tangents, -tangents * density[:, None]
    )


def uniform_table(law: Law, grid_step: float | None, truncation: float | None) -> Array:
    """The paper's own: equal steps from the mean, and the CDF made monotone outwards from there."""
    x, middle = uniform_grid(law, grid_step)
    values = invert(law, x, truncation)
    raw: Array = np.clip((x > law.centre) - values.tail, 0.0, 1.0)
    cdf = np.concatenate([np.minimum.accumulate(raw[middle::-1])[:0:-1], np.maximum.accumulate(raw[middle:])])
    cdf[0], cdf[-1] = 0.0, 1.0
    masses = np.diff(cdf)
    density = np.convolve(masses / np.diff(x), [0.5, 0.5])[:, None]
    tangents = np.divide(-values.cdf_slopes, density, out=0 * values.cdf_slopes, where=density > 1e-12)
    return _table(cdf, masses, x, values.density, values.density_slope, tangents, values.cdf_slopes)
