"""The solver of both stepping grids. Prices that differ only in the spot are read off the same solves."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from saltus.claims.forms import American, Extreme
from saltus.methods.common.forwards import Solution
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.deterministic import Findings, ScenarioPrices, Solver
from saltus.methods.core.problem import Problem
from saltus.methods.grid.common.differences import bumps_in, outputs_of
from saltus.methods.grid.common.small_jumps import may_lack_smooth_fit
from saltus.methods.grid.stepping.curves import Curves, SpotCurve, stepping_differences
from saltus.methods.grid.stepping.lookback import LookbackLadder
from saltus.methods.grid.stepping.refinement import Ladder, Reading, refined
from saltus.methods.grid.stepping.rollback import Rollback
from saltus.methods.grid.stepping.scenarios import SteppedLevels
from saltus.methods.grid.stepping.stepper import Stepper
from saltus.methods.grid.stepping.tasks import task_of
from saltus.methods.grid.stepping.tasks.american import AmericanTask
from saltus.methods.grid.stepping.tasks.corridor import CorridorTask

_FAR_MARGIN = 1.0  # in log price. It stands for any larger margin, and for that of a region which is empty
_FEWEST_NODES = 3  # from which gamma can be read

# In a level's own cells. Each level is judged two cells from the spot, where the two levels before it are read as well.
_NEIGHBOURS = np.outer([2.0, 1.0, 0.5], [-1.0, 1.0])

# If this level finds the exercise boundary beside the spot, the nodes crowd there for the Greeks. Both are in deviations.
_PILOT_LEVEL = 1
_BESIDE, _FINEST_DETAIL = 0.2, 0.03


@dataclass(eq=False)
class _SharedLevels:
    """The solves of problems that differ only in the spot. Only a problem that is alone may have Greeks."""

    problems: Sequence[Problem]
    stepper: type[Stepper]
    kind: type[Curves]
    known: dict[Problem, Solution]
    """The outputs of the part of each claim that is left off the grid."""
    finest_detail: float = math.inf
    fineness: float = 1.0

    def __post_init__(self) -> None:
        first = self.problems[0]
        self.task = task_of(first)
        self.scales = {each: task_of(each).unit / self.task.unit for each in self.problems}
        spots = [
            math.log(each.market.modelled_spot / first.market.modelled_spot / by) for each, by in self.scales.items()
        ]
        self.log_spots = dict(zip(self.scales, spots, strict=True))
        """Where each problem is read, as the log of a modelled price over the first one's."""
        self.rollbacks = Rollback(first, self.task, self.stepper, spots, self.finest_detail, self.fineness).parts()
        # A bump down could carry an exercise boundary that is beside the spot across it.
        self.differences = stepping_differences(first, only_upwards=math.isfinite(self.finest_detail))
        self._curves: dict[int, list[Curves]] = {}

    @cached_property
    def finer(self) -> "_SharedLevels | None":
        fineness = self.stepper.mesh_policy.between_levels
        return replace(self, fineness=fineness) if fineness and self.fineness == 1 else None

    def curves(self, level: int, deadline: Deadline) -> list[Curves]:
        """Returns those of each part of the claim."""
        if level not in self._curves:
            self._curves[level] = [
                self.kind(part.problem, part, self.differences, level, deadline) for part in self.rollbacks
            ]
        return self._curves[level]

    @property
    def own_curves(self) -> list[list[SpotCurve]]:
        """Those of the first problem's own world, by level and by part."""
        return [[part.own for part in parts] for parts in self._curves.values()]


