"""Continuously monitored barriers, touches and lookbacks under a Lévy model, as a hierarchy of stick-breaking levels.

The discrete payoffs serve: they are given two log prices, the extreme and the end.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from saltus.contracts.methods import StickBreaking
from saltus.estimators.block import covariance_samples
from saltus.estimators.differences import hit_sizes, natural_move, stencil_points
from saltus.laws.cache import TableStore
from saltus.methods.controlled import PriceControls
from saltus.methods.multilevel.driver import Hierarchy, Level
from saltus.methods.multilevel.extremes.levels import StickLevels
from saltus.methods.multilevel.extremes.sticks import Extremes, ExtremesSampler, ExtremesSetup
from saltus.models.base import TIME, Levy
from saltus.numerics.arrays import Array
from saltus.numerics.dual import slopes_of
from saltus.numerics.streams import Stream
from saltus.payoffs import payoff_of
from saltus.planning.greeks import Greek, moved_by
from saltus.planning.problem import Plan

Points = list[tuple[float, Array, ExtremesSampler | None]]
"""For each point of a difference: the bump, its weights, and its own sampler if the paths are drawn again."""


class StickHierarchy(Hierarchy):
    def __init__(self, plan: Plan, tables: TableStore) -> None:
        problem, claim = plan.problem, plan.problem.claim
        assert isinstance(problem.model, Levy)
        assert isinstance(plan.method, StickBreaking)
        self._problem, self._choices, self._method, self._payoff = problem, plan.choices, plan.method, payoff_of(claim)
        self._control_claims = plan.controls
        traced = [greek for greek in problem.greeks if self._estimator(greek) != "finite_difference"]
        horizon = float(claim.times[-1])
        carry = (problem.market.log_forward(horizon) - math.log(problem.market.spot)) / horizon
        self._setting = ExtremesSetup(problem.model, horizon, carry, moved_by(traced), tables)
        self._levels, self._log_error = StickLevels(self._setting, plan.method), 0.0
        moving = problem.model.differentiated(claim.steps, self._setting.wrt)[0]
        self._convexity_slopes = slopes_of(moving.exponent(1.0), len(self._setting.wrt))
        estimators = [self._estimator(greek) for greek in problem.greeks]
        self.count, self.tolerances = self._levels.count, problem.undiscounted_tolerances
        self.hit_sizes = hit_sizes(problem) * [
            1,
            *(not (g.is_gamma and claim.spot_tie[0] == 1) for g in problem.greeks),
        ]
        self.rough = np.array([not claim.continuous, *(not claim.continuous or g.is_gamma for g in problem.greeks)])
        self.decay = np.array([self._levels.decay(bool(rough)) for rough in self.rough])
        self.bumped = tuple(1 + k for k, name in enumerate(estimators) if name not in ("pathwise", "scaling"))

    def _estimator(self, greek: Greek) -> str:
        return self._choices[greek.name].estimator

    @cached_property
    def _controls(self) -> PriceControls | None:
        """They read only the path's end, which every level shares."""

        def pilot(stream: Stream) -> tuple[Array, Array]:
            log_prices = self._log_prices(self._levels.sampler(0).draw(stream, self._problem.claim.side_watched)[0])
            return log_prices[1:], self._payoff.value(log_prices)

        return PriceControls(self._problem, self._control_claims, pilot) if self._control_claims else None

    def settled_bias(self) -> Array:
        bias: Array = self.hit_sizes * (self._log_error / self._problem.model.deviation(self._setting.horizon))
        if self._controls:  # a table's error is in the controls too
            bias = 2 * bias + self._controls.bias * self.hit_sizes / self.hit_sizes[0]
        return bias

    def _points(self, greek: Greek, index: int, refinement: int) -> Points:
        problem, setting = self._problem, self._setting
        bump = (0.08 if greek.is_gamma or not problem.claim.continuous else 0.02) * natural_move(problem, greek)
        if greek.in_spot and not problem.claim.continuous:  # the price has a kink, or a jump, at the barrier
            distance = abs(problem.claim.log_distances(np.log([problem.market.spot]))[0, 0])
            bump = min(bump, 0.2 * distance * problem.market.spot)
        redraws = self._estimator(greek) == "finite_difference" and not greek.in_spot
        of = self._choices[greek.name].of
        points = []
        for size, weights in stencil_points(
            problem, greek if redraws else replace(greek, wrt=None), bump / 2**refinement, of
        ):
            moved = replace(setting, wrt=(), carry=setting.carry + size * greek.carry)
            if greek.wrt == TIME:
                moved = replace(moved, horizon=setting.horizon - size)
            elif greek.wrt and redraws:
                moved = replace(
                    moved,
                    model=moved.model.replaced({greek.wrt: moved.model.parameters()[greek.wrt] + size * greek.factor}),
                )
            points.append(
                (size, weights, StickLevels(moved, self._method, self._levels).sampler(index) if redraws else None)
            )
        return points

    def level(self, index: int, refinement: int) -> Level:
        sampler, greeks, side = self._levels.sampler(index), self._problem.greeks, self._problem.claim.side_watched
        points = {greeks[k - 1].name: self._points(greeks[k - 1], index, refinement) for k in self.bumped}
        others = [other for each in points.values() for _, _, other in each if other]

        def draw(stream: Stream) -> list[Array]:
            samples, self._log_error = sampler.draw(stream.branch(0), side), sampler.extreme_error
            redrawn = {other: other.draw(stream.branch(0), side) for other in others}
            control = self._controls(self._log_prices(samples[0])[1:]) if self._controls else 0.0
            return [
                self._rows(each, control, points, {other: found[k] for other, found in redrawn.items()})
                for k, each in enumerate(samples)
            ]

        cost = sampler.nanoseconds * (1 + len(others)) + 20 * len(greeks) + 60 * len(points)
        return Level(draw, sampler.lanes, cost, sampler.description)

    def _log_prices(self, sample: Extremes) -> Array:
        found: Array = math.log(self._problem.market.spot) + np.array([sample.extreme, sample.end])
        return found

    def _tangents(self, sample: Extremes, greek: Greek) -> tuple[Array, Array | None]:
        """Of the two log prices, and the score. A move in the drift reaches the extreme for as long as it took."""
        setting = self._setting
        times = np.array([sample.time, np.full(len(sample.time), setting.horizon)])
        if greek.wrt is None:
            return greek.log_forwards(times), None
        k = setting.wrt.index(greek.wrt)
        drift = -setting.drift / setting.horizon if greek.wrt == TIME else -self._convexity_slopes[k]
        moves = greek.factor * (np.array([sample.extreme_tangents[k], sample.end_tangents[k]]) + drift * times)
        return moves, greek.factor * sample.scores[k] if sample.scores[k].any() else None

    def _rows(
        self,
        sample: Extremes,
        control: Array | float,
        points: dict[str, Points],
        redrawn: dict[ExtremesSampler, Extremes],
    ) -> Array:
        payoff, log_prices, (tied, cash) = self._payoff, self._log_prices(sample), self._problem.claim.spot_tie
        value = payoff.value(log_prices)
        rows, bias_rows = [value - control], []
        for greek in self._problem.greeks:
            estimator, of, _ = self._choices[greek.name]
            if estimator == "scaling":
                rows.append(0 * value if greek.is_gamma else greek.level * tied * (rows[0] + cash))
                continue
            moves, score = self._tangents(sample, greek) if estimator != "finite_difference" else (greek.level, None)
            if estimator == "pathwise":
                row = (payoff.gradient(log_prices) * moves).sum(0) + greek.discount * value
            else:
                pair = np.zeros((2, len(value)))
                for size, weights, other in points[greek.name]:
                    shift = np.log1p(size * moves) if greek.in_spot else size * moves
                    moved = self._log_prices(redrawn[other]) if other else log_prices + shift
                    pair += weights * (payoff.gradient(moved).sum(0) if of == "pathwise" else payoff.value(moved))
                row = pair[0]
                bias_rows.append(pair[1])
            rows.append(row if score is None else row + covariance_samples(value, score))
        return np.array(rows + bias_rows)
