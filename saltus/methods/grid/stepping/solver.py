"""The solver of both stepping grids. Prices that differ only in the spot are read off the same solves."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np
from pydantic import JsonValue

from saltus.claims.claim import SpotTie
from saltus.claims.forms import American, Extreme, Quantity, Running
from saltus.methods.common.forwards import Solution, linear_outputs
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.deterministic import Findings, Solver
from saltus.methods.core.problem import Problem
from saltus.methods.grid.common.refinement import Ladder, Reading, refined
from saltus.methods.grid.common.small_jumps import may_lack_smooth_fit
from saltus.methods.grid.common.states import payout_outputs
from saltus.methods.grid.stepping.curves import Curves, bumps_of, log_spots
from saltus.methods.grid.stepping.lookback import LookbackLadder
from saltus.methods.grid.stepping.rollback import Rollback
from saltus.methods.grid.stepping.stepper import Stepper
from saltus.methods.grid.stepping.task import Task
from saltus.numerics.arrays import Array

_FAR_MARGIN = 1.0  # in log price. It stands for any larger margin, and for that of a region which is empty
_FEWEST_NODES = 3  # from which gamma can be read

# In a level's own cells. Each level is judged two cells from the spot, where the two levels before it are read as well.
_NEIGHBOURS = np.outer([2.0, 1.0, 0.5], [-1.0, 1.0])

# If this level finds the exercise boundary beside the spot, the nodes crowd there for the Greeks. Both are in deviations.
_PILOT_LEVEL = 1
_BESIDE, _FINEST_DETAIL = 0.2, 0.03


def _unit(problem: Problem) -> float:
    """Returns a lookback's strike. Its value is in proportion to that and the spot together, so one solve serves all."""
    running = problem.claim.form(Running)
    return running.option.strike if running and running.quantity is not Quantity.SUM else 1.0


class _SharedLevels:
    """The solves of problems that differ only in the spot. Only a problem that is alone may have Greeks."""

    def __init__(
        self, problems: Sequence[Problem], stepper: type[Stepper], kind: type[Curves], finest_detail: float = math.inf
    ) -> None:
        self._kind = kind
        self._problems = problems
        self._finest_detail = finest_detail
        self._stepper = stepper
        self.task = Task.of(problems[0].claim)
        self.scales = {problem: _unit(problem) / _unit(problems[0]) for problem in problems}
        spots = np.subtract(log_spots(problems), np.log(list(self.scales.values()))).tolist()
        self.log_spots = dict(zip(problems, spots, strict=True))
        self.bumps = bumps_of(problems[0])
        self._curves: dict[int, Curves] = {}

    @cached_property
    def rollback(self) -> Rollback:
        return Rollback(self._problems[0], self.task, self._stepper, list(self.log_spots.values()), self._finest_detail)

    @cached_property
    def finer(self) -> "_SharedLevels | None":
        stepper = self._stepper.finer()
        return _SharedLevels(self._problems, stepper, self._kind, self._finest_detail) if stepper else None

    @cached_property
    def resting(self) -> dict[Problem, Solution]:
        return dict(zip(self._problems, payout_outputs(self.task.resting, self._problems), strict=True))

    def seconds(self, level: int) -> float:
        return self._kind.solves(self._stepper, self.bumps) * self.rollback.seconds(level)

    def curves(self, level: int, deadline: Deadline) -> Curves:
        if level not in self._curves:
            self._curves[level] = self._kind(self._problems[0], self.rollback, self.bumps, level, deadline)
        return self._curves[level]


