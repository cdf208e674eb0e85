"""Drawdown, its duration and ruin: González Cázares and Mijatović, §5."""

import math

import numpy as np
from pydantic import JsonValue

from saltus.computation import State
from saltus.contracts.drawdown import DrawdownResult, Measures
from saltus.contracts.results import Estimate
from saltus.laws.cache import TableStore
from saltus.methods.multilevel.driver import Hierarchy, Level
from saltus.methods.multilevel.extremes.levels import StickLevels
from saltus.methods.multilevel.extremes.sticks import Extremes, ExtremesSetup
from saltus.methods.reporting import Figures, Report
from saltus.numerics.arrays import Array
from saltus.numerics.streams import Stream
from saltus.planning.drawdown import DrawdownPlan

_MOMENTS = 4
"""The first rows: D, the duration, D², and D² where the extreme came early."""


class DrawdownHierarchy(Hierarchy):
    def __init__(self, plan: DrawdownPlan, tables: TableStore) -> None:
        self._plan, request = plan, plan.request
        self._levels = StickLevels(
            ExtremesSetup(plan.model, request.horizon, request.growth_rate, (), tables), plan.method
        )
        self._side, self._log_error = 1.0 if request.side == "drawdown" else -1.0, 0.0
        chances = len(request.depths) + len(request.durations) + len(request.ruin_levels)
        self._spread = min(plan.model.deviation(max(request.horizon, 1.0)), 1.0)
        self.count = self._levels.count
        self.tolerances = np.array([0.9999 * plan.tolerance, *[np.inf] * (_MOMENTS - 1 + chances)])
        self.hit_sizes = np.array([self._spread, request.horizon, self._spread**2, self._spread**2, *[1.0] * chances])
        self.rough = np.array([False, True, False, True, *[True] * chances])
        self.decay = np.array([self._levels.decay(bool(rough)) for rough in self.rough])

    def settled_bias(self) -> Array:
        return self.hit_sizes * (self._log_error / self._plan.model.deviation(self._plan.request.horizon))

    def level(self, index: int, refinement: int) -> Level:
        sampler, request = self._levels.sampler(index), self._plan.request
        twice = self._side > 0 and bool(request.ruin_levels)  # one sample serves one extreme

        def draw(stream: Stream) -> list[Array]:
            samples, self._log_error = sampler.draw(stream.branch(0), self._side), sampler.extreme_error
            return list(map(self._rows, samples, sampler.draw(stream.branch(0), -1.0) if twice else samples))

        return Level(draw, sampler.lanes, sampler.nanoseconds * (1 + twice) + 5 * len(self.rough), sampler.description)

    def _rows(self, sample: Extremes, low: Extremes) -> Array:
        request = self._plan.request
        depth, duration = np.abs(np.expm1(sample.end - sample.extreme)), request.horizon - sample.time
        square = depth**2 * self._plan.has_second_moment
        return np.vstack(
            [
                [depth, duration, square, square * (sample.time < request.horizon / 2)],
                # At the extreme itself these are exactly 0, but for rounding.
                depth > np.array(request.depths)[:, None] + 1e-14,
                duration > np.array(request.durations)[:, None] + 1e-14 * request.horizon,
                low.extreme <= np.log(request.ruin_levels)[:, None],
            ]
        )


def _index(square: Estimate) -> Estimate:
    """100·√square. The errors are those of the steeper side, so that they hold near 0 too."""
    root = math.sqrt(max(square.value, 0.0))

    def reach(error: float) -> float:
        return 100 * max(math.sqrt(root**2 + error) - root, root - math.sqrt(max(root**2 - error, 0.0)))

    noise = reach(4 * square.std_error)
    bias = None if square.bias is None else max(reach(4 * square.std_error + square.bias) - noise, 0.0)
    return Estimate(value=100 * root, std_error=noise / 4, bias=bias, estimator=square.estimator)


class DrawdownReport(Report[DrawdownResult]):
    def __init__(self, plan: DrawdownPlan, outputs: int) -> None:
        self._plan, request = plan, plan.request
        self.method, self.accuracy, self.seed, self.warnings = (
            plan.method,
            request.accuracy,
            request.seed,
            plan.warnings,
        )
        self.labels, self.pinned = ["plain"] * outputs, np.full(outputs, plan.method.pinned)

    def headline(self, figures: Figures) -> Estimate:
        return self._estimates(figures)[0]

    def result(self, figures: Figures, paths: int, diagnostics: dict[str, JsonValue], state: State) -> DrawdownResult:
        plan, (depth, duration, square, early_square, *chances) = self._plan, self._estimates(figures)
        first, second = len(plan.request.depths), len(plan.request.depths) + len(plan.request.durations)
        measures = Measures(
            expected_drawdown=depth,
            expected_duration=duration,
            ulcer_index=_index(square) if plan.has_second_moment else None,
            modified_ulcer_index=_index(early_square) if plan.has_second_moment else None,
            depth_probabilities=chances[:first],
            duration_probabilities=chances[first:second],
            ruin_probabilities=chances[second:],
        )
        return DrawdownResult(
            measures=measures, **self._common(depth.error <= plan.tolerance, paths, diagnostics, state)
        )
