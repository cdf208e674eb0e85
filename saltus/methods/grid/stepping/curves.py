"""Today's value as a curve over the spot, with the same curve in each bumped world, and the Greeks read off them."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from saltus.market.greeks import Greek
from saltus.market.timeline import Timeline
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.problem import Problem
from saltus.methods.grid.common.differences import (
    BUMP,
    Bump,
    Difference,
    bumps_in,
    differences_of,
    differences_of_refits,
)
from saltus.methods.grid.stepping.rollback import Rollback, Today
from saltus.methods.grid.stepping.stepper import Stepper
from saltus.models.base import OF_LENGTHS, TIME
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array
from saltus.numerics.linear.stencils import stencils

_STENCIL = 6  # nodes, so that gamma's error is of the fourth order
_USUAL_DEVIATION = 0.1  # a narrower law takes a relatively larger bump, or its effect would be lost in rounding
_ODD_BUMP = 3  # the bump is this much larger on every other level, so that its own error shows in their changes


class SpotCurve(NamedTuple):
    """Values at nodes, which are logs of the modelled price over today's."""

    nodes: Array
    values: Array

    @classmethod
    def of(cls, today: Today, model: TransformModel[Any]) -> "SpotCurve":
        return cls(today.nodes, today.stepper.on_todays_row(today.rolled.values[0], model))

    def at(self, points: Array, usable: slice = slice(None)) -> Array:
        """Returns a row each for the value, its slope and its bend at these points, from the usable nodes alone."""
        nodes, values = self.nodes[usable], self.values[usable]
        size = min(_STENCIL, len(nodes))
        firsts, weights = stencils(nodes, points, size)
        around = values[firsts[:, None] + np.arange(size)]
        # Taking one value off keeps the digits where the cells are tiny.
        figures: Array = (weights * (around - around[:, :1])).sum(2)
        figures[0] += around[:, 0]
        return figures

    def cell_at(self, point: float) -> float:
        """Returns the length of the cell that holds a point."""
        above = min(max(int(np.searchsorted(self.nodes, point)), 1), len(self.nodes) - 1)
        return float(self.nodes[above] - self.nodes[above - 1])

    def weights_at(self, point: float) -> Array:
        """Returns each node's weight in the value at a point."""
        size = min(_STENCIL, len(self.nodes))
        (first,), around = stencils(self.nodes, np.array([point]), size)
        weights = np.zeros(len(self.nodes))
        weights[first : first + size] = around[0, 0]
        return weights


def stepping_differences(problem: Problem, only_upwards: bool = False) -> dict[Greek, Difference]:
    """Returns `differences_of` a problem, with bumps that rounding does not swamp and that the model admits."""
    if problem.surface_model:
        return differences_of_refits(problem, problem.surface_model)
    share = BUMP * math.sqrt(max(_USUAL_DEVIATION / problem.deviation, 1.0))
    differences = differences_of(problem, share, only_upwards)
    for greek, difference in differences.items():
        if greek.wrt and greek.wrt not in OF_LENGTHS:
            farthest = greek.bumped_model(problem.model, _ODD_BUMP * difference.size).parameters()[greek.wrt]
            if not problem.model.admits({greek.wrt: farthest}):
                differences[greek] = difference._replace(size=-difference.size)
    return differences


class Curves:
    """Today's values on one level: in a problem's own world, and in each that these differences need."""

    def __init__(
        self,
        problem: Problem,
        rollback: Rollback,
        differences: Mapping[Greek, Difference],
        level: int,
        deadline: Deadline,
        dividend_factor: float = 1.0,
    ) -> None:
        """Every cash dividend is taken to be `dividend_factor` times as large, and the spot the same."""
        self._problem = problem
        self._rollback = rollback
        self._level = level
        self._stages, self._timeline = rollback.stages(level)
        if dividend_factor != 1:
            price_map = self._timeline.price_map.scaled(dividend_factor)
            log_spot = math.log(price_map[0].modelled(self._timeline.spot))
            cash = dividend_factor * self._timeline.cash
            self._timeline = replace(self._timeline, log_spot=log_spot, price_map=price_map, cash=cash)
        self._differences = {greek: each.on_level(level, _ODD_BUMP) for greek, each in differences.items()}
        self._today = today = self._solve_own(deadline)
        self.own = SpotCurve.of(today, problem.model)
        self.has_split_exercise = today.stepper.has_split_exercise
        if any(greek.wrt == TIME for greek in problem.greeks):
            self._ageing = SpotCurve(today.nodes, today.stepper.on_todays_row(today.rolled.ageing(), problem.model))
        self.region = tuple(end - float(today.schedule.centres[-1]) for end in today.rolled.region)
        """The lowest and the highest log spot at which an American is exercised."""

        self._bumped = {bump: self._curve_after(bump, deadline) for bump in bumps_in(self._differences.values())}

    @classmethod
    def solves(cls, stepper: type[Stepper], bumps: Collection[Bump]) -> float:
        """Returns what a level costs with these bumped worlds, over what it costs with none."""
        return 1 + sum(not stepper.shares_solve(bump.direction) for bump in bumps)

    def _solve_own(self, deadline: Deadline) -> Today:
        return self._rollback.today(self._level, self._stages, self._timeline, self._problem.model, deadline)

    def _curve_after(self, bump: Bump, deadline: Deadline) -> SpotCurve:
        model = bump.direction.bumped_model(self._problem.model, bump.size)
        timeline = self._timeline.bumped(*bump) if model is self._problem.model else self._timeline
        return self._bumped_curve(bump.direction, timeline, model, deadline)

    def _bumped_curve(
        self, greek: Greek, timeline: Timeline, model: TransformModel[Any], deadline: Deadline
    ) -> SpotCurve:
        if self._today.stepper.shares_solve(greek):
            return SpotCurve.of(self._today, model)
        unbumped = (
            None if greek.wrt else self._today.schedule
        )  # the model and its clock leave the schedule's prices alone
        today = self._rollback.today(self._level, self._stages, timeline, model, deadline, None, unbumped)
        return SpotCurve.of(today, model)

    def at(self, points: Array, usable: slice = slice(None)) -> Array:
        """Returns each output's curve, as `outputs_of` takes them, with a last axis for the points.

        Only the usable nodes are read. A Greek that was given no difference is NaN, as are theta's slope and bend.
        """
        own = self.own.at(points, usable)
        bumped = {bump: curve.at(points, usable) - own for bump, curve in self._bumped.items()}
        curves = np.full((len(self._problem.outputs), *own.shape), np.nan)
        curves[0] = own
        for curve, greek in zip(curves[1:], self._problem.greeks, strict=True):
            if greek.in_spot:
                curve[:] = own
            elif greek.wrt == TIME:  # the spot is held, while the axis and the price map move under it
                curve[0] = (
                    own[1] * (self._today.rolled.drift + greek.forward_slope) - self._ageing.at(points, usable)[0]
                )
            elif difference := self._differences.get(greek):
                curve[:] = sum(weight * bumped[bump] for bump, weight in difference.weights.items())
            curve += self._problem.timeline.discount_slope(greek) * own
        return curves