class _SpotLadder(Ladder):
    """Reads one problem at its own spot."""

    def __init__(self, problem: Problem, levels: _SharedLevels) -> None:
        self._problem = problem
        self._levels = levels
        self._log_spot = levels.log_spots[problem]
        self.bumps = levels.bumps
        self.has_ripple = bool(self.bumps and problem.claim.form(American)) and may_lack_smooth_fit(problem)

    def known(self) -> Solution:
        problem = self._problem
        values, errors = self._levels.resting[problem]
        # The cash at the hit is counted as if it were paid now. That has no Greeks.
        paid_now = np.eye(1, len(values)).ravel() * self._levels.task.paid_at_hit / problem.discount
        return Solution(values + paid_now, errors)

    def finer(self) -> Ladder | None:
        return type(self)(self._problem, self._levels.finer) if self._levels.finer else None

    def seconds(self, level: int) -> float:
        return self._levels.seconds(level)

    def steps(self, level: int) -> int:
        return self._levels.rollback.steps(level)

    def diagnostics(self, level: int) -> dict[str, JsonValue]:
        return self._levels.rollback.diagnostics(level)

    def reading(self, level: int, deadline: Deadline) -> Reading:
        curves = self._levels.curves(level, deadline)
        self.hides_first_order = curves.has_split_exercise
        lowest, highest = curves.region
        if lowest > highest:
            return self._read_at(self._log_spot, slice(None), level, deadline)._replace(margin=_FAR_MARGIN)
        return self._beside_region(level, deadline)

    def _read_at(self, point: float, usable: slice, level: int, deadline: Deadline) -> Reading:
        """Returns the outputs at a point, and at the spot's neighbours if there are Greeks, from the usable nodes alone."""
        curves = self._levels.curves(level, deadline)
        if not self._problem.greeks:
            return Reading(curves.outputs(self._problem, np.array([point]), usable)[:, 0])
        cell = self._levels.curves(0, deadline).own.cell_at(self._log_spot) / 2**level
        neighbours = self._log_spot + cell * _NEIGHBOURS.ravel()
        outputs = curves.outputs(self._problem, np.append(point, neighbours), usable)
        nodes = curves.own.nodes[usable]
        beside = np.where((nodes[0] < neighbours) & (neighbours < nodes[-1]), outputs[:, 1:], np.nan)
        return Reading(outputs[:, 0], beside=beside.reshape(-1, *_NEIGHBOURS.shape))

    def _beside_region(self, level: int, deadline: Deadline) -> Reading:
        """Gamma jumps at the boundary, so only nodes beyond it are read. A spot inside the region is read at its edge."""
        curves = self._levels.curves(level, deadline)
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


class _RunningLadder(_SpotLadder):
    """Adds the linear part of an Asian or a lookback, and lets a new lookback's start follow the spot."""

    def known(self) -> Solution:
        problem, running = self._problem, self._problem.claim.needed_form(Running)
        values, errors = linear_outputs(running.rest, problem.payment_time, problem.market, problem.greeks)
        return Solution(self._tied(values, problem.claim.hints.spot_tie), errors)

    def reading(self, level: int, deadline: Deadline) -> Reading:
        tie = self._problem.claim.hints.spot_tie._replace(cash=0.0)  # the known part has the cash
        reading = super().reading(level, deadline)
        outputs = self._tied(self._levels.scales[self._problem] * reading.outputs, tie)
        return Reading(outputs, beside=None if reading.beside is None else self._tied(reading.beside, tie))

    def _tied(self, outputs: Array, tie: SpotTie) -> Array:
        price, *held = outputs
        greeks = zip(self._problem.greeks, held, strict=True)
        return np.array([price, *(tie.apply(greek, own, price) if greek.in_spot else own for greek, own in greeks)])


def _grid_key(problem: Problem) -> Hashable:
    """Returns a key that is the same for problems that differ only in the spot."""
    if problem.greeks or problem.claim.form(Extreme) is not None:
        return problem
    market, horizon = problem.market, problem.horizon
    times = np.concatenate([market.breaks_in_forward(horizon), market.clock.starts, problem.claim.times])
    terms = (
        times,
        market.log_growth(times),
        problem.world.discounting.log_discount(times),
        market.price_map(times).prices(0.0),
        market.clock.at(times),
    )
    task = Task.of(problem.claim)
    on_grid = task.reduction.option.side if task.reduction and task.reduction.is_extreme else task
    return problem.model, on_grid, problem.discount, np.concatenate(terms).tobytes()


class SteppingSolver(Solver):
    def __init__(self, problems: Sequence[Problem], stepper: type[Stepper], curves: type[Curves] = Curves) -> None:
        self._stepper = stepper
        self._curves = curves
        groups: dict[Hashable, list[Problem]] = defaultdict(list)
        for problem in problems:
            groups[_grid_key(problem) if len(problems) > 1 else problem].append(problem)
        self._group_of = {problem: group for group in groups.values() for problem in group}
        self._levels: dict[Problem, _SharedLevels] = {}

    def solve(self, problem: Problem, deadline: Deadline) -> Findings:
        if extreme := problem.claim.form(Extreme):
            return refined(problem, LookbackLadder(problem, extreme, self._stepper), deadline)
        group = self._group_of[problem]
        if group[0] not in self._levels:
            self._levels[group[0]] = _SharedLevels(group, self._stepper, self._curves)
        levels = self._levels[group[0]]
        ladder = (_RunningLadder if levels.task.reduction else _SpotLadder)(problem, levels)
        if problem.claim.form(American) and problem.greeks:
            distance = abs(ladder.reading(_PILOT_LEVEL, deadline).margin)
            if distance < _BESIDE * min(problem.deviation, 1.0):
                detail = max(distance, _FINEST_DETAIL * min(problem.deviation, 1.0))
                ladder = _SpotLadder(problem, _SharedLevels(group, self._stepper, self._curves, detail))
        return refined(problem, ladder, deadline)
