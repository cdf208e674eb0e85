"""The number and size of CDF tables, which the planner checks before any is built."""

import math
from typing import NamedTuple

import numpy as np

from saltus.laws.law import Law
from saltus.numerics.arrays import Array

_DEFAULT_CELLS = 4096  # between the law's bounds, when the request sets `truncation` but no `grid_step`
_LEAST_CELLS_PER_SIDE = 2  # the outermost stands for the tail, so there must be one more


class UniformGrid(NamedTuple):
    """Equally spaced values of X, one of which is the mean."""

    nodes: Array
    mean_index: int


def rounded_lengths(steps: Array) -> Array:
    """Returns each step's length to 12 significant digits, so that steps which differ by rounding share one law."""
    return np.array([float(f"{step:.11e}") for step in steps])


def grid_step_for(law: Law, asked: float | None) -> float:
    """Returns the spacing of the nodes, in X: the one that was asked for, or else a default that suits the law."""
    return asked or (law.bound(1.0) - law.bound(-1.0)) / _DEFAULT_CELLS


def uniform_grid(law: Law, grid_step: float | None) -> UniformGrid:
    """Returns the grid that steps out from the law's mean until it has passed the bound on each side."""
    step = grid_step_for(law, grid_step)
    mean = law.mean_and_variance[0, 0]

    def cells_to_bound(side: float) -> int:
        cells: int = math.ceil(abs(law.bound(side) - mean) / step)
        return max(cells, _LEAST_CELLS_PER_SIDE)

    below, above = cells_to_bound(-1.0), cells_to_bound(1.0)
    return UniformGrid(mean + step * np.arange(-below, above + 1), mean_index=below)
