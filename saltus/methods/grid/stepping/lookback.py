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
from saltus.methods.common.extreme_option import rest_of_claim, share_following_spot
from saltus.methods.common.forwards import Solution
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.problem import Problem
from saltus.methods.grid.common.reach import LOST_SHARE, MOST_REACH, tails
from saltus.methods.grid.stepping.curves import Curves, bumps_of
from saltus.methods.grid.stepping.ladder import Ladder, Reading
from saltus.methods.grid.stepping.rollback import Rollback
from saltus.methods.grid.stepping.stepper import Stepper
from saltus.methods.grid.stepping.tasks.corridor import CorridorTask
from saltus.numerics.arrays import Array

# Gauss's rule has this many levels on the coarsest grid, and on each finer one so many more.
_SHARED_LEVELS, _MORE_SHARED = 32, 16
_OWN_LEVELS, _MORE_OWN = 8, 3
_EARLY = 0.03  # of the life

_SCALING = 0.08  # the log of the factor on the cash dividends, from which their effect is differenced
_SCALING_DECAY = 1.5  # from one level to the next, so that its error shows in their changes


class _Touches(NamedTuple):
    """Each array has a column for each level: first the extreme's start, and then those of the rule."""

    outputs: Array
    """Of one unit that is paid if the level is reached."""
    first_slope: float
    """The slope of the first one's price in the log of the spot."""
    in_scale: Array
    """Two rows: each price's first and second derivative, as the spot and the level grow together by exp(ℓ)."""


class LookbackLadder(Ladder):
    def __init__(self, problem: Problem, extreme: Extreme, stepper: type[Stepper]) -> None:
        self._problem = problem
        self._extreme = extreme
        self._stepper = stepper
        self.bumps = bumps_of(problem)
        market, side = problem.market, extreme.side
        self._has_cash = market.has_cash_dividends
        self._needs_scaling = self._has_cash and any(greek.in_spot for greek in problem.greeks)

        tail = tails(problem.model, problem.duration)[side > 0]
        times = np.append(market.breaks_in_forward(problem.horizon), [0.0, problem.horizon])
        drift = float((side * market.log_growth(times)).max()) + math.log(market.spot / market.modelled_spot)
        distance = side * math.log(extreme.start / market.spot)
        reach = min(tail.reach(LOST_SHARE, float(side > 0)), MOST_REACH)
        self._reach = max(reach + drift - distance, min(problem.deviation, MOST_REACH))
        """How far beyond the start the levels go, in log price."""
        self._first = self._rollback(extreme.start, [0.0] if self._has_cash else [0.0, -side * self._reach])

    def _rollback(self, level: float, log_spots: list[float]) -> Rollback:
        lower, upper = (0.0, level) if self._extreme.side > 0 else (level, math.inf)
        task = CorridorTask.of(Corridor(lower, upper, inside=Payout(), outside=Payout(1.0)))
        return Rollback(self._problem, task, self._stepper, log_spots)

    def known(self) -> Solution:
        return rest_of_claim(self._problem, self._extreme)

    def seconds(self, level: int) -> float:
        solves = (1 + _OWN_LEVELS + _MORE_OWN * level) * (1 + self._needs_scaling) if self._has_cash else 1
        return solves * Curves.solves(self._stepper, self.bumps) * self._first.seconds(level)

    def steps(self, level: int) -> int:
        return self._first.steps(level)

    def diagnostics(self, level: int) -> dict[str, JsonValue]:
        return self._first.diagnostics(level) | {"touches": len(self._rule(level)[0])}

    def _rule(self, level: int) -> tuple[Array, Array]:
        """Returns the levels' distances from the start, in log price, and their weights. They crowd at the edge."""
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
        prices = market.price_map(early).prices(np.exp(market.log_forward(early)))
        return float((self._extreme.side * np.log(prices / self._extreme.start)).max(initial=0.0))

    def _with_sure_payment(self, outputs: Array) -> Array:
        """The grid holds a touch less the unit that it may pay."""
        problem = self._problem
        of_unit = np.array([1.0, *(problem.timeline.discount_slope(greek) for greek in problem.greeks)])
        touches: Array = outputs + of_unit[:, None]
        return touches

    def _touches_in_one_solve(self, distances: Array, level: int, deadline: Deadline) -> _Touches:
        curves = Curves(self._problem, self._first, self.bumps, level, deadline)
        outputs = curves.outputs(self._problem, -self._extreme.side * np.append(0.0, distances))
        slope = float(curves.own.at(np.zeros(1))[1, 0])
        return _Touches(self._with_sure_payment(outputs), slope, np.zeros((2, outputs.shape[1])))

    def _touches_one_by_one(self, distances: Array, level: int, deadline: Deadline) -> _Touches:
        """Scaling the spot and the level together is the same as scaling the cash dividends the other way."""
        problem, extreme, here = self._problem, self._extreme, np.zeros(1)
        market = problem.market
        move = _SCALING / _SCALING_DECAY**level * min(market.modelled_spot / (market.spot - market.modelled_spot), 1.0)
        others = [self._rollback(extreme.start * math.exp(extreme.side * each), [0.0]) for each in distances]
        outputs, slopes, in_scale = [], [], []
        for rollback in [self._first, *others]:
            curves = Curves(problem, rollback, self.bumps, level, deadline)
            outputs.append(curves.outputs(problem, here)[:, 0])
            price, slope, _ = curves.own.at(here)[:, 0]
            slopes.append(slope * market.spot / market.modelled_spot)
            up = down = price
            if self._needs_scaling:
                up, down = (
                    curves.with_dividends_scaled(math.exp(way * move), deadline).at(here)[0, 0] for way in (-1, 1)
                )
            in_scale.append([(up - down) / (2 * move), (up - 2 * price + down) / move**2])
        return _Touches(self._with_sure_payment(np.transpose(outputs)), slopes[0], np.transpose(in_scale))

    def reading(self, level: int, deadline: Deadline) -> Reading:
        problem, extreme = self._problem, self._extreme
        distances, weights = self._rule(level)
        touches = (self._touches_one_by_one if self._has_cash else self._touches_in_one_solve)(
            distances, level, deadline
        )
        outputs = (touches.outputs[:, 1:] * weights).sum(1)

        # The slope and the bend in the log of the spot, first as the start moves with it.
        first, second = (touches.in_scale[:, 1:] * weights).sum(1)
        slope, bend = outputs[0] + first, outputs[0] + 2 * first + second
        if share_held := 1 - share_following_spot(problem, extreme):
            chance, weight = touches.outputs[0, 0], share_held * extreme.side * extreme.start
            slope += weight * chance
            bend += weight * (chance + touches.in_scale[0, 0] + touches.first_slope)
        spot = problem.market.spot
        for row, greek in enumerate(problem.greeks, start=1):
            if greek.in_spot:
                outputs[row] = (bend - slope) / spot**2 if greek.is_gamma else slope / spot
        return Reading(outputs)
