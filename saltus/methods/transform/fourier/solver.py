"""The Fourier method: many options on a shared contour where that is accurate enough, and the rest on their own."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from saltus.claims.forms import SquaredReturns
from saltus.claims.linear import Linear
from saltus.claims.log_linear import LogLinearClaim, OptionSum
from saltus.methods.common.continuous_limit import continuous_limit
from saltus.methods.common.forwards import Solution, linear_outputs
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.deterministic import Findings, Solver
from saltus.methods.core.problem import Problem
from saltus.methods.transform.fourier.own_contour import on_own_contour
from saltus.methods.transform.fourier.squared_returns import from_cumulants
from saltus.models.transform import TransformModel

_GOOD_ENOUGH = 0.1  # of the tolerance: a larger error on the shared contour sends an option to its own
_MOST_LAWS_AND_DATES = 2000  # options × dates in one batch, which bounds the memory of its transforms
_KNOWN_SHARE = 1e-4  # a value counts as known when its error is this share of the tolerance
_KNOWN_PRECISION = 1e-8  # and this share of what is at stake


def _option(problem: Problem) -> LogLinearClaim:
    return problem.claim.needed_form(LogLinearClaim)


def _can_share(problem: Problem) -> bool:
    """Returns whether it suits the shared contour, which has no scaling or Greeks, and holds all dates at once."""
    option = problem.claim.form(LogLinearClaim)
    if option is None or len(option.times) > _MOST_LAWS_AND_DATES:
        return False
    return not (option.continuously_monitored or option.scaling.any() or problem.greeks)


def _by_own_contour(problem: Problem) -> Solution:
    return on_own_contour(_option(problem), problem.timeline, problem.model, problem.greeks)


class FourierSolver(Solver):
    """Values claims that have a transform. A lone option always has a contour of its own."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        self._problems = problems
        self._shared: dict[Problem, Solution] = {}

    @cached_property
    def _batch_of(self) -> dict[Problem, list[Problem]]:
        """For each problem that can use the shared contour, the batch in which it is solved."""
        groups: dict[tuple[TransformModel[Any], int], list[Problem]] = defaultdict(list)
        for problem in filter(_can_share, self._problems):
            groups[problem.model, len(problem.claim.times)].append(problem)
        batch_of: dict[Problem, list[Problem]] = {}
        for (_, dates), group in groups.items():
            size = _MOST_LAWS_AND_DATES // dates
            for first in range(0, len(group), size):
                batch = group[first : first + size]
                batch_of |= dict.fromkeys(batch, batch)
        return batch_of

    def shared(self, problem: Problem) -> Solution | None:
        """Returns a problem's outputs on the shared contour, whatever their errors, or None if it cannot use it."""
        if problem not in self._shared and (batch := self._batch_of.get(problem)):
            # It loads Numba, which a lone option does not need.
            from saltus.methods.transform.fourier.shared_contour import on_shared_contour

            rows = on_shared_contour(list(map(_option, batch)), [each.timeline for each in batch], problem.model)
            self._shared.update(zip(batch, map(Solution, *rows), strict=True))
        return self._shared.get(problem)

    def solve(self, problem: Problem, deadline: Deadline) -> Findings:
        if not problem.claim.form(LogLinearClaim):
            return Findings(*_known_solution(problem, self))
        if problem.claim.continuously_monitored:
            return continuous_limit(problem, _by_own_contour, deadline)
        shared = self.shared(problem) if len(self._problems) > 1 else None
        if shared and (shared.errors < _GOOD_ENOUGH * problem.tolerances).all():
            return Findings(*shared)
        return Findings(*_by_own_contour(problem))


def _on_dates_read(problem: Problem) -> Problem:
    """Returns the problem without the dates that its option ignores. A control is stated on every simulated date."""
    option = problem.claim.form(LogLinearClaim)
    if option is None or (is_read := (option.weights != 0) | (option.scaling != 0)).all():
        return problem
    times, weights, scaling = option.times[is_read], option.weights[is_read], option.scaling[is_read]
    return problem.about(LogLinearClaim(times, option.option, weights, scaling, option.offset))


def known_outputs(problems: Sequence[Problem]) -> list[Solution]:
    """Returns the outputs of claims with a transform, such as controls, with errors far inside the tolerances."""
    problems = [_on_dates_read(problem) for problem in problems]
    solver = FourierSolver(
        [problem for problem in problems if problem.claim.form(LogLinearClaim) and not problem.greeks]
    )
    return [_known_solution(problem, solver) for problem in problems]


def _known_solution(problem: Problem, solver: FourierSolver) -> Solution:
    claim = problem.claim
    if linear := claim.form(Linear):
        return linear_outputs(linear, problem.payment_time, problem.market, problem.greeks, of_modelled_price=True)
    if claim.form(SquaredReturns):
        return from_cumulants(problem)
    if terms := claim.form(OptionSum):
        cash = linear_outputs(Linear(terms.cash), problem.payment_time, problem.market, problem.greeks)
        options = known_outputs([problem.about(option) for option in terms.options])
        return Solution(*np.sum([cash, *options], axis=0))
    at_stake = claim.hints.cash_at_stake + claim.hints.units_at_stake * problem.market.spot
    shared = solver.shared(problem)
    if shared and shared.errors[0] < min(_KNOWN_SHARE * problem.tolerances[0], _KNOWN_PRECISION * at_stake):
        return shared
    return _by_own_contour(problem)
