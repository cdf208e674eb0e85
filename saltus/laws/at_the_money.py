"""The at-the-money-forward implied deviation σ√T of a model, and how it grows with the time on the model's clock.

That is what `implied_vega`, its buckets and the shock `volatility` bump. Slopes are in the log of the model's time.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from saltus.models.base import STRETCH
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array
from saltus.numerics.contour import EPSILON, cumulant_roundings, find_contour, integrate
from saltus.numerics.dual import slopes_of, value_of
from saltus.polling import poll

_MOST_NODES = 2**17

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
    dual, dual_steps = model.differentiated(steps, [STRETCH])
    dual_convexity = dual.convexity(dual_steps)
    convexity = float(value_of(dual_convexity)[0])

    def scan(s: Array) -> tuple[Array, Array]:
        cumulant, bound = model.envelope(s[None], steps)
        return cumulant - convexity * s, bound - convexity * s.real

    def integrand(s: Array) -> tuple[Array, Array]:
        logs = dual.cumulant(s[None], dual_steps) - s * dual_convexity
        put = np.exp(value_of(logs)) / (s * (s - 1))
        roundings = cumulant_roundings(s, abs(value_of(logs)) + 2 * abs(convexity * s), model.cancellation_scale)
        # The slope is summed with the put, because alone it never settles once a price that reverts has stopped widening.
        return np.column_stack([put, put * (1 + slopes_of(logs, 1)[:, 0])]), EPSILON * roundings

    contour = find_contour(
        lambda s: scan(s + 0j)[0].real, lambda s: model.has_moment(s[None], steps), scan, _MOST_NODES
    )
    (put, with_slope), (error, other_error) = integrate(contour, integrand, _MOST_NODES, _MOST_NODES)
    residue = float(0 < contour.crossing < 1)
    return np.array([put + residue, with_slope - put]), np.array([error + EPSILON * residue, error + other_error])


@lru_cache(2)
def _logs_on_line(model: TransformModel[Any]) -> tuple[Array, Array]:
    """Returns points of Re s = ½, and there the cumulant of a year's log of the price over its forward."""
    s, year = 0.5 + 1j * _STEP * np.arange(_MOST_NODES), np.ones(1)
    return s, model.cumulant(s[None], year) - s * model.convexity(year)


def _put_on_line(model: TransformModel[Any], duration: float) -> tuple[Array, Array]:
    """Returns what `_put_on_contour` does, for a transform that does not decay. The terms still fall like 1/s²."""
    s, yearly = _logs_on_line(model)
    transform = np.exp(duration * yearly)
    terms = np.array([transform.real, (transform * duration * yearly).real])
    weights = np.where(s.imag == 0, _STEP / 2, _STEP) / (math.pi * (s.imag**2 + 0.25))
    beyond = _TAIL_MARGIN * np.abs(terms[:, _MOST_NODES // 2 :]).mean(1) / (math.pi * s[-1].imag)
    return np.array([1.0, 0.0]) - (terms * weights).sum(1), beyond + 10 * math.exp(-math.pi / _STEP)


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