class _SpotLadder(Ladder):
    """Reads one problem at its own spot."""

    def __init__(self, problem: Problem, levels: _SharedLevels) -> None:
        self._problem, self._levels, self._log_spot = problem, levels, levels.log_spots[problem]
        self.rollback, self.known, self.differences = levels.rollbacks[-1], levels.known[problem], levels.differences
        if self.differences and isinstance(levels.task, AmericanTask):
            has_kink = may_lack_smooth_fit(problem)
            self.rippling = [greek for greek, each in self.differences.items() if has_kink or each.order == 2]
        elif isinstance(levels.task, CorridorTask):  # a path that only drifts to a barrier leaves a kink in the value
            second_order = [greek for greek, each in self.differences.items() if each.order == 2]
            self.rippling = second_order if second_order and may_lack_smooth_fit(problem) else []

    def finer(self) -> Ladder | None:
        return _SpotLadder(self._problem, self._levels.finer) if self._levels.finer else None

    def seconds(self, level: int) -> float:
        solves = self._levels.kind.solves(self._levels.stepper, bumps_in(self.differences.values()))
        return solves * sum(part.seconds(level) for part in self._levels.rollbacks)

    def reading(self, level: int, deadline: Deadline) -> Reading:
        curves, *_ = self._levels.curves(level, deadline)  # what can be exercised is one part
        self.hides_first_order = curves.has_split_exercise
        lowest, highest = curves.region
        if lowest > highest:
            return self._read_at(self._log_spot, slice(None), level, deadline)._replace(margin=_FAR_MARGIN)
        return self._beside_region(level, deadline)

    def _read_at(self, point: float, usable: slice, level: int, deadline: Deadline) -> Reading:
        """Returns the outputs at a point, and at the spot's neighbours if there are Greeks, from the usable nodes alone."""
        problem, parts = self._problem, self._levels.curves(level, deadline)
        if not problem.greeks:
            values = [part.own.at(np.array([point]), usable)[0] for part in parts]
            return Reading(self._levels.scales[problem] * np.sum(values, axis=0))
        cell = self._levels.curves(0, deadline)[0].own.cell_at(self._log_spot) / 2**level
        neighbours = self._log_spot + cell * _NEIGHBOURS.ravel()
        at_points = np.sum([part.at(np.append(point, neighbours), usable) for part in parts], axis=0)
        outputs = outputs_of(problem.greeks, at_points, problem.market.modelled_spot, problem.claim.hints.spot_tie)
        nodes = parts[0].own.nodes[usable]
        beside = np.where((nodes[0] < neighbours) & (neighbours < nodes[-1]), outputs[:, 1:], np.nan)
        return Reading(outputs[:, 0], beside=beside.reshape(-1, *_NEIGHBOURS.shape))

    def _beside_region(self, level: int, deadline: Deadline) -> Reading:
        """Gamma jumps at the boundary, so only nodes beyond it are read. A spot inside the region is read at its edge."""
        (curves,) = self._levels.curves(level, deadline)
        problem, spot, nodes = self._problem, self._log_spot, curves.own.nodes
        lowest, highest = curves.region
        is_above = spot - highest > lowest - spot
        margin = spot - highest if is_above else lowest - spot
        if is_above:
            point, usable = max(spot, highest), slice(int(np.searchsorted(nodes, highest, side="right")), None)
        else:
            point, usable = min(spot, lowest), slice(int(np.searchsorted(nodes, lowest)))
        if len(nodes[usable]) < _FEWEST_NODES:
            point, usable = spot, slice(None)
        reading = self._read_at(point, usable, level, deadline)

        modelled_spot, price_map = problem.market.modelled_spot, problem.market.price_map(0.0)
        ends = [
            price_map.prices(modelled_spot * math.exp(end - spot)) if math.isfinite(end) else math.nan
            for end in (lowest, highest)
        ]
        near, far = ends if problem.claim.needed_form(American).option.side > 0 else ends[::-1]
        return reading._replace(margin=min(max(margin, -_FAR_MARGIN), _FAR_MARGIN), boundaries=(near, far))


def _grid_key(problem: Problem) -> Hashable:
    """Returns a key that is the same for problems that differ only in the spot."""
    if problem.greeks or problem.surface_model or problem.claim.form(Extreme) is not None:
        return problem
    market, horizon = problem.market, problem.horizon
    times = np.concatenate([market.breaks_in_forward(horizon), market.clock.starts, problem.claim.times])
    terms = (
        times,
        market.log_growth(times),
        problem.world.discounting.log_discount(times),
        market.price_map(times).prices(0.0),
        market.cash_drops.on(np.append(times, horizon)),
        market.clock.at(times),
    )
    return problem.model, task_of(problem).key, problem.discount, np.concatenate(terms).tobytes()


class SteppingSolver(Solver):
    def __init__(self, problems: Sequence[Problem], stepper: type[Stepper], curves: type[Curves] = Curves) -> None:
        self._stepper = stepper
        self._curves = curves
        groups: dict[Hashable, list[Problem]] = defaultdict(list)
        for problem in problems:
            groups[_grid_key(problem) if len(problems) > 1 else problem].append(problem)
        self._group_of = {problem: group for group in groups.values() for problem in group}
        self._levels: dict[Problem, _SharedLevels] = {}

    def _solve_others(self, problems: Sequence[Problem], deadline: Deadline) -> list[Solution]:
        solver, solutions = SteppingSolver(problems, self._stepper, self._curves), []
        for problem in problems:
            solutions.append(Solution(*solver.solve(problem, deadline)[:2]))
            deadline.has_estimate = False
        return solutions

    def solve(self, problem: Problem, deadline: Deadline) -> Findings:
        if extreme := problem.claim.form(Extreme):
            return refined(problem, LookbackLadder(problem, extreme, self._stepper), deadline)
        group = self._group_of[problem]
        if group[0] not in self._levels:
            known = task_of(group[0]).known_outputs(group, partial(self._solve_others, deadline=deadline))
            self._levels[group[0]] = _SharedLevels(
                group, self._stepper, self._curves, dict(zip(group, known, strict=True))
            )
        levels = self._levels[group[0]]
        ladder = _SpotLadder(problem, levels)
        if problem.claim.form(American) and problem.greeks:
            distance = abs(ladder.reading(_PILOT_LEVEL, deadline).margin)
            if distance < _BESIDE * min(problem.deviation, 1.0):
                detail = max(distance, _FINEST_DETAIL * min(problem.deviation, 1.0))
                ladder = _SpotLadder(problem, replace(levels, finest_detail=detail))
        return refined(problem, ladder, deadline)

    def scenario_prices(self) -> ScenarioPrices | None:
        """An exercise boundary, a lookback's touches and a surface's fit each depend on the scenario."""
        (today,) = self._group_of
        levels, american = self._levels.get(today), today.claim.form(American)
        if not levels or american or today.surface_model:
            return None
        known_parts = partial(levels.task.known_outputs, solve=partial(self._solve_others, deadline=Deadline()))
        return SteppedLevels(today, levels.rollbacks, levels.own_curves, known_parts).prices
