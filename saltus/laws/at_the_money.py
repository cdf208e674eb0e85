"""The at-the-money-forward implied deviation σ√T of a model, and how it grows with the time on the model's clock.

That is what `implied_vega`, its buckets and the shock `volatility` move. Slopes are in the log of the model's time.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from saltus.models.base import STRETCH
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array
from saltus.numerics.contour import EPSILON, find_contour, find_crossing, integrate
from saltus.numerics.dual import slopes_of, value_of
from saltus.polling import poll

_MOST_NODES = 2**17
_FIXED_ROUNDINGS, _CUMULANT_ROUNDINGS = 32, 8  # units of the last place in log M: in any case, and for each unit of it

# The trapezoidal rule for a transform that does not decay. The poles are ½ away, so this step misses about 1e-9.
_STEP = 0.15
_TAIL_MARGIN = 2  # on the mean size of the last half of the terms, which is taken to hold beyond them

KNOT_SPACING = math.log(2) / 2
"""In the log of the time. The cubic between two knots then has the deviation to about six digits."""
_LEAST_BUMP = 1e-3  # of the log of the time, for the second derivative


class AtTheMoney(NamedTuple):
    """The implied deviation after some time."""

    deviation: float
    slope: float
    slope_error: float
    """As a share of the slope."""


def _put_on_contour(model: TransformModel[Any], duration: float) -> tuple[Array, Array]:
    """Returns a put at a forward and a strike of 1 and its slope, and their errors, by Lewis's (2001) integral."""
    steps = np.array([duration])
    convexity = float(model.convexity(steps)[0])

    def scan(s: Array) -> tuple[Array, Array]:
        cumulant, bound = model.envelope(s[None], steps)
        return cumulant - convexity * s, bound - convexity * s.real

    def integrand(s: Array) -> tuple[Array, Array]:
        cancelled = 1 + model.cancellation_scale / np.maximum(np.abs(s), 1.0)
        log_transform, terms = _terms(model, steps, s)
        size = np.abs(log_transform) + 2 * np.abs(convexity * s)
        return terms, EPSILON * (_FIXED_ROUNDINGS + _CUMULANT_ROUNDINGS * cancelled * size)

    crossing = find_crossing(lambda s: scan(s + 0j)[0].real, lambda s: model.has_moment(s[None], steps))
    values, errors = integrate(find_contour(*crossing, scan, _MOST_NODES), integrand, _MOST_NODES, _MOST_NODES)
    residue = float(0 < crossing.point < 1)
    return values + np.array([residue, 0.0]), errors + np.array([EPSILON * residue, 0.0])


def _put_on_line(model: TransformModel[Any], duration: float) -> tuple[Array, Array]:
    """Returns the same from the line Re s = ½, where the terms fall like 1/s² even if the transform does not decay."""
    heights = _STEP * np.arange(_MOST_NODES)
    terms = _terms(model, np.array([duration]), 0.5 + 1j * heights)[1].real * (_STEP / math.pi)
    terms[0] /= 2
    beyond = _TAIL_MARGIN * np.abs(terms * heights[:, None] ** 2)[_MOST_NODES // 2 :].mean(0) / (_STEP * heights[-1])
    return np.array([1.0, 0.0]) + terms.sum(0), beyond + 10 * math.exp(-math.pi / _STEP)


def _terms(model: TransformModel[Any], steps: Array, s: Array) -> tuple[Array, Array]:
    """Returns log M(s), where M is the transform of the log of the price over its forward, and a row for each s of the
    integrands of the put and of its slope."""
    moving, moving_steps = model.differentiated(steps, [STRETCH])
    logs = moving.cumulant(s[None], moving_steps) - s * moving.convexity(moving_steps)
    put = np.exp(value_of(logs)) / (s * (s - 1))
    return value_of(logs), np.column_stack([put, put * slopes_of(logs, 1)[:, 0]])


@lru_cache(4096)  # a book's trades share models and maturities
def at_the_money(model: TransformModel[Any], duration: float) -> AtTheMoney:
    """Returns the implied deviation after so long on the model's clock. It is not finite if the put tells nothing."""
    poll()
    with np.errstate(all="ignore"):
        (put, slope), errors = (_put_on_contour if model.is_invertible else _put_on_line)(model, duration)
        root = special.erfinv(put)  # Black's put is erf(σ√T/√8) here
        deviation, by_put = math.sqrt(8) * root, math.sqrt(2 * math.pi) * np.exp(root * root)
        relative_error = abs(errors[1] / slope) + deviation * by_put * errors[0] / 4
        return AtTheMoney(float(deviation), float(slope * by_put), float(relative_error))


def deviation_bend(model: TransformModel[Any], duration: float) -> tuple[float, float]:
    """Returns the implied deviation's second derivative, and its error, from differences of its slope."""
    here = at_the_money(model, duration)
    size = max(here.slope_error ** (1 / 3), _LEAST_BUMP)
    points = [at_the_money(model, duration * math.exp(multiple * size)) for multiple in (-2, -1, 1, 2)]
    far_down, down, up, far_up = (each.slope for each in points)
    fine, coarse = (up - down) / (2 * size), (far_up - far_down) / (4 * size)
    return fine, abs(fine - coarse) + max(each.slope * each.slope_error for each in points) / size


def interpolated(model: TransformModel[Any], durations: Array, spacing: float = KNOT_SPACING) -> tuple[Array, Array]:
    """Returns the implied deviation and its slope after each of many times, from Hermite's cubic in the logs of both."""
    knots, shares = np.divmod(np.log(durations) / spacing, 1.0)
    needed, places = np.unique([knots, knots + 1], return_inverse=True)
    deviations, slopes, _ = np.transpose([at_the_money(model, math.exp(knot * spacing)) for knot in needed.tolist()])
    with np.errstate(all="ignore"):
        first, last = np.log(deviations)[places.reshape(2, -1)]
        first_slope, last_slope = (spacing * slopes / deviations)[places.reshape(2, -1)]
        square, cube = 3 * (last - first) - 2 * first_slope - last_slope, 2 * (first - last) + first_slope + last_slope
        values = np.exp(first + shares * (first_slope + shares * (square + shares * cube)))
        return values, values * (first_slope + shares * (2 * square + 3 * shares * cube)) / spacing
