"""The deterministic methods, and continuous schedules as their limits."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from saltus.estimators.differences import hit_sizes
from saltus.methods.fourier import fourier
from saltus.methods.recursion import recursion
from saltus.numerics.arrays import Array
from saltus.planning.problem import Problem
from saltus.products.base import Trade
from saltus.products.bermudan import Exercise

Solver = Callable[[Problem], tuple[Array, Array]]

SOLVERS: dict[str, Solver] = {"fourier": fourier, "recursion": recursion}
_MOST_DATES = 1024


def _limit(problem: Problem, solver: Solver) -> tuple[Array, Array]:
    """Richardson's. A Bermudan is short of the American by 1/n, and an average at midpoints is off by 1/n²."""
    claim = problem.claim
    gain = 2.0 if isinstance(claim, Exercise) else 4.0
    finer = replace(problem, tolerances={name: tolerance / 8 for name, tolerance in problem.tolerances.items()})
    wanted, count, found = np.minimum(problem.undiscounted_tolerances, 1e-2 * hit_sizes(problem)), 4, []
    while True:
        found.append(solver(replace(finer, trade=Trade(claim.on_dates(count)))))
        if len(found) >= 4:
            values, errors = np.array(found[-4:]).transpose(1, 0, 2)
            extrapolated = values[1:] + np.diff(values, axis=0) / (gain - 1)
            first, second = np.abs(np.diff(extrapolated, axis=0))
            error = np.maximum(1.5 * second, first / gain**1.5) + (gain * errors[-1] + errors[-2]) / (gain - 1)
            if (error <= wanted).all() or count >= _MOST_DATES:
                return extrapolated[-1], error
        count *= 2


def solve(problem: Problem, name: str) -> tuple[Array, Array]:
    """The outputs' values, and their errors."""
    claim = problem.claim
    values, errors = _limit(problem, SOLVERS[name]) if claim.always else SOLVERS[name](problem)
    if isinstance(claim, Exercise) and claim.today:
        now = (claim.leg.cash + claim.leg.units * problem.market.spot) / problem.discount
        exercised = np.array([now, *(claim.leg.units / problem.discount * (g.name == "delta") for g in problem.greeks)])
        if now > values[0] + errors[0]:
            return exercised, 0 * errors
        if now > values[0] - errors[0]:  # too close to tell, so the errors must span both answers
            return (exercised, errors + np.abs(values - exercised)) if now > 0 else (values, errors)
    return values, errors
