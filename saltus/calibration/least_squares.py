"""Levenberg and Marquardt's method within bounds, with Nielsen's (1999) rule for the damping.

SciPy's bounded solver spends longer on each step than a Heston surface takes to value, so this one is our own.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from saltus.numerics.arrays import TINY, Array

_FIRST_DAMPING = 1e-2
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


class Descent:
    """Moves towards a local minimum of the squared errors. `point` is the best so far."""

    def __init__(self, at: Callable[[Array], Point | None], start: Point, bounds: Array) -> None:
        """`at` gives None outside its domain. `bounds` has a row of the lows and a row of the highs."""
        self._at = at
        self._bounds = bounds
        self.point = start

    def run(self, precision: float, most_steps: int, first_damping: float = _FIRST_DAMPING) -> bool:
        """Returns whether it came to rest: no step would lower the squared error by `precision` of itself."""
        damping, growth, scales = first_damping, 2.0, np.zeros(len(self.point.x))
        for _ in range(most_steps):
            x, errors, slopes = self.point
            square, gradient, curvature = float(errors @ errors), errors @ slopes, slopes.T @ slopes
            scales = np.maximum(_MEMORY * scales, curvature.diagonal() + TINY)
            step = self._step(gradient, curvature + np.diag(damping * scales))
            promised = -float(2 * gradient @ step + step @ curvature @ step)
            if square < _PERFECT**2 or damping > _MOST_DAMPING or (np.abs(step) <= _STILL * np.abs(x)).all():
                return True
            trial = self._at(x + step)
            gained = square - float(trial.errors @ trial.errors) if trial else -np.inf
            if trial and gained > 0:
                self.point = trial
                damping, growth = max(damping * max(1 / 5, 1 - (2 * gained / promised - 1) ** 3), _LEAST_DAMPING), 2.0
            else:
                damping, growth = damping * growth, 2 * growth
            if max(abs(gained), promised) < precision * square and damping < _FIRST_DAMPING:
                return True
        return False

    def _step(self, gradient: Array, curvature: Array) -> Array:
        """Returns the step to the damped model's minimum. A coordinate that would cross its bound is held short of it."""
        least, most = _MOST_OF_THE_WAY * (self._bounds - self.point.x)
        step = np.linalg.solve(curvature, -gradient)
        is_held = np.zeros(len(step), bool)
        while (crosses := (step < least) | (step > most)).any():
            step, is_held = np.clip(step, least, most), is_held | crosses
            free = ~is_held
            pull = gradient[free] + curvature[np.ix_(free, is_held)] @ step[is_held]
            step[free] = np.linalg.solve(curvature[np.ix_(free, free)], -pull)
        return step
