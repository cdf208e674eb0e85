"""How large a pinned table is. The planner asks, before anything is built."""

import math

import numpy as np

from saltus.laws.law import Law
from saltus.numerics.arrays import Array


def grid_step_for(law: Law, asked: float | None) -> float:
    return asked or (law.bound(1.0) - law.bound(-1.0)) / 4096


def uniform_grid(law: Law, grid_step: float | None) -> tuple[Array, int]:
    """The nodes, and the index of the one at the mean."""
    step, mean = grid_step_for(law, grid_step), law.mean_and_variance[0, 0]
    below, above = (max(math.ceil(abs(law.bound(side) - mean) / step), 2) for side in (-1.0, 1.0))
    return mean + step * np.arange(-below, above + 1), below
