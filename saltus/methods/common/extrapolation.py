"""Richardson's extrapolation, and a continuous schedule as the limit of ever more dates."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from saltus.claims.claim import LimitOfDates
from saltus.methods.common.forwards import Solution
from saltus.methods.common.periods import step_ends
from saltus.methods.core.deadline import Deadline, OutOfTime
from saltus.methods.core.deterministic import Findings
from saltus.methods.core.problem import Problem
from saltus.methods.core.scales import output_sizes
from saltus.numerics.arrays import Array

TERMS_NEEDED = 4
"""They give three extrapolations, and so two changes from which to judge the last."""

_LAST_CHANGE_MARGIN = 1.5
_ORDER_GAINED = 1.5  # an extrapolated sequence is taken to converge at this many times the order of the plain one

_MOST_DATES = 1024
_INNER_SHARE = 1 / 8  # of the tolerance, for each solve on dates: extrapolation multiplies their errors by up to 3
_COARSEST = 1e-2  # of an output's size: one with no tolerance is still refined this far


def extrapolate(sequence: Sequence[Array], order: int) -> Solution:
    """Returns the limit, and its error, of a sequence whose error falls by 2^order with each term."""
    gain = 2.0**order
    terms = np.array(sequence[-TERMS_NEEDED:])
    extrapolated = terms[1:] + np.diff(terms, axis=0) / (gain - 1)
    earlier_change, last_change = np.abs(np.diff(extrapolated, axis=0))
    # One change alone may be small by chance, so the one before it counts too.
    errors = np.maximum(_LAST_CHANGE_MARGIN * last_change, earlier_change / gain**_ORDER_GAINED)
    return Solution(extrapolated[-1], errors)


def continuous_limit(problem: Problem, solve: Callable[[Problem], Solution | Findings], deadline: Deadline) -> Findings:
    """Returns the outputs of a continuously monitored claim, from `solve` on twice as many dates each time."""
    order, on_steps = problem.claim.needed_form(LimitOfDates)
    gain = 2.0**order
    tighter = {name: _INNER_SHARE * tolerance for name, tolerance in problem.goal.tolerances.items()}
    inner = replace(problem, goal=problem.goal._replace(tolerances=tighter))
    wanted = np.minimum(problem.tolerances, _COARSEST * output_sizes(problem))
    solutions = []
    with suppress(OutOfTime):
        for level in count():
            deadline.check()
            ends = step_ends(problem, 2**level)
            # A solve may be cut short once it has an estimate of its own, which is not yet one of the limit.
            deadline.has_estimate = False
            solutions.append(solve(inner.about(on_steps(ends))))
            deadline.has_estimate = len(solutions) >= TERMS_NEEDED
            if deadline.has_estimate:
                values, errors = extrapolate([solution.values for solution in solutions], order)
                errors = errors + (gain * solutions[-1].errors + solutions[-2].errors) / (gain - 1)
                limit = Findings(values, errors, {"extrapolated_schedules": level + 1, "most_dates": len(ends)})
                if (limit.errors <= wanted).all() or len(ends) >= _MOST_DATES:
                    break
    return limit
