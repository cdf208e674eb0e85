"""Levenberg and Marquardt's method within bounds, with Nielsen's (1999) rule for the damping.

With SciPy's bounded solver instead, fitting Heston or NIG to the DAX surface takes half as long again.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from saltus.numerics.arrays import TINY, Array

FAR_DAMPING, NEAR_DAMPING = 1e-2, 1e-6
"""The first damping for a start that may be far from the minimum, and for one that is near it."""

_LEAST_DAMPING, _MOST_DAMPING = 1e-15, 1e12
_MOST_OF_THE_WAY = 0.9  # to a bound, in one step. At a bound, the slopes in other parameters often vanish
_MEMORY = 0.5  # a parameter whose slopes fade keeps this share of its scale, so that it does not leap away
_STILL = 1e-10  # of a step, relative to the point
_PERFECT = 1e-9  # a norm of the errors that is all rounding


class Point(NamedTuple):
    """The errors at one point, with a column of slopes for each coordinate."""

    x: Array
    errors: Array
    slopes: Array


class Fit(NamedTuple):
    """Where one least-squares search ended."""

    x: Array
    error: float
    """The norm of the errors: in a calibration, their weighted root mean square. Infinite if the start was not valid."""
    jacobian: Array
    converged: bool


def least_squares(
    at: Callable[[Array], Point | None], start: Array, bounds: Array, precision: float, most_steps: int, damping: float
) -> Fit:
    """Returns a local minimum of the squared error, where no step lowers it by `precision` of itself.

    `at` gives None outside its domain. `bounds` has a row of the lows and a row of the highs.
    """
    if (point := at(start)) is None:
        return Fit(start, np.inf, np.zeros((1, len(start))), converged=False)
    growth, scales, converged = 2.0, np.zeros(len(start)), False
    for _ in range(most_steps):
        x, errors, slopes = point
        square, gradient, curvature = float(errors @ errors), errors @ slopes, slopes.T @ slopes
        scales = np.maximum(_MEMORY * scales, curvature.diagonal() + TINY)
        step = _bounded_step(gradient, curvature + np.diag(damping * scales), *(_MOST_OF_THE_WAY * (bounds - x)))
        promised = -float(2 * gradient @ step + step @ curvature @ step)
        if converged := square < _PERFECT**2 or damping > _MOST_DAMPING or all(np.abs(step) <= _STILL * np.abs(x)):
            break
        trial = at(x + step)
        gained = square - float(trial.errors @ trial.errors) if trial else -np.inf
        if trial and gained > 0:
            point = trial
            damping, growth = max(damping * max(1 / 5, 1 - (2 * gained / promised - 1) ** 3), _LEAST_DAMPING), 2.0
        else:
            damping, growth = damping * growth, 2 * growth
        if converged := max(abs(gained), promised) < precision * square and damping < FAR_DAMPING:
            break
    return Fit(point.x, float(np.linalg.norm(point.errors)), point.slopes, converged)


def _bounded_step(gradient: Array, curvature: Array, least: Array, most: Array) -> Array:
    """Returns the step to a quadratic's minimum. A coordinate that would pass `least` or `most` is held there."""
    step = np.linalg.solve(curvature, -gradient)
    is_held = np.zeros(len(step), bool)
    while (crosses := (step < least) | (step > most)).any():
        step, is_held = np.clip(step, least, most), is_held | crosses
        free = ~is_held
        pull = gradient[free] + curvature[np.ix_(free, is_held)] @ step[is_held]
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], -pull)
    return step
