"""Vanna and volga for the methods whose delta and vega are all but exact: as differences over bumps of the volatility."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from saltus.market.bump import bump
from saltus.market.greeks import Greek
from saltus.market.world import World
from saltus.methods.common.forwards import Solution
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.deterministic import Findings, Solver
from saltus.methods.core.problem import Problem
from saltus.methods.core.scales import errors_wanted, natural_bump, output_sizes
from saltus.methods.core.usable import are_good_enough
from saltus.numerics.arrays import Array

# Shares of the speed of the clock. The first leaves an error of about 1e-7 of a vanilla's, but may cross an exercise boundary.
_BUMPS = (1e-2, 2.5e-3, 6e-4, 1.5e-4)
_MULTIPLES = (-4, -2, -1, 0, 1, 2, 4)
_SLOPE = np.array([0, 1, -8, 0, 8, -1, 0]) / 12
_CHANGE_AT_TWICE_THE_BUMP = np.array([1, -8, 0, 0, 0, 8, -1]) / 24 - _SLOPE
_KINK = np.array([0, -1, 4, -6, 4, -1, 0]) / 4  # half of a jump in the slope, which a central difference cannot see
_SHARE_FOR_EACH_SOLVE = 1 / 16  # of the error that is wanted: the weights, and the two checks, multiply it by about 8


def needs_bumps(greek: Greek) -> bool:
    """Returns whether a Greek is vanna or volga."""
    return greek.second is not None and not greek.in_spot


def by_bumps(
    world: World,
    greeks: Sequence[Greek],
    solve: Callable[[World, tuple[Greek, ...]], Solution],
    share: float = _BUMPS[0],
) -> Solution:
    """Returns these Greeks, as differences of the first-order ones that `solve` gives after the price in bumped worlds."""
    first = max(greeks, key=lambda greek: abs(greek.wrt_bend))  # both bump the volatility, and only volga minds a bend
    size = share / first.wrt_slope
    solutions = []
    for multiple in _MULTIPLES:
        speed = 1 + first.wrt_change(multiple * size)
        slope = (first.wrt_slope + multiple * size * first.wrt_bend) / speed
        seconds = tuple(replace(greek.second, name=greek.name, wrt_slope=slope) for greek in greeks if greek.second)
        solutions.append(solve(bump(world, first.factor, math.sqrt(speed) - 1, relative=True), seconds))
    values, errors = np.moveaxis(np.array(solutions)[..., 1:], 0, -1) / size
    of_bump = np.abs(values @ _CHANGE_AT_TWICE_THE_BUMP) + np.abs(values @ _KINK)
    return Solution(values @ _SLOPE, of_bump + errors @ np.abs(_SLOPE))


def merged(greeks: Sequence[Greek], others: Solution, second_order: Solution) -> Solution:
    """Returns the price and these Greeks in order, given those that need bumps apart from the other outputs."""
    is_bumped = np.array([False, *map(needs_bumps, greeks)])
    figures = np.empty((2, *others.values.shape[:-1], len(is_bumped)))
    figures[..., ~is_bumped], figures[..., is_bumped] = others, second_order
    return Solution(*figures)


class WithSecondOrder(Solver):
    """Gives a solver's own outputs, and vanna and volga beside them."""

    def __init__(self, problems: Sequence[Problem], solver_of: Callable[[Sequence[Problem]], Solver]) -> None:
        self._solver_of = solver_of
        self._without = {problem: _without_second_order(problem) for problem in problems}
        self._solver = solver_of(list(self._without.values()))

    def solve(self, problem: Problem, deadline: Deadline) -> Findings:
        found = self._solver.solve(self._without[problem], deadline)
        greeks = list(filter(needs_bumps, problem.greeks))
        if not greeks:
            return found
        sizes, best = output_sizes(problem), None
        wanted = errors_wanted(problem, 0 * sizes, sizes)
        for share in _BUMPS:
            second_order = self._at_bump(problem, greeks, share, wanted, deadline)
            solution = merged(problem.greeks, Solution(*found[:2]), second_order)
            best = Solution(*np.where(solution.errors < best.errors, solution, best)) if best else solution
            is_good = are_good_enough(problem, *best, errors_wanted(problem, best.values, sizes))
            if is_good[1:][list(map(needs_bumps, problem.greeks))].all():
                break
        assert best
        return found._replace(values=best.values, errors=best.errors)

    def _at_bump(
        self, problem: Problem, greeks: list[Greek], share: float, wanted: Array, deadline: Deadline
    ) -> Solution:
        of_wanted = _SHARE_FOR_EACH_SOLVE * share * natural_bump(problem, greeks[0]) * problem.discount
        own = {greek.name: of_wanted * float(wanted[problem.outputs.index(greek.name)]) for greek in greeks}
        goal = problem.goal._replace(tolerances=problem.goal.tolerances | own)

        def solve(world: World, seconds: tuple[Greek, ...]) -> Solution:
            bumped = replace(problem, world=world, greeks=seconds, goal=goal)
            deadline.has_estimate = False
            return Solution(*self._solver_of([bumped]).solve(bumped, deadline)[:2])

        return by_bumps(problem.world, greeks, solve, share)


def _without_second_order(problem: Problem) -> Problem:
    greeks = tuple(greek for greek in problem.greeks if not needs_bumps(greek))
    return problem if len(greeks) == len(problem.greeks) else replace(problem, greeks=greeks)
