"""CDF tables, from which a law is sampled by inversion, with what the pathwise and likelihood-ratio Greeks need.

Glasserman and Liu, "Sensitivity estimates from characteristic functions", §2 and §3.

A table has a column for each node. Its rows are the four named below, and then a tangent and a score for each of the
law's `wrt`. A tangent is the quantile's derivative −Ḟ/f, for CDF F and density f. A score is the derivative of the log
probability of the cell that starts at its node.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from saltus.errors import NumericalError
from saltus.laws.inversion import Inversion, invert
from saltus.laws.law import Law
from saltus.laws.table_sizes import uniform_grid
from saltus.numerics.arrays import TINY, Array

MAX_NORMAL = 6.7
"""No normal variate from `numerics.random` is further from 0 than this."""

CDF = 0
"""The row of probabilities."""
QUANTILE = 1
"""The row of values of X."""
SHIFT_SCORE = 2
"""The row of −f′/f, the score for a shift of the whole law."""
SECOND_SHIFT_SCORE = 3
"""The row of f″/f, which a second derivative in that shift needs."""
_FIRST_TANGENT = 4

_CELLS = 2048  # of a normal table at fineness 0
_NOT_INVERTIBLE = "This law's transform cannot be inverted: use another method"

# The points at which a normal table inverts the transform. They are equally spaced in y: see `_x_at`.
_MAX_STEP = 0.15  # in y. It follows a sharp peak, whose tails are many widths away
_LEAST_STEPS = 96  # between the law's bounds. They follow a law with no sharp peak
_ENOUGH_POINTS = 2000  # the step is not halved again, which bounds the time
_LEAST_TRUSTED_POINTS = 16  # with fewer, no spline could stand for the law
_ERROR_MARGIN = 100  # a tail is trusted where it is this many times its error, so that it has two digits
_LEAST_TAIL = 1e-14  # and where it is not lost in the rounding of a probability near 1
_MAX_ROUGHNESS = 1e-4  # in deviations, at fineness 0
_ROUGHNESS_PER_HALVING = 16  # a cubic spline's error goes with the fourth power of its step

# Inverting the spline through them.
_SUBDIVISIONS = 16  # of each step, for a first guess by linear interpolation
_MAX_NEWTON_SHARE = 1 / 64  # of a step. A larger correction means that the spline is flat there, and is not made
_LEAST_DENSITY = 1e-14  # over the deviation. It keeps the logarithm finite where the inversion gave noise

_LEAST_DENSITY_WITH_TANGENT = 1e-12  # in a uniform table. Below it −Ḟ/f is noise over noise, and is taken as 0


def tangent_row(parameter: int) -> int:
    """Returns the row of the quantiles' derivatives in law.wrt[parameter]."""
    return _FIRST_TANGENT + 2 * parameter


def score_row(parameter: int) -> int:
    """Returns the row of the cells' scores for law.wrt[parameter]."""
    return tangent_row(parameter) + 1


def normal_table(law: Law, fineness: int, cells: int = _CELLS) -> Array:
    """Returns a table of cells·2^fineness cells, in which a normal variate finds its cell at once.

    The nodes are the quantiles at equally spaced normal scores within ±MAX_NORMAL. The CDF is computed at points
    that crowd towards the peak, and splined in between. Each unit of fineness halves their spacing too.
    """
    points = _invert_until_smooth(law, fineness)
    normal_scores = np.linspace(-MAX_NORMAL, MAX_NORMAL, cells * 2**fineness + 1)
    y = _y_at_normal_scores(points, normal_scores)
    density, density_slope, tangents = _interpolate(law, points, y)
    nearer_tail = special.ndtr(-np.abs(normal_scores))
    return _assemble(
        cdf=special.ndtr(normal_scores),
        masses=np.abs(np.diff(nearer_tail)),
        x=_x_at(law, y),
        density=density,
        density_slope=density_slope,
        tangents=tangents,
        cdf_slopes=-tangents * density[:, None],
    )


def uniform_table(law: Law, grid_step: float | None, truncation: float | None) -> Array:
    """Returns the paper's own table: equal steps from the mean, and the CDF made monotone outwards from there."""
    x, mean_index = uniform_grid(law, grid_step)
    inversion = invert(law, x, truncation)
    raw_cdf: Array = np.clip((x > law.centre) - inversion.tail, 0.0, 1.0)
    downwards = np.minimum.accumulate(raw_cdf[mean_index::-1])
    upwards = np.maximum.accumulate(raw_cdf[mean_index:])
    cdf = np.concatenate([downwards[:0:-1], upwards])
    cdf[0] = 0.0
    cdf[-1] = 1.0

    # A tangent uses the density as it is sampled: the mean of the cells on either side of its node.
    masses = np.diff(cdf)
    sampled_density = np.convolve(masses / np.diff(x), [0.5, 0.5])[:, None]
    tangents = np.divide(
        -inversion.cdf_slopes,
        sampled_density,
        out=np.zeros_like(inversion.cdf_slopes),
        where=sampled_density > _LEAST_DENSITY_WITH_TANGENT,
    )
    return _assemble(cdf, masses, x, inversion.density, inversion.density_slope, tangents, inversion.cdf_slopes)


