"""Fourier recursion under a Lévy model. Prices that differ only in the spot come from the same sweeps."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from saltus.claims.events import Events
from saltus.claims.forms import American, Running
from saltus.methods.common.continuous_limit import continuous_limit
from saltus.methods.common.early_exercise import better_of_now_and_later
from saltus.methods.common.forwards import Solution
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.deterministic import Findings, ScenarioPrices, Solver
from saltus.methods.core.problem import Problem
from saltus.methods.grid.recursion.events import EventSweep
from saltus.methods.grid.recursion.refinement import AxisRefinement
from saltus.methods.grid.recursion.running import RunningSweep
from saltus.methods.grid.stepping.solver import SteppingSolver
from saltus.methods.grid.stepping.wiener_hopf.stepper import LevyStepper

_DIRECT_SHARE = 0.25  # of the tolerance, for the direct solve against which an American is measured


def _refinement(problems: Sequence[Problem]) -> AxisRefinement:
    return AxisRefinement(EventSweep(problems) if problems[0].claim.form(Events) else RunningSweep(problems))


def _grid_key(problem: Problem) -> Hashable:
    """Returns a key that is the same for problems that can share a grid."""
    claim, timeline = problem.claim, problem.timeline
    if problem.greeks or claim.continuously_monitored:
        return problem
    running = claim.form(Running)
    on_grid = (running.quantity, running.option.side) if running else claim.form(Events)
    weights = np.empty(0) if running is None or running.weights is None else running.weights
    dates = np.concatenate(
        [
            timeline.steps,
            timeline.log_growth,
            timeline.log_compounding,
            timeline.price_map.prices(0.0),
            timeline.cash,
            weights,
        ]
    )
    return problem.model, on_grid, dates.tobytes()


def _measured_against_direct(problem: Problem, limit: Findings, deadline: Deadline) -> Findings:
    """Returns the limit of Bermudans with the errors that a direct solve shows, as their own changes can hide them."""
    inner = problem.within(_DIRECT_SHARE)
    deadline.has_estimate = False
    direct = SteppingSolver([inner], LevyStepper).solve(inner, deadline)
    errors = np.abs(limit.values - direct.values) + direct.errors
    boundary = {name: value for name, value in direct.diagnostics.items() if "boundary" in name}
    diagnostics = {**limit.diagnostics, "bias_measured_against": "wiener_hopf", **boundary}
    return Findings(limit.values, errors, diagnostics, direct.unsettled)


class RecursionSolver(Solver):
    def __init__(self, problems: Sequence[Problem]) -> None:
        groups: dict[Hashable, list[Problem]] = defaultdict(list)
        for problem in problems:
            groups[_grid_key(problem) if len(problems) > 1 else problem].append(problem)
        self._group_of = {problem: group for group in groups.values() for problem in group}
        self._solutions: dict[Problem, Findings] = {}
        self._alone: AxisRefinement | None = None

    def solve(self, problem: Problem, deadline: Deadline) -> Findings:
        found = self._held(problem, deadline)
        events = problem.claim.form(Events)
        if events and events.exercise and events.exercise.today:
            found = Findings(
                *better_of_now_and_later(problem, events.exercise.option, Solution(*found[:2])), *found[2:]
            )
        return _measured_against_direct(problem, found, deadline) if problem.claim.form(American) else found

    def _held(self, problem: Problem, deadline: Deadline) -> Findings:
        if problem.claim.continuously_monitored:
            return continuous_limit(problem, lambda on_dates: _refinement([on_dates]).solutions(deadline)[0], deadline)
        if problem not in self._solutions:
            group = self._group_of[problem]
            refinement = _refinement(group)
            self._solutions.update(zip(group, refinement.solutions(deadline), strict=True))
            self._alone = refinement if len(self._group_of) == 1 else None
        return self._solutions[problem]

    def scenario_prices(self) -> ScenarioPrices | None:
        return self._alone.as_grid().prices if self._alone else None
