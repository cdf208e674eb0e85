"""Today's value as a curve over the spot, with the same curve in each bumped world, and the Greeks read off them."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from saltus.market.greeks import Greek
from saltus.market.timeline import Timeline
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.problem import Problem
from saltus.methods.core.scales import natural_bump
from saltus.methods.grid.common.worlds import BUMP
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


def bumps_of(problem: Problem) -> dict[Greek, float]:
    """Returns how far to move along each Greek that needs a world of its own, in a direction that the model admits."""
    bumps = {}
    share = BUMP * math.sqrt(max(_USUAL_DEVIATION / problem.deviation, 1.0))
    for greek in problem.greeks:
        if not greek.in_spot and greek.wrt != TIME:
            bump = share * natural_bump(problem, greek)
            if greek.wrt and greek.wrt not in OF_LENGTHS:
                farthest = greek.bumped_model(problem.model, _ODD_BUMP * bump).parameters()[greek.wrt]
                bump = bump if problem.model.admits({greek.wrt: farthest}) else -bump
            bumps[greek] = bump
    return bumps


class Curves:
    """One level's solves."""

    def __init__(
        self, problem: Problem, rollback: Rollback, bumps: dict[Greek, float], level: int, deadline: Deadline
    ) -> None:
        self._problem = problem
        self._rollback = rollback
        self._level = level
        self._stages, self._timeline = rollback.stages(level)
        self._bumps = bumps
        self._today = today = self._solve_own(deadline)
        self.own = self._curve(today, problem.model)
        self.has_split_exercise = today.stepper.has_split_exercise
        self._drift = today.rolled.drift
        if any(greek.wrt == TIME for greek in problem.greeks):
            self._ageing = SpotCurve(today.nodes, today.stepper.on_todays_row(today.rolled.ageing(), problem.model))
        self.region = tuple(end - float(today.schedule.centres[-1]) for end in today.rolled.region)
        """The lowest and the highest log spot at which an American is exercised."""

        self._bumped: dict[Greek, tuple[float, SpotCurve]] = {}
        for greek, bump in bumps.items():
            bump *= _ODD_BUMP ** (level % 2)
            model = greek.bumped_model(problem.model, bump)
            timeline = self._timeline.bumped(greek, bump) if model is problem.model else self._timeline
            self._bumped[greek] = bump, self._bumped_curve(greek, timeline, model, deadline)

    @classmethod
    def solves(cls, stepper: type[Stepper], greeks: Collection[Greek]) -> float:
        """Returns what a level costs with these bumped Greeks, over what it costs with none."""
        return 1 + sum(not stepper.shares_solve(greek) for greek in greeks)

    def _solve_own(self, deadline: Deadline) -> Today:
        return self._rollback.today(self._level, self._stages, self._timeline, self._problem.model, deadline)

    def _bumped_curve(
        self, greek: Greek, timeline: Timeline, model: TransformModel[Any], deadline: Deadline
    ) -> SpotCurve:
        if self._today.stepper.shares_solve(greek):
            return self._curve(self._today, model)
        return self._solved_curve(timeline, model, deadline)

    def _solved_curve(self, timeline: Timeline, model: TransformModel[Any], deadline: Deadline) -> SpotCurve:
        """Returns the curve in another world."""
        return self._curve(self._rollback.today(self._level, self._stages, timeline, model, deadline), model)

    @staticmethod
    def _curve(today: Today, model: TransformModel[Any]) -> SpotCurve:
        return SpotCurve(today.nodes, today.stepper.on_todays_row(today.rolled.values[0], model))

    def with_dividends_scaled(self, factor: float, deadline: Deadline) -> SpotCurve:
        """Returns the curve if every cash dividend were this many times as large, and the spot the same."""
        timeline = self._timeline
        price_map = timeline.price_map.scaled(factor)
        scaled = replace(timeline, log_spot=math.log(price_map[0].modelled(timeline.spot)), price_map=price_map)
        return self._solved_curve(scaled, self._problem.model, deadline)

    def outputs(self, problem: Problem, points: Array, usable: slice = slice(None)) -> Array:
        """Returns a row for each of the problem's outputs, and a column for each point, as if its spot were there."""
        market = problem.market
        price, slope, bend = self.own.at(points, usable)
        rows = [price]
        for greek in problem.greeks:
            if greek.in_spot:
                rows.append(
                    (bend - slope) / market.modelled_spot**2 if greek.is_gamma else slope / market.modelled_spot
                )
                continue
            if greek.wrt == TIME:  # the spot is held, while the axis and the price map move under it
                change = slope * (self._drift + greek.forward_slope) - self._ageing.at(points, usable)[0]
            elif greek not in self._bumped:
                change = np.full(len(points), np.nan)
            else:
                bump, curve = self._bumped[greek]
                change = (curve.at(points, usable)[0] - price) / bump
            rows.append(change + problem.timeline.discount_slope(greek) * price)
        return np.array(rows)
