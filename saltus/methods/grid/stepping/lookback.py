"""An option on a continuous extreme as a sum of touches: E[(M − B)⁺] = ∫ P(M ≥ H) dH, over the levels H beyond B.

With no cash dividend, a touch depends only on the spot over its level, so one solve gives them all.
"""

import math
from typing import NamedTuple

import numpy as np
from pydantic import JsonValue
from scipy import special

from saltus.claims.events import Corridor, Payout
from saltus.claims.forms import Extreme
from saltus.market.greeks import Greek
from saltus.methods.common.extreme_option import rest_of_claim, share_following_spot
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.problem import Problem
from saltus.methods.grid.common.differences import Difference, bumps_in, outputs_of, part_in_spot
from saltus.methods.grid.common.reach import LOST_SHARE, MOST_REACH, Fall, share_taken, tails
from saltus.methods.grid.stepping.curves import Curves, stepping_differences
from saltus.methods.grid.stepping.refinement import Ladder, Reading
from saltus.methods.grid.stepping.rollback import Rollback
from saltus.methods.grid.stepping.stepper import Stepper
from saltus.methods.grid.stepping.tasks.corridor import CorridorTask
from saltus.numerics.arrays import Array

# Gauss's rule has this many levels on the coarsest grid, and on each finer one so many more.
_SHARED_LEVELS, _MORE_SHARED = 32, 16
_OWN_LEVELS, _MORE_OWN = 8, 3
_EARLY = 0.03  # of the life

_SCALING = 0.08  # the log of the factor on the cash dividends, from which their effect is differenced
_LEAST_SCALING = 0.02  # of that, where the dividends leave little of the spot
_SCALING_DECAY = 1.5  # from one level to the next, so that its error shows in their changes


class _Touches(NamedTuple):
    """Figures of one unit that is paid if a level is reached.

    Each array has a row for each output's curve, and a column for each level: the extreme's start, and then the rule's.
    """

    values: Array
    first_slopes: Array
    """The slopes of the first column in the log of the spot."""
    in_scale: Array
    """Two such arrays: the first and second derivative, as the spot and the level grow together by exp(ℓ)."""


