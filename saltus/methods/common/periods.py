"""Steps that stand in for a continuous schedule. None straddles an ex-date, or a change in the speed of the clock."""

from itertools import pairwise

import numpy as np

from saltus.methods.core.problem import Problem
from saltus.numerics.arrays import Array

FIRST_STEPS = 4
"""About how many steps the coarsest schedule has. Each period has at least one."""

_SHORTEST_PERIOD = 1e-8  # in years: two breaks that are closer are one


def period_ends(problem: Problem) -> Array:
    """Returns the times at which the price drops, the clock changes speed or a bucket has a kink, and last the horizon."""
    market, horizon = problem.market, problem.horizon
    breaks = np.unique(np.concatenate([market.ex_dates(horizon), market.clock.starts, problem.kinks]))
    is_apart = np.diff(breaks, prepend=0.0) > _SHORTEST_PERIOD
    return np.append(breaks[is_apart & (breaks < horizon - _SHORTEST_PERIOD)], horizon)


def step_ends(problem: Problem, multiple: int) -> Array:
    """Returns the ends of `multiple` times as many steps as the coarsest schedule has. A period's steps are equal."""
    ends = []
    for start, end in pairwise([0.0, *period_ends(problem)]):
        count = multiple * max(round(FIRST_STEPS * (end - start) / problem.horizon), 1)
        ends += [start + (end - start) * np.arange(1, count) / count, np.array([end])]
    return np.concatenate(ends)
