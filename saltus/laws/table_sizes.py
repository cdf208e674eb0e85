"""The number and size of CDF tables, which the planner checks before any is built."""

import math

import numpy as np

from saltus.laws.law import Law
from saltus.numerics.arrays import Array

_DEFAULT_CELLS = 4096  # between the law's bounds, when the request sets `truncation` but no `grid_step`
_LEAST_CELLS_PER_SIDE = 2  # the outermost stands for the tail, so there must be one more


def rounded_lengths(steps: Array) -> Array:
    """Returns each step's length to 12 significant digits, so that steps which differ by rounding share one law."""
    return np.array([float(f"{step:.11e}") for step in steps])


def grid_step_for(law: Law, asked: float | None) -> float:
    """Returns the spacing of the nodes, in X: the one that was asked for, or else a default that suits the law."""
    return asked or (law.bound(1.0) - law.bound(-1.0)) / _DEFAULT_CELLS


def uniform_grid(law: Law, grid_step: float | None) -> tuple[Array, int]:
    """Returns equally spaced values of X from the law's mean to past each of its bounds, and the mean's index."""
    step = grid_step_for(law, grid_step)
    mean = law.mean_and_variance[0, 0]
    below, above = (max(math.ceil(abs(law.bound(side) - mean) / step), _LEAST_CELLS_PER_SIDE) for side in (-1.0, 1.0))
    return mean + step * np.arange(-below, above + 1), below
