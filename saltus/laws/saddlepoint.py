"""Saddlepoint densities and scores: Glasserman and Liu, "Estimating Greeks", §4.1.

Each saddlepoint s gives its x = K′(s) directly, so the formulas are tabulated along s, and nothing is solved.
K(s) − s·x is called the exponent: it is the log of Chernoff's bound on the tail beyond x.
"""

from typing import NamedTuple

import numpy as np

from saltus.laws.law import Law
from saltus.numerics.arrays import TINY, Array

_NODES_PER_SIDE = 400
_SCAN_POINTS = 4000  # on each side, to find where the tail stops mattering
_SCAN_DEPTH = 16  # the scan comes within exp(−16) of the strip's end, relatively
_LOG_UNTABULATED_TAIL = -30.0  # the table ends at this exponent, where no draw will fall
_LOG_TAIL_BEYOND_BODY = -3  # the body of the law is where the exponent is above this

# The radius of Cauchy's circle about each saddlepoint.
_RADIUS_SHARE_OF_ROOM = 0.4  # well short of the strip's end, so that the formula converges
_RADIUS_SHARE_OF_S = 0.1  # far out it grows with s, or high derivatives would drown in the cumulant's rounding

_HIGHEST_DERIVATIVE = 5  # the second order holds K⁗, whose slope needs one more
_LEAST_CORRECTION = 0.1  # far out the second-order factor can fall through 0, where the score has a pole
_LEAST_RISE = 1e-13  # of x from node to node, in deviations. Less is rounding, and a spline needs rising nodes


class _Derivatives(NamedTuple):
    """The cumulant's derivatives in s. The first axis is the order, and the second is the saddlepoint."""

    values: Array
    """The last axis has one entry, so that it broadcasts against `slopes`."""
    slopes: Array
    """The last axis has an entry for each of the law's `wrt`. They are taken at fixed s."""

    def slopes_at_fixed_x(self, order: int) -> Array:
        """Returns the slopes of one derivative as the saddlepoint moves, by eq. (16), and last its slope in x."""
        next_derivative, variance = self.values[order + 1], self.values[2]
        in_parameters = self.slopes[order] - next_derivative * self.slopes[1] / variance
        return np.hstack([in_parameters, next_derivative / variance])


class Saddlepoint:
    """A law's saddlepoint density of order 1 or 2, eq. (17) or (18), tabulated with its scores: its log's slopes."""

    x: Array
    """The nodes, rising."""
    log_density: Array
    """The log of the approximate density at each node. It is not scaled to integrate to 1."""
    slopes: Array
    """The log density's slopes: a row for each node, a column for each of the law's `wrt`, and a last one for x."""
    positive: bool
    """Whether the approximate density is positive over the body of the law, as it must be to have a score."""

    def __init__(self, law: Law, order: int) -> None:
        low, high = law.strip
        s = np.append(_saddlepoints_towards(law, low)[:0:-1], _saddlepoints_towards(law, high))  # 0 is in the middle
        room = np.minimum(s - low, high - s)
        radii = np.minimum(_RADIUS_SHARE_OF_ROOM * room, law.natural_s + _RADIUS_SHARE_OF_S * np.abs(s))
        table = law.derivatives(s, radii, _HIGHEST_DERIVATIVE + 1)
        derivatives = _Derivatives(values=table[:, :, :1], slopes=table[:, :, 1:])
        cumulant, x, variance = table[:3, :, 0]

        exponent = cumulant - s * x
        log_density = exponent - 0.5 * np.log(2 * np.pi * variance)
        exponent_slopes = np.hstack([derivatives.slopes[0], -s[:, None]])
        slopes = exponent_slopes - 0.5 * derivatives.slopes_at_fixed_x(2) / variance[:, None]  # eq. (20)

        correction = np.ones(len(s))
        if order == 2:
            correction, log_correction_slopes = _second_order_correction(derivatives)
            slopes += log_correction_slopes
        log_density = log_density + np.log(np.maximum(correction, TINY))

        sound = _unbroken_from_middle(correction > _LEAST_CORRECTION)
        rising = np.append(True, x[1:] > np.maximum.accumulate(x[:-1]) + _LEAST_RISE * law.deviation)
        kept = sound & rising
        self.x = x[kept]
        self.log_density = log_density[kept]
        self.slopes = slopes[kept]
        self.positive = bool((exponent[~sound] < _LOG_TAIL_BEYOND_BODY).all())


def _second_order_correction(derivatives: _Derivatives) -> tuple[Array, Array]:
    """Returns eq. (18)'s factor 1 + λ₄/8 − 5λ₃²/24 at each saddlepoint, and the slopes of its logarithm."""
    variance, third, fourth = derivatives.values[2:5]
    kurtosis_term = fourth / (8 * variance**2)
    skewness_term = 5 * third**2 / (24 * variance**3)
    correction = 1 + (kurtosis_term - skewness_term)

    through_fourth = derivatives.slopes_at_fixed_x(4) / (8 * variance**2)
    through_third = 5 * third * derivatives.slopes_at_fixed_x(3) / (12 * variance**3)
    through_variance = (3 * skewness_term - 2 * kurtosis_term) * derivatives.slopes_at_fixed_x(2) / variance
    return correction[:, 0], (through_fourth - through_third + through_variance) / correction


def _unbroken_from_middle(holds: Array) -> Array:
    """Returns where a condition has held all the way from the middle entry, which is s = 0."""
    middle = len(holds) // 2
    downwards = np.logical_and.accumulate(holds[middle::-1])
    upwards = np.logical_and.accumulate(holds[middle:])
    return np.concatenate([downwards[:0:-1], upwards])


def _saddlepoints_towards(law: Law, end: float) -> Array:
    """Returns s from 0 towards one end of the strip, as far as matters. They spread as a sinh, then crowd at the end."""
    scale = min(law.natural_s, abs(end))

    def s_at(places: Array) -> Array:
        s: Array = -end * np.expm1(-scale * np.sinh(places) / abs(end))
        return s

    places = np.linspace(0, np.arcsinh(_SCAN_DEPTH * abs(end) / scale), _SCAN_POINTS)
    s = s_at(places)
    cumulant = law.envelope(s).cumulant.real
    with np.errstate(all="ignore"):
        exponent = cumulant[:-1] - s[:-1] * np.diff(cumulant) / np.diff(s)
        matters = exponent > _LOG_UNTABULATED_TAIL
    last_place = places[np.logical_and.accumulate(matters).sum()]
    return s_at(np.linspace(0, last_place, _NODES_PER_SIDE))
