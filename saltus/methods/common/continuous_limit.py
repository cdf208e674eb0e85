"""A continuous schedule as the limit of ever more dates."""

from collections.abc import Callable

import numpy as np

from saltus.claims.claim import LimitOfDates
from saltus.methods.common.extrapolation import Convergence, Limit
from saltus.methods.common.forwards import Solution
from saltus.methods.common.periods import step_ends
from saltus.methods.common.refinement import Refinement
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.deterministic import Findings
from saltus.methods.core.problem import Problem
from saltus.methods.core.scales import output_sizes
from saltus.numerics.arrays import Array

_MOST_DATES = 1024
_INNER_SHARE = 1 / 8  # of the tolerance, for each solve on dates: extrapolation multiplies their errors by up to 3
_COARSEST = 1e-2  # of an output's size: one with no tolerance is still refined this far


class _EverMoreDates(Refinement):
    def __init__(self, problem: Problem, solve: Callable[[Problem], Solution | Findings]) -> None:
        super().__init__()
        order, self._on_steps = problem.claim.needed_form(LimitOfDates)
        self.convergence = Convergence(order)
        self._inner = problem.within(_INNER_SHARE)
        self._solve_on_dates = solve
        self._wanted = np.minimum(problem.tolerances, _COARSEST * output_sizes(problem))
        self._inner_errors: list[Array] = []
        self.dates = 0
        """On the finest level that has been solved."""

    def solve(self, level: int, deadline: Deadline) -> Array:
        deadline.check()
        ends = step_ends(self._inner, 2**level)
        # A solve may be cut short once it has an estimate of its own, which is not yet one of the limit.
        deadline.has_estimate = False
        solution = self._solve_on_dates(self._inner.about(self._on_steps(ends)))
        self._inner_errors.append(solution.errors)
        self.dates = len(ends)
        return solution.values

    def adjusted(self, limit: Limit, sequences: Array) -> Limit:
        gain, (earlier, last) = self.convergence.gain, self._inner_errors[-2:]
        return limit._replace(errors=limit.errors + (gain * last + earlier) / (gain - 1))

    def goes_on(self, deadline: Deadline) -> bool:
        return self.dates < _MOST_DATES and not (self.limit().errors <= self._wanted).all()


def continuous_limit(problem: Problem, solve: Callable[[Problem], Solution | Findings], deadline: Deadline) -> Findings:
    """Returns the outputs of a continuously monitored claim, from `solve` on twice as many dates each time."""
    schedules = _EverMoreDates(problem, solve)
    schedules.refine(deadline)
    values, errors, _ = schedules.limit()
    return Findings(values, errors, {"extrapolated_schedules": len(schedules.levels), "most_dates": schedules.dates})