class LookbackLadder(Ladder):
    """Its `rollback` is that of the touch at the extreme's start."""

    def __init__(self, problem: Problem, extreme: Extreme, stepper: type[Stepper]) -> None:
        self._problem = problem
        self._extreme = extreme
        self._stepper = stepper
        self.known = rest_of_claim(problem, extreme)
        self.differences = stepping_differences(problem)
        market, side = problem.market, extreme.side
        self._has_cash = market.has_cash_by(problem.horizon)
        self._needs_scaling = self._has_cash and any(map(part_in_spot, problem.greeks))

        tail = tails(problem.model, problem.duration)[side > 0]
        times = np.append(market.breaks_in_forward(problem.horizon), [0.0, problem.horizon])
        drift = float((side * market.log_growth(times)).max()) + math.log(market.spot / market.modelled_spot)
        distance = side * math.log(extreme.start / market.spot)
        reach = min(tail.reach(LOST_SHARE, float(side > 0)), MOST_REACH)
        if side < 0 and (taken := share_taken(problem)):
            depth, chance = Fall.of(tail, taken, LOST_SHARE)
            reach = max(reach, depth, math.log(chance / LOST_SHARE))
        self._reach = max(reach + drift - distance, min(problem.deviation, MOST_REACH))
        """How far beyond the start the levels go, in log price."""
        self.rollback = self._of_touch(extreme.start, [0.0] if self._has_cash else [0.0, -side * self._reach])

    def _of_touch(self, level: float, log_spots: list[float]) -> Rollback:
        lower, upper = (0.0, level) if self._extreme.side > 0 else (level, math.inf)
        task = CorridorTask.of(Corridor(lower, upper, inside=Payout(), outside=Payout(1.0)))
        return Rollback(self._problem, task, self._stepper, log_spots)

    def seconds(self, level: int) -> float:
        solves = Curves.solves(self._stepper, bumps_in(self.differences.values()))
        if self._needs_scaling:
            solves += 2 * Curves.solves(self._stepper, bumps_in(self._scaled_differences().values()))
        return solves * (1 + _OWN_LEVELS + _MORE_OWN * level if self._has_cash else 1) * self.rollback.seconds(level)

    def diagnostics(self, level: int) -> dict[str, JsonValue]:
        return self.rollback.diagnostics(level) | {"touches": len(self._rule(level)[0])}

    def _rule(self, level: int) -> tuple[Array, Array]:
        """Returns a quadrature over the touches: their distances from the extreme's start, in log price, and weights."""
        count = _OWN_LEVELS + _MORE_OWN * level if self._has_cash else _SHARED_LEVELS + _MORE_SHARED * level
        points, weights = special.roots_sh_legendre(count)
        edge, width = self._edge(), self._problem.deviation
        length = math.asinh(self._reach / width)
        distances = edge + width * np.sinh(length * points**2)
        weights = 2 * weights * points * length * width * np.cosh(length * points**2)
        if edge:
            points, before_edge = special.roots_sh_legendre(count // 3)
            distances, weights = np.append(edge * points, distances), np.append(edge * before_edge, weights)
        return distances, weights * self._extreme.start * np.exp(self._extreme.side * distances)

    def _edge(self) -> float:
        """Returns how far beyond the start an early dividend takes the price. The chance of a touch falls sharply there."""
        problem, market = self._problem, self._problem.market
        ex_dates = market.ex_dates(problem.horizon)
        early = ex_dates[market.clock.at(ex_dates) < _EARLY * problem.duration]
        prices = np.maximum(market.forwards(early), LOST_SHARE * market.spot)
        return float((self._extreme.side * np.log(prices / self._extreme.start)).max(initial=0.0))

    def _touches_in_one_solve(self, distances: Array, level: int, deadline: Deadline) -> _Touches:
        curves = Curves(self._problem, self.rollback, self.differences, level, deadline)
        figures = curves.at(-self._extreme.side * np.append(0.0, distances))
        return _Touches(figures[:, 0], figures[:, 1, 0], np.zeros((2, *figures[:, 0].shape)))

    def _touches_one_by_one(self, distances: Array, level: int, deadline: Deadline) -> _Touches:
        """Scaling the spot and the level together is the same as scaling the cash dividends the other way."""
        problem, extreme, market = self._problem, self._extreme, self._problem.market
        taken = share_taken(problem) or 1 - market.modelled_spot / market.spot
        bump = _SCALING / _SCALING_DECAY**level * float(np.clip(1 / taken - 1, _LEAST_SCALING, 1.0))
        others = [self._of_touch(extreme.start * math.exp(extreme.side * each), [0.0]) for each in distances]

        def figures(differences: dict[Greek, Difference], factor: float = 1.0) -> Array:
            curves = (Curves(problem, each, differences, level, deadline, factor) for each in (self.rollback, *others))
            return np.concatenate([each.at(np.zeros(1)) for each in curves], axis=2)

        own = figures(self.differences)
        up = down = values = own[:, 0]
        if self._needs_scaling:
            up, down = (figures(self._scaled_differences(), math.exp(way * bump))[:, 0] for way in (-1, 1))
        in_scale = np.array([(up - down) / (2 * bump), (up - 2 * values + down) / bump**2])
        return _Touches(values, own[:, 1, 0] * market.spot / market.modelled_spot, in_scale)

    def _scaled_differences(self) -> dict[Greek, Difference]:
        """Returns those of the Greeks that are also in the spot, and so need the worlds with scaled dividends."""
        return {greek: difference for greek, difference in self.differences.items() if part_in_spot(greek)}

    def reading(self, level: int, deadline: Deadline) -> Reading:
        problem, extreme = self._problem, self._extreme
        distances, weights = self._rule(level)
        solve = self._touches_one_by_one if self._has_cash else self._touches_in_one_solve
        touches = solve(distances, level, deadline)
        # The grid holds a touch less the unit that it may pay.
        of_unit = [1.0 if greek.in_spot else problem.timeline.discount_slope(greek) for greek in problem.greeks]
        chances = touches.values + np.array([1.0, *of_unit])[:, None]
        values = (chances[:, 1:] * weights).sum(1)

        # The slopes and the bends in the log of the spot, first as the start moves with it.
        first, second = (touches.in_scale[..., 1:] * weights).sum(2)
        slopes, bends = values + first, values + 2 * first + second
        if share_held := 1 - share_following_spot(problem, extreme):
            weight = share_held * extreme.side * extreme.start
            slopes += weight * chances[:, 0]
            bends += weight * (chances[:, 0] + touches.in_scale[0, :, 0] + touches.first_slopes)
        return Reading(outputs_of(problem.greeks, np.column_stack([values, slopes, bends]), problem.market.spot))