class _Points(NamedTuple):
    """The inverted law, at those equally spaced values of the y of `_x_at` where the tail stands clear of its error."""

    step: float
    y: Array
    normal_scores: Array
    """Φ⁻¹ of the CDF."""
    inversion: Inversion


def _x_at(law: Law, y: Array) -> Array:
    """Returns x = centre + width·sinh(y), so that equal steps in y crowd towards the law's peak."""
    x: Array = law.centre + law.width * np.sinh(y)
    return x


def _invert_until_smooth(law: Law, fineness: int) -> _Points:
    """Inverts the transform between the law's bounds, at points close enough for a spline of their normal scores."""
    bounds = np.array([law.bound(-1.0), law.bound(1.0)])
    low, high = np.arcsinh((bounds - law.centre) / law.width)
    step = min(_MAX_STEP, (high - low) / _LEAST_STEPS) / 2**fineness
    max_roughness = _MAX_ROUGHNESS * law.deviation / _ROUGHNESS_PER_HALVING**fineness
    while True:
        # The half step keeps clear of the centre, where the density may be infinite.
        y = step * (np.arange(math.floor(low / step) - 1, math.ceil(high / step) + 1) + 0.5)
        inversion = invert(law, _x_at(law, y))
        outer_tail = np.where(y > 0, inversion.tail, -inversion.tail)
        smaller_tail = np.minimum(outer_tail, 1 - outer_tail)
        trusted = smaller_tail > np.maximum(_ERROR_MARGIN * inversion.error, _LEAST_TAIL)
        if trusted.sum() < _LEAST_TRUSTED_POINTS:
            raise NumericalError(_NOT_INVERTIBLE)
        y = y[trusted]
        normal_scores = -np.sign(y) * special.ndtri(outer_tail[trusted])

        # A spline's error goes with the fourth difference. It is weighed by the probability and by dx/dy.
        inner = slice(2, -2)
        roughness = np.abs(np.diff(normal_scores, 4)) * smaller_tail[trusted][inner] * np.cosh(y[inner]) * law.width
        if roughness.max() < max_roughness or len(y) > _ENOUGH_POINTS:
            return _Points(step, y, normal_scores, Inversion(*(field[trusted] for field in inversion)))
        step /= 2  # several peaks, as jumps of nearly one size give


def _y_at_normal_scores(points: _Points, normal_scores: Array) -> Array:
    """Returns the y, never falling, at which a spline through the points has these normal scores."""
    spline = CubicSpline(points.y, points.normal_scores)
    fine_y = np.linspace(points.y[0], points.y[-1], _SUBDIVISIONS * len(points.y))
    guess = np.interp(normal_scores, np.maximum.accumulate(spline(fine_y)), fine_y)
    newton_step = (spline(guess) - normal_scores) / np.maximum(spline(guess, 1), TINY)
    is_small = np.abs(newton_step) < _MAX_NEWTON_SHARE * points.step
    y: Array = np.maximum.accumulate(guess - np.where(is_small, newton_step, 0.0))
    return y


def _interpolate(law: Law, points: _Points, y: Array) -> tuple[Array, Array, Array]:
    """Returns the density, its slope in x, and the tangents, at each y.

    The splines go through log f, f′/f and −Ḟ/f, which change slowly even where the density falls fast.
    """
    inversion = points.inversion
    known_density = np.maximum(inversion.density, _LEAST_DENSITY / law.deviation)[:, None]
    ratios = np.column_stack([inversion.density_slope, -inversion.cdf_slopes]) / known_density
    splined = CubicSpline(points.y, np.hstack([np.log(known_density), ratios]))(y)
    density = np.exp(splined[:, 0])
    return density, density * splined[:, 1], splined[:, 2:]


def _assemble(
    cdf: Array, masses: Array, x: Array, density: Array, density_slope: Array, tangents: Array, cdf_slopes: Array
) -> Array:
    """Returns the table. `masses` has an entry for each cell, and the others have a row for each node."""
    rows = [cdf, x, _cell_scores(-density, masses), _cell_scores(density_slope, masses)]
    for tangent, cdf_slope in zip(tangents.T, cdf_slopes.T, strict=True):
        rows += [tangent, _cell_scores(cdf_slope, masses)]
    table = np.array(rows)
    if not np.isfinite(table).all():
        raise NumericalError(_NOT_INVERTIBLE)
    return table


def _cell_scores(cdf_slope: Array, masses: Array) -> Array:
    """Returns each cell's score, which is the derivative of its mass over its mass: the paper's eq. (7).

    An empty cell's score is 0, and so is the entry for the last node, which starts no cell.
    """
    pinned_at_ends = np.concatenate([[0.0], cdf_slope[1:-1], [0.0]])  # the end cells stand for the tails
    scores = np.diff(pinned_at_ends) / np.maximum(masses, TINY)
    return np.append(scores * (masses > 0), 0.0)
